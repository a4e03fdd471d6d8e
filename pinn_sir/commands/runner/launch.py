"""Carry out a command line: print the config, run once, sweep, or resume."""

import errno
import os
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pinn_sir.commands.runner import status
from pinn_sir.commands.runner.arguments import Invocation
from pinn_sir.commands.runner.composing import compose_config, config_errors, hydra_session, task_config
from pinn_sir.commands.runner.job import finished_summary, run_job
from pinn_sir.commands.runner.quoting import exact_word
from pinn_sir.commands.runner.record import FOLDER_KEYS, Record, how_to_resume
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.commands.runner.sweep import run_sweep
from pinn_sir.commands.runner.sweep_plan import EACH_REGION, first_job
from pinn_sir.commands.runner.terminal import describe, say
from pinn_sir.errors import InputError
from pinn_sir.storage import copy_folder


def launch(invocation: Invocation) -> int:
    if EACH_REGION in invocation.words:
        invocation = replace(invocation, multirun=True)
    if invocation.value_of("resume") not in (None, "null"):
        return _resume(invocation)
    with hydra_session(invocation) as schema:
        return _start(invocation.without("resume"), schema)


def _start(invocation: Invocation, schema: Schema, stored: Record | None = None) -> int:
    config = _config(invocation, schema, stored.config if stored else None)
    if invocation.cfg:
        return _show_config(config, invocation)
    if invocation.multirun or config.hydra.mode == RunMode.MULTIRUN:
        folder = _folder(config, "hydra.sweep.dir")
        return run_sweep(replace(invocation, multirun=True), schema, config, folder, resuming=bool(stored))
    folder, task = _folder(config, "hydra.run.dir"), task_config(config)
    summary = finished_summary(task, folder) if stored else None
    if summary:
        say("This run had already finished.")
    else:
        summary = _run(invocation, task, folder)
    say(*describe(summary), f"Results are in {folder} (open report.html)")
    return status.of_verdict(summary["passed"])


def _run(invocation: Invocation, task: DictConfig, folder: Path) -> dict[str, Any]:
    if folder.resolve() in [Path(name).resolve() for name in invocation.folders]:
        raise InputError(f"{folder} is being compared. Give the comparison a folder of its own.")
    try:
        return run_job(invocation, task, folder)
    except (KeyboardInterrupt, InputError) as error:
        disk_is_full = getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if (isinstance(error, KeyboardInterrupt) or disk_is_full) and Record.is_in(folder):
            error.add_note(how_to_resume(invocation.command, folder))
        raise


def _config(invocation: Invocation, schema: Schema, stored: DictConfig | None = None) -> DictConfig:
    config = compose_config(first_job(invocation, schema) if invocation.multirun else invocation, schema)
    if stored is not None:
        device = config.device
        with config_errors():
            config.merge_with(stored)
        config.device = device
    HydraConfig.instance().set_config(config)
    return config


def _resume(invocation: Invocation) -> int:
    source = Path(invocation.value_of("resume") or "").expanduser()
    record = Record.load(source)
    continued = record.continued_by(invocation)
    folder = _other_folder(invocation) or source.absolute()
    if folder.resolve() != source.resolve() and not invocation.cfg:
        copy_folder(source, folder)
    # The stored command may name files by relative paths.
    home = record.working_folder if record.working_folder.is_dir() else Path.cwd()
    with chdir(home), hydra_session(continued) as schema:
        places = [exact_word(key, str(folder), schema) for key in FOLDER_KEYS]
        return _start(continued.adding(*places), schema, record)


def _other_folder(invocation: Invocation) -> Path | None:
    """Where the user wants a resumed run to go on, if not in its own folder."""
    named = Invocation(
        invocation.command, tuple(word for word in invocation.words if word.key in FOLDER_KEYS)
    )
    if not named.words:
        return None
    with hydra_session(named) as schema:
        return _folder(_config(named, schema), "hydra.sweep.dir")


def _folder(config: DictConfig, key: str) -> Path:
    with config_errors():
        name = OmegaConf.select(config, key, throw_on_missing=True)
    if not name:
        raise InputError(f"{key} is empty. Name a folder, or leave the key out for a fresh one.")
    folder = Path(name).absolute()
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{key}={name} is a file. Name a folder.")
    return folder


def _show_config(config: DictConfig, invocation: Invocation) -> int:
    shown: Any = config if invocation.cfg == "all" else task_config(config)
    if invocation.cfg == "hydra":
        shown = OmegaConf.masked_copy(config, "hydra")
    with config_errors():
        if invocation.package:
            shown = OmegaConf.select(shown, invocation.package)
            if shown is None:
                raise InputError(f"--package {invocation.package}: the config has nothing under that key.")
        text = OmegaConf.to_yaml(shown, resolve=invocation.resolve) if OmegaConf.is_config(shown) else shown
    say(str(text).rstrip())
    return status.SUCCESS
