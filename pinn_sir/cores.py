"""Put the machine's other cores to work in forks, which inherit all that is loaded and need no start-up."""

import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def usable_cores() -> int:
    # A sweep's workers are told their share of the cores. Only on Linux is it safe to fork.
    if sys.platform != "linux":
        return 1
    cores, share = len(os.sched_getaffinity(0)), os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(share)), 1) if share.isdigit() else cores


@contextmanager
def on_a_spare_core(work: Callable[[], Any]) -> Iterator[Callable[[], Any]]:
    """Start `work` in a fork, and give a function that waits for its result, which must pickle."""
    if usable_cores() < 2:
        yield work
        return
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

    def result() -> Any:
        try:
            return pickle.load(answer)
        except (EOFError, pickle.UnpicklingError):
            return work()  # The fork failed. If the work is at fault, the error will now show.

    try:
        with os.fdopen(reader, "rb") as answer:
            yield result
    finally:
        # After an interrupt nobody wants the rest of its work.
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
