"""One job of a sweep, as a worker runs it. However it ends, the other jobs go on."""

import io
import json
import os
import shlex
import signal
import sys
import traceback
from contextlib import redirect_stderr
from dataclasses import asdict, dataclass, replace
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from pinn_sir.commands.cli import collect_seldom
from pinn_sir.commands.runner import status
from pinn_sir.commands.runner.composing import restore_headers
from pinn_sir.commands.runner.interrupts import STOP_SIGNALS, Interrupted, interruptible
from pinn_sir.commands.runner.job import Job, objective_of
from pinn_sir.commands.runner.lease import Lease
from pinn_sir.commands.runner.quoting import plain_word
from pinn_sir.commands.runner.record import overrides_given, sole_use
from pinn_sir.commands.runner.terminal import complain, say
from pinn_sir.commands.runner.workers import Workers
from pinn_sir.errors import InputError
from pinn_sir.storage import write_json


@dataclass(frozen=True)
class Ending:
    """A job's row in sweep.csv, after its folder and label."""

    exit_status: int
    outcome: str
    message: str = ""
    objective: float | None = None


@dataclass(frozen=True)
class SweepJob:
    """The task function that a launcher calls with each job's config."""

    # The whole sweep as one job, which each task narrows to its own words and folder.
    sweep: Job
    # The keys that all jobs share, and that so tell none from another.
    fixed: frozenset[str]
    # None where a plug-in chooses the jobs as it goes.
    total: int | None
    workers: Workers
    lease: Lease

    def __call__(self, task: DictConfig) -> float | None:
        restore_headers(task)
        hydra, sweep = HydraConfig.get(), self.sweep
        number, name = int(hydra.job.num), str(hydra.sweep.subdir)
        words = tuple(plain_word(override, sweep.schema) for override in overrides_given())
        invocation = replace(sweep.invocation, words=words, folders=(), multirun=False)
        job = replace(sweep, invocation=invocation, folder=sweep.folder / name)
        # Progress bars of several jobs would overwrite each other, so they must not see a terminal.
        with redirect_stderr(io.StringIO()) as errors:
            ending = self._until_stopped(job, task, number)
        sys.stderr.write(errors.getvalue())
        label = shlex.join(str(word) for word in words if word.key not in self.fixed) or "the only job"
        aside = f" ({ending.message})" if ending.message and ending.exit_status == status.SUCCESS else ""
        say(f"[{number + 1}{f'/{self.total}' if self.total else ''}] {label}: {ending.outcome}{aside}")
        if self.lease.is_held:
            write_json(self.lease.folder / f"{number}.json", {"folder": name, "job": label, **asdict(ending)})
        if ending.exit_status != status.SUCCESS:
            # Hydra catches it, and tells the callbacks and the sweeper that the job failed.
            raise RuntimeError(f"{ending.outcome}: {ending.message}")
        return ending.objective

    def rows(self) -> list[dict[str, Any]]:
        """What the jobs that have ended left with the lease, in their order."""
        paths = sorted(self.lease.folder.glob("*.json"), key=lambda path: int(path.stem))
        return [json.loads(path.read_bytes()) for path in paths]

    def _until_stopped(self, job: Job, task: DictConfig, number: int) -> Ending:
        # The lease stops a job with the first of these. Ray's workers block SIGINT.
        signals = (signal.SIGTERM, signal.SIGINT)
        if self.workers.launcher.startswith("submitit"):
            # Slurm sends SIGTERM before it requeues a job, so submitit ignores it and has its own signal.
            own = os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2")
            signals = (signal.SIGINT, signal.Signals[f"SIG{own}"])
        if not self.workers.in_this_process:
            # Ctrl-C reaches every process. A worker that died of it between jobs would take the others along.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            collect_seldom()
        try:
            with interruptible(signals=signals), self.lease.watched(number, signals[0]):
                return self._attempt(job, task)
        except Interrupted as stop:
            if self.workers.in_this_process:
                raise
            return _stopped(stop)

    def _attempt(self, job: Job, task: DictConfig) -> Ending:
        try:
            earlier = job.finished_summary(task)
            with sole_use(job.folder):
                summary = earlier or job.run(task)
            if summary["passed"] is False:
                return Ending(
                    status.FAILED_VERIFICATION, "failed verification", "\n".join(summary["headline"])
                )
            objective = objective_of(summary, required=self.total is None)
        except (InputError, OSError) as error:
            return Ending(status.BAD_INPUT, "error", str(error))
        except Exception as error:
            complain(traceback.format_exc())
            return Ending(status.CRASHED, "crashed", f"{type(error).__name__}: {error}")
        counts = {"repair": len(summary["repairs"]), "warning": len(summary["warnings"])}
        detail = ", ".join(f"{count} {what}{'s' * (count > 1)}" for what, count in counts.items() if count)
        return Ending(status.SUCCESS, "finished earlier" if earlier else "finished", detail, objective)


def _stopped(stop: Interrupted) -> Ending:
    if stop.number not in STOP_SIGNALS:
        # The work is saved, so submitit may now have its signal. It requeues the job and exits, or it raises.
        try:
            signal.raise_signal(stop.number)
        except RuntimeError:
            return Ending(
                128 + signal.SIGTERM, "timed out", "Resume with a larger hydra.launcher.timeout_min."
            )
    return Ending(stop.status, "interrupted", "stopped before it finished")
