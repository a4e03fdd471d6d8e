"""Forecast every region from one day, and add the regions up."""

import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.copula import Copula
from pinn_sir.forecasting.forecasters.baselines import Baseline
from pinn_sir.forecasting.forecasters.pooled import PooledRegression
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.plausibility import implausible
from pinn_sir.forecasting.quantiles import MEDIAN, Forecasts, Quantiles, at_levels, interval, quantiles_of
from pinn_sir.forecasting.targets import READINGS, STALE_DAYS, WEEK, count_targets, round_date, to_last_report

_TOTAL_DRAWS = 2000
# Groups share their surprises, and differ by little more than the noise of their reports.
_GROUPS_COPULA = Copula(shared=(0.9,))


@dataclass
class Round:
    """The forecasts from one day, which is the last report of any region."""

    date: pd.Timestamp
    forecasts: Forecasts = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    # A backtest has no use for the rest. By location: `Origin.expected`, `Origin.doubt` and the people.
    expected: dict[str, pd.DataFrame] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    populations: dict[str, float] = field(default_factory=dict)
    # The name of the regions' sum, if it was forecast.
    total: str | None = None
    copula: Copula = field(default_factory=Copula)

    @property
    def all_warnings(self) -> list[str]:
        failed = {name: [f"Not forecast. {message}"] for name, message in self.failures.items()}
        return [*gathered("Region", failed), *self.warnings]

    def draws(self, target: str, days: np.ndarray, count: int, rng: np.random.Generator) -> Quantiles:
        """By location, (days, count) joint draws of a round of one forecaster. The total's are the sums."""
        draws, summed = {}, target not in READINGS.values()
        levels = self.copula.levels(days, count, rng)
        for (location, _, name), quantiles in self.forecasts.items():
            if name == target and not (summed and location == self.total):
                # Evenly spaced levels in the drawn order keep few samples true to the quantiles.
                even = (next(levels).argsort(axis=1).argsort(axis=1) + 0.5) / count
                draws[location] = at_levels(quantiles[days - 1], even).round(0 if summed else 10)
        return draws | ({self.total: np.sum(list(draws.values()), axis=0)} if summed and self.total else {})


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
    result, said = Round(round_date(known), failures=dict(getattr(known, "failures", {}))), {}
    # A nation's share is no sum of its regions', so it is forecast like a region's.
    readings_only = {
        name: replace(cases, table=cases.table * np.nan, triangles={})
        for name, cases in getattr(known, "total", {}).items()
        if name == total and cases.readings
    }
    origins = _origins({**known.members, **readings_only}, result.date, make_origin, result.failures)
    coupled = any(origin.model.sizes for origin in origins.values()) and _couple(origins, result.failures)
    for name, origin in origins.items():
        try:
            forecasts = predict_all(forecasters, origin, name)
            result.forecasts |= {key: values[origin.extra_days :] for key, values in forecasts.items()}
            result.expected[name], result.doubts[name] = origin.expected(), origin.doubt
            result.populations[name] = origin.cases.population or 0
        except (InputError, np.linalg.LinAlgError) as error:
            if coupled:
                raise
            result.failures[name] = str(error)
        said[name] = origin.warnings
        origin.forget_fit()
    _require_some(result.forecasts, result.failures)
    result.warnings = gathered(known.kind, said)
    first = min(origins.values(), key=lambda origin: origin.horizon)
    if first.series in (*first.counted, *first.readings) and not coupled:
        outlook = PooledRegression.of(first).outlook(first.series)
        result.copula = Copula(tuple(outlook.shared), outlook.persistence)
    result.copula = _GROUPS_COPULA if coupled else result.copula
    if total is not None:
        _add_total(result, total, first.rng())
    return result


