"""From the model's future flows to draws of what will be reported."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax, xlogy

from pinn_sir.dynamics.roles import people_in
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.flows import Projection
from pinn_sir.forecasting.projection.recent_state import POISSON, RecentState, Scatter
from pinn_sir.forecasting.projection.shocks import even_levels, student, wander
from pinn_sir.forecasting.targets import READINGS, WEEK, count_targets
from pinn_sir.observation import negative_binomial
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.series import INFECTIONS, counted_flows

# The gap between the model's last week and the reported one is closed, up to this much in logs.
_LARGEST_GAP = 0.15
# The limit of a day's expected count where the population is not known.
_MOST_PEOPLE = 1e10
# The last days from which the pace at which active cases close is taken.
_RECENT = 2 * WEEK
# The mean delays that are tried from cases to deaths or admissions that were not fitted, in days.
_OUTCOME_DELAYS = (0, 3, 7, 11, 16, 22)
# The last days of those deaths or admissions by which the delays are weighed.
_OUTCOME_DAYS = 6 * WEEK


@dataclass
class FutureReports:
    """Draws, as (days, draws), of what will be reported of the `future` that follows the `recent` state."""

    origin: Origin
    recent: RecentState
    future: Projection
    rng: np.random.Generator

    def draw(self) -> dict[str, np.ndarray]:
        """Of each target that the origin knows."""
        origin, fitted = self.origin, self.recent.noise
        draws: dict[str, np.ndarray] = {}
        for series in origin.counted:
            new, weekly, _ = count_targets(series)
            draws[new] = self._new_counts(series, draws.get("new_cases"))
            draws[weekly] = self._weekly(series, draws[new])
            draws |= origin.period_totals(series, draws[new])
        for series in origin.levels:
            if series == "active" and "new_cases" in draws:
                draws[series] = self._active(draws["new_cases"])
            elif series in fitted:
                draws[series] = self._level(series)
        draws |= {READINGS[name]: self._reading(name) for name in origin.readings if name in fitted}
        if origin.knows("deaths"):
            draws["deaths"] = self._death_toll(draws.get("new_deaths"), draws.get("new_cases"))
        return draws

    def _new_counts(self, series: str, cases: np.ndarray | None) -> np.ndarray:
        """A series that was not fitted is an outcome of the drawn `cases`, or else of the infections."""
        origin, recent = self.origin, self.recent
        if series in recent.noise:
            past, ahead = _expected(recent, self.future, series)
            anchor = _anchor(origin, series, past) if series in origin.counted else 1.0
            return self._counts(anchor * ahead, recent.noise[series])
        if cases is None:
            past = recent.daily(INFECTIONS).mean(axis=1)
            cases = np.tensordot(recent.counted_flows(INFECTIONS), self.future.moved, 1)
        else:
            past = origin.daily("confirmed")
        return self._counts(_outcomes(origin.daily(series), past, cases, self.rng), POISSON)

    def _weekly(self, series: str, new: np.ndarray) -> np.ndarray:
        """A week that ends within six days of the origin is partly known."""
        late = self._late_errors(self.origin.completed[series].error[-WEEK:])
        known = np.maximum(self.origin.daily(series)[-WEEK:, None] + late, 0)
        return _weeks_after(np.concatenate([known, new]))

    def _death_toll(self, deaths: np.ndarray | None, cases: np.ndarray | None) -> np.ndarray:
        """From the new `deaths` and `cases`, where those were drawn. No case dies twice."""
        origin = self.origin
        deaths = self._new_counts("deaths", cases) if deaths is None else deaths
        late = self._late_errors(origin.completed["deaths"].error.sum(keepdims=True))
        toll = np.maximum(origin.deaths + late, 0) + deaths.cumsum(axis=0)
        cases_so_far = np.nanmax(origin.cases.series("confirmed"), initial=0)
        if cases is not None and origin.deaths <= cases_so_far:
            return np.minimum(toll, cases_so_far + cases.cumsum(axis=0))
        return toll

    def _reading(self, name: str) -> np.ndarray:
        """The model's weekly totals, on the scale of the readings and with their scatter about it."""
        reading, (past, ahead) = self.origin.readings[name], _expected(self.recent, self.future, name)
        weeks = _weeks_after(np.concatenate([past, ahead]))
        seen = reading.weekly.reindex(self.origin.cases.dates).to_numpy()[-len(past) :][WEEK:]
        # Half a count on the readings' own scale stands for a reading of zero.
        ratios = np.log(np.maximum(seen, 0.5 / reading.scale) / weeks[: len(seen)].mean(axis=1))
        ratios = ratios[np.isfinite(ratios)]
        scatter = ratios.std() * student(even_levels(ahead.shape[1], self.rng))
        return weeks[-len(ahead) :] * np.exp(np.median(ratios) + scatter)

    def _people(self, series: str) -> np.ndarray:
        """Those in a level's compartments, on the recent days and then on those ahead."""
        compartments = self.recent.model.level(series)
        past = sum(self.recent.people[name] for name in compartments)
        return np.concatenate([past, people_in(self.recent.model, compartments, self.future.people)])

    def _level(self, series: str) -> np.ndarray:
        """Reports of the people in some compartments, such as those in hospital."""
        people = self._people(series)
        expected = self.recent.observation(series).by_day(len(people)) @ people
        return self._counts(expected[-self.origin.horizon :], self.recent.noise[series])

    def _active(self, new: np.ndarray) -> np.ndarray:
        """The reported count, plus `new` cases, less those that close."""
        noise = self.recent.noise
        if {"active", "removed", "recovered"} & set(noise):
            stock = self._people("active")[-len(new) - 1 :]
            opened = np.tensordot(counted_flows(self.recent.model, "confirmed"), self.future.moved, 1)
            hazard = np.maximum(opened - np.diff(stock, axis=0), 0) / ((stock[1:] + stock[:-1]) / 2 + 1e-9)
        else:
            hazard = _reported_hazard(self.origin, new.shape, self.rng)
        hazard = self._scattered(hazard, noise.get("removed") or noise.get("recovered") or POISSON)
        active = [np.full(new.shape[1], np.round(self.origin.level("active")[-1]))]
        for arrivals, rate in zip(new, hazard, strict=True):
            exposed = (active[-1] + arrivals // 2).astype(np.int64)
            active.append(active[-1] + arrivals - self.rng.binomial(exposed, -np.expm1(-rate)))
        return np.array(active[1:])

    def _late_errors(self, deviations: np.ndarray) -> np.ndarray:
        """By how much counts that are still coming in will differ from what is expected of them."""
        draws = self.origin.plan.draws
        return np.outer(deviations, self.rng.standard_normal(draws) if deviations.any() else np.zeros(draws))

    def _scattered(self, mean: np.ndarray, noise: Scatter) -> np.ndarray:
        """Means under the weekday pattern and the gamma part of a negative binomial."""
        weekdays = (self.origin.date.day_of_week + 1 + np.arange(len(mean))) % WEEK
        patterned = mean * np.array(noise.weekday)[weekdays, None]
        return negative_binomial.scatter(patterned, noise.dispersion, self.rng)

    def _counts(self, mean: np.ndarray, noise: Scatter) -> np.ndarray:
        intensity = np.minimum(self._scattered(mean, noise), self.origin.cases.population or _MOST_PEOPLE)
        return self.rng.poisson(intensity).astype(float)


def _weeks_after(daily: np.ndarray) -> np.ndarray:
    """The total of the seven days that end on each day after the first week."""
    totals = daily.cumsum(axis=0)
    return totals[WEEK:] - totals[:-WEEK]


def _anchor(origin: Origin, series: str, expected: np.ndarray) -> float:
    """The factor that closes the gap between the last week of the `expected` reports and the real one."""
    last_week = np.median(expected[-WEEK:].sum(axis=0))
    # Adding 100 cases to both keeps a handful of them from moving the level.
    gap = np.log((origin.daily(series)[-WEEK:].sum() + 100) / (last_week + 100))
    return float(np.exp(np.clip(gap, -_LARGEST_GAP, _LARGEST_GAP)))


def reports_per_infection(origin: Origin, recent: RecentState, lag: int) -> float:
    """The last week's expected reports of the main series, over the infections of `lag` days before."""
    reports = origin.daily(origin.series)[-WEEK:] + 0.5 / WEEK
    if origin.series in recent.noise:
        reports = _expected(recent, None, origin.series)[0][-WEEK:]
        reports = reports * _anchor(origin, origin.series, reports)
    infections = recent.daily(INFECTIONS)
    earlier = infections[: max(len(infections) - lag, 1)][-WEEK:]
    return float(np.median((reports.mean(axis=0) + 1e-12) / (earlier.mean(axis=0) + 1e-12)))


def _expected(recent: RecentState, future: Projection | None, series: str) -> tuple[np.ndarray, np.ndarray]:
    """The past and the future daily reports that the model expects of a cumulative series."""
    events = past = recent.daily(series)
    if future is not None:
        events = np.concatenate([past, np.tensordot(recent.counted_flows(series), future.moved, 1)])
    reports = recent.observation(series).by_day(len(events)) @ events
    return reports[: len(past)], reports[len(past) :]


def _reported_hazard(origin: Origin, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """With the recovery rate fixed, I is not the reported count, whose cases close at their own pace."""
    new = origin.daily("confirmed")
    span = min(origin.plan.window, len(new), len(origin.level("active")) - 1)
    active = origin.level("active")[-span - 1 :]
    closed = new[-span:] - np.diff(active)
    mean = (active[1:] + active[:-1]) / 2 + 1
    hazard = max(closed[-_RECENT:].sum(), 0) / mean[-_RECENT:].sum()
    return hazard * wander(closed / mean, shape, rng)


def _outcomes(
    counts: np.ndarray, past: np.ndarray, ahead: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The expected deaths, say, of `past` cases and the (days, draws) of those `ahead`, from past `counts`.

    Each draw takes a delay by how well it explains the counts, and their last week's share of the cases.
    """
    counts, (days, draws) = counts[-_OUTCOME_DAYS:], ahead.shape
    past = np.pad(past, (2 * _OUTCOME_DAYS, 0), mode="edge")[-3 * _OUTCOME_DAYS :] + 1e-6
    delays = [Observation(mean).by_day(len(past) + days) for mean in _OUTCOME_DELAYS]
    cases, means = np.concatenate([np.tile(past[:, None], draws), ahead]), np.empty(ahead.shape)
    due = np.array([(delay @ cases[:, 0])[len(past) - len(counts) : len(past)] for delay in delays])
    # Whole weeks, since reports follow the weekdays.
    starts = np.arange(len(counts) % WEEK, len(counts), WEEK)
    seen, expected = np.add.reduceat(counts, starts), np.add.reduceat(due, starts, axis=1)
    expected *= (seen.sum() + 1e-9) / expected.sum(axis=1, keepdims=True)
    deviances = 2 * xlogy(seen, seen / expected).sum(axis=1)
    dispersion = max(deviances.min() / max(len(seen) - 2, 1), 1)
    chosen = rng.choice(len(delays), draws, p=softmax(-deviances / dispersion / 2))
    for place in np.unique(chosen):
        shape = days, int((chosen == place).sum())
        share = rng.gamma(counts[-WEEK:].sum() + 0.5, size=shape[1]) / due[place, -WEEK:].sum()
        share = share * wander((counts + 0.5) / due[place], shape, rng)
        # No case has the outcome twice, unless many go unreported, as a share above 1 would show.
        share = np.minimum(share, max(counts.sum() / due[place].sum(), 1))
        means[:, chosen == place] = share * (delays[place] @ cases[:, chosen == place])[-days:]
    return means
