"""Forecast every region from one day, and add the regions up."""

import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pinn_sir.cores import in_forks
from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.baselines import Baseline
from pinn_sir.forecasting.forecasters.pooled import PooledRegression
from pinn_sir.forecasting.origin import Forecaster, Origin, Plan
from pinn_sir.forecasting.plausibility import implausible
from pinn_sir.forecasting.quantiles import (
    MEDIAN,
    Forecasts,
    Quantiles,
    at_scores,
    interval,
    quantiles_of,
)
from pinn_sir.forecasting.targets import (
    READINGS,
    STALE_DAYS,
    WEEK,
    count_targets,
    round_date,
    sum_of_counts,
    to_last_report,
)

_TOTAL_DRAWS = 2000


class Copula(NamedTuple):
    """The Gaussian copula that ties the forecasts of regions and weeks together."""

    # By week ahead, from 0 on: the share of a forecast's variance that the regions have in common.
    shared: tuple[float, ...] = (0.5,)
    # The correlation of a forecast's errors a week apart.
    persistence: float = 0.8

    def scores(self, days: np.ndarray, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For one region after another, the (days, draws) normal scores at so many `days` ahead."""
        shared = np.interp(days / WEEK, range(len(self.shared)), self.shared)[:, None]
        kept = self.persistence ** (np.diff(days) / WEEK)

        def path() -> np.ndarray:
            scores = rng.standard_normal((len(days), draws))
            for row, share in enumerate(kept, start=1):
                scores[row] = share * scores[row - 1] + np.sqrt(1 - share**2) * scores[row]
            return scores

        common = np.sqrt(shared) * path()
        while True:
            yield common + np.sqrt(1 - shared) * path()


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
        scores = self.copula.scores(days, count, rng)
        for (location, _, name), quantiles in self.forecasts.items():
            if name == target and not (summed and location == self.total):
                # Evenly spaced levels in the drawn order keep few samples true to the quantiles.
                even = (next(scores).argsort(axis=1).argsort(axis=1) + 0.5) / count
                draws[location] = at_scores(quantiles[days - 1], ndtri(even)).round(0 if summed else 10)
        return draws | ({self.total: np.sum(list(draws.values()), axis=0)} if summed and self.total else {})


Predict = Callable[[pd.Timestamp], Round]


def predict_round(
    plan: Plan, known: Cases | Regions, forecasters: Sequence[Forecaster], cores: int = 1
) -> Round:
    """Among several regions, one that fails is named and the rest go on."""
    made = Round(round_date(known), failures=dict(getattr(known, "failures", {})))
    origins = _origins(plan, known, made)
    coupled = bool(plan.model.sizes) and _couple(origins, made.failures)
    first = min(origins.values(), key=lambda origin: origin.horizon)
    if coupled:
        # Groups share their surprises, and differ by little more than the noise of their reports.
        made.copula = Copula(shared=(0.9,))
    elif first.series in (*first.counted, *first.readings):
        # The forks inherit the regression that this learns.
        outlook = PooledRegression.of(first).outlook(first.series)
        made.copula = Copula(tuple(outlook.shared), outlook.persistence)

    def predict(name: str) -> tuple[Forecasts | str, pd.DataFrame, str, list[str]]:
        origin = origins[name]
        try:
            found: Forecasts | str = predict_all(forecasters, origin)
        except (InputError, np.linalg.LinAlgError) as error:
            if coupled:
                raise
            found = str(error)
        origin.fits.clear()  # Keeps the memory of a round flat in its regions.
        return found, origin.expected(), origin.doubt, origin.warnings

    # Groups have one fit between them.
    answers, said = dict(in_forks(predict, origins, 1 if coupled else cores)), {}
    for name, origin in origins.items():
        found, expected, doubt, said[name] = answers[name]
        if isinstance(found, str):
            made.failures[name] = found
        else:
            made.forecasts |= {key: values[origin.extra_days :] for key, values in found.items()}
            made.expected[name], made.doubts[name] = expected, doubt
            made.populations[name] = origin.cases.population or 0
    _require_some(made.forecasts, made.failures)
    made.warnings = gathered(known.kind, said)
    if plan.total is not None:
        _add_total(made, plan.total, first.rng())
    return made


def predict_all(forecasters: Sequence[Forecaster], origin: Origin) -> Forecasts:
    """Each forecaster's quantiles, within what is possible. The first one's are checked for sense."""
    lapse = origin.completed[origin.series].lapse if origin.series in origin.counted else None
    if lapse:
        origin.doubt = lapse.summary
    # No growth is carried through days of silence: the counts stay as they were before it.
    flat = Baseline().predict(origin) if lapse and lapse.silent and origin.has_epidemic else {}
    ceilings = {READINGS[name]: reading.ceiling for name, reading in origin.readings.items()}
    forecasts = {
        (origin.name, forecaster.name, target): np.minimum(
            quantiles, ceilings.get(target, origin.cases.population or np.inf)
        )
        for forecaster in forecasters
        for target, quantiles in (flat or forecaster.predict(origin)).items()
    }
    for series in origin.counted:
        weekly = forecasts[origin.name, forecasters[0].name, count_targets(series)[1]]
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


def _origins(plan: Plan, known: Cases | Regions, made: Round) -> dict[str, Origin]:
    """Origins that know of each other, and whose forecasts all end on the same day."""
    # A nation's share is no sum of its regions', so it is forecast like a region's.
    regions = dict(known.members) | {
        name: replace(cases, table=cases.table * np.nan, triangles={})
        for name, cases in getattr(known, "total", {}).items()
        if name == plan.total and cases.readings
    }
    peers: list[Origin] = []
    learned: dict[object, Any] = {}
    for name, cases in regions.items():
        # Each region draws its own numbers, whatever its place in the file.
        seed = plan.seed ^ zlib.crc32(name.encode(errors="replace")) if len(regions) > 1 else plan.seed
        try:
            reported = to_last_report(cases)
            last = reported.dates[-1]
            if (made.date - last).days > STALE_DAYS:
                raise InputError(f"Its reports end on {last:%Y-%m-%d}, over four weeks before the others'.")
            origin = Origin(replace(plan, seed=seed), name, reported, (made.date - last).days, peers, learned)
        except InputError as error:
            made.failures[name] = str(error)
        else:
            origin.take_readings(cases)
            peers.append(origin)
    _require_some(peers, made.failures)
    for origin in peers:
        # Readings may be ahead of every region's counts.
        behind = max(peer.date for peer in peers if peer.series == origin.series) - origin.date
        if behind.days:
            origin.warnings.append(
                "The reports end before the other regions', so the forecast starts earlier."
            )
        if behind.days >= WEEK:
            origin.doubt = f"The reports end on {origin.date:%Y-%m-%d}."
    return {origin.name: origin for origin in peers}


def _couple(origins: Mapping[str, Origin], failures: Mapping[str, str]) -> bool:
    """Let the groups infect each other, if each has the recent reports for that. Returns whether they do."""
    first, last = next(iter(origins.values())), max(origin.date for origin in origins.values())
    lacking = [*failures, *(name for name, x in origins.items() if x.date != last or not x.has_epidemic)]
    for origin in origins.values():
        if lacking:
            origin.plan = replace(origin.plan, model=origin.plan.model.base, saved=None)
            origin.warnings.append(
                "Each is forecast on its own, without the contact matrix: the recent reports of "
                f"{some(lacking)} are too few, or hold no cases. Join small groups."
            )
        else:
            origin.coupled, origin.plan = True, first.plan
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
        if lacking or total not in made.expected:
            cause = f"{some(lacking)} could not be forecast" if lacking else "only counts add up"
            made.warnings.append(f"The total, {total}, is left out, since {cause}.")
        return
    days = np.arange(1, len(next(iter(made.forecasts.values()))) + 1)
    keys = [key for key in dict.fromkeys(counts) if all((name, *key) in made.forecasts for name in regions)]
    sums = sum(
        at_scores(np.array([made.forecasts[name, *key] for key in keys]), scores)
        for name, scores in zip(regions, made.copula.scores(days, _TOTAL_DRAWS, rng), strict=False)
    )
    made.forecasts |= {(total, *key): quantiles_of(x) for key, x in zip(keys, np.asarray(sums), strict=True)}
    # A region whose reports end early counts as it last stood.
    expected = sum_of_counts(made.expected[name].ffill() for name in regions)
    made.expected[total] = expected.assign(**made.expected.get(total, {}))
    made.total, made.populations[total] = total, sum(made.populations[name] for name in regions)
