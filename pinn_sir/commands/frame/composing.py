"""Compose a command's config with Hydra."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from pinn_sir.commands.frame.arguments import Invocation
from pinn_sir.commands.frame.config_errors import explain, explain_value, refuse_stray_keys
from pinn_sir.commands.frame.quoting import list_item, to_override
from pinn_sir.commands.frame.schema import Schema
from pinn_sir.errors import InputError

_PACKAGE = Path(__file__).parents[2]
# The wheel carries conf/ inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError)


@contextmanager
def hydra_session(command: str) -> Iterator[Schema]:
    """Register the command's dataclasses, and let `compose_config` work."""
    import_module(f"pinn_sir.commands.{command}")
    with initialize_config_dir(str(CONF), job_name=command, version_base="1.3"):
        yield Schema.of(command)


def compose_config(invocation: Invocation, schema: Schema) -> DictConfig:
    """The config of one run, with its `hydra` node."""
    overrides = [to_override(word, schema) for word in invocation.words]
    folders = [CONF]
    if invocation.config_dir:
        folders.append(Path(invocation.config_dir).expanduser().absolute())
        if not folders[-1].is_dir():
            raise InputError(f"--config-dir {invocation.config_dir} is not a folder.")
        overrides.append(f"hydra.searchpath=[{list_item(f'file://{folders[-1]}')}]")
    try:
        config = compose(invocation.config_name or invocation.command, overrides, return_hydra_config=True)
    except _CONFIG_ERRORS as error:
        raise explain(error, invocation, schema, folders) from error
    refuse_stray_keys(config, invocation, schema)
    return config


def task_config(config: DictConfig) -> DictConfig:
    """The config less its `hydra` node."""
    task = copy.deepcopy(config)
    with open_dict(task):
        del task["hydra"]
    return task


def settings_from(task: DictConfig) -> Any:
    """The command's dataclass, with every interpolation resolved and every value checked."""
    with config_errors():
        return OmegaConf.to_object(task)


@contextmanager
def config_errors() -> Iterator[None]:
    try:
        yield
    except OmegaConfBaseException as error:
        raise explain_value(error) from error
