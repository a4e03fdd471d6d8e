"""What a run folder keeps about its own command, so that `resume=DIR` can run it again."""

import json
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from pinn_sir.commands.runner.arguments import Invocation, parse_arguments
from pinn_sir.errors import InputError
from pinn_sir.storage import write_bytes

# Hydra's own name for this folder. We write Hydra's three files, because its writes are not atomic.
RECORD = ".hydra"
_COMMAND = f"{RECORD}/command.json"
_CONFIG = f"{RECORD}/config.yaml"
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")


@dataclass(frozen=True)
class Record:
    invocation: Invocation
    working_folder: Path
    # None for a sweep, whose jobs each keep their own.
    config: DictConfig | None

    def save(self, folder: Path) -> None:
        content = {
            "command": self.invocation.command,
            "arguments": self.invocation.without(*FOLDER_KEYS).arguments(),
            "working_folder": str(self.working_folder),
        }
        # The earlier command goes first, so that it is never paired with the new config.
        with suppress(OSError):
            (folder / _COMMAND).unlink()
        if self.config is not None:
            files = {
                "config": self.config,
                "hydra": HydraConfig.instance().cfg,
                "overrides": overrides_given(),
            }
            for name, node in files.items():
                write_bytes(folder / RECORD / f"{name}.yaml", OmegaConf.to_yaml(node).encode())
        write_bytes(folder / _COMMAND, json.dumps(content, indent=2).encode())

    @staticmethod
    def is_in(folder: Path) -> bool:
        return (folder / _COMMAND).is_file()

    @classmethod
    def load(cls, folder: Path) -> "Record":
        try:
            content = json.loads((folder / _COMMAND).read_bytes())
            invocation = parse_arguments(content["command"], content["arguments"])
            config = None if invocation.multirun else OmegaConf.load(folder / _CONFIG)
            if not isinstance(config, DictConfig | None):
                raise TypeError("the config is not a mapping")
            return cls(invocation, Path(content["working_folder"]), config)
        except (FileNotFoundError, NotADirectoryError) as error:
            raise InputError(
                f"resume={folder}: no run was started in that folder. Check its name."
            ) from error
        except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError) as error:
            raise InputError(
                f"resume={folder}: its {RECORD} folder is damaged. Start the run again."
            ) from error

    def continued_by(self, new: Invocation) -> Invocation:
        """The stored command, with the new one's word on where and how to run."""
        stored = self.invocation
        if new.command != stored.command:
            folder = Path(new.value_of("resume") or "")
            raise InputError(
                f"{folder} holds a run of {stored.command}. {how_to_resume(stored.command, folder)}"
            )
        added = [word for word in new.without("resume", *FOLDER_KEYS).words if word not in stored.words]
        for word in added:
            if not word.is_for_hydra and word.key != "device":
                raise InputError(
                    f"resume= goes on with the settings that the run began with, so {word} cannot be added. "
                    "Leave it out, or start a new run."
                )
        replaced = [word.key for word in added]
        if "hydra/launcher" in replaced:
            replaced += [word.key for word in stored.words if word.key.startswith("hydra.launcher.")]
        return replace(stored.without(*replaced).adding(*added), cfg=new.cfg, package=new.package)


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder. The lock ends with this process, however that ends."""
    (folder / RECORD).mkdir(parents=True, exist_ok=True)
    with (folder / RECORD / "lock").open("ab") as file:
        try:
            os.lockf(file.fileno(), os.F_TLOCK, 0)
        except (BlockingIOError, PermissionError) as error:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or set hydra.run.dir to another folder."
            ) from error
        except (OSError, AttributeError):
            pass  # Windows and some network file systems have no such locks.
        yield


def overrides_given() -> Any:
    """The running job's overrides, with any ${...} left as written."""
    return OmegaConf.to_container(HydraConfig.get().overrides.task)


def how_to_resume(command: str, folder: Path) -> str:
    return f"To go on: pinn-sir {command} {shlex.quote(f'resume={os.fspath(folder)}')}"
