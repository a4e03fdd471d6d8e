"""Keep training's state on disk, so that a stopped fit can go on to the same result."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pinn_sir.errors import InputError
from pinn_sir.pinn.results.model_file import read_tensors, write_tensors
from pinn_sir.pinn.training.loop import Training

_FORMAT_VERSION = 3
# A kill gives no warning, so the state is also written this often.
_SAVE_SECONDS = 5
# The file of many regions is large. Writing it may take at most this share of the time.
_SAVE_SHARE = 0.02


class Checkpoint:
    """`identity` stands for the config and the input. A checkpoint of any other fit is not used."""

    def __init__(self, path: Path, identity: str) -> None:
        self.path, self.identity = path, identity
        # The training of one population, or each finished piece of a fit of several.
        self._parts = self._stored()
        self.resumed = bool(self._parts)
        self._due = time.monotonic() + _SAVE_SECONDS

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    def restore(self, training: Training) -> None:
        if "training" in self:
            training.load_state_dict(self.recall("training"))

    def remember(self, training: Training) -> None:
        """Copy the state between two steps, since an interrupt may land in the middle of one."""
        self.keep("training", training.state_dict())

    def keep(self, name: str, value: Any) -> None:
        self._parts[name] = value
        if time.monotonic() > self._due:
            self.save()

    def recall(self, name: str, *records: type) -> Any:
        """`records` are the classes of the named tuples in it."""
        return _unpacked(self._parts[name], {record.__name__: record for record in records})

    def save(self) -> None:
        begun = time.monotonic()
        if self._parts:
            content = {"format_version": _FORMAT_VERSION, "identity": self.identity}
            write_tensors(self.path, content | {"parts": _packed(self._parts)})
        self._due = time.monotonic() + max(_SAVE_SECONDS, (time.monotonic() - begun) / _SAVE_SHARE)

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)

    def _stored(self) -> dict[str, Any]:
        if not self.path.exists():
            return {}
        try:
            content = read_tensors(self.path)
            matches = (content["format_version"], content["identity"]) == (_FORMAT_VERSION, self.identity)
            return content["parts"] if matches else {}
        except Exception as error:  # Damage can surface as any error of zipfile, pickle or torch.
            raise InputError(f"{self.path} is damaged. Delete it, and the fit will start afresh.") from error


def _packed(value: Any) -> Any:
    """With arrays and named tuples in the few types that torch loads without running code."""
    if isinstance(value, np.ndarray):
        return {"@": "array", "content": torch.from_numpy(value.copy())}
    if hasattr(value, "_fields"):
        return {"@": type(value).__name__, "content": _packed(list(value))}
    if isinstance(value, dict):
        return {key: _packed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_packed, value))
    return value.item() if isinstance(value, np.generic) else value


def _unpacked(value: Any, records: dict[str, type]) -> Any:
    if isinstance(value, dict) and "@" in value:
        content = _unpacked(value["content"], records)
        return content.numpy() if value["@"] == "array" else records[value["@"]](*content)
    if isinstance(value, dict):
        return {key: _unpacked(item, records) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_unpacked(item, records) for item in value)
    return value
