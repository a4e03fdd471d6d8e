"""Prepare one of Hydra's launchers: share the cores among its workers, and keep a local Ray local."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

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
# Despite its name, the second keeps Ray on the loopback address on every system.
_RAY_OFFLINE = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_RAY_LOCAL = {"address": "local", "include_dashboard": False, "object_store_memory": 100 * 2**20}


@dataclass(frozen=True)
class Workers:
    launcher: str
    # Both None where a cluster decides.
    count: int | None = None
    threads: int | None = None

    @classmethod
    def of(cls, settings: DictConfig, jobs: int | None, devices: set[str]) -> "Workers":
        """`settings` are the launcher's, and `jobs` is the most that there are to run at once, if known."""
        kind = settings._target_.rpartition(".")[2]
        launcher = _NAMES.get(kind, kind)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if launcher == "basic":
            return cls(launcher, 1)
        if launcher == "joblib":
            # As in joblib, -1 is every core and -2 all but one.
            wanted = settings.n_jobs if settings.n_jobs > 0 else cores + 1 + settings.n_jobs
            settings.n_jobs = max(1, min(wanted, jobs or wanted))
            return cls(launcher, settings.n_jobs, max(1, cores // settings.n_jobs))
        if launcher == "submitit_local":
            if not settings.gpus_per_node and any(name.startswith("cuda") for name in devices):
                raise InputError(
                    "hydra/launcher=submitit_local hides every GPU from its jobs. "
                    "Set hydra.launcher.gpus_per_node to the number that they should see."
                )
            count = min(jobs or cores, max(1, cores // (settings.cpus_per_task or 1)))
            return cls(launcher, count, settings.cpus_per_task or cores // count)
        if launcher == "submitit_slurm":
            return cls(launcher, None, settings.cpus_per_task or 1)
        return cls(launcher)  # Ray sets each task's threads from its num_cpus.

    @property
    def in_this_process(self) -> bool:
        return self.launcher in ("basic", "joblib") and self.count == 1

    def __str__(self) -> str:
        if self.in_this_process:
            return "one after another"
        return f"on {self.launcher}" + (f", {self.count} at a time" if self.count else "")

    @contextmanager
    def ready(self, settings: DictConfig) -> Iterator[None]:
        # Workers read these as they start. A limit that the user has set stands.
        limit = os.environ.get("OMP_NUM_THREADS", str(self.threads))
        limits = {name: os.environ.get(name, limit) for name in _THREAD_VARIABLES if self.threads}
        ray_options: Any = self.launcher == "ray" and OmegaConf.to_container(settings.ray.init, resolve=True)
        with env_override(limits), ray_session(ray_options) if self.launcher == "ray" else nullcontext():
            yield


@contextmanager
def ray_session(options: dict[str, Any]) -> Iterator[None]:
    """`options` are the keywords of `ray.init`. Hydra's launcher then finds Ray running."""
    given = {name: value for name, value in options.items() if value is not None}
    is_local = (given.get("address") or os.environ.get("RAY_ADDRESS") or "local") == "local"
    options = {"logging_level": logging.WARNING, **(_RAY_LOCAL if is_local else {}), **given}
    if options.get("include_dashboard") is False:
        # Ray would still start the dashboard's process, which asks the cloud providers' metadata addresses
        # where it is running. Given a port that cannot be opened, Ray logs an error and goes on without it.
        options |= {"dashboard_port": -1, "logging_level": logging.CRITICAL}
    # Ray would fold the jobs' lines into one, as they differ only in their numbers.
    with env_override({"RAY_DEDUP_LOGS": "0", "RAY_COLOR_PREFIX": "0", **(_RAY_OFFLINE if is_local else {})}):
        import ray

        try:
            ray.init(**options)
            logging.getLogger("ray").setLevel(given.get("logging_level", logging.WARNING))
            yield
        finally:
            ray.shutdown()
