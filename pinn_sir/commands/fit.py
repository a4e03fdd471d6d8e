"""Train the networks, verify them by RK4, and compute reproduction numbers."""

from __future__ import annotations

import hashlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, is_dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from tqdm import tqdm

from pinn_sir.commands.config import ModelSettings, RunConfig, cases_from, import_target, model_from, register
from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import read_regions
from pinn_sir.data.regions import Groups
from pinn_sir.data.settings import DataSettings
from pinn_sir.dynamics.generation import GenerationSettings, resolve_generation
from pinn_sir.errors import InputError
from pinn_sir.pinn.inputs import select_inputs
from pinn_sir.pinn.settings import (
    NETWORKS,
    OPTIMIZERS,
    SERIAL_INTERVAL,
    LossSettings,
    OptimizerSettings,
    VerifySettings,
)
from pinn_sir.reporting.figures.fit_tables import fit_tables
from pinn_sir.reporting.plots import list_drawings
from pinn_sir.reporting.run_folder import Outcome, ready_to_draw

# Whatever needs torch is imported only once the config and the file have passed.
if TYPE_CHECKING:
    from pinn_sir.pinn.job import FitJob
    from pinn_sir.pinn.results.fitted import Fit
    from pinn_sir.pinn.training.checkpoint import Checkpoint
    from pinn_sir.pinn.training.loop import Training
    from pinn_sir.reporting.tensorboard import Board


@dataclass
class LossConfig(LossSettings):
    # By name: the `_target_` that makes or is a term of the user's, beside its arguments.
    terms: dict[str, Any] = field(default_factory=dict)


@dataclass
class FitConfig(RunConfig):
    data: DataSettings = field(default_factory=DataSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    generation: GenerationSettings = field(default_factory=GenerationSettings)
    # NetworkSettings, or any mapping: as is Hydra's custom, the keys beside a _target_ are its arguments.
    network: Any = None
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    loss: LossConfig = field(default_factory=LossConfig)
    rk4: VerifySettings = field(default_factory=VerifySettings)
    serial_interval: float = SERIAL_INTERVAL
    warm_start: str | None = None


def run(config: FitConfig, folder: Path) -> Outcome:
    if config.data.together:
        regions = read_regions(config.data)
        if isinstance(regions, Groups):
            from pinn_sir.commands.several.fit_groups import run_groups

            return run_groups(
                _job(config, regions.sizes), regions, folder, _hparams(config, regions.name, "counts")
            )
        from pinn_sir.commands.several.fit_regions import run_regions

        return run_regions(_job(config), regions, folder, _hparams(config, regions.name, "counts"))
    cases = cases_from(config.data)
    _refuse_unfit(config, cases)
    drawer = ready_to_draw()
    from pinn_sir.pinn.training.checkpoint import Checkpoint
    from pinn_sir.reporting.fit_text import CAPTIONS, fit_headline
    from pinn_sir.reporting.tensorboard import Board

    described = f"{config}{_keys_of(config.network)}{cases.input_hash}{version('pinn-sir')}"
    identity = hashlib.sha256(described.encode()).hexdigest()
    checkpoint = Checkpoint(folder / "checkpoint.pt", identity)
    board = Board(folder / "tensorboard", checkpoint.resumed)
    fit = _train(config, cases, checkpoint, board)
    fit.save(folder / "model.pt")
    checkpoint.discard()
    shown, results = fit_tables(fit), fit.summary()
    board.curves(shown.curves)
    board.hparams(_hparams(config, cases.name, fit.loss.name), _metrics(fit, results))
    tables = {"curves": shown.curves, "reports": shown.reports, "cori": shown.cori}
    return Outcome(
        fit_headline(fit),
        results,
        {name: table for name, table in tables.items() if table is not None},
        partial(list_drawings, shown),
        list(fit.warnings),
        cases,
        fit.verdict.passed,
        on_image=board.figure,
        captions=CAPTIONS,
        drawer=drawer,
    )


def _refuse_unfit(config: FitConfig, cases: Cases) -> None:
    """Raise what the fit would about these data, without the wait for torch."""
    if "torch" not in sys.modules:
        generation = resolve_generation(asdict(config.generation))
        select_inputs(cases, model_from(config.model), config.model.rates, config.loss, generation)


def _job(config: FitConfig, sizes: dict[str, float] | None = None) -> FitJob:
    from pinn_sir.pinn.job import FitJob

    loss = asdict(config.loss)
    terms = {name: _term(name, keys) for name, keys in loss.pop("terms").items() if keys is not None}
    return FitJob(
        model=model_from(config.model, sizes),
        rates=config.model.rates,
        loss=loss,
        terms=terms,
        generation=asdict(config.generation),
        network=_network(config.network),
        optimizer=asdict(config.optimizer),
        serial_interval=config.serial_interval,
        rk4_step=config.rk4.step,
        warm_start=config.warm_start,
        seed=config.seed,
        device=config.device,
    )


def _train(config: FitConfig, cases: Cases, checkpoint: Checkpoint, board: Board) -> Fit:
    job = _job(config)
    with tqdm(
        total=config.optimizer.max_steps, desc="Training", unit="step", leave=False, disable=None
    ) as bar:

        def watch(training: Training) -> None:
            checkpoint.remember(training)
            board.watch(training)
            bar.update(training.position.steps - bar.n)

        try:
            return job.run(cases, checkpoint.restore, watch)
        except KeyboardInterrupt:
            checkpoint.save()
            board.flush()
            raise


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


def _hparams(config: FitConfig, data: str, loss: str) -> dict[str, Any]:
    flat = pd.json_normalize(asdict(config) | {"network": _keys_of(config.network)}).iloc[0].to_dict()
    flat |= {"data.name": data, "loss.name": loss}
    # TensorBoard shows the first five names at first, and these say nothing of a fit.
    for key in ("data.day_zero", "data.duplicates", "device"):
        del flat[key]
    return {key: value for key, value in flat.items() if isinstance(value, str | int | float)}


def _metrics(fit: Fit, results: dict[str, Any]) -> dict[str, float]:
    verdict = fit.verdict
    metrics = {
        "passed": verdict.passed,
        "steps": verdict.steps,
        "rk4_against_networks": max(verdict.rk4_against_networks.values()),
        "rk4_against_data": verdict.rk4_against_data,
        "r_effective": results["last_day"]["r_effective"],
        **{f"loss_{name}": value for name, value in results["losses"].items()},
        **{f"coverage_{series}": share for series, share in verdict.coverage.items()},
        **{f"mean_{name}": mean for name, mean in results["mean_rates"].items()},
    }
    return {f"final/{name}": float(value) for name, value in metrics.items() if value is not None}


register("fit", FitConfig)
register("loss", LossConfig, group="loss")
for _group, _schemas in (("network", NETWORKS), ("optimizer", OPTIMIZERS)):
    for _name, _schema in _schemas.items():
        register(_name, _schema, group=_group)
