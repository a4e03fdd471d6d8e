"""The days on which the data cannot tell the reproduction number, so that it rests on the prior."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pinn_sir.dynamics.model import Model
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.noise import Noise
from pinn_sir.observation.periods import days_within

# Fewer reports in a week are too few for EpiEstim too. The fit then shows under a third of a local change.
_FEWEST_REPORTS = 12
_LEAST_SEEN, _LEAST_COMPLETE, _DAYS_AROUND = 0.5, 0.02, 7
_MOST_NAMED = 3


def rests_on_prior(
    model: Model, curves: pd.DataFrame, observed: Mapping[str, Observation], noise: Mapping[str, Noise]
) -> np.ndarray:
    """For each day: whether hardly anyone is infected, or no report yet covers most of its infections."""
    infected = curves[[f"{name}_net" for name in model.active]].to_numpy().sum(axis=1)
    removal = (curves[model.rate_names[0]] / curves["r_td"]).fillna(0).to_numpy()
    # No cases after many say much, so the infections that would have kept the epidemic level count too.
    events = infected * removal * np.fmax(curves["r_effective"].to_numpy().clip(max=1e12), 1)
    telling = {name: x for name, x in observed.items() if x.from_infection or name in ("confirmed", "active")}
    telling = telling or dict(observed)
    weekly = _DAYS_AROUND * _mean_around(events)
    few = weekly * max(x.fraction for x in telling.values()) < _FEWEST_REPORTS
    seen = [_seen(len(infected), telling[name], noise[name]) for name in telling if name in noise]
    return few | (np.max(seen, axis=0) < _LEAST_SEEN) if seen else few


def spans(dates: pd.Series, marked: pd.Series) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """The first and last date of each run of marked days."""
    edges = np.flatnonzero(np.diff(np.r_[0, marked, 0]))
    return [(dates[first], dates[after - 1]) for first, after in edges.reshape(-1, 2)]


def prior_warnings(curves: pd.DataFrame) -> list[str]:
    runs = spans(curves["date"], curves["rests_on_prior"])
    named = [f"{first:%Y-%m-%d} to {last:%Y-%m-%d}" for first, last in runs[-_MOST_NAMED:]]
    earlier = f" and {len(runs) - _MOST_NAMED} earlier spans" if len(runs) > _MOST_NAMED else ""
    return [
        f"R_t rests on the prior, not on the data, on {curves['rests_on_prior'].sum()} days: "
        f"{', '.join(named)}{earlier}. There cases are too few, or no report covers the "
        "infections yet. The column rests_on_prior marks them."
    ][: len(runs)]


def _seen(days: int, observation: Observation, noise: Noise) -> np.ndarray:
    """The share of the infections around each day that would have shown in a fitted report."""
    day, span = noise.fitted[
        noise.more.get("completeness", np.ones(len(noise.fitted))) > _LEAST_COMPLETE, :2
    ].T
    # A stock carries what happened since the report before.
    start = (day - span if span.any() else np.append(0, day[:-1])).astype(int)
    covered = np.zeros(days)
    covered[days_within(start + 1, day.astype(int) + 1)[1]] = 1
    covered[0] = covered[1]
    later = np.convolve(covered[::-1], observation.delay)[:days][::-1]
    return _mean_around(later)


def _mean_around(daily: np.ndarray) -> np.ndarray:
    """The centred moving mean, with the first and last day repeated."""
    padded = np.pad(daily, _DAYS_AROUND // 2, mode="edge")
    return np.convolve(padded, np.ones(_DAYS_AROUND), "valid") / _DAYS_AROUND
