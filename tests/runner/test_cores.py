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
    with cores.on_a_spare_core(os.getpid) as wait:
        assert wait() != os.getpid()
    assert cores.standing_by(lambda: None)(os.getpid)() != os.getpid()


def test_an_error_in_the_work_is_raised_where_its_result_is_wanted():
    with cores.on_a_spare_core(partial(int, "x")) as wait, pytest.raises(ValueError, match="'x'"):
        wait()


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
