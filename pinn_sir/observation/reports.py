"""The reports of one series, as a likelihood takes them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pinn_sir.data.cases import Cases, Increments
from pinn_sir.dynamics.model import Model
from pinn_sir.observation.completeness import Completeness
from pinn_sir.observation.lapses import Lapse, allow_for_break, allow_for_outage, find_silence
from pinn_sir.observation.periods import coverage_of, daily_counts, reporting_periods
from pinn_sir.observation.series import planned_series

FEWEST_REPORTS = 5
# A count within this share of its final value is finished.
_FINISHED = 0.1
# A count with less than this share in says too little to be scaled up.
_LEAST_SHARE = 0.25


class Reports(NamedTuple):
    periods: Increments
    completeness: Completeness
    lapse: Lapse | None = None

    @property
    def late(self) -> bool:
        """Whether any count is unfinished, or may be."""
        return bool((self.completeness.share != 1).any() or self.completeness.errors.any())

    @property
    def open_lapse(self) -> Lapse | None:
        """The lapse, if it leaves the last day in doubt."""
        return None if self.lapse is None or self.lapse.over else self.lapse

    def by_day(self, days: int, least_share: float = _LEAST_SHARE) -> np.ndarray:
        """The expected final count of each of the `days` after the first. NaN where too little is known."""
        share = self.completeness.share
        final = self.periods.counts / np.where(share >= least_share, share, np.nan)
        return daily_counts(self.periods._replace(counts=final), days)


def series_reports(
    cases: Cases, series: str, shares: Sequence[float] | None = None, model: Model | None = None
) -> Reports:
    """`shares` says how complete the last reports are. Otherwise the report dates do, or else the trend."""
    if (model and model.level(series)) or series == "active":
        days = np.flatnonzero(np.isfinite(cases.series(series)))
        periods = Increments(days, days, cases.series(series)[days].clip(0))
        return Reports(periods, Completeness.from_shares([], cases.dates[days]))
    planned = bool(model and series in planned_series(model))
    found = _flow_reports(cases, series, shares, planned=planned)
    return found if planned else with_coverage(cases, found)


def with_coverage(cases: Cases, reports: Reports) -> Reports:
    """Let the shares also lack what the hospitals or laboratories that did not report would have counted."""
    if cases.coverage_versions is None:
        return reports
    coverage, completeness = coverage_of(cases, reports.periods), reports.completeness
    share = completeness.share * coverage
    if cases.coverage_versions.groupby("date")["value"].nunique().max() > 1:
        # A coverage that is itself revised tells of the same late reporters as the report dates do.
        usual = coverage[np.abs(completeness.share - 1) <= _FINISHED][-1:].max(initial=0)
        share = np.maximum(share, np.minimum(coverage, completeness.share * usual))
    withdrawn = np.maximum(completeness.withdrawn, 1 - 1 / coverage.clip(1))
    return reports._replace(completeness=replace(completeness, share=share, withdrawn=withdrawn))


def _flow_reports(cases: Cases, series: str, shares: Sequence[float] | None, *, planned: bool) -> Reports:
    if shares is None and series not in cases.triangles:
        periods = reporting_periods(cases, series, planned=planned)
        if planned or not len(periods.end) or not _follows_infections(cases, series):
            return Reports(periods, Completeness.from_shares([], cases.dates[periods.end]))
        reports = Reports(*allow_for_break(cases, series, periods))
        return reports._replace(lapse=find_silence(cases, series, periods) or reports.lapse)
    ends = cases.increments(series).end
    completeness, lapse = completeness_of(cases, series, shares)
    unfinished = ends[np.abs(completeness.share - 1) > _FINISHED]
    # Where the shares are known, zeros at the end are true ones.
    periods = reporting_periods(cases, series, min(unfinished, default=len(cases.dates)), planned=planned)
    return Reports(periods, completeness.of(np.searchsorted(ends, periods.end)), lapse)


def completeness_of(
    cases: Cases, series: str, shares: Sequence[float] | None = None
) -> tuple[Completeness, Lapse | None]:
    """For each of the series' increments: as stated, or else as its report dates teach, or else complete."""
    dates = cases.dates[cases.increments(series).end]
    if shares is None and series in cases.triangles and len(dates):
        return allow_for_outage(cases, series)
    return Completeness.from_shares(shares or [], dates), None


def _follows_infections(cases: Cases, series: str) -> bool:
    """Recoveries and imports come in bursts, and deaths tell the last R_t only where they stand alone."""
    if series == "deaths":
        return not (cases.has("confirmed") or cases.has("admissions"))
    return series not in ("recovered", "removed", "imported")
