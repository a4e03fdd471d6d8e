"""Spread a backtest's origins over the launcher that `hydra/launcher` names."""

import copy
import shutil
from collections.abc import Callable, Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from omegaconf import OmegaConf

from pinn_sir.commands.config import import_from
from pinn_sir.commands.runner.composing import hydra_context
from pinn_sir.commands.runner.quoting import escaped, exact_text
from pinn_sir.commands.runner.terminal import say
from pinn_sir.commands.runner.workers import Workers
from pinn_sir.errors import InputError

# The most jobs, where the launcher sets no number. Each job loads torch and reads the data again.
_MOST_JOBS = 16

# Forecasts from these days and keeps the results in the run folder, for as long as a second folder exists.
Work = Callable[[Sequence[pd.Timestamp], Path], None]


@dataclass(frozen=True)
class _Job:
    work: Work
    days: list[Sequence[pd.Timestamp]]
    scratch: Path
    # Where the command was typed.
    home: Path

    def __call__(self, _: Any) -> None:
        import_from(self.home)
        # The backtest itself then meets the same bad input, and reports it.
        with chdir(self.home), suppress(InputError):
            self.work(self.days[int(HydraConfig.get().job.num)], self.scratch)


def spread(work: Work, days: Sequence[pd.Timestamp], scratch: Path, device: str) -> None:
    """Does nothing under the basic launcher, or in a sweep, whose launcher is busy with its jobs."""
    config: Any = copy.deepcopy(HydraConfig.instance().cfg)
    if len(days) < 2 or not OmegaConf.is_missing(config.hydra.job, "num"):
        return
    OmegaConf.set_readonly(config.hydra, False)
    workers = Workers.of(config.hydra.launcher, len(days), {device})
    if workers.in_this_process:
        return
    count = min(workers.count or _MOST_JOBS, len(days))
    config.hydra.sweep.dir = escaped(str(scratch))
    config.hydra.overrides.hydra.append(f"hydra.sweep.dir={exact_text(str(scratch))}")
    job = _Job(work, [days[start::count] for start in range(count)], scratch, Path.cwd())
    say(f"{len(days)} origins {workers}")
    scratch.mkdir(parents=True, exist_ok=True)
    try:
        with workers.ready(config.hydra.launcher):
            setup = {"hydra_context": hydra_context(config), "task_function": job, "config": config}
            for ended in Plugins.instance().instantiate_launcher(**setup).launch([[]] * count, 0):
                _ = ended.return_value  # Raises the job's error.
    except Exception as error:
        cause = " ".join(str(error).split())[:600] or type(error).__name__
        raise InputError(
            f"A job on {workers.launcher} stopped: {cause}. Finished origins are kept, so go on with "
            f"resume={scratch.parent}, if need be with hydra/launcher=basic."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
