"""A sweep's hold on its folder. Its jobs work only while it lasts, and leave word there of how they ended.

Launchers cancel no job, or kill it outright, and a signal does not reach other machines. The workers do
share the sweep's folder, so the lease is a file in it. Each sweep has its own: a job that waited in a queue
while its sweep was stopped and resumed finds its lease gone, and writes nothing.
"""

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
from pinn_sir.errors import InputError
from pinn_sir.storage import write_bytes

_POLL_SECONDS = 0.2
# A job whose marker has not moved for this long was killed.
_SILENT_SECONDS = 5.0
# Slurm waits 30 seconds by default between SIGTERM and SIGKILL.
_GRACE_SECONDS = 20.0


@dataclass(frozen=True)
class Lease:
    folder: Path

    @classmethod
    def take(cls, parent: Path) -> "Lease":
        """End the lease of every earlier sweep, and begin a new one."""
        for earlier in parent.glob("lease-*"):
            if not cls(earlier).end():
                raise InputError(f"An earlier sweep's jobs are still running in {parent.parent}. Try again.")
        lease = cls(parent / f"lease-{uuid.uuid4().hex}")
        write_bytes(lease.folder / "held", b"")
        return lease

    @property
    def is_held(self) -> bool:
        return (self.folder / "held").exists()

    def end(self) -> bool:
        """Wait for the running jobs to save their work and stop. False if one has not."""
        (self.folder / "held").unlink(missing_ok=True)
        begun = moved = time.monotonic()
        seen: list[int] = []
        while (beats := self._beats()) and time.monotonic() - moved < _SILENT_SECONDS:
            if time.monotonic() - begun > _GRACE_SECONDS:
                return False
            if beats != seen:
                seen, moved = beats, time.monotonic()
            time.sleep(_POLL_SECONDS)
        shutil.rmtree(self.folder, ignore_errors=True)
        return True

    @contextmanager
    def watched(self, job: int, stop: int = signal.SIGTERM) -> Iterator[None]:
        """In a worker: interrupt the block, with the signal `stop`, when the lease ends."""
        marker, done = self.folder / f"{job}.running", threading.Event()
        watcher = threading.Thread(target=self._watch, args=(marker, done, stop), daemon=True)
        with suppress(OSError):
            marker.touch()
        try:
            if not self.is_held:
                raise Interrupted(stop)
            watcher.start()
            yield
        finally:
            done.set()
            if watcher.is_alive():
                watcher.join()
            marker.unlink(missing_ok=True)

    def _watch(self, marker: Path, done: threading.Event, stop: int) -> None:
        told = False
        while not done.wait(_POLL_SECONDS):
            with suppress(OSError):
                marker.touch()
            if not told and not self.is_held:
                told = True
                signal.raise_signal(stop)

    def _beats(self) -> list[int]:
        beats = []
        for marker in self.folder.glob("*.running"):
            with suppress(FileNotFoundError):
                beats.append(marker.stat().st_mtime_ns)
        return beats
