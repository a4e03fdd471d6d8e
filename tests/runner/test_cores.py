import os
import time
from functools import partial

import pytest

from pinn_sir import cores

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)


def test_work_is_done_in_another_process():
    done = dict(cores.in_forks(lambda item: (item**2, os.getpid()), range(5), 2))
    assert {item: square for item, (square, _) in done.items()} == {0: 0, 1: 1, 2: 4, 3: 9, 4: 16}
    assert len({process for _, process in done.values()} - {os.getpid()}) == 2
    assert cores.standing_by(lambda: None)(os.getpid)() != os.getpid()
    assert cores.meanwhile(lambda: os.getpid())() != os.getpid()


def test_an_error_in_the_work_is_raised_where_its_result_is_wanted():
    with pytest.raises(ValueError, match="'x'"):
        list(cores.in_forks(int, "1x3", 2))


def test_the_work_of_a_fork_that_died_is_done_here():
    parent = os.getpid()
    done = cores.in_forks(lambda item: item if os.getpid() == parent else os._exit(1), "abc", 2)
    assert sorted(done) == [("a", "a"), ("b", "b"), ("c", "c")]


def test_work_is_done_here_if_the_fork_could_not_prepare():
    assert cores.standing_by(partial(int, "x"))(os.getpid)() == os.getpid()


def test_a_fork_that_nobody_holds_is_ended():
    reader, writer = os.pipe()
    start = cores.standing_by(partial(time.sleep, 20))
    os.close(writer)
    del start
    os.set_blocking(reader, False)
    assert os.read(reader, 1) == b""  # The fork held the pipe's other end.
    os.close(reader)
