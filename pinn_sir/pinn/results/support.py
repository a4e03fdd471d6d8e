"""The days on which the data cannot tell the reproduction number, so that it rests on the prior."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import Model
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.lapses import Lapse
from pinn_sir.observation.noise import Noise
from pinn_sir.observation.periods import days_within
from pinn_sir.observation.reports import series_reports
from pinn_sir.pinn.settings import READINGS

# Fewer reports in a week are too few for EpiEstim too. The fit then shows under a third of a local change.
_FEWEST_REPORTS = 12
# The share of the infections of the days around that reports must cover.
_LEAST_SEEN = 0.5
_DAYS_AROUND = 7
# A report with a smaller share in covers nothing yet.
_LEAST_COMPLETE = 0.02
_MOST_NAMED = 3


def direct_series(observed: Mapping[str, Observation]) -> list[str]:
    """The fitted series that say most about new infections."""
    direct = [name for name, x in observed.items() if x.from_infection or name in ("confirmed", "active")]
    return direct or list(observed)


def open_lapse(
    model: Model, cases: Cases, observed: Mapping[str, Observation], shares: Sequence[float] | None
) -> Lapse | None:
    """The lapse in reporting that leaves the last R_t in doubt, if there is one."""
    lapses = (series_reports(cases, name, shares, model).open_lapse for name in direct_series(observed))
    return min(filter(None, lapses), default=None)


def rests_on_prior(
    model: Model,
    curves: pd.DataFrame,
    observed: Mapping[str, Observation],
    noise: Mapping[str, Noise],
    lapse: Lapse | None = None,
) -> np.ndarray:
    """For each day: whether hardly anyone is infected, or no sound report covers most of its infections."""
    infected = curves[[f"{name}_net" for name in model.active]].to_numpy().sum(axis=1)
    removal = (curves[model.rate_names[0]] / curves["r_td"]).fillna(0).to_numpy()
    # No cases after many say much, so the infections that would have kept the epidemic level count too.
    events = infected * removal * np.fmax(curves["r_effective"].to_numpy().clip(max=1e12), 1)
    telling = {name: observed[name] for name in direct_series(observed)}
    weekly = _DAYS_AROUND * _mean_around(events)
    # Readings have no counting noise that their size would show.
    few = (
        weekly * max(np.inf if name in READINGS else x.fraction for name, x in telling.items())
        < _FEWEST_REPORTS
    )
    seen = [_seen(len(infected), telling[name], noise[name]) for name in telling if name in noise]
    marked = few | (np.max(seen, axis=0) < _LEAST_SEEN) if seen else few
    return marked | (curves["date"] >= lapse.since).to_numpy() if lapse else marked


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
        f"{', '.join(named)}{earlier}. There cases are too few, or no sound report covers the "
        "infections yet. The column rests_on_prior marks them."
    ][: len(runs)]


def repair_warnings(
    model: Model, cases: Cases, observed: Mapping[str, Observation], curves: pd.DataFrame
) -> Iterator[str]:
    """If the counts as read would put the last R_t outside its band, going by their last two weeks."""
    last = curves.iloc[-1]
    with np.errstate(all="ignore"):
        interval = dynamics_of(model).mean_interval(last)
    for series in direct_series(observed):
        repairs = [x for x in cases.repairs if x.series in (series, "all") and x.kind != "leading_zeros"]
        if not repairs or series == "active" or "r_effective_q05" not in last:
            continue
        # The log of R_t is about the growth rate times the generation interval.
        shift = interval * (_last_growth(cases.series(f"{series}_raw")) - _last_growth(cases.series(series)))
        as_read, repair = last["r_effective"] * np.exp(np.clip(shift, -9, 9)), repairs[-1]
        if as_read < last["r_effective_q05"] or as_read > last["r_effective_q95"]:
            yield (
                f"The last R_t depends on a repair, without which it would be "
                f"{'above' if shift > 0 else 'below'} its band. On {repair.date}, {repair.series}: "
                f"{repair.message}. To fit the counts as read, set data.skip_repairs={repair.kind}."
            )


def _last_growth(totals: np.ndarray) -> float:
    """Per day, from the last week but one to the last, or between the last two of sparser reports."""
    days = np.flatnonzero(np.isfinite(totals))
    if len(days) < 3:
        return np.nan
    span = max(_DAYS_AROUND, days[-1] - days[-2])
    earlier, later = np.diff(np.interp(days[-1] - span * np.array([2, 1, 0]), days, totals[days])).clip(0) + 1
    return float(np.log(later / earlier) / span)


def _seen(days: int, observation: Observation, noise: Noise) -> np.ndarray:
    """The share of the infections around each day that would have shown in a fitted report."""
    begun = noise.more.get("completeness", np.ones(len(noise.day))) > _LEAST_COMPLETE
    day, span = noise.day[begun], noise.span[begun]
    # A stock carries what happened since the report before.
    start = (day - span if span.any() else np.append(0, day[:-1])).astype(int)
    if "non_detects" in noise.more:
        # A sample holds the shedding of many days, so it speaks for those since the last, up to two weeks.
        start = np.maximum(np.append(0, day[:-1]), day - 2 * _DAYS_AROUND)
    covered = np.zeros(days)
    covered[days_within(start + 1, day.astype(int) + 1)[1]] = 1
    covered[0] = covered[1]
    later = np.convolve(covered[::-1], observation.delay)[:days][::-1]
    return _mean_around(later)


def _mean_around(daily: np.ndarray) -> np.ndarray:
    """The centred moving mean, with the first and last day repeated."""
    padded = np.pad(daily, _DAYS_AROUND // 2, mode="edge")
    return np.convolve(padded, np.ones(_DAYS_AROUND), "valid") / _DAYS_AROUND
