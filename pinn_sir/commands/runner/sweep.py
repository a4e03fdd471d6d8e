"""Run a sweep with one of Hydra's sweepers and launchers, and say how each job ended."""

import re
import shlex
from collections import defaultdict
from dataclasses import asdict, replace
from itertools import product
from typing import Any

import pandas as pd
from hydra.core.plugins import Plugins
from omegaconf import DictConfig, OmegaConf

from pinn_sir.commands.runner import status
from pinn_sir.commands.runner.arguments import Invocation, Word
from pinn_sir.commands.runner.composing import compose_config, hydra_context, overrides_of, settings_from
from pinn_sir.commands.runner.interrupts import interruptible
from pinn_sir.commands.runner.job import Job
from pinn_sir.commands.runner.lease import Lease
from pinn_sir.commands.runner.quoting import choices, escaped, exact_text
from pinn_sir.commands.runner.record import RECORD, Record, how_to_resume
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.commands.runner.sweep_job import SweepJob
from pinn_sir.commands.runner.terminal import complain, say
from pinn_sir.commands.runner.workers import Workers
from pinn_sir.data.reading import list_regions
from pinn_sir.errors import InputError
from pinn_sir.reporting.run_folder import SWEEP_TABLE, retire_run
from pinn_sir.storage import write_csv

EACH_REGION = Word("", "data.region", "each")
# Where Hydra's sweeper plug-ins write their answer.
_BEST = "optimization_results.yaml"
# Defaults for whichever of these keys a sweeper has. With a fixed seed `resume` proposes the same trials,
# and at a failure rate of 1 no failed job ends the search.
_SEARCH_DEFAULTS = {"sampler.seed": 0, "optim.seed": 0, "max_failure_rate": 1.0}


def run_sweep(sweep: Job, config: DictConfig) -> int:
    schema, folder, hydra = sweep.schema, sweep.folder, config.hydra
    preset = [Word.parse(f"{key}={value}") for key, value in (hydra.sweeper.get("params") or {}).items()]
    words = tuple({word.key: word for word in (*preset, *sweep.invocation.words)}.values())
    invocation = replace(sweep.invocation, words=words)
    is_search = not hydra.sweeper._target_.endswith(".BasicSweeper")
    jobs = _ends_of_search(invocation, schema, config) if is_search else _grid(invocation, schema)
    _check_configs(jobs, schema)
    devices = {job.value_of("device") or config.device for job in jobs}
    workers = Workers.of(hydra.launcher, hydra.sweeper.get("n_jobs") if is_search else len(jobs), devices)
    context = hydra_context(config)

    lease = Lease.take(folder / RECORD)
    retire_run(folder)
    for name in (SWEEP_TABLE, _BEST):
        (folder / name).unlink(missing_ok=True)
    Record(sweep.invocation, sweep.home, None).save(folder)
    # Each job composes its own config, and may do so later and elsewhere.
    hydra.sweep.dir = escaped(str(folder))
    hydra.overrides.hydra.append(f"hydra.sweep.dir={exact_text(str(folder))}")
    fixed = frozenset(word.key for word in jobs[0].words if all(word in job.words for job in jobs))
    task = SweepJob(sweep, fixed, None if is_search else len(jobs), workers, lease)
    say(f"{'A search' if is_search else f'{len(jobs)} jobs'} {workers}, into {folder}")
    context.callbacks.notify("on_multirun_start", config=config)
    try:
        rows = _launch(task, [invocation] if is_search else jobs, config, context)
    except BaseException as error:
        error.add_note(how_to_resume(invocation.command, folder))
        raise
    write_csv(folder / SWEEP_TABLE, pd.DataFrame(rows).drop(columns=[] if is_search else "objective"))
    context.callbacks.notify("on_multirun_end", config=config)
    if (folder / _BEST).is_file():
        say(f"The search on {config.objective} found:", (folder / _BEST).read_text(encoding="utf-8").rstrip())
    return _conclude(rows, sweep)


