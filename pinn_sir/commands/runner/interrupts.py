"""Treat Ctrl-C and a scheduler's SIGTERM alike, so that either leaves time for a checkpoint."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# Signals within this time count as one request to stop. One often arrives twice: from the terminal or
# scheduler, and again from a parent process.
_ECHO_SECONDS = 2.0


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number, self.status = number, 128 + number


@contextmanager
def interruptible(
    prepare: Callable[[], object] | None = None, signals: Sequence[int] = STOP_SIGNALS
) -> Iterator[None]:
    """Raise Interrupted on any of the signals. The first one calls `prepare` before that."""
    received: list[int] = []

    def stop(number: int) -> None:
        received.append(number)
        if prepare and len(received) == 1:
            prepare()
        raise Interrupted(number)

    try:
        with _on_signal(stop, signals):
            yield
    except Interrupted:
        raise
    except KeyboardInterrupt as error:
        raise Interrupted(received[0] if received else signal.SIGINT) from error
    except Exception as error:
        # Compiled libraries turn an interrupt into errors of their own, most of all while they load.
        if received:
            raise Interrupted(received[0]) from error
        raise


@contextmanager
def finishing() -> Iterator[None]:
    """Put off the first signal until the block ends. A second one is obeyed at once."""
    received: list[int] = []

    def wait(number: int) -> None:
        received.append(number)
        if len(received) > 1:
            raise Interrupted(number)

    with _on_signal(wait, [number for number in STOP_SIGNALS if _is_ours(number)]):
        yield
    if received:
        raise Interrupted(received[0])


def _is_ours(number: int) -> bool:
    """Under submitit, SIGTERM stays with submitit's handler."""
    return getattr(signal.getsignal(number), "__module__", None) == __name__


@contextmanager
def _on_signal(act: Callable[[int], None], signals: Sequence[int]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread may handle signals.
        return
    last = float("-inf")

    def handle(number: int, _: object) -> None:
        nonlocal last
        if time.monotonic() - last > _ECHO_SECONDS:
            last = time.monotonic()
            act(number)

    earlier = {number: signal.signal(number, handle) for number in signals}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