def predict_all(forecasters: Sequence[Forecaster], origin: Origin, location: str) -> Forecasts:
    """Each forecaster's quantiles, within what is possible. The first one's are checked for sense."""
    lapse = origin.completed(origin.series).lapse if origin.series in origin.counted else None
    if lapse:
        origin.doubt = lapse.summary
    # No growth is carried through days of silence: the counts stay as they were before it.
    flat = Baseline().predict(origin) if lapse and lapse.silent and origin.has_epidemic else {}
    ceilings = {READINGS[name]: reading.ceiling for name, reading in origin.readings.items()}
    forecasts = {
        (location, forecaster.name, target): np.minimum(
            quantiles, ceilings.get(target, origin.cases.population or np.inf)
        )
        for forecaster in forecasters
        for target, quantiles in (flat or forecaster.predict(origin)).items()
    }
    for series in origin.counted:
        weekly = forecasts[location, forecasters[0].name, count_targets(series)[1]]
        row = int(weekly[:, MEDIAN].argmax())
        what = f"The forecast for the week to {origin.date + pd.Timedelta(days=row + 1):%Y-%m-%d}"
        high = interval(weekly[row], 90)[1]
        origin.warnings += implausible(origin.cases, series, what, WEEK, weekly[row, MEDIAN], float(high))
    return forecasts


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
    regions: Mapping[str, Cases], date: pd.Timestamp, make_origin: OriginMaker, failures: dict[str, str]
) -> dict[str, Origin]:
    """Origins that know of each other, and whose forecasts all end on the same day."""
    usable = {}
    for name, cases in regions.items():
        try:
            usable[name] = to_last_report(cases)
        except InputError as error:
            failures[name] = str(error)
    _require_some(usable, failures)
    origins: dict[str, Origin] = {}
    peers: list[Origin] = []
    learned: dict[object, Any] = {}
    for name, cases in usable.items():
        behind = (date - cases.dates[-1]).days
        if behind > STALE_DAYS:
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
        origins[name].take_readings(regions[name])
    _require_some(origins, failures)
    peers += origins.values()
    for origin in peers:
        # Readings may be ahead of every region's counts.
        behind = max(peer.date for peer in peers if peer.series == origin.series) - origin.date
        if behind.days:
            origin.warnings.append(
                "The reports end before the other regions', so the forecast starts earlier."
            )
        if behind.days >= WEEK:
            origin.doubt = f"The reports end on {origin.date:%Y-%m-%d}."
    return origins


def _couple(origins: Mapping[str, Origin], failures: Mapping[str, str]) -> bool:
    """Let the groups infect each other, if each has the recent reports for that. Returns whether they do."""
    first, last = next(iter(origins.values())), max(origin.date for origin in origins.values())
    lacking = [*failures, *(name for name, x in origins.items() if x.date != last or not x.has_epidemic)]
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


def _add_total(made: Round, total: str, rng: np.random.Generator) -> None:
    """The quantiles of the sum of joint draws, for each count that every region has."""
    regions = [name for name in made.expected if name != total]
    counts = [key[1:] for key in made.forecasts if key[0] != total and key[2] not in READINGS.values()]
    lacking = [
        *made.failures,
        *(name for name in regions if counts and (name, *counts[0]) not in made.forecasts),
    ]
    if lacking or not counts:
        cause = f"{some(lacking)} could not be forecast" if lacking else "only counts add up"
        made.warnings += [f"The total, {total}, is left out, since {cause}."] * (
            bool(lacking) or total not in made.expected
        )
        return
    days = np.arange(1, len(next(iter(made.forecasts.values()))) + 1)
    keys = [key for key in dict.fromkeys(counts) if all((name, *key) in made.forecasts for name in regions)]
    sums = sum(
        at_levels(np.array([made.forecasts[name, *key] for key in keys]), levels)
        for name, levels in zip(regions, made.copula.levels(days, _TOTAL_DRAWS, rng), strict=False)
    )
    made.forecasts |= {(total, *key): quantiles_of(x) for key, x in zip(keys, np.asarray(sums), strict=True)}
    # A region whose reports end early counts as it last stood.
    expected = reduce(pd.DataFrame.add, (made.expected[name].ffill() for name in regions))
    expected = expected.drop(columns=READINGS.values(), errors="ignore")
    made.expected[total] = expected.assign(**made.expected.get(total, {}))
    made.total, made.populations[total] = total, sum(made.populations[name] for name in regions)
