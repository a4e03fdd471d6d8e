"""Compose a command's config with Hydra."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partialmethod
from importlib import import_module
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.types import HydraContext
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from pinn_sir.commands.config import import_from, register
from pinn_sir.commands.runner.arguments import Invocation
from pinn_sir.commands.runner.config_errors import explain, explain_value, refuse_stray_keys
from pinn_sir.commands.runner.quoting import decoded, exact_text, to_override, to_sweep
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.commands.runner.terminal import complain
from pinn_sir.errors import InputError

_PACKAGE = Path(__file__).parents[2]
# The wheel carries conf/ inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError)


@contextmanager
def hydra_session(invocation: Invocation) -> Iterator[Schema]:
    """Register the command's dataclasses and the user's config folder, and let `compose_config` work."""
    command = import_module(f"pinn_sir.commands.{invocation.command}")
    register(invocation.command, getattr(command, f"{invocation.command.title()}Config"))
    with initialize_config_dir(str(CONF), job_name=invocation.command, version_base="1.3"):
        loader: Any = GlobalHydra.instance().config_loader()
        for folder in _config_folders(invocation)[1:]:
            loader.get_search_path().prepend("command-line", f"file://{folder}", SearchPathQuery("schema"))
            loader.repository.initialize_sources(loader.get_search_path())
        yield Schema.of(invocation.command)


def compose_config(invocation: Invocation, schema: Schema) -> DictConfig:
    """The config of one run, with its `hydra` node."""
    name = invocation.config_name or invocation.command
    overrides = overrides_of(invocation, schema)
    try:
        config = compose(name, overrides, return_hydra_config=True)
    except _CONFIG_ERRORS as error:
        raise explain(error, invocation, schema, _config_folders(invocation)) from error
    if OmegaConf.get_type(config) is not schema.root:
        raise InputError(
            f"Begin the config file {name} with the line: defaults: [{invocation.command}, _self_]"
        )
    refuse_stray_keys(config, invocation, schema)
    restore_headers(config)
    return config


def restore_headers(config: DictConfig) -> None:
    """Give the keys of `data.where` the names that were typed."""
    where: Any = OmegaConf.select(config, "data.where") or {}
    if any(decoded(str(key)) != str(key) for key in where):
        written: Any = OmegaConf.to_container(where)
        config.data.where = {decoded(str(key)): value for key, value in written.items()}


def overrides_of(invocation: Invocation, schema: Schema) -> list[str]:
    """The words in Hydra's grammar."""
    overrides = [
        (to_sweep if invocation.multirun else to_override)(word, schema) for word in invocation.words
    ]
    if invocation.folders:
        overrides.append(f"runs=[{','.join(map(exact_text, invocation.folders))}]")
    return overrides


class Callbacks:
    """Calls those in `hydra.callbacks` as Hydra does. Its own class for this is private."""

    def __init__(self, config: DictConfig) -> None:
        import_from(Path.cwd())
        try:
            self.callbacks = [instantiate(each) for each in config.hydra.callbacks.values()]
        except HydraException as error:
            raise InputError(f"hydra.callbacks: {error}") from error

    def notify(self, event: str, config: DictConfig, **details: Any) -> None:
        if not event.startswith("on_job"):
            details["config_name"] = config.hydra.job.config_name
        for callback in reversed(self.callbacks) if event.endswith("_end") else self.callbacks:
            try:
                getattr(callback, event)(config=config, **details)
            except Exception as error:
                complain(f"Warning: {type(callback).__name__}.{event} raised {error!r}")

    on_job_start = partialmethod(notify, "on_job_start")
    on_job_end = partialmethod(notify, "on_job_end")


def hydra_context(config: DictConfig) -> Any:
    return HydraContext(GlobalHydra.instance().config_loader(), cast(Any, Callbacks(config)))


def _config_folders(invocation: Invocation) -> list[Path]:
    if invocation.config_dir is None:
        return [CONF]
    folder = Path(invocation.config_dir).expanduser().absolute()
    if not folder.is_dir():
        raise InputError(f"--config-dir {invocation.config_dir} is not a folder.")
    return [CONF, folder]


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
