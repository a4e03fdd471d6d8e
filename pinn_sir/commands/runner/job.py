"""Run one command with one config, into one folder."""

import shutil
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from pinn_sir.commands.config import RunConfig
from pinn_sir.commands.runner.arguments import Invocation
from pinn_sir.commands.runner.composing import settings_from
from pinn_sir.commands.runner.interrupts import finishing
from pinn_sir.commands.runner.record import RECORD, Record
from pinn_sir.errors import InputError
from pinn_sir.options import require_choice
from pinn_sir.reporting.run_folder import read_summary, retire_run, write_run


def run_job(invocation: Invocation, task: DictConfig, folder: Path) -> dict[str, Any]:
    """Write the run folder, and return its summary."""
    settings = settings_from(task)
    _check_shared_keys(settings)
    module = import_module(f"pinn_sir.commands.{invocation.command}")
    is_new = not folder.exists()
    try:
        retire_run(folder)
        Record(invocation, Path.cwd(), task).save(folder)
        outcome = module.run(settings, folder)
    except InputError:
        if is_new:
            _remove_if_empty(folder)
        raise
    provenance = {
        "command": invocation.command,
        "command_line": invocation.command_line(),
        "seed": settings.seed,
        "config": OmegaConf.to_container(task, resolve=True, enum_to_str=True),
    }
    with finishing():
        return write_run(folder, outcome, provenance, settings.vector_format)


def finished_summary(task: DictConfig, folder: Path) -> dict[str, Any] | None:
    """The folder's summary, if it holds a finished run with this config. The device may differ."""
    with suppress(InputError):
        summary = read_summary(folder)
        wanted: Any = OmegaConf.to_container(Record.load(folder).config or OmegaConf.create())
        if wanted | {"device": task.device} == OmegaConf.to_container(task):
            return summary
    return None


def _check_shared_keys(settings: RunConfig) -> None:
    if not 0 <= settings.seed < 2**32:
        raise InputError(f"seed is {settings.seed}. Set it to a whole number from 0 to {2**32 - 1}.")
    if settings.vector_format is not None:
        require_choice("vector_format", settings.vector_format, ("pdf", "svg", "null"))
    if settings.device != "cpu":
        # Imported here, since commands such as `read` need no torch.
        from pinn_sir.devices import resolve_device

        resolve_device(settings.device)


def _remove_if_empty(folder: Path) -> None:
    """A run that bad input stopped at once leaves no folder behind."""
    with suppress(OSError):
        if all(path.name == RECORD for path in folder.iterdir()):
            shutil.rmtree(folder)
