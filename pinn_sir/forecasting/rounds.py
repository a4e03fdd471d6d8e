"""Forecast every region from one day, and add the regions up."""

import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.pooled import shared_variance
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.quantiles import Forecasts, at_levels, quantiles_of
from pinn_sir.forecasting.targets import WEEK, to_last_report

# A region whose reports ended longer before the others' is not forecast.
_STALE_DAYS = 4 * WEEK
_TOTAL_DRAWS = 4000
# Groups share their surprises, and differ by little more than the noise of their reports.
_SHARED_BY_GROUPS = 0.9


@dataclass
class Round:
    """The forecasts from one day, which is the last report of any region."""

    date: pd.Timestamp
    forecasts: Forecasts = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    # By location, `Origin.expected`. A backtest has no use for it.
    expected: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def all_warnings(self) -> list[str]:
        failed = {name: [f"Not forecast. {message}"] for name, message in self.failures.items()}
        return [*gathered("Region", failed), *self.warnings]


# From a location's name and its cases.
OriginMaker = Callable[[str, Cases], Origin]
Predict = Callable[[pd.Timestamp], Round]


def predict_round(
    known: Cases | Regions,
    make_origin: OriginMaker,
    forecasters: Sequence[Forecaster],
    total: str | None = None,
) -> Round:
    """Among several regions, one that fails is named and the rest go on. `total` names their sum."""
    failures = dict(getattr(known, "failures", {}))
    origins = _origins(known.members, make_origin, failures)
    coupled = any(origin.model.sizes for origin in origins.values()) and _couple(origins, failures)
    date = max(origin.date for origin in origins.values())
    result, said = Round(date, failures=failures), {}
    for name, origin in origins.items():
        behind = (date - origin.date).days
        if behind:
            origin.warnings.append(
                "The reports end before the other regions', so the forecast starts earlier."
            )
        try:
            forecasts = predict_all(forecasters, origin, name)
            result.forecasts |= {key: values[behind:] for key, values in forecasts.items()}
            result.expected[name] = origin.expected()
        except (InputError, np.linalg.LinAlgError) as error:
            if coupled:
                raise
            failures[name] = str(error)
        said[name] = origin.warnings
        origin.forget_fit()
    _require_some(result.forecasts, failures)
    result.warnings = gathered(known.kind, said)
    if total is not None and failures:
        result.warnings.append(
            f"The total, {total}, is left out, since {some(failures)} could not be forecast."
        )
    elif total is not None:
        first = min(origins.values(), key=lambda origin: origin.horizon)
        shared = np.full(first.horizon, _SHARED_BY_GROUPS) if coupled else shared_variance(first)
        result.forecasts |= _add_up(result.forecasts, total, shared, first.rng())
        result.expected[total] = reduce(pd.DataFrame.add, result.expected.values())
    return result


def predict_all(forecasters: Iterable[Forecaster], origin: Origin, location: str) -> Forecasts:
    """Each forecaster's quantiles, none of them above the population."""
    ceiling = origin.cases.population or np.inf
    return {
        (location, forecaster.name, target): np.minimum(quantiles, ceiling)
        for forecaster in forecasters
        for target, quantiles in forecaster.predict(origin).items()
    }


def gathered(kind: str, warnings: Mapping[str, Iterable[str]]) -> list[str]:
    """Each warning once, after the regions or origins that gave it. With no `kind`, it stands alone."""
    names: dict[str, list[str]] = {}
    for name, texts in warnings.items():
        for text in dict.fromkeys(texts):
            names.setdefault(text, []).append(name)
    most = 1 if kind == "Origin" else 8
    return [f"{kind} {some(found, most)}: {text}" if kind else text for text, found in names.items()]


def some(names: Collection[object], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, list(names)[:most])) + more


def _origins(
    regions: Mapping[str, Cases], make_origin: OriginMaker, failures: dict[str, str]
) -> dict[str, Origin]:
    """Origins that know of each other, and whose forecasts all end on the same day."""
    usable = {}
    for name, cases in regions.items():
        try:
            usable[name] = to_last_report(cases)
        except InputError as error:
            failures[name] = str(error)
    _require_some(usable, failures)
    date = max(cases.dates[-1] for cases in usable.values())
    origins: dict[str, Origin] = {}
    peers: list[Origin] = []
    learned: dict[object, Any] = {}
    for name, cases in usable.items():
        behind = (date - cases.dates[-1]).days
        if behind > _STALE_DAYS:
            failures[name] = (
                f"Its reports end on {cases.dates[-1]:%Y-%m-%d}, over four weeks before the others'."
            )
            continue
        origin = make_origin(name, cases)
        origins[name] = replace(
            origin,
            extra_days=behind,
            # Each region draws its own numbers, whatever its place in the file.
            seed=origin.seed ^ zlib.crc32(name.encode(errors="replace")) if len(regions) > 1 else origin.seed,
            peers=peers,
            learned=learned,
        )
    peers += origins.values()
    return origins


def _couple(origins: Mapping[str, Origin], failures: Mapping[str, str]) -> bool:
    """Let the groups infect each other, if each has the recent reports for that. Returns whether they do."""
    first = next(iter(origins.values()))
    lacking = [*failures, *(name for name, x in origins.items() if x.extra_days or not x.has_epidemic)]
    for name, origin in origins.items():
        if lacking:
            origin.model, origin.saved = origin.model.base, None
            origin.warnings.append(
                "Each is forecast on its own, without the contact matrix: the recent reports of "
                f"{some(lacking)} are too few, or hold no cases. Join small groups."
            )
        else:
            origin.group, origin.seed = name, first.seed
    return not lacking


def _require_some(found: Collection[object], failures: Mapping[str, str]) -> None:
    if not found:
        name, message = list(failures.items())[-1]
        raise InputError(f"No region could be forecast. {name}: {message}" if len(failures) > 1 else message)


def _add_up(forecasts: Forecasts, total: str, shared: np.ndarray, rng: np.random.Generator) -> Forecasts:
    """Quantiles of the sum of joint draws. Of each day's variance, the regions have `shared` in common."""
    locations = list(dict.fromkeys(key[0] for key in forecasts))
    common, shared = rng.standard_normal(_TOTAL_DRAWS), shared[:, None]
    sums: dict[tuple[str, str, str], np.ndarray] = {
        (total, *key[1:]): np.zeros((len(shared), _TOTAL_DRAWS))
        for key in forecasts
        if key[0] == locations[0] and all((location, *key[1:]) in forecasts for location in locations)
    }
    for location in locations:
        levels = ndtr(np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.standard_normal(_TOTAL_DRAWS))
        for key, draws in sums.items():
            draws += at_levels(forecasts[location, *key[1:]], levels)
    return {key: quantiles_of(draws) for key, draws in sums.items()}
