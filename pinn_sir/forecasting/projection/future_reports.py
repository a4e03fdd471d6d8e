"""From the model's future flows to draws of what will be reported."""

import numpy as np
from scipy.signal import lfilter

from pinn_sir.dynamics.roles import people_in
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.flows import Projection
from pinn_sir.forecasting.projection.recent_state import POISSON, RecentState, Scatter
from pinn_sir.forecasting.projection.shocks import wander
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.observation import negative_binomial
from pinn_sir.observation.series import counted_flows

# The gap between the model's last week and the reported one is closed, up to this much in logs.
_LARGEST_GAP = 0.15
_RECENT = 2 * WEEK
# The mean days by which deaths trail the active cases, where the model does not say.
_DEATH_LAG = 7


def draw_reports(
    origin: Origin, recent: RecentState, future: Projection, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """(days, draws) of each target that the origin knows."""
    draws = {}
    if origin.knows("confirmed"):
        new = _new_cases(origin, recent, future, rng)
        draws = {"new_cases": new, "weekly_cases": _weekly_cases(origin, new)}
    if origin.knows("active"):
        draws["active"] = _active(origin, recent, future, draws.get("new_cases"), rng)
    if origin.knows("deaths"):
        draws["deaths"] = origin.deaths + _new_deaths(origin, recent, future, rng).cumsum(axis=0)
    return draws


def _weekly_cases(origin: Origin, new: np.ndarray) -> np.ndarray:
    """A week that ends within six days of the origin is partly known."""
    known = np.broadcast_to(origin.daily("confirmed")[-WEEK:, None], (WEEK, new.shape[1]))
    totals = np.concatenate([known, new]).cumsum(axis=0)
    return totals[WEEK:] - totals[:-WEEK]


def _scattered(origin: Origin, mean: np.ndarray, noise: Scatter, rng: np.random.Generator) -> np.ndarray:
    """(days, draws) means under the weekday pattern and the gamma part of a negative binomial."""
    weekdays = (origin.date.day_of_week + 1 + np.arange(len(mean))) % WEEK
    return negative_binomial.scatter(mean * np.array(noise.weekday)[weekdays, None], noise.dispersion, rng)


def _counts(origin: Origin, mean: np.ndarray, noise: Scatter, rng: np.random.Generator) -> np.ndarray:
    intensity = np.minimum(_scattered(origin, mean, noise, rng), origin.cases.require_population())
    return rng.poisson(intensity).astype(float)


def _expected(recent: RecentState, future: Projection, series: str) -> tuple[np.ndarray, np.ndarray]:
    """The past and the future daily reports that the model expects of a cumulative series."""
    counted = counted_flows(recent.model, series)
    flow = np.tensordot(counted, recent.flows, 1)
    past = (flow[1:] + flow[:-1]) / 2
    events = np.concatenate([past, np.tensordot(counted, future.moved, 1)])
    reports = recent.observation.by_day(len(events)) @ events
    return reports[: len(past)], reports[len(past) :]


def _new_cases(
    origin: Origin, recent: RecentState, future: Projection, rng: np.random.Generator
) -> np.ndarray:
    past, ahead = _expected(recent, future, "confirmed")
    last_week = np.median(past[-WEEK:].sum(axis=0))
    # The cushion keeps a handful of cases from moving the level.
    gap = np.log((origin.daily("confirmed")[-WEEK:].sum() + 100) / (last_week + 100))
    anchor = np.exp(np.clip(gap, -_LARGEST_GAP, _LARGEST_GAP))
    return _counts(origin, anchor * ahead, recent.noise.get("confirmed", POISSON), rng)


def _stock(recent: RecentState, future: Projection) -> np.ndarray:
    """The model's active cases at the origin, and at the end of each day after it."""
    ahead = people_in(recent.model, recent.model.active, future.people)
    return np.concatenate([recent.active[-1:], ahead])


def _active(
    origin: Origin, recent: RecentState, future: Projection, new: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """The reported count, plus new cases, less those that close."""
    stock = _stock(recent, future)
    if new is None:
        return _counts(origin, recent.observation.fraction * stock[1:], recent.noise["active"], rng)
    if {"active", "removed", "recovered"} & set(recent.noise):
        opened = np.tensordot(counted_flows(recent.model, "confirmed"), future.moved, 1)
        closed = opened - np.diff(stock, axis=0)
        hazard = np.maximum(closed, 0) / ((stock[1:] + stock[:-1]) / 2 + 1e-9)
    else:
        hazard = _reported_hazard(origin, new.shape, rng)
    noise = recent.noise.get("removed") or recent.noise.get("recovered") or POISSON
    hazard = _scattered(origin, hazard, noise, rng)
    active = [np.full(new.shape[1], np.round(origin.active[-1]))]
    for arrivals, rate in zip(new, hazard, strict=True):
        exposed = (active[-1] + arrivals // 2).astype(np.int64)
        active.append(active[-1] + arrivals - rng.binomial(exposed, -np.expm1(-rate)))
    return np.array(active[1:])


def _reported_hazard(origin: Origin, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """With the recovery rate fixed, I is not the reported count, whose cases close at their own pace."""
    new = origin.daily("confirmed")
    span = min(origin.settings.window, len(new), len(origin.active) - 1)
    active = origin.active[-span - 1 :]
    closed = new[-span:] - np.diff(active)
    mean = (active[1:] + active[:-1]) / 2 + 1
    hazard = max(closed[-_RECENT:].sum(), 0) / mean[-_RECENT:].sum()
    return hazard * wander(closed / mean, shape, rng)


def _new_deaths(
    origin: Origin, recent: RecentState, future: Projection, rng: np.random.Generator
) -> np.ndarray:
    if "deaths" in recent.noise:
        return _counts(origin, _expected(recent, future, "deaths")[1], recent.noise["deaths"], rng)
    # The model has no deaths, so they keep their recent ratio to its active cases of a while before.
    active = np.concatenate([recent.active, _stock(recent, future)[1:]]) + 1e-9
    kept = _DEATH_LAG / (1 + _DEATH_LAG)
    at_risk = lfilter([1 - kept], [1, -kept], active, axis=0, zi=kept * active[:1])[0]
    deaths = origin.daily("deaths")[-len(recent.active) :]
    past, ahead = at_risk[: -origin.horizon][-len(deaths) :], at_risk[-origin.horizon :]
    ratio = rng.gamma(deaths[-WEEK:].sum() + 0.5, size=ahead.shape[1]) / past[-WEEK:].sum(axis=0)
    drift = wander((deaths + 0.5) / past.mean(axis=1), ahead.shape, rng)
    return _counts(origin, ahead * ratio * drift, POISSON, rng)
