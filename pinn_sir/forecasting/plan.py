"""Check the options of a forecast or a backtest once, for all its origins."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from pinn_sir.data.cases import OPTIONAL_SERIES, SERIES, Cases, Day, to_day
from pinn_sir.data.regions import Regions, require_cases
from pinn_sir.devices import resolve_device
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.generation import resolve_generation
from pinn_sir.dynamics.groups import matched
from pinn_sir.errors import InputError
from pinn_sir.forecasting.origin import Forecaster, OriginSettings, Plan
from pinn_sir.options import require_choice, require_whole
from pinn_sir.pinn.fit import fit
from pinn_sir.pinn.inputs import COUNTLESS
from pinn_sir.pinn.loss.term import BUILT_IN
from pinn_sir.pinn.results.base import FitResult
from pinn_sir.pinn.settings import LOSSES, NETWORKS, OPTIMIZERS, choose

# The keywords of `fit` that a forecast passes on, with their defaults. The others concern a fit's own output.
_FIT_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(fit).parameters.items()
    if name not in ("cases", "seed", "serial_interval", "rk4_step", "warm_start")
}


def make_plan(
    source: Any,
    settings: OriginSettings,
    total: str | None,
    seed: int,
    options: Mapping[str, Any],
    caller: Callable[..., Any],
) -> tuple[Cases | Regions, Plan]:
    """From cases or a saved fit. The baselines make no fit, which would otherwise check the `options`."""
    for name in options:
        require_choice("option", name, [*inspect.signature(caller).parameters, *_FIT_DEFAULTS])
    options = _without_defaults(options)
    resolve_device(options.get("device", "cpu"))
    saved = source if isinstance(source, FitResult) else None
    if saved is not None:
        source, options = saved.cases, _options_of(saved, options)
    require_cases(source, "A forecast", "forecast(read_cases(table, ...))")
    declared, rates = resolve_model(options.pop("model", "sir")), dict(options.pop("rates", {}))
    # Text names a covariate, which the fit looks up.
    declared.fixed_rates({name: None if isinstance(x, str) else x for name, x in rates.items()})
    loss = choose("loss", options.pop("loss", "counts"), LOSSES)
    if loss.name != "auto" and not loss.preset.has_posterior:
        raise InputError(
            "A forecast cannot use loss=levels: it needs the count likelihood, which says how reports "
            "scatter. Set loss=counts."
        )
    if loss.holdout:
        raise InputError(
            "A forecast cannot use loss.holdout, as it needs the last days most. "
            "Leave it out. To score forecasts on days that they have not seen, run pinn-sir backtest."
        )
    cases, model = matched(source, declared, COUNTLESS)
    if total is not None and len(cases.members) == 1:
        raise InputError("A total is the sum of several regions. Set data.region=together.")
    if total in cases.members:
        raise InputError(f"total is {total}, which is one of the regions. Give their sum another name.")
    return cases, Plan(
        **asdict(settings),
        model=model,
        rates=rates,
        loss=replace(loss, name="counts"),
        fit_options=options,
        seed=require_whole("seed", seed, 0, 2**32 - 1),
        total=total or model.total_name,
        saved=saved,
    )


def without_effect(plan: Plan, cases: Cases | Regions, forecasters: Iterable[Forecaster]) -> list[str]:
    """Warnings of what was given, and will not be used."""
    read = {name: None for member in cases.members.values() for name in member.names}
    warnings = [
        f"{name} is not forecast, since the {plan.model.name} model does not report it."
        for name in read
        if name not in (*SERIES, *OPTIONAL_SERIES, *plan.model.reported_series)
    ]
    given = [name for name in plan.fit_options if name != "device"]
    if given and not any(forecaster.makes_fit for forecaster in forecasters):
        warnings.append(f"This forecaster makes no fit, so it has no use for {', '.join(given)}.")
    return warnings


def _without_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that differ from a fit's defaults. A command gives them all."""
    given = dict(options, generation=resolve_generation(options.get("generation")))
    for name, kinds in (("network", NETWORKS), ("optimizer", OPTIMIZERS)):
        choice: Any = given.get(name) or {}
        if not callable(choice) and choose(name, choice, kinds) == choose(name, {}, kinds):
            given[name] = None
    return {
        name: value
        for name, value in given.items()
        if not (isinstance(value, str | dict | None) and (not value or value == _FIT_DEFAULTS[name]))
    }


def _options_of(saved: FitResult, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those with which a saved fit is made again, where it cannot serve as it is."""
    if extra := given.keys() - {"device"}:
        raise InputError(
            "A saved fit brings its own model, rates, generation and loss. "
            f"Leave out {', '.join(sorted(extra))}, or give the data."
        )
    one = next(iter(saved.members.values()))
    # The terms of the user's own are not saved, so a new fit has no use for their weights.
    weights = {name: weight for name, weight in one.loss.weights.items() if name in BUILT_IN}
    return {
        **given,
        "model": saved.model,
        "rates": {name: one.fixed.get(name) for name in one.model.rate_names},
        "loss": asdict(one.loss) | {"name": "counts", "weights": weights, "holdout": 0},
    }


def full_names(cases: Cases | Regions) -> Mapping[str, str]:
    """Of the locations that go by codes."""
    if isinstance(cases, Regions):
        return cases.names
    return {cases.name: cases.full_name} if cases.full_name else {}


def as_of(cases: Cases | Regions) -> pd.Timestamp:
    """The last day on which anything became known."""
    return max(member.as_of or member.dates[-1] for member in cases.members.values())


def parse_day(key: str, value: Day, cases: Cases | Regions) -> pd.Timestamp:
    """An ISO date within the data."""
    day = to_day(value, key)
    first, last = min(member.dates[0] for member in cases.members.values()), as_of(cases)
    if not first <= day <= last:
        raise InputError(
            f"{key} is {day:%Y-%m-%d}, outside the data of {cases.name}. "
            f"Choose a day from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
    return day
