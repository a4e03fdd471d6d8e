"""From the model's future flows to draws of what will be reported."""

import numpy as np
from scipy.signal import lfilter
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


def draw_reports(
    origin: Origin, recent: RecentState, future: Projection, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """(days, draws) of each target that the origin knows."""
    draws: dict[str, np.ndarray] = {}
    for series in origin.counted:
        new, weekly, _ = count_targets(series)
        draws[new] = _new_counts(origin, recent, future, series, draws.get("new_cases"), rng)
        draws[weekly] = _weekly(origin, series, draws[new], rng)
        draws |= origin.period_totals(series, draws[new])
    if origin.knows("active") and ("new_cases" in draws or "active" in recent.noise):
        draws["active"] = _active(origin, recent, future, draws.get("new_cases"), rng)
    for series in origin.levels:
        if series != "active" and series in recent.noise:
            draws[series] = _level(origin, recent, future, series, rng)
    for name in filter(recent.noise.__contains__, origin.readings):
        draws[READINGS[name]] = _reading(origin, recent, future, name, rng)
    if origin.knows("deaths"):
        deaths = (
            draws["new_deaths"]
            if "new_deaths" in draws
            else _new_counts(origin, recent, future, "deaths", draws.get("new_cases"), rng)
        )
        late = _late_errors(origin.completed("deaths").error.sum(keepdims=True), deaths.shape[1], rng)
        draws["deaths"] = np.maximum(origin.deaths + late, 0) + deaths.cumsum(axis=0)
        cases_so_far = np.nanmax(origin.cases.series("confirmed"), initial=0)
        if "new_cases" in draws and origin.deaths <= cases_so_far:
            draws["deaths"] = np.minimum(draws["deaths"], cases_so_far + draws["new_cases"].cumsum(axis=0))
    return draws


def _anchor(origin: Origin, recent: RecentState, series: str) -> float:
    """The factor that closes the gap between the model's last week and the reported one."""
    last_week = np.median(_expected(recent, None, series)[0][-WEEK:].sum(axis=0))
    # Adding 100 cases to both keeps a handful of them from moving the level.
    gap = np.log((origin.daily(series)[-WEEK:].sum() + 100) / (last_week + 100))
    return float(np.exp(np.clip(gap, -_LARGEST_GAP, _LARGEST_GAP)))


def reports_per_infection(origin: Origin, recent: RecentState, lag: int) -> float:
    """The last week's expected reports of the main series, over the infections of `lag` days before."""
    reports = origin.daily(origin.series)[-WEEK:] + 0.5 / WEEK
    if origin.series in recent.noise:
        reports = _expected(recent, None, origin.series)[0][-WEEK:] * _anchor(origin, recent, origin.series)
    infections = recent.daily(INFECTIONS)
    earlier = infections[: max(len(infections) - lag, 1)][-WEEK:]
    return float(np.median((reports.mean(axis=0) + 1e-12) / (earlier.mean(axis=0) + 1e-12)))


def _weekly(origin: Origin, series: str, new: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A week that ends within six days of the origin is partly known."""
    late = _late_errors(origin.completed(series).error[-WEEK:], new.shape[1], rng)
    totals = np.concatenate([np.maximum(origin.daily(series)[-WEEK:, None] + late, 0), new]).cumsum(axis=0)
    return totals[WEEK:] - totals[:-WEEK]


def _late_errors(deviations: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(days, draws) by which counts that are still coming in will differ from what is expected of them."""
    return np.outer(deviations, rng.standard_normal(draws) if deviations.any() else np.zeros(draws))


def _scattered(origin: Origin, mean: np.ndarray, noise: Scatter, rng: np.random.Generator) -> np.ndarray:
    """(days, draws) means under the weekday pattern and the gamma part of a negative binomial."""
    weekdays = (origin.date.day_of_week + 1 + np.arange(len(mean))) % WEEK
    return negative_binomial.scatter(mean * np.array(noise.weekday)[weekdays, None], noise.dispersion, rng)


def _counts(origin: Origin, mean: np.ndarray, noise: Scatter, rng: np.random.Generator) -> np.ndarray:
    intensity = np.minimum(_scattered(origin, mean, noise, rng), origin.cases.population or _MOST_PEOPLE)
    return rng.poisson(intensity).astype(float)


def _expected(recent: RecentState, future: Projection | None, series: str) -> tuple[np.ndarray, np.ndarray]:
    """The past and the future daily reports that the model expects of a cumulative series."""
    events = past = recent.daily(series)
    if future is not None:
        events = np.concatenate([past, np.tensordot(recent.counted_flows(series), future.moved, 1)])
    reports = recent.observation(series).by_day(len(events)) @ events
    return reports[: len(past)], reports[len(past) :]


def _stock(recent: RecentState, future: Projection) -> np.ndarray:
    """The model's active cases at the origin, and at the end of each day after it."""
    ahead = people_in(recent.model, recent.model.active, future.people)
    return np.concatenate([recent.active[-1:], ahead])


def _reading(
    origin: Origin, recent: RecentState, future: Projection, name: str, rng: np.random.Generator
) -> np.ndarray:
    """The model's weekly totals, on the scale of the readings and with their scatter about it."""
    past, ahead = _expected(recent, future, name)
    weeks = lfilter(np.ones(WEEK), 1, np.concatenate([past, ahead]), axis=0)
    seen = origin.readings[name].weekly.reindex(origin.cases.dates).to_numpy()[-len(past) :][WEEK:]
    # Half a count on the readings' own scale stands for a reading of zero.
    seen = np.maximum(seen, 0.5 / origin.readings[name].scale)
    ratios = np.log(seen / weeks[WEEK : len(past)].mean(axis=1))
    ratios = ratios[np.isfinite(ratios)]
    scatter = ratios.std() * student(even_levels(ahead.shape[1], rng))
    return weeks[len(past) :] * np.exp(np.median(ratios) + scatter)


def _level(
    origin: Origin, recent: RecentState, future: Projection, series: str, rng: np.random.Generator
) -> np.ndarray:
    """Reports of the people in some compartments, such as those in hospital."""
    compartments = recent.model.level(series)
    past = sum(recent.people[name] for name in compartments)
    people = np.concatenate([past, people_in(recent.model, compartments, future.people)])
    expected = recent.observation(series).by_day(len(people)) @ people
    return _counts(origin, expected[-origin.horizon :], recent.noise[series], rng)


def _active(
    origin: Origin, recent: RecentState, future: Projection, new: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """The reported count, plus new cases, less those that close."""
    stock = _stock(recent, future)
    if new is None:
        return _level(origin, recent, future, "active", rng)
    if {"active", "removed", "recovered"} & set(recent.noise):
        opened = np.tensordot(counted_flows(recent.model, "confirmed"), future.moved, 1)
        closed = opened - np.diff(stock, axis=0)
        hazard = np.maximum(closed, 0) / ((stock[1:] + stock[:-1]) / 2 + 1e-9)
    else:
        hazard = _reported_hazard(origin, new.shape, rng)
    noise = recent.noise.get("removed") or recent.noise.get("recovered") or POISSON
    hazard = _scattered(origin, hazard, noise, rng)
    active = [np.full(new.shape[1], np.round(origin.level("active")[-1]))]
    for arrivals, rate in zip(new, hazard, strict=True):
        exposed = (active[-1] + arrivals // 2).astype(np.int64)
        active.append(active[-1] + arrivals - rng.binomial(exposed, -np.expm1(-rate)))
    return np.array(active[1:])


def _reported_hazard(origin: Origin, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """With the recovery rate fixed, I is not the reported count, whose cases close at their own pace."""
    new = origin.daily("confirmed")
    span = min(origin.settings.window, len(new), len(origin.level("active")) - 1)
    active = origin.level("active")[-span - 1 :]
    closed = new[-span:] - np.diff(active)
    mean = (active[1:] + active[:-1]) / 2 + 1
    hazard = max(closed[-_RECENT:].sum(), 0) / mean[-_RECENT:].sum()
    return hazard * wander(closed / mean, shape, rng)


def _new_counts(
    origin: Origin,
    recent: RecentState,
    future: Projection,
    series: str,
    cases: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """A series that was not fitted is an outcome of the drawn `cases`, or else of the infections."""
    if series in recent.noise:
        anchor = _anchor(origin, recent, series) if series in origin.counted else 1.0
        return _counts(origin, anchor * _expected(recent, future, series)[1], recent.noise[series], rng)
    if cases is None:
        past = recent.daily(INFECTIONS).mean(axis=1)
        cases = np.tensordot(recent.counted_flows(INFECTIONS), future.moved, 1)
    else:
        past = origin.daily("confirmed")
    return _counts(origin, _outcomes(origin.daily(series), past, cases, rng), POISSON, rng)


def _outcomes(
    counts: np.ndarray, past: np.ndarray, ahead: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The expected deaths, say, of `past` cases and the (days, draws) of those `ahead`, from past `counts`.

    Each draw takes a delay by how well it explains the counts, and their last week's share of the cases.
    """
    counts, (days, draws) = counts[-_OUTCOME_DAYS:], ahead.shape
    past = np.pad(past, (2 * _OUTCOME_DAYS, 0), mode="edge")[-3 * _OUTCOME_DAYS :] + 1e-6
    delays = [Observation(mean).delay for mean in _OUTCOME_DELAYS]
    due = np.array([lfilter(delay, 1, past)[-len(counts) :] for delay in delays])
    # Whole weeks, since reports follow the weekdays.
    starts = np.arange(len(counts) % WEEK, len(counts), WEEK)
    seen, expected = np.add.reduceat(counts, starts), np.add.reduceat(due, starts, axis=1)
    expected *= (seen.sum() + 1e-9) / expected.sum(axis=1, keepdims=True)
    deviances = 2 * xlogy(seen, seen / expected).sum(axis=1)
    dispersion = max(deviances.min() / max(len(seen) - 2, 1), 1)
    chosen = rng.choice(len(delays), draws, p=softmax(-deviances / dispersion / 2))
    cases, means = np.concatenate([np.tile(past[:, None], draws), ahead]), np.empty(ahead.shape)
    for place in np.unique(chosen):
        shape = days, int((chosen == place).sum())
        share = rng.gamma(counts[-WEEK:].sum() + 0.5, size=shape[1]) / due[place, -WEEK:].sum()
        share = share * wander((counts + 0.5) / due[place], shape, rng)
        # No case has the outcome twice, unless many go unreported, as a share above 1 would show.
        share = np.minimum(share, max(counts.sum() / due[place].sum(), 1))
        means[:, chosen == place] = (
            share * lfilter(delays[place], 1, cases[:, chosen == place], axis=0)[-days:]
        )
    return means
