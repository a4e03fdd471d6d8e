"""Run one command with one config, into one folder."""

import copy
import glob
import os
from contextlib import chdir, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pinn_sir.commands.config import import_from
from pinn_sir.commands.runner.arguments import Invocation
from pinn_sir.commands.runner.composing import settings_from
from pinn_sir.commands.runner.interrupts import finishing
from pinn_sir.commands.runner.quoting import escaped, to_override
from pinn_sir.commands.runner.record import Record
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.commands.runner.terminal import describe, say, where_results_are
from pinn_sir.errors import InputError, unknown_name
from pinn_sir.reporting.report import flatten
from pinn_sir.reporting.run_folder import read_summary, retire_run, summarise, write_run

# The keys whose values are paths. Under others, a word such as Tokyo is not taken for a folder's name.
_PATH_KEYS = ("path", "warm_start", "fit", "start_from", "runs")


@dataclass(frozen=True)
class Job:
    invocation: Invocation
    schema: Schema
    folder: Path
    # Where the command was typed. A worker may have started elsewhere.
    home: Path
    resuming: bool

    def run(self, task: DictConfig, *, aloud: bool = False) -> dict[str, Any]:
        """Write the run folder, and return its summary. Hydra has already done as `hydra.job` says."""
        moved = HydraConfig.get().job.chdir
        import_from(self.home)
        settings = settings_from(_anchored(copy.deepcopy(task), self.home) if moved else task)
        settings.check_shared_keys()
        retire_run(self.folder)
        Record(self.invocation, self.home, task).save(self.folder)
        with chdir(self.home if self.home.is_dir() and not moved else Path.cwd()):
            outcome = import_module(f"pinn_sir.commands.{self.invocation.command}").run(settings, self.folder)
        provenance = {
            "command": self.invocation.command,
            "command_line": self.invocation.command_line(),
            "seed": settings.seed,
            "config": OmegaConf.to_container(task, resolve=True, enum_to_str=True),
        }
        with finishing():
            # The figures take longer than most results, so a user who is waiting reads on meanwhile.
            early = describe(summarise(outcome, provenance)) if aloud else []
            if early:
                say(*early)
            summary = write_run(self.folder, outcome, provenance, settings.vector_format)
        if aloud:
            say(*describe(summary)[len(early) :], where_results_are(self.folder))
        return summary

    def finished_summary(self, task: DictConfig) -> dict[str, Any] | None:
        """The folder's summary, if this very job has finished there. The device may differ."""
        if self.resuming:
            with suppress(InputError, OmegaConfBaseException):
                record = Record.load(self.folder)
                # Keys that came with a later version are absent from the stored config.
                stored = OmegaConf.merge(task, record.config or {}, {"device": task.device})
                same_config = OmegaConf.to_container(stored) == OmegaConf.to_container(task)
                if same_config and self._settings(record.invocation) == self._settings(self.invocation):
                    return read_summary(self.folder)
        return None

    def _settings(self, invocation: Invocation) -> set[str]:
        words = invocation.results_only().without("device").words
        return {to_override(word, self.schema) for word in words}


def objective_of(summary: dict[str, Any], *, required: bool = False) -> float | None:
    """What a job returns to Hydra: the number among its results that the key `objective` names."""
    name = summary["config"].get("objective")
    numbers = {key: value for key, value in flatten(summary["results"]) if isinstance(value, int | float)}
    if required and name not in numbers:
        raise unknown_name("objective", name, numbers)
    return numbers.get(name)


def _anchored(node: Any, home: Path, key: str = "") -> Any:
    """The config, with each path that leads somewhere from `home` made absolute."""
    if OmegaConf.is_config(node):
        for name in list(node) if OmegaConf.is_dict(node) else range(len(node)):
            with suppress(OmegaConfBaseException):  # settings_from explains these.
                value = node[name]
                if (new := _anchored(value, home, name if isinstance(name, str) else key)) is not value:
                    node[name] = new
    may_be_path = isinstance(node, str) and node and (key in _PATH_KEYS or Path(node).suffix)
    if may_be_path and (os.path.exists(home / node) or glob.glob(node, root_dir=home)):
        return escaped(str(home / node))
    return node
