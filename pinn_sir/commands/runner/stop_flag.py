"""Ask a sweep's workers to save their work and stop.

Launchers kill their workers outright when the sweep is interrupted, and a signal does not reach other
machines. The workers do share the sweep folder, so the request is a file in it.
"""

import _thread
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pinn_sir.commands.runner.interrupts import Interrupted

_POLL_SECONDS = 0.2
# Slurm waits 30 seconds by default between SIGTERM and SIGKILL.
_GRACE_SECONDS = 20.0


@dataclass(frozen=True)
class StopFlag:
    """The folder holds `stop` once the flag is up, and a marker for each job that is running."""

    folder: Path

    @classmethod
    def lowered(cls, parent: Path) -> "StopFlag":
        folder = parent / "workers"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        return cls(folder)

    def raise_and_wait(self) -> None:
        with suppress(OSError):
            (self.folder / "stop").touch()
            deadline = time.monotonic() + _GRACE_SECONDS
            while any(self.folder.glob("*.running")) and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """In a worker: interrupt the block when the flag goes up."""
        marker, done = self.folder / f"{uuid.uuid4().hex}.running", threading.Event()
        with suppress(OSError):
            marker.touch()
        try:
            if (self.folder / "stop").exists():
                raise Interrupted(signal.SIGTERM)
            threading.Thread(target=self._watch, args=(done,), daemon=True).start()
            yield
        finally:
            done.set()
            marker.unlink(missing_ok=True)

    def _watch(self, done: threading.Event) -> None:
        while not done.wait(_POLL_SECONDS):
            if (self.folder / "stop").exists():
                _thread.interrupt_main(signal.SIGTERM)
                return
