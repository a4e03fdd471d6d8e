"""Put the machine's other cores to work in forks, which inherit all that is loaded and need no start-up."""

import atexit
import multiprocessing
import os
import pickle
import sys
import warnings
import weakref
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, suppress
from multiprocessing.connection import wait
from operator import call
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Work = Callable[[], Any]
# Starts some work, and gives a function that waits for its result.
Starter = Callable[[Work], Work]
# Each fork holds a fit's working memory, and more than these would save little.
_MOST_FITS = 8


def usable_cores() -> int:
    # Only on Linux is it safe to fork, and a worker of a multiprocessing pool may not.
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    # A sweep's workers are told their share of the cores.
    cores, share = len(os.sched_getaffinity(0)), os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(share)), 1) if share.isdigit() else cores


def cores_for(device: str) -> int:
    """How many fits a command may run at once. A fork cannot use a GPU."""
    return min(usable_cores(), _MOST_FITS) if device == "cpu" else 1


class _Worker:
    """A fork that does `task` on each item it is given. It is ended when nobody holds it any more.

    Items and results go as plain pickles, since multiprocessing's own would put tensors in shared memory.
    """

    def __init__(self, task: Callable[[Any], Any], prepare: Callable[[], object] = lambda: None) -> None:
        self.task, (self.pipe, far_end) = task, multiprocessing.Pipe()

        def serve() -> None:
            self.pipe.close()
            # On any error the fork ends in silence, and the parent does the task itself.
            with suppress(BaseException):
                _use_one_thread()
                prepare()
                while True:
                    far_end.send_bytes(pickle.dumps(task(pickle.loads(far_end.recv_bytes()))))

        process = multiprocessing.get_context("fork").Process(target=serve)
        # The threads that Python warns of are torch's, which the fork does not use.
        with far_end, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            process.start()
        self.end = weakref.finalize(self, _end, os.getpid(), process)
        atexit.register(self.end)  # Or multiprocessing would wait for it at exit.

    def give(self, item: Any) -> None:
        self.item = item
        with suppress(OSError):
            self.pipe.send_bytes(pickle.dumps(item))

    def result(self) -> Any:
        with suppress(EOFError, OSError):
            return pickle.loads(self.pipe.recv_bytes())
        return self.task(self.item)


def _use_one_thread() -> None:
    """A fork does not inherit torch's threads, and the other forks need the cores."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    threadpool_limits(1, user_api="blas")


def _end(parent: int, process: Any) -> None:
    if os.getpid() == parent:
        process.kill()
        process.join()


def in_forks(
    task: Callable[[Item], Any], items: Iterable[Item], most: int
) -> Generator[tuple[Item, Any], None, None]:
    """Each item with its result, in the order in which `most` forks finish them. Both must pickle."""
    waiting = list(items)
    count = min(most, usable_cores(), len(waiting))
    if count < 2:
        yield from ((item, task(item)) for item in waiting)
        return
    with ExitStack() as stack:
        busy: dict[Any, _Worker] = {}
        for _ in range(count):
            worker = _Worker(task)
            stack.callback(worker.end)
            worker.give(waiting.pop(0))
            busy[worker.pipe] = worker
        while busy:
            worker = busy[wait(list(busy))[0]]
            finished = worker.item, worker.result()
            if waiting:
                worker.give(waiting.pop(0))
            else:
                del busy[worker.pipe]
            yield finished


def when_asked(work: Work) -> Work:
    """The Starter that does the work in this process, once its result is wanted."""
    return work


def meanwhile(work: Work) -> Work:
    """The Starter that does the work in a fork made now. Only its result must pickle."""
    if usable_cores() < 2:
        return work
    worker = _Worker(lambda _: work())
    worker.give(None)
    return worker.result


def standing_by(prepare: Callable[[], object]) -> Starter:
    """Let a fork `prepare` now. It can then be given a piece of work, which must pickle."""
    if usable_cores() < 2:
        return when_asked
    worker = _Worker(call, prepare)

    def start(work: Work) -> Work:
        worker.give(work)
        return worker.result

    return start
