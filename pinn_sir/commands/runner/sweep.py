"""Run the jobs of a sweep on one of Hydra's launchers, and say how each ended."""

import shlex
from collections import defaultdict
from pathlib import Path

import pandas as pd
from omegaconf import DictConfig

from pinn_sir.commands.runner import status
from pinn_sir.commands.runner.arguments import Invocation, Word
from pinn_sir.commands.runner.launchers import Workers
from pinn_sir.commands.runner.quoting import exact_word, to_override
from pinn_sir.commands.runner.record import RECORD, Record, how_to_resume
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.commands.runner.stop_flag import StopFlag
from pinn_sir.commands.runner.sweep_job import Ending, SweepJob
from pinn_sir.commands.runner.sweep_plan import plan_jobs, swept_words
from pinn_sir.commands.runner.terminal import complain, say
from pinn_sir.reporting.run_folder import SWEEP_TABLE, retire_run
from pinn_sir.storage import write_csv


def run_sweep(
    invocation: Invocation, schema: Schema, config: DictConfig, folder: Path, *, resuming: bool
) -> int:
    jobs = plan_jobs(invocation, schema, config)
    labels = [shlex.join(map(str, swept_words(job, jobs))) or "the only job" for job in jobs]
    place = exact_word("hydra.sweep.dir", str(folder), schema)
    overrides = [[to_override(word, schema) for word in (*_task_words(job), place)] for job in jobs]
    workers = Workers.of(config, len(jobs))
    retire_run(folder)
    (folder / SWEEP_TABLE).unlink(missing_ok=True)
    Record(invocation, Path.cwd(), None).save(folder)
    flag = None if workers.in_this_process else StopFlag.lowered(folder / RECORD)
    say(f"{len(jobs)} jobs {workers}, into {folder}")
    try:
        endings = workers.run(
            SweepJob(jobs, labels, folder, Path.cwd(), resuming, flag), overrides, folder, flag
        )
    except BaseException as error:
        error.add_note(how_to_resume(invocation.command, folder))
        raise
    write_csv(folder / SWEEP_TABLE, _table(endings, labels))
    return _conclude(endings, labels, invocation.command, folder)


def _task_words(job: Invocation) -> list[Word]:
    """The launcher adds the words for Hydra by itself."""
    return [word for word in job.words if not word.is_for_hydra]


def _table(endings: list[Ending], labels: list[str]) -> pd.DataFrame:
    rows = [
        (ending.folder, label, ending.status, ending.verdict, ending.detail)
        for ending, label in zip(endings, labels, strict=True)
    ]
    return pd.DataFrame(rows, columns=["folder", "job", "exit_status", "outcome", "message"])


def _conclude(endings: list[Ending], labels: list[str], command: str, folder: Path) -> int:
    failures = defaultdict(list)
    for ending, label in zip(endings, labels, strict=True):
        if ending.status != status.SUCCESS:
            failures[ending.verdict, ending.detail].append(f"  {label} (folder {ending.folder})")
    failed = sum(map(len, failures.values()))
    say(f"{len(endings) - failed} of {len(endings)} jobs succeeded. Results are in {folder}")
    statuses = {ending.status for ending in endings}
    if statuses & {status.SUCCESS, status.FAILED_VERIFICATION}:
        say(f"To see them side by side: pinn-sir compare {shlex.quote(str(folder))}")
    if failures:
        complain(f"{failed} failed:")
    for (verdict, detail), names in failures.items():
        complain(*names, *(f"      {line}" for line in f"{verdict}: {detail}".splitlines()))
    if max(statuses) > status.FAILED_VERIFICATION:
        complain(how_to_resume(command, folder))
        return max(statuses)
    return min(statuses - {status.SUCCESS}, default=status.SUCCESS)
