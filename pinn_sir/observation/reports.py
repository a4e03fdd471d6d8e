"""The reports of one series, as a likelihood takes them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pinn_sir.data.cases import Cases, Increments
from pinn_sir.dynamics.model import Model
from pinn_sir.observation.completeness import Completeness, learn_completeness
from pinn_sir.observation.periods import daily_counts, reporting_periods
from pinn_sir.observation.series import planned_series

FEWEST_REPORTS = 5
# A count this near its final value is finished, and one with less than the least share says little.
_FINISHED, _LEAST_SHARE = 0.1, 0.25


class Reports(NamedTuple):
    periods: Increments
    completeness: Completeness

    @property
    def late(self) -> bool:
        return bool((self.completeness.share != 1).any())

    def by_day(self, days: int, least_share: float = _LEAST_SHARE) -> np.ndarray:
        """The expected final count of each of the `days` after the first. NaN where too little is known."""
        share = self.completeness.share
        final = self.periods.counts / np.where(share >= least_share, share, np.nan)
        return daily_counts(self.periods._replace(counts=final), days)


def series_reports(
    cases: Cases, series: str, shares: Sequence[float] | None = None, model: Model | None = None
) -> Reports:
    """`shares` says how complete the last reports are. Otherwise the report dates do, if there are any."""
    if (model and model.level(series)) or series == "active":
        days = np.flatnonzero(np.isfinite(cases.series(series)))
        periods = Increments(days, days, cases.series(series)[days].clip(0))
        return Reports(periods, Completeness.from_shares([], cases.dates[days]))
    ends = cases.increments(series).end
    if shares is None and series in cases.triangles and len(ends):
        completeness = learn_completeness(cases.triangles[series], cases.dates[ends])
    else:
        completeness = Completeness.from_shares(shares or [], cases.dates[ends])
    unfinished = ends[np.abs(completeness.share - 1) > _FINISHED]
    # Where the shares are known, zeros at the end are true ones.
    known = shares is not None or series in cases.triangles
    open_from = min(unfinished, default=len(cases.dates) if known else np.inf)
    periods = reporting_periods(
        cases, series, open_from, planned=bool(model and series in planned_series(model))
    )
    kept = np.searchsorted(ends, periods.end)
    arrays: dict[str, Any] = {
        name: x[..., kept] for name, x in vars(completeness).items() if isinstance(x, np.ndarray)
    }
    return Reports(periods, replace(completeness, **arrays))
