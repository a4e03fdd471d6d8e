"""Keep training's state on disk, so that a stopped fit can go on to the same result."""

import time
from pathlib import Path
from typing import Any

from pinn_sir.errors import InputError
from pinn_sir.pinn.results.model_file import read_tensors, write_tensors
from pinn_sir.pinn.training.loop import Training

_FORMAT_VERSION = 1
# A kill gives no warning, so the state is also written this often.
_SAVE_SECONDS = 5


class Checkpoint:
    """`identity` stands for the config and the input. A checkpoint of any other fit is not used."""

    def __init__(self, path: Path, identity: str) -> None:
        self.path, self.identity = path, identity
        self._state = self._stored()
        self.resumed = self._state is not None
        self._saved = time.monotonic()

    def restore(self, training: Training) -> None:
        if self._state is not None:
            training.load_state_dict(self._state)

    def remember(self, training: Training) -> None:
        """Copy the state between two steps, since an interrupt may land in the middle of one."""
        self._state = training.state_dict()
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        if self._state is not None:
            content = {"format_version": _FORMAT_VERSION, "identity": self.identity, "training": self._state}
            write_tensors(self.path, content)
        self._saved = time.monotonic()

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)

    def _stored(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        try:
            content = read_tensors(self.path)
            matches = (content["format_version"], content["identity"]) == (_FORMAT_VERSION, self.identity)
            return content["training"] if matches else None
        except Exception as error:  # Damage can surface as any error of zipfile, pickle or torch.
            raise InputError(f"{self.path} is damaged. Delete it, and the fit will start afresh.") from error
