"""The config of a fit, and how it becomes the arguments of `pinn_sir.fit`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, is_dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from pinn_sir.commands.config import (
    ModelConfig,
    ModelSettings,
    declared_model,
    import_target,
    model_from,
    register,
)
from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.generation import GenerationSettings, resolve_generation
from pinn_sir.dynamics.model import TIME
from pinn_sir.errors import InputError
from pinn_sir.options import listed
from pinn_sir.pinn.inputs import select_inputs
from pinn_sir.pinn.laws.covariates import CovariateSettings
from pinn_sir.pinn.laws.settings import LawSettings
from pinn_sir.pinn.settings import (
    NETWORKS,
    OPTIMIZERS,
    SERIAL_INTERVAL,
    LossSettings,
    OptimizerSettings,
    VerifySettings,
)

# Whatever needs torch is imported only once the config and the file have passed.
if TYPE_CHECKING:
    from pinn_sir.pinn.job import FitJob

# The keys of `data` that say how its file is laid out, and so hold for covariates in the same file.
_LAYOUT_KEYS = [
    "where",
    "columns",
    "sheet",
    "encoding",
    "separator",
    "decimal",
    "date_format",
    "day_zero",
    "dated_by",
]


@dataclass
class LossConfig(LossSettings):
    # By name: the `_target_` that makes or is a term of the user's, beside its arguments.
    terms: dict[str, Any] = field(default_factory=dict)
    # By series: the `_target_` of a likelihood of the user's, beside its further arguments.
    likelihoods: dict[str, Any] = field(default_factory=dict)


@dataclass
class MethodConfig(ModelConfig):
    """The keys of every command that trains the networks."""

    generation: GenerationSettings = field(default_factory=GenerationSettings)
    covariates: CovariateSettings = field(default_factory=CovariateSettings)
    # NetworkSettings, or any mapping: as is Hydra's custom, the keys beside a _target_ are its arguments.
    network: Any = None
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    loss: LossConfig = field(default_factory=LossConfig)

    def fit_options(self, sizes: Mapping[str, float] | None = None) -> dict[str, Any]:
        """Keyword arguments of `pinn_sir.fit`. The model is stratified if the groups' `sizes` are given."""
        loss = asdict(self.loss)
        terms = {name: _term(name, keys) for name, keys in loss.pop("terms").items() if keys is not None}
        likelihoods = {name: _likelihood(name, keys) for name, keys in loss.pop("likelihoods").items()}
        return {
            "model": model_from(self.model, sizes),
            "rates": self.model.rates,
            "generation": asdict(self.generation),
            "loss": loss,
            "terms": terms,
            "likelihoods": likelihoods,
            "network": _network(self.network),
            "optimizer": asdict(self.optimizer),
            "seed": self.seed,
            "device": self.device,
            **self._law_options(),
        }

    def _law_options(self) -> dict[str, Any]:
        """Those that are set."""
        model, covariates = self.model, asdict(self.covariates)
        named = [*model.rates.values(), *(x for inputs in model.inputs.values() for x in listed(inputs))]
        if {x for x in named if isinstance(x, str)} - {TIME, *declared_model(model).compartments}:
            own_file = covariates["path"] is None
            data = {key: x for key, x in asdict(self.data).items() if key in _LAYOUT_KEYS and own_file}
            region = {"region": self.data.region} if self.data.region and not self.data.together else {}
            covariates["read"] = data | region | covariates["read"]
            covariates["path"] = covariates["path"] or self.data.path or self.data.name
        given: dict[str, Any] = {"inputs": model.inputs, "initial": model.initial}
        given |= {"form": model.form} if model.form != ModelSettings.form else {}
        given |= {"covariates": covariates} if any(covariates.values()) else {}
        return {key: value for key, value in given.items() if value}

    def described(self) -> str:
        """Every setting as text, by which a run knows its own checkpoint."""
        return f"{self}{_keys_of(self.network)}"


@dataclass
class FitConfig(MethodConfig):
    rk4: VerifySettings = field(default_factory=VerifySettings)
    serial_interval: float = SERIAL_INTERVAL
    warm_start: str | None = None

    def job(self, sizes: Mapping[str, float] | None = None) -> FitJob:
        from pinn_sir.pinn.job import FitJob

        options = self.fit_options(sizes)
        laws = LawSettings(**{key: options.pop(key) for key in self._law_options()})
        return FitJob(
            **options,
            laws=laws,
            serial_interval=self.serial_interval,
            rk4_step=self.rk4.step,
            warm_start=self.warm_start,
        )

    def refuse_unfit(self, cases: Cases) -> None:
        """Raise what the fit would about these data, without the wait for torch."""
        generation, laws = resolve_generation(asdict(self.generation)), LawSettings(**self._law_options())
        select_inputs(cases, model_from(self.model), self.model.rates, self.loss, generation, None, laws)


def _term(name: str, keys: Any) -> Any:
    """A target that needs only its keys makes the term. Any other is the term, and takes the curves."""
    key = f"loss.terms.{name}._target_"
    if not isinstance(keys, dict) or "_target_" not in keys:
        raise InputError(f'The loss term "{name}" needs its function: +{key}=module.function')
    target = import_target(key, keys.pop("_target_"))
    if keys.pop("_partial_", False) or not callable(target):
        return partial(target, **keys) if keys else target
    try:
        inspect.signature(target).bind(**keys)
    except TypeError as error:
        if inspect.isclass(target):
            raise InputError(
                f"{key}: {error}. Set its arguments as +loss.terms.{name}.NAME=VALUE."
            ) from error
        return partial(target, **keys)
    return target(**keys)


def _likelihood(series: str, keys: Any) -> Any:
    key = f"loss.likelihoods.{series}._target_"
    if not isinstance(keys, dict) or "_target_" not in keys:
        raise InputError(f"The likelihood of {series} needs its class: +{key}=module.Class")
    return partial(import_target(key, keys.pop("_target_")), **keys)


def _keys_of(network: Any) -> dict[str, Any]:
    return dict(vars(network) if is_dataclass(network) else network or {})


def _network(settings: Any) -> dict[str, Any] | Callable[[], Any]:
    given = _keys_of(settings)
    if given.get("_target_") is None:
        if given.get("options"):
            raise InputError(
                "network.options are the arguments of your own module. Name it with network._target_."
            )
        return given
    target, options = given.pop("_target_"), given.pop("options", {})
    for key, default in _keys_of(type(settings)()).items():
        if given.pop(key, default) != default:
            raise InputError(
                f"network.{key} belongs to the built-in network, which network._target_ replaces. "
                f"To pass it to your own, set network.options.{key}."
            )
    return partial(import_target("network._target_", target), **given | options)


def hparams(config: FitConfig, data: str, loss: str) -> dict[str, Any]:
    flat = pd.json_normalize(asdict(config) | {"network": _keys_of(config.network)}).iloc[0].to_dict()
    flat |= {"data.name": data, "loss.name": loss}
    # TensorBoard shows the first five names at first, and these say nothing of a fit.
    for key in ("data.day_zero", "data.duplicates", "device"):
        del flat[key]
    return {key: value for key, value in flat.items() if isinstance(value, str | int | float)}


register("loss", LossConfig, group="loss")
for _group, _schemas in (("network", NETWORKS), ("optimizer", OPTIMIZERS)):
    for _name, _schema in _schemas.items():
        register(_name, _schema, group=_group)
