"""The config that all commands share, and how it becomes library arguments."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.utils import get_object

from pinn_sir.data.settings import DataSettings
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.groups import stratify
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.options import require_choice


@dataclass
class ModelSettings:
    name: str = "sir"
    _target_: str | None = None
    # A number fixes a rate, null frees it, and a covariate's name gives it that curve.
    rates: dict[str, Any] = field(default_factory=dict)
    # What a learned rate depends on, and whether as a "network" or "linear" in its log.
    inputs: dict[str, Any] = field(default_factory=dict)
    form: str = "network"
    # People on the first day, or "learn".
    initial: dict[str, Any] = field(default_factory=dict)
    # The file of a contact matrix between the groups.
    contacts: str | None = None


@dataclass
class RunConfig:
    """The keys of every command."""

    seed: int = 0
    device: str = "cpu"
    vector_format: str | None = "pdf"
    # The number among the results that a job returns to Hydra, for a sweeper to minimise.
    objective: str | None = None

    def check_shared_keys(self) -> None:
        if not 0 <= self.seed < 2**32:
            raise InputError(f"seed is {self.seed}. Set it to a whole number from 0 to {2**32 - 1}.")
        if self.vector_format is not None:
            require_choice("vector_format", self.vector_format, ("pdf", "svg", "null"))
        model = getattr(self, "model", ModelSettings())
        for key in ("inputs", "form", "initial"):
            if getattr(model, key) != getattr(ModelSettings(), key) and not hasattr(self, "covariates"):
                raise InputError(
                    f"model.{key} is for fit, forecast and backtest, which train the networks. Leave it out. "
                    "For a first day, set simulate.initial or estimate.initial."
                )
        if self.device != "cpu":
            # Imported here, since commands such as `read` need no torch.
            from pinn_sir.devices import resolve_device

            resolve_device(self.device)


@dataclass
class DataConfig(RunConfig):
    data: DataSettings = field(default_factory=DataSettings)


@dataclass
class ModelConfig(DataConfig):
    model: ModelSettings = field(default_factory=ModelSettings)


def register(name: str, schema: type, group: str | None = None) -> None:
    """Let the YAML files name `schema` in their defaults as `<name>_schema`."""
    ConfigStore.instance().store(name=f"{name}_schema", node=schema, group=group)


def model_from(settings: ModelSettings, sizes: Mapping[str, float] | None = None) -> Model:
    """Stratified, if the groups' `sizes` are given."""
    if settings.contacts is not None and sizes is None:
        raise InputError(
            "model.contacts needs the groups and their sizes. Set data.columns.group, and data.population to "
            "a table of groups and people."
        )
    model = declared_model(settings)
    if sizes is None or (model.sizes and settings.contacts is None):
        return model
    return stratify(model, sizes, settings.contacts)


def declared_model(settings: ModelSettings) -> Model:
    if settings._target_ is None:
        return resolve_model(settings.name)
    target = import_target("model._target_", settings._target_)
    model = target() if callable(target) else target
    if not isinstance(model, Model):
        raise InputError(f"model._target_={settings._target_} must name a pinn_sir.Model, or return one.")
    return model


def import_from(folder: Path) -> None:
    """Let a `_target_` name the user's own modules in `folder`."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def import_target(key: str, target: str) -> Any:
    """The user's own object, from an installed module or one in the current folder."""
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
