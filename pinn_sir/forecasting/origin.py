"""What a forecaster may know on the day of a forecast, and the interface that it answers through."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.measurements.versions import day_before
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.forecasting.late_reports import complete
from pinn_sir.forecasting.quantiles import Quantiles
from pinn_sir.forecasting.readings import Reading
from pinn_sir.forecasting.targets import (
    READINGS,
    RECENT_REPORTS,
    STALE_DAYS,
    WEEK,
    count_targets,
    counted_series,
    filled,
    main_series,
    period_days,
    report_dates,
    reported_by_day,
    usual_gap,
)
from pinn_sir.observation.periods import reporting_periods
from pinn_sir.observation.reports import FEWEST_REPORTS
from pinn_sir.options import require_whole
from pinn_sir.pinn.settings import LossSettings, for_series_of

# The forecasters are config schemas too, so importing them must not wait for torch.
if TYPE_CHECKING:
    from pinn_sir.pinn.groups.fitted import GroupFit
    from pinn_sir.pinn.results.base import FitResult
    from pinn_sir.pinn.results.fitted import Fit

# With these options of a fit no window is cut. They count days from the first, or learn from the whole past.
_NEED_ALL_DAYS = ("terms", "initial", "inputs")


@dataclass
class OriginSettings:
    """What holds for every single forecast."""

    horizon: int = 28
    window: int = 56
    draws: int = 1000

    def __post_init__(self) -> None:
        self.horizon = require_whole("horizon", self.horizon, 1, 365)
        self.window = require_whole("window", self.window, 14, 1000)
        self.draws = require_whole("draws", self.draws, 100, 20_000)


@dataclass(kw_only=True)
class Plan(OriginSettings):
    """What all the origins of a forecast or a backtest share."""

    model: Model
    rates: dict[str, Any]
    loss: LossSettings
    # The other keywords of `fit`, which are passed on as they are.
    fit_options: Mapping[str, Any]
    seed: int
    # The name of the regions' sum, if that is wanted.
    total: str | None
    saved: FitResult | None
    # The series that a hub asks for, if it names one.
    wanted: str | None = None


@dataclass(eq=False)
class Origin:
    """One population, whose `cases` end on the last report that is used. Forecasters share the one fit."""

    plan: Plan
    name: str
    cases: Cases
    # The days by which these reports end before the round's last.
    extra_days: int = 0
    # The origins of all regions of the round, and what has been learned from them together.
    peers: list[Origin] = field(default_factory=list, repr=False)
    learned: dict[object, Any] = field(default_factory=dict, repr=False)
    # Whether the peers are groups that infect each other.
    coupled: bool = False
    # Each share or concentration. They may go on after the last count.
    readings: dict[str, Reading] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list)
    # Why the last count of the main series may not be true, if there is a reason.
    doubt: str = ""

    def __post_init__(self) -> None:
        plan, cases = self.plan, self.cases
        self.date, self.horizon = cases.dates[-1], plan.horizon + self.extra_days
        # The series whose reports date the forecast, and the one that matters most.
        self.main = main_series(cases)
        self.series = plan.wanted if plan.wanted and cases.has(plan.wanted) else self.main
        # The series that are forecast by day and by week, and those of people as they stand.
        self.counted = list(filter(self.knows, counted_series(plan.model, self.series)))
        self.levels = list(filter(self.knows, ("active", *plan.model.levels)))
        self.report_days = usual_gap(report_dates(cases, self.main))
        flows = dict.fromkeys([*self.counted, *filter(self.knows, ["deaths"])])
        self.completed = {series: complete(cases, series, plan.loss.completeness) for series in flows}
        self.warnings += [warning for each in self.completed.values() for warning in each.warnings]
        # By whether they see the readings beside the counts.
        self.fits: dict[bool, Fit] = {}

    def take_readings(self, cases: Cases) -> None:
        """From all that is known, those that have a week of history and are still coming in."""
        for name in cases.readings:
            dates = report_dates(cases, name)
            if (dates[-1] - dates[0]).days >= WEEK and (self.date - dates[-1]).days <= STALE_DAYS:
                self.readings[name] = Reading.of(cases, name)
            else:
                self.warnings.append(f"The {name} has too few recent readings, so it plays no part.")
        if self.series in READINGS and any(map(cases.has, cases.names)):
            self.warnings.append(
                "The counts end over four weeks before the readings, so they are not forecast."
            )

    def rng(self) -> np.random.Generator:
        """A new generator, so that no forecast depends on which others were made."""
        return np.random.default_rng(self.plan.seed)

    @cached_property
    def window(self) -> Cases:
        """The recent days, from a report on. Rare reports lengthen it."""
        reports = report_dates(self.cases, self.main)
        earlier = reports[reports <= self.date - pd.Timedelta(days=self.plan.window)]
        start = min(earlier[-1], reports[-RECENT_REPORTS:][0]) if len(earlier) else reports[0]
        window = self.cases.as_revised().between(start, None)
        if (rows := window.readings.get(self.main)) is None:
            return window
        # Samples cover only their own days, so the days before the first one hold nothing to fit.
        return window.between(day_before(rows).min(), None)

    @cached_property
    def has_epidemic(self) -> bool:
        """Whether the window has enough reports, and any cases, to learn rates from."""
        active = self.window.series("active")
        active = active[np.isfinite(active)]
        if self.main in READINGS:
            # Readings alone can be fitted only under a generation interval.
            found = self.window.readings[self.main]["value"].count() >= FEWEST_REPORTS
            return bool(found and (self.plan.fit_options.get("generation") or self.plan.model.generation))
        counts = reporting_periods(self.window, self.main).counts
        if self.plan.model.level(self.main):
            counts = self.window.table[self.main].dropna().to_numpy()[1:]
        return bool(len(counts) >= FEWEST_REPORTS - 1 and counts.any() and (active.any() or not len(active)))

    def knows(self, series: str) -> bool:
        """Whether a series has a week of history, and was reported in the last week."""
        known = np.flatnonzero(np.isfinite(self.cases.series(series)))
        return len(known) > 1 and known[-1] - known[0] >= WEEK and known[-1] >= len(self.cases.dates) - WEEK

    def daily(self, series: str) -> np.ndarray:
        """The new counts of each day up to the origin, with late reports added and gaps filled."""
        return np.maximum(filled(self.completed[series].daily), 0)

    def expected(self) -> pd.DataFrame:
        """By date, what each counted target is expected to be once all its reports are in."""
        columns: dict[str, pd.Series] = {}
        for series in self.counted:
            daily = pd.Series(self.completed[series].daily, self.cases.dates)
            columns |= zip(count_targets(series), (daily, daily.rolling(WEEK).sum()), strict=False)
        columns |= {READINGS[name]: reading.weekly for name, reading in self.readings.items()}
        return pd.DataFrame(
            columns, pd.date_range(self.cases.dates[0], periods=len(self.cases.dates) + self.extra_days)
        )

    def level(self, series: str) -> np.ndarray:
        """The people on each day up to the origin, with gaps filled."""
        return np.maximum(filled(self.cases.series(series)), 0)

    def period_totals(self, series: str, new: np.ndarray) -> Quantiles:
        """Where reports are rarer than weekly, the count of the reporting period that ends on each day ahead.

        `new` has a row for each day ahead, and a column for each draw or level.
        """
        if self.report_days <= WEEK:
            return {}
        spans = period_days(pd.date_range(self.date, periods=len(new) + 1)[1:], self.report_days)
        known = np.pad(self.daily(series), (spans.max(), 0), mode="edge")[-spans.max() :]
        totals = np.concatenate([np.tile(known[:, None], new.shape[1]), new]).cumsum(axis=0)
        ends = len(known) + np.arange(len(new))
        return {count_targets(series)[2]: totals[ends] - totals[ends - spans]}

    @cached_property
    def deaths(self) -> float:
        """The death toll at the origin. Days since its last report count at that report's pace."""
        toll = self.cases.series("deaths")
        last = np.flatnonzero(np.isfinite(toll))[-1]
        late = np.nansum(self.completed["deaths"].daily - reported_by_day(self.cases, "deaths"))
        return toll[last] + late + (len(toll) - 1 - last) * self.daily("deaths")[-1]

    def fit(self, joint: bool) -> Fit:
        """With `joint`, it is to see the readings beside the counts."""
        if joint not in self.fits:
            try:
                fitted: Any = self.group_fit if self.coupled else self._fit(self._fitted_days(joint))
            except InputError as error:
                if not joint or self.series in READINGS:
                    raise
                fitted = self._fit(self._fitted_days(joint=False))
                self.warnings.append(f"The fit behind the forecast leaves the readings out. {error}")
            self.fits[joint] = fitted.members[self.name] if self.coupled else fitted
            self.warnings += self.fits[joint].training_warnings
            if not fitted.passed:
                self.warnings.append(
                    "The fit behind this forecast failed its verification, so treat it with care."
                )
        return self.fits[joint]

    @property
    def group_fit(self) -> GroupFit:
        if "fit" not in self.learned:
            groups = Groups({peer.name: peer._fitted_days(joint=False) for peer in self.peers})
            self.learned["fit"] = self._fit(groups)
        return self.learned["fit"]

    def _fitted_days(self, joint: bool) -> Cases:
        all_days = any(self.plan.fit_options.get(name) for name in _NEED_ALL_DAYS)
        known = self.cases.as_revised() if all_days else self.window
        readings = {name: rows for name, rows in known.readings.items() if joint and name in self.readings}
        return replace(known, readings=readings)

    def _fit(self, window: Cases | Groups) -> Any:
        """The saved fit if it will serve, and otherwise a count fit of the window."""
        from pinn_sir.pinn.fit import fit

        plan = self.plan
        if plan.saved is not None and (saved := plan.saved.fit_behind(self.name)) is not None:
            one = next(iter(saved.members.values()))
            has_posterior = one.loss.preset.has_posterior
            if has_posterior and one.dates[-1] == self.date:
                return saved
            cause = f"does not end on {self.date:%Y-%m-%d}" if has_posterior else "has no posterior"
            self.warnings.append(
                f"The saved fit {cause}, so its last {len(self.window.dates)} days were fitted again "
                "under loss=counts, with its model and fixed rates but no terms, inputs or initial state."
            )
        model = plan.model.shifted((next(iter(window.members.values())).dates[0] - self.cases.dates[0]).days)
        loss = for_series_of(asdict(plan.loss), window.members.values(), [peer.cases for peer in self.peers])
        return fit(window, model=model, rates=plan.rates, loss=loss, seed=plan.seed, **plan.fit_options)


@dataclass
class Forecaster(ABC):
    """A subclass's fields are its `forecaster.*` config keys."""

    name: str

    @property
    def makes_fit(self) -> bool:
        """Whether it trains the networks, so that the options of a fit matter to it."""
        return False

    @abstractmethod
    def predict(self, origin: Origin) -> Quantiles:
        """The quantiles of every target that the origin knows."""
