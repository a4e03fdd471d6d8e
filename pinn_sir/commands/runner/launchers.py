"""Start one of Hydra's launchers, with the cores shared out among its workers."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import env_override
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, flag_override

from pinn_sir.commands.runner.interrupts import interruptible
from pinn_sir.commands.runner.local_ray import ray_session
from pinn_sir.commands.runner.quoting import escaped
from pinn_sir.commands.runner.stop_flag import StopFlag
from pinn_sir.commands.runner.sweep_job import Ending, SweepJob
from pinn_sir.errors import InputError

# By class, since a user's own config may give a launcher any name.
_NAMES = {
    "BasicLauncher": "basic",
    "JoblibLauncher": "joblib",
    "RayLauncher": "ray",
    "LocalLauncher": "submitit_local",
    "SlurmLauncher": "submitit_slurm",
}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


@dataclass(frozen=True)
class Workers:
    config: DictConfig
    launcher: str
    # Both None where a cluster decides.
    count: int | None
    threads: int | None

    @classmethod
    def of(cls, config: DictConfig, jobs: int) -> "Workers":
        settings = config.hydra.launcher
        kind = settings._target_.rpartition(".")[2]
        launcher = _NAMES.get(kind, kind)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if launcher == "basic":
            return cls(config, launcher, 1, None)
        if launcher == "joblib":
            # As in joblib, -1 is every core and -2 all but one.
            wanted = settings.n_jobs if settings.n_jobs > 0 else cores + 1 + settings.n_jobs
            count = max(1, min(wanted, jobs))
            return cls(config, launcher, count, max(1, cores // count))
        if launcher == "submitit_local":
            count = min(jobs, max(1, cores // (settings.cpus_per_task or 1)))
            return cls(config, launcher, count, settings.cpus_per_task or cores // count)
        if launcher == "submitit_slurm":
            return cls(config, launcher, None, settings.cpus_per_task or 1)
        return cls(config, launcher, None, None)  # Ray sets each task's threads from its num_cpus.

    @property
    def in_this_process(self) -> bool:
        return self.launcher in ("basic", "joblib") and self.count == 1

    def __str__(self) -> str:
        if self.in_this_process:
            return "one after another"
        return f"on {self.launcher}" + (f", {self.count} at a time" if self.count else "")

    def run(
        self, task: SweepJob, overrides: list[list[str]], folder: Path, flag: StopFlag | None
    ) -> list[Ending]:
        # submitit's local mode starts all that it is given at once, whatever the machine can hold.
        batch = self.count if self.launcher == "submitit_local" and self.count else len(overrides)
        with (
            env_override(self._thread_limits()),
            self._reporting_failure(),
            self._cluster(),
            interruptible(flag.raise_and_wait if flag else None),
        ):
            launcher = self._launcher(task, folder)
            return [
                job.return_value
                for start in range(0, len(overrides), batch)
                for job in launcher.launch(overrides[start : start + batch], initial_job_idx=start)
            ]

    @contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        """Jobs report their own errors, so any other means that a worker was killed or could not start."""
        try:
            yield
        except Exception as error:
            cause = " ".join(str(error).split())[:600] or type(error).__name__
            raise InputError(f"The {self.launcher} launcher stopped: {cause}") from error

    def _cluster(self) -> AbstractContextManager[None]:
        if self.launcher != "ray":
            return nullcontext()
        options: Any = OmegaConf.to_container(self.config.hydra.launcher.ray.init, resolve=True)
        return ray_session(options)

    def _thread_limits(self) -> dict[str, str]:
        """Workers read these as they start. A limit that the user has set stands."""
        if self.threads is None:
            return {}
        limit = os.environ.get("OMP_NUM_THREADS", str(self.threads))
        return {name: os.environ.get(name, limit) for name in _THREAD_VARIABLES}

    def _launcher(self, task: SweepJob, folder: Path) -> Any:
        """Set up as a sweeper would. Hydra's own would first compose every job, one after another."""
        hydra = self.config.hydra
        with flag_override(hydra, "readonly", False):
            hydra.mode = RunMode.MULTIRUN
            hydra.sweep.dir = escaped(str(folder))
            if self.launcher == "joblib":
                hydra.launcher.n_jobs = self.count
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(self.config))
        return Plugins.instance().instantiate_launcher(context, task, self.config)
