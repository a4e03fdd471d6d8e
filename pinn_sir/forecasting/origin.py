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
from pinn_sir.forecasting.late_reports import Completed, complete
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


@dataclass(eq=False)
class Origin:
    """`cases` ends on the last report that the forecast uses. Forecasters share the one fit."""

    cases: Cases
    model: Model
    rates: dict[str, Any]
    settings: OriginSettings
    seed: int = 0
    loss: LossSettings = field(default_factory=LossSettings)
    # The other keywords of `fit`, which are passed on as they are.
    fit_options: Mapping[str, Any] = field(default_factory=dict)
    # A saved fit of this population, or of all the groups.
    saved: Any = None
    # The name of this one, among groups that infect each other under `model`.
    group: str | None = None
    # The series that a hub asks for, if it names one.
    wanted: str | None = None
    # The origins of all regions of the round, and what has been learned from them together.
    peers: list[Origin] = field(default_factory=list, repr=False)
    learned: dict[object, Any] = field(default_factory=dict, repr=False)
    # The days by which these reports end before the round's last.
    extra_days: int = 0
    # Each share or concentration. They may go on after the last count.
    readings: dict[str, Reading] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list)
    # Why the last count of the main series may not be true, if there is a reason.
    doubt: str = ""
    # Whether `fit` is to see the readings beside the counts. Each forecaster sets it.
    joint: bool = False
    _fits: dict[bool, Fit] = field(default_factory=dict, init=False, repr=False)
    _completed: dict[str, Completed] = field(default_factory=dict, init=False, repr=False)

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

    @property
    def date(self) -> pd.Timestamp:
        return self.cases.dates[-1]

    @property
    def horizon(self) -> int:
        return self.settings.horizon + self.extra_days

    @cached_property
    def series(self) -> str:
        """The series that matters most."""
        return self.wanted or main_series(self.cases)

    @cached_property
    def counted(self) -> list[str]:
        """The series that are forecast by day and by week."""
        return list(filter(self.knows, counted_series(self.model, self.series)))

    @cached_property
    def levels(self) -> list[str]:
        """The series of people as they stand, such as the active cases."""
        return list(filter(self.knows, ("active", *self.model.levels)))

    @cached_property
    def report_days(self) -> float:
        """The usual days between the last reports."""
        return usual_gap(report_dates(self.cases))

    def rng(self) -> np.random.Generator:
        """A new generator, so that no forecast depends on which others were made."""
        return np.random.default_rng(self.seed)

    @cached_property
    def window(self) -> Cases:
        """The recent days, from a report on. Rare reports lengthen it."""
        reports = report_dates(self.cases)
        earlier = reports[reports <= self.date - pd.Timedelta(days=self.settings.window)]
        start = min(earlier[-1], reports[-RECENT_REPORTS:][0]) if len(earlier) else reports[0]
        window = self.cases.as_revised().between(start, None)
        if (rows := window.readings.get(main_series(self.cases))) is None:
            return window
        # Samples cover only their own days, so the days before the first one hold nothing to fit.
        return window.between(day_before(rows).min(), None)

    @property
    def has_epidemic(self) -> bool:
        """Whether the window has enough reports, and any cases, to learn rates from."""
        active = self.window.series("active")
        active = active[np.isfinite(active)]
        series = main_series(self.cases)
        if series in READINGS:
            # Readings alone can be fitted only under a generation interval.
            found = self.window.readings[series]["value"].count() >= FEWEST_REPORTS
            return bool(found and (self.fit_options.get("generation") or self.model.generation))
        counts = reporting_periods(self.window, series).counts
        if self.model.level(series):
            counts = self.window.table[series].dropna().to_numpy()[1:]
        return bool(len(counts) >= FEWEST_REPORTS - 1 and counts.any() and (active.any() or not len(active)))

    def knows(self, series: str) -> bool:
        """Whether a series has a week of history, and was reported in the last week."""
        known = np.flatnonzero(np.isfinite(self.cases.series(series)))
        return len(known) > 1 and known[-1] - known[0] >= WEEK and known[-1] >= len(self.cases.dates) - WEEK

    def completed(self, series: str) -> Completed:
        if series not in self._completed:
            self._completed[series] = complete(self.cases, series, self.loss.completeness)
            self.warnings += self._completed[series].warnings
        return self._completed[series]

    def daily(self, series: str) -> np.ndarray:
        """The new counts of each day up to the origin, with late reports added and gaps filled."""
        return np.maximum(filled(self.completed(series).daily), 0)

    def expected(self) -> pd.DataFrame:
        """By date, what each counted target is expected to be once all its reports are in."""
        columns: dict[str, pd.Series] = {}
        for series in self.counted:
            daily = pd.Series(self.completed(series).daily, self.cases.dates)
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
        late = np.nansum(self.completed("deaths").daily - reported_by_day(self.cases, "deaths"))
        return toll[last] + late + (len(toll) - 1 - last) * self.daily("deaths")[-1]

    @property
    def fit(self) -> Fit:
        if self.joint not in self._fits:
            try:
                fitted = self._fit(self._fitted_days(self.joint)) if self.group is None else self.group_fit
            except InputError as error:
                if not self.joint or self.series in READINGS:
                    raise
                fitted = self._fit(self._fitted_days(joint=False))
                self.warnings.append(f"The fit behind the forecast leaves the readings out. {error}")
            own = self._fits[self.joint] = fitted.members[self.group or next(iter(fitted.members))]
            self.warnings += own.training_warnings
            if not fitted.passed:
                self.warnings.append(
                    "The fit behind this forecast failed its verification, so treat it with care."
                )
        return self._fits[self.joint]

    @property
    def group_fit(self) -> GroupFit:
        if "fit" not in self.learned:
            self.learned["fit"] = self._fit(
                Groups({str(x.group): x._fitted_days(joint=False) for x in self.peers})
            )
        return self.learned["fit"]

    def _fitted_days(self, joint: bool) -> Cases:
        all_days = any(self.fit_options.get(name) for name in _NEED_ALL_DAYS)
        known = self.cases.as_revised() if all_days else self.window
        readings = {name: rows for name, rows in known.readings.items() if joint and name in self.readings}
        return replace(known, readings=readings)

    def _fit(self, window: Cases | Groups) -> Any:
        """The saved fit if it will serve, and otherwise a count fit of the window."""
        from pinn_sir.pinn.fit import fit

        if self.saved is not None:
            saved = next(iter(self.saved.members.values()))
            has_posterior = saved.loss.preset.has_posterior
            if has_posterior and saved.dates[-1] == self.date:
                return self.saved
            cause = f"does not end on {self.date:%Y-%m-%d}" if has_posterior else "has no posterior"
            self.warnings.append(
                f"The saved fit {cause}, so its last {len(self.window.dates)} days were fitted again "
                "under loss=counts, with its model and fixed rates but no terms, inputs or initial state."
            )
        model = self.model.shifted((next(iter(window.members.values())).dates[0] - self.cases.dates[0]).days)
        everywhere = [self.cases, *(peer.cases for peer in self.peers)]
        loss = for_series_of(asdict(self.loss), window.members.values(), everywhere)
        return fit(window, model=model, rates=self.rates, loss=loss, seed=self.seed, **self.fit_options)

    def forget_fit(self) -> None:
        """Keeps the memory of a round flat in its regions."""
        self._fits.clear()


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
