"""Put the machine's other cores to work in forks, which inherit all that is loaded and need no start-up."""

import os
import pickle
import signal
import sys
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

Work = Callable[[], Any]
# Starts some work, and gives a function that waits for its result.
Starter = Callable[[Work], Work]


def usable_cores() -> int:
    # A sweep's workers are told their share of the cores. Only on Linux is it safe to fork.
    if sys.platform != "linux":
        return 1
    cores, share = len(os.sched_getaffinity(0)), os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(share)), 1) if share.isdigit() else cores


class _Fork:
    """Does `work`, whose result must pickle. It is ended when nobody holds it, as after an interrupt."""

    def __init__(self, work: Work) -> None:
        reader, writer = os.pipe()
        # The threads that Python warns of are torch's, which the work must not use.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            try:
                os.close(reader)
                with os.fdopen(writer, "wb") as stream:
                    pickle.dump(work(), stream)
            finally:
                os._exit(0)
        os.close(writer)
        self._reader = reader
        self.end = weakref.finalize(self, _end, os.getpid(), child, reader)

    def result(self, otherwise: Work) -> Any:
        try:
            with os.fdopen(self._reader, "rb", closefd=False) as answer:
                return pickle.load(answer)
        except (EOFError, pickle.UnpicklingError):
            return otherwise()  # The fork failed. If the work is at fault, the error will now show.


def _end(parent: int, child: int, reader: int) -> None:
    if os.getpid() == parent:
        os.close(reader)
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


@contextmanager
def on_a_spare_core(work: Work) -> Iterator[Work]:
    """Start `work` in a fork, and give a function that waits for its result."""
    if usable_cores() < 2:
        yield work
        return
    fork = _Fork(work)
    try:
        yield lambda: fork.result(work)
    finally:
        fork.end()


def when_asked(work: Work) -> Work:
    """The Starter that does the work in this process, once its result is wanted."""
    return work


def standing_by(prepare: Callable[[], object]) -> Starter:
    """Let a fork `prepare` now. It can then be given one piece of work, which must pickle."""
    if usable_cores() < 2:
        return when_asked
    inbox, outbox = (os.fdopen(end, mode) for end, mode in zip(os.pipe(), ("rb", "wb"), strict=True))

    def serve() -> Any:
        outbox.close()
        prepare()
        return pickle.load(inbox)()

    with inbox:
        fork = _Fork(serve)

    def start(work: Work) -> Work:
        with suppress(BrokenPipeError), outbox:
            pickle.dump(work, outbox)
        return lambda: fork.result(work)

    return start