def _launch(task: SweepJob, jobs: list[Invocation], config: DictConfig, context: Any) -> list[dict[str, Any]]:
    workers, lease = task.workers, task.lease
    # The launcher adds the words for Hydra by itself.
    overrides = [overrides_of(job.results_only(), task.sweep.schema) for job in jobs]
    setup: dict[str, Any] = {"hydra_context": context, "task_function": task, "config": config}
    try:
        with workers.ready(config.hydra.launcher), interruptible(lease.end):
            if task.total is None:
                Plugins.instance().instantiate_sweeper(**setup).sweep(overrides[0])
            else:
                launcher = Plugins.instance().instantiate_launcher(**setup)
                # submitit's local mode starts all that it is given at once, whatever the machine can hold.
                batch = workers.count if workers.launcher == "submitit_local" and workers.count else len(jobs)
                for start in range(0, len(jobs), batch):
                    launcher.launch(overrides[start : start + batch], initial_job_idx=start)
        if not lease.is_held:
            raise InputError("another sweep has taken over its folder")
        if len(task.rows()) < (task.total or 1):
            raise InputError("some jobs could not write how they ended. Is the disk full?")
        return task.rows()
    except Exception as error:
        # Jobs report their own errors, so a worker was killed, or a search had no job to call its best.
        cause = " ".join(str(error).split())[:600] or type(error).__name__
        reasons = {row["message"] for row in task.rows() if row["exit_status"] != status.SUCCESS}
        raise InputError("\n".join([f"The sweep stopped: {cause}", *sorted(reasons)])) from error
    finally:
        if lease.is_held:
            lease.end()


def _grid(invocation: Invocation, schema: Schema) -> list[Invocation]:
    """Every combination of the listed values. Hydra's own grid could not give each file its own regions."""
    if any(word.is_interval for word in invocation.words):
        raise InputError("An interval needs a sweeper, such as hydra/sweeper=optuna. Or list the values.")
    jobs = []
    for words in product(*(choices(word, schema) for word in invocation.words)):
        job = replace(invocation, words=words, multirun=False)
        jobs += _for_each_region(job, schema) if EACH_REGION in words else [job]
    return jobs


def _ends_of_search(invocation: Invocation, schema: Schema, config: DictConfig) -> list[Invocation]:
    """Set a sweeper plug-in up, and return two jobs at the ends of what it may choose."""
    if config.objective is None:
        raise InputError("A sweeper needs a number to minimise. Name one of the results with objective=NAME.")
    if EACH_REGION in invocation.words:
        raise InputError("data.region=each runs every region, and a sweeper chooses. Name one region.")
    sweeper = config.hydra.sweeper
    for key, value in _SEARCH_DEFAULTS.items():
        if not OmegaConf.select(sweeper, key, default=True) and not invocation.value_of(
            f"hydra.sweeper.{key}"
        ):
            OmegaConf.update(sweeper, key, value)
    if sweeper.get("params"):
        sweeper.params = None  # They are among the words.
    values = [choices(word, schema) for word in invocation.words]
    return [replace(invocation, words=tuple(each[end] for each in values), multirun=False) for end in (0, -1)]


def _check_configs(jobs: list[Invocation], schema: Schema) -> None:
    """Find a mistake before any job runs. Jobs that differ only in text or digits compose alike."""

    def shape(job: Invocation) -> tuple[str, ...]:
        return tuple(
            re.sub(r"\d+", "0", str(word)) if schema.type_of(word.key) in (int, float) else str(word)
            for word in job.words
            if not schema.is_text(word.key)
        )

    for job in {shape(job): job for job in jobs}.values():
        compose_config(job, schema)


def _for_each_region(job: Invocation, schema: Schema) -> list[Invocation]:
    source = asdict(settings_from(compose_config(job, schema).data)) | {"region": None}
    regions = list_regions(**source)
    if not regions:
        raise InputError(
            "data.region=each found no regions in the data. Name their column with data.columns.region."
        )
    if isinstance(source["population"], int | float):
        say(
            f"Warning: every region is given data.population={source['population']:.0f}. "
            "For each its own, name a table of populations there, or add a column named population."
        )
    named = [replace(EACH_REGION, value=exact_text(region)) for region in regions]
    return [
        replace(job, words=tuple(region if word == EACH_REGION else word for word in job.words))
        for region in named
    ]


def _conclude(rows: list[dict[str, Any]], sweep: Job) -> int:
    failures = defaultdict(list)
    for row in rows:
        if row["exit_status"] != status.SUCCESS:
            failures[f"{row['outcome']}: {row['message']}"].append(f"  {row['job']} (folder {row['folder']})")
    failed = sum(map(len, failures.values()))
    say(f"{len(rows) - failed} of {len(rows)} jobs succeeded. Results are in {sweep.folder}")
    statuses = {row["exit_status"] for row in rows}
    if statuses & {status.SUCCESS, status.FAILED_VERIFICATION}:
        say(f"To see them side by side: pinn-sir compare {shlex.quote(str(sweep.folder))}")
    if failures:
        complain(f"{failed} failed:")
    for reason, names in failures.items():
        complain(*names, *(f"      {line}" for line in reason.splitlines()))
    if max(statuses) > status.FAILED_VERIFICATION:
        complain(how_to_resume(sweep.invocation.command, sweep.folder))
        return max(statuses)
    return min(statuses - {status.SUCCESS}, default=status.SUCCESS)
