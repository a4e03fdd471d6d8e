"""One job of a sweep, as a worker runs it. However it ends, the other jobs go on."""

import io
import signal
import sys
import traceback
from contextlib import chdir, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from pinn_sir.commands.runner import status
from pinn_sir.commands.runner.arguments import Invocation
from pinn_sir.commands.runner.interrupts import Interrupted, interruptible
from pinn_sir.commands.runner.job import finished_summary, run_job
from pinn_sir.commands.runner.stop_flag import StopFlag
from pinn_sir.commands.runner.terminal import complain, say
from pinn_sir.errors import InputError


@dataclass(frozen=True)
class Ending:
    folder: str
    status: int
    verdict: str
    detail: str = ""


@dataclass(frozen=True)
class SweepJob:
    """The task function that a launcher calls with each job's config."""

    jobs: list[Invocation]
    labels: list[str]
    sweep_folder: Path
    working_folder: Path
    resuming: bool
    # None where the jobs run in the sweep's own process, and its signals reach them.
    flag: StopFlag | None

    def __call__(self, task: DictConfig) -> Ending:
        hydra = HydraConfig.get()
        number, name = int(hydra.job.num), str(hydra.sweep.subdir)
        # Progress bars of several jobs would overwrite each other, so they must not see a terminal.
        with redirect_stderr(io.StringIO()) as errors:
            ending = self._in_worker(number, task, name) if self.flag else self._attempt(number, task, name)
        sys.stderr.write(errors.getvalue())
        aside = f" ({ending.detail})" if ending.detail and ending.status == status.SUCCESS else ""
        say(f"[{number + 1}/{len(self.jobs)}] {self.labels[number]}: {ending.verdict}{aside}")
        return ending

    def _in_worker(self, number: int, task: DictConfig, name: str) -> Ending:
        assert self.flag is not None
        # Ctrl-C reaches every process. A worker that died of it between jobs would take the others along.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        home = self.working_folder if self.working_folder.is_dir() else Path.cwd()
        try:
            with interruptible(), self.flag.watched(), chdir(home):
                return self._attempt(number, task, name)
        except Interrupted as stop:
            return Ending(name, stop.status, "interrupted", "stopped before it finished")

    def _attempt(self, number: int, task: DictConfig, name: str) -> Ending:
        folder = self.sweep_folder / name
        try:
            if self.resuming and (summary := finished_summary(task, folder)):
                return _ending(name, summary, " earlier")
            return _ending(name, run_job(self.jobs[number], task, folder))
        except (InputError, OSError) as error:
            return Ending(name, status.BAD_INPUT, "error", str(error))
        except Exception as error:
            complain(traceback.format_exc())
            return Ending(name, status.CRASHED, "crashed", f"{type(error).__name__}: {error}")


def _ending(name: str, summary: dict[str, Any], when: str = "") -> Ending:
    if summary["passed"] is False:
        return Ending(name, status.FAILED_VERIFICATION, "failed verification", "\n".join(summary["headline"]))
    counts = {"repair": len(summary["repairs"]), "warning": len(summary["warnings"])}
    detail = ", ".join(f"{count} {what}{'s' * (count > 1)}" for what, count in counts.items() if count)
    return Ending(name, status.SUCCESS, f"finished{when}", detail)
