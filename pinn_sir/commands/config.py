"""The config that all commands share, and how it becomes library arguments."""

import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.utils import get_object

from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import read_cases
from pinn_sir.data.settings import DataSettings
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError


@dataclass
class ModelSettings:
    name: str = "sir"
    _target_: str | None = None
    rates: dict[str, float | None] = field(default_factory=dict)


@dataclass
class RunConfig:
    """The keys of every command."""

    seed: int = 0
    device: str = "cpu"
    vector_format: str | None = "pdf"


def register(name: str, schema: type, group: str | None = None) -> None:
    """Let the YAML files name `schema` in their defaults as `<name>_schema`."""
    ConfigStore.instance().store(name=f"{name}_schema", node=schema, group=group)


def cases_from(settings: DataSettings) -> Cases:
    return read_cases(**asdict(settings))


def model_from(settings: ModelSettings) -> Model:
    if settings._target_ is None:
        return resolve_model(settings.name)
    target = import_target("model._target_", settings._target_)
    model = target() if callable(target) else target
    if not isinstance(model, Model):
        raise InputError(f"model._target_={settings._target_} must name a pinn_sir.Model, or return one.")
    return model


def import_target(key: str, target: str) -> Any:
    """The user's own object, from an installed module or one in the current folder."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return get_object(target)
    except (ImportError, ValueError) as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise InputError(
            f"{key}={target} could not be imported: {error.__cause__ or error}. "
            "Name it as module.Name, with the module in the current folder or on PYTHONPATH."
        ) from error


register("data", DataSettings, group="data")
register("model", ModelSettings, group="model")
