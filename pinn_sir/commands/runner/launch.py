"""Carry out a command line: print the config, run once, sweep, or resume."""

import errno
import io
import os
import shutil
from contextlib import chdir, redirect_stderr
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import run_job
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pinn_sir.commands.runner import status
from pinn_sir.commands.runner.arguments import Invocation, Word
from pinn_sir.commands.runner.composing import (
    compose_config,
    config_errors,
    hydra_context,
    hydra_session,
    task_config,
)
from pinn_sir.commands.runner.job import Job, objective_of
from pinn_sir.commands.runner.quoting import choices, exact_text
from pinn_sir.commands.runner.record import FOLDER_KEYS, RECORD, Record, how_to_resume, sole_use
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.commands.runner.sweep import EACH_REGION, run_sweep
from pinn_sir.commands.runner.terminal import describe, say, where_results_are
from pinn_sir.errors import InputError
from pinn_sir.storage import copy_folder

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
    multirun = invocation.multirun or config.hydra.mode == RunMode.MULTIRUN
    config.hydra.mode = RunMode.MULTIRUN if multirun else RunMode.RUN
    folder = _folder(config, "hydra.sweep.dir" if multirun else "hydra.run.dir")
    job = Job(replace(invocation, multirun=multirun), schema, folder, Path.cwd(), resuming=bool(stored))
    if multirun:
        return run_sweep(job, config)
    if summary := job.finished_summary(task_config(config)):
        say("This run had already finished.", *describe(summary), where_results_are(folder))
    else:
        summary = _run(job, config)
    return status.FAILED_VERIFICATION if summary["passed"] is False else status.SUCCESS


def _run(job: Job, config: DictConfig) -> dict[str, Any]:
    folder, is_new = job.folder, not job.folder.exists()
    if folder.resolve() in [Path(name).resolve() for name in job.invocation.folders]:
        raise InputError(f"{folder} is being compared. Give the comparison a folder of its own.")
    context, summary = hydra_context(config), {}

    def task_function(task: DictConfig) -> float | None:
        summary.update(job.run(task, aloud=True))
        return objective_of(summary)

    with sole_use(folder):
        try:
            context.callbacks.notify("on_run_start", config=config)
            returned = run_job(task_function, config, "hydra.run.dir", None, context)
            context.callbacks.notify("on_run_end", config=config, job_return=returned)
            with redirect_stderr(io.StringIO()):
                _ = returned.return_value  # Raises the job's error, after printing a line of Hydra's.
        except (KeyboardInterrupt, InputError) as error:
            disk_is_full = getattr(error.__cause__, "errno", None) in _NO_SPACE
            if (isinstance(error, KeyboardInterrupt) or disk_is_full) and Record.is_in(folder):
                error.add_note(how_to_resume(job.invocation.command, folder))
            elif is_new and all(path.name == RECORD for path in folder.glob("*")):
                shutil.rmtree(folder, ignore_errors=True)  # Bad input stopped the run at once.
            raise
    return summary


def _config(invocation: Invocation, schema: Schema, stored: DictConfig | None = None) -> DictConfig:
    if invocation.multirun:
        # Compose the sweep's first job, by taking the first choice in each override.
        words = tuple(choices(word, schema)[0] for word in invocation.words)
        invocation = replace(invocation, words=words, multirun=False)
    config = compose_config(invocation, schema)
    if stored is not None:
        with config_errors():
            config.merge_with(stored, {"device": config.device})
    HydraConfig.instance().set_config(config)
    OmegaConf.set_readonly(config.hydra, False)
    return config


def _resume(invocation: Invocation) -> int:
    source = Path(invocation.value_of("resume") or "").expanduser()
    record, folder = Record.load(source), source.absolute()
    continued = record.continued_by(invocation)
    if places := tuple(word for word in invocation.words if word.key in FOLDER_KEYS):
        named = Invocation(invocation.command, places)
        with hydra_session(named) as schema:
            folder = _folder(_config(named, schema), "hydra.sweep.dir")
    if folder.resolve() != source.resolve() and not invocation.cfg:
        with sole_use(folder):
            copy_folder(source, folder)
    # The stored command may name files by relative paths.
    home = record.working_folder if record.working_folder.is_dir() else Path.cwd()
    with chdir(home), hydra_session(continued) as schema:
        places = tuple(Word("", key, exact_text(str(folder))) for key in FOLDER_KEYS)
        return _start(continued.adding(*places), schema, record)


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
