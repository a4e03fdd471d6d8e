"""Add up regions without counting a total twice, and without letting a blank cell make the total fall."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np

from pinn_sir.data.assembly import nesting
from pinn_sir.data.assembly.selection import Selection, is_total_name
from pinn_sir.data.parsing.periods import iso
from pinn_sir.data.repairing.falls import carry_forward
from pinn_sir.data.settings import PER_REPORT
from pinn_sir.data.text import Remarks, listing, plural, quoted, setting
from pinn_sir.errors import InputError

# A blank region up to this share of the total keeps its last value. A larger one makes the total unknown.
_SMALL_SHARE = 0.02
_LARGE_SHARE = 0.1
# A zero is no chance after so many reports of at least so many cases.
_STEADY_REPORTS = 7
_FAR_ABOVE_ZERO = 10
# A total below this share of the other rows' sum means that they count most cases twice.
_TWICE_OVER = 0.67
# The units to add: with the file's own total rows where it has them, and with their parts instead.
Plans: TypeAlias = tuple[list[int], list[int]]


@dataclass
class Aggregator:
    """Adds a table's units. A matrix has a row for each day from `first_day`, and a column for each unit."""

    name: str
    selection: Selection
    first_day: int
    remarks: Remarks
    # The ordinals of the days that were asked for.
    kept: range
    # Where a column says which kind of place each is: the kind of each name, and how to choose one kind.
    kinds: Mapping[str, str] = field(default_factory=dict)
    cure: str = ""
    # The places among which some still hold the cases of others, though their total is known.
    overlapping: list[str] = field(default_factory=list)

    def without_overlap(self, matrix: np.ndarray, own_rows: set[tuple[str, ...]]) -> Plans:
        """`own_rows` collects the rows that stand for a region, so that its other files take them too."""
        units = self.selection.units
        if same := [number for number, unit in enumerate(units) if unit in own_rows]:
            return same, same
        # Each unit's days then lie side by side, which makes weighing thousands of units quick.
        matrix, plans = np.asfortranarray(matrix), []
        for path in self.selection.regions or [()]:
            inside = [number for number, unit in enumerate(units) if unit[: len(path)] == path]
            plans.append(self._resolve(matrix, inside, len(path)))
        totals, parts = (sorted({unit for plan in plans for unit in plan[side]}) for side in (0, 1))
        if len(totals) == 1 < len(units) and totals == parts:
            own_rows.add(units[totals[0]])
        if len(totals) > 1:
            self.remarks.notes.append(
                f"{self.name}: the rows of {listing(map(self.label, totals), 4)} are added up."
            )
        return totals, parts

    def label(self, unit: int) -> str:
        return next((name for name in reversed(self.selection.units[unit]) if name), "(no name)")

    def _resolve(self, matrix: np.ndarray, units: list[int], depth: int) -> Plans:
        if len(units) == 1:
            return units, units
        members = defaultdict(list)
        for unit in units:
            members[self.selection.units[unit][depth]].append(unit)
        plans = {name: self._resolve(matrix, group, depth + 1) for name, group in members.items()}
        if len(plans) == 1:
            return next(iter(plans.values()))
        series = {name: _known_sum(_columns(matrix, plan[0])) for name, plan in plans.items()}
        whole, parts = self._whole_and_parts(series)
        in_parts = [unit for name in parts for unit in plans[name][1]]
        if whole is None:
            return [unit for name in parts for unit in plans[name][0]], in_parts
        self.remarks.notes.append(
            f"{self.name}: the row {quoted(self.label(plans[whole][0][0]))} stands for the whole, "
            f"so {listing(parts, 4)} {'is' if len(parts) == 1 else 'are'} not added to it."
        )
        return plans[whole][0], in_parts if whole else plans[whole][1]

    def _whole_and_parts(self, series: dict[str, np.ndarray]) -> tuple[str | None, list[str]]:
        """The name of the row that stands for all the others, if there is one, and the names of the rest."""
        if len({self.kinds.get(name) for name in series} - {None}) > 1:
            return self._one_level(series)
        sizes = {name: values.sum(where=values > 0) for name, values in series.items()}
        totals = [name for name in series if is_total_name(name)]
        largest = max(totals or series, key=lambda name: sizes[name])
        parts = [name for name in series if name not in totals and name != largest]
        if not parts:
            return largest, [name for name in series if name != largest]
        places = {name: values for name, values in series.items() if name not in totals}
        sums = nesting.sums_of_others(places) if len(places) > 2 else []
        if inner := [name for name in sums if name != largest]:
            self.remarks.notes.append(f"{self.name}: {listing(inner, 4)} repeat the cases of other rows.")
            parts = [name for name in parts if name not in sums]
        others = np.array([series[name] for name in parts]).T
        both = np.isfinite(series[largest]) & np.isfinite(others).any(axis=1)
        whole, added = series[largest][both], np.nansum(others, axis=1)[both]
        ratio = whole.sum() / added.sum() if added.sum() > 0 else np.inf
        covers_all = is_total_name(largest, plain=True) and sizes[largest] == max(sizes.values())
        if (ratio < _TWICE_OVER and covers_all) or (ratio < 0.97 and nesting.times_over(series, largest) > 1):
            self.overlapping += parts
            return largest, parts
        if totals:
            if ratio < 0.9 or not both.any():
                self.remarks.notes.append(f"{self.name}: the subtotals {listing(totals, 4)} are left out.")
                return None, parts
            return largest, parts
        # A row with no name at this level is its parent's own: the total, or a country less its territories.
        if largest == "" and ratio > 0.98 and (ratio < 1.5 or self.selection.regions):
            return largest, parts
        if abs(ratio - 1) < 0.5 and self._is_unnamed_total(largest, parts, whole, others[both]):
            return largest, parts
        if sums:
            self.remarks.warnings.append(
                f"{self.name}: {listing(sums, 4)} are left out as sums of other places. No row gives the "
                "whole, so check that none of the rest lies within another."
            )
        return None, [name for name in series if name not in sums]

    def _one_level(self, series: dict[str, np.ndarray]) -> tuple[str | None, list[str]]:
        """The finest level that holds all the cases, and the one place that holds them too, if any."""
        levels = nesting.complete_levels(series, self.kinds)
        whole = levels[0][0] if len(levels[0]) == 1 else None
        if len(levels) > 1:
            kind = quoted(self.kinds.get(levels[-1][0], ""))
            self.remarks.notes.append(
                f"{self.name}: each level holds all the cases, and the finest is {kind}. {self.cure}"
            )
            return whole, levels[-1]
        if whole is None:
            raise InputError(
                f"{self.name} has places of several levels, which may hold the same cases. {self.cure}"
            )
        parts = [name for name in series if name != whole]
        self.overlapping += parts if len({self.kinds.get(name) for name in parts}) > 1 else []
        return whole, parts

    def _is_unnamed_total(self, name: str, parts: list[str], whole: np.ndarray, others: np.ndarray) -> bool:
        """Whether a row with an ordinary name, such as the country's, is the sum of the others."""
        others = others[:, np.nansum(others, axis=0) > 0]
        complete = np.isfinite(others).all(axis=1)
        # Days without a case add up whatever the row is, so they alone prove nothing.
        days = complete if (whole[complete] > 0).any() else slice(None)
        whole, others = whole[days], np.nan_to_num(others[days])
        misses = np.abs(whole - others.sum(axis=1))
        if others.shape[1] < 2 or misses.sum() > 0.03 * whole.sum():
            return False
        exact = np.mean(misses[whole > 0] <= 1e-9 * whole[whole > 0]) >= 0.9
        if exact and np.linalg.matrix_rank(others) == 1 and others.shape[1] == 2:
            raise InputError(
                f"{self.name}: {quoted(name)} equals the sum of {listing(parts)}, so it may be their total. "
                f"If it is, set {setting('region', name)}; "
                f"if not, {setting('region', '+'.join([name, *parts]))}"
            )
        if exact or (others.shape[1] >= 4 and not nesting.differ_by_chance(whole, others.sum(axis=1))):
            return True
        self.remarks.warnings.append(
            f"{self.name}: {quoted(name)} is close to the sum of the other regions, but was added to them. "
            f"If it is their total, set {setting('region', name)}"
        )
        return False

    def add_levels(self, matrix: np.ndarray, units: list[int], series: str) -> np.ndarray:
        """The total of a cumulative or current count. A region counts as 0 until its first value."""
        cells, remark = _columns(matrix, units), partial(self._remark, self.remarks.notes, series, units)
        if len(units) == 1:
            return cells[:, 0]
        if series in PER_REPORT and ((cells[1:] <= 0) & ~(cells[:-1] <= 0)).any():
            reset, harmful = _resets(cells)
            remark(reset & ~harmful, "drops to zero", "and is added as it stands")
            remark(reset & harmful, "drops to zero", "which is taken for a blank")
            cells = np.where(reset & harmful, np.nan, cells)
        if np.isfinite(cells).all():
            return cells.sum(axis=1)
        carried = carry_forward(cells)
        reported, blank = np.isfinite(cells).any(axis=1), np.isnan(cells) & (carried != 0)
        total = np.where(reported, carried.sum(axis=1), np.nan)
        unsure = reported & (carried.sum(axis=1, where=blank) > _SMALL_SHARE * total)
        # Regions that report on different days would otherwise leave no total at all.
        if unsure.sum() > 0.8 * reported.sum():
            unsure[:] = False
        unseen, unknown = _before_late_entries(cells, total) & reported[:, None], unsure[:, None]
        remark(blank & unknown, "is blank", "so the total is unknown there")
        remark(blank & reported[:, None] & ~unknown, "is blank", "so its last value is added")
        remark(unseen, "is not yet given", "so the total is unknown there")
        return np.where(unsure | unseen.any(axis=1), np.nan, total)

    def add_reports(self, matrix: np.ndarray, units: list[int], series: str) -> np.ndarray:
        """The total of a per-report count."""
        cells, warn = _columns(matrix, units), partial(self._remark, self.remarks.warnings, series, units)
        known = np.isfinite(cells)
        blank = ~known & known.any(axis=1, keepdims=True) & np.maximum.accumulate(known)
        warn(blank, "is blank", "so the total may be too low there (see data.absent)")
        if len(units) > 1:
            silent = _fallen_silent(cells[: max(self.kept.stop - self.first_day, 1)])
            warn(silent, "is zero", "as if it had stopped reporting")
            warn(_before_joining(cells), "is not yet given", "so the total rises where it joins")
        return _known_sum(cells)

    def _remark(
        self, remarks: list[str], series: str, units: list[int], marked: np.ndarray, what: str, effect: str
    ) -> None:
        every_day = self.first_day + np.arange(len(marked))[:, None]
        marked = marked & (every_day >= self.kept.start) & (every_day < self.kept.stop)
        days = np.flatnonzero(marked.any(axis=1))
        if len(days):
            names = [self.label(units[column]) for column in np.flatnonzero(marked.any(axis=0))]
            remarks.append(
                f"{self.name}: {series} of {listing(names, 3)} {what} on {plural(len(days), 'day')} "
                f"from {iso(self.first_day + days[0])}, {effect}."
            )


def _columns(matrix: np.ndarray, units: list[int]) -> np.ndarray:
    run = units == list(range(units[0], units[-1] + 1))
    return matrix[:, units[0] : units[-1] + 1] if run else matrix[:, units]


def _known_sum(cells: np.ndarray) -> np.ndarray:
    if cells.shape[1] == 1:
        return cells[:, 0]
    return np.where(np.isfinite(cells).any(axis=1), np.nansum(cells, axis=1), np.nan)


def _resets(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells in which a cumulative count is back at zero, and the units that so make the total fall."""
    reset = (cells <= 0) & np.logical_or.accumulate(cells > 0)
    falls = np.diff(carry_forward(cells).sum(axis=1), prepend=0) < 0
    return reset, (reset & ~np.roll(reset, 1, axis=0) & falls[:, None]).any(axis=0)


def _fallen_silent(cells: np.ndarray) -> np.ndarray:
    """The zeros that end a region's reports, where the reports just before were all far above zero."""
    silent = (cells == 0) & ~np.logical_or.accumulate(cells[::-1] > 0)[::-1]
    for unit in np.flatnonzero(silent.any(axis=0)):
        before = cells[np.isfinite(cells[:, unit]) & ~silent[:, unit], unit][-_STEADY_REPORTS:]
        silent[:, unit] &= len(before) > 0 and before.min() >= _FAR_ABOVE_ZERO
    return silent


def _before_joining(cells: np.ndarray) -> np.ndarray:
    """The reports before a region's first one, where that comes late and is a large part of the total."""
    known = np.isfinite(cells)
    first, reported = known.argmax(axis=0), known.any(axis=1)
    entry = cells[first, np.arange(cells.shape[1])]
    # Regions that report on different weekdays all begin within a week.
    late = first >= reported.argmax() + 7
    large = entry > np.fmax(_LARGE_SHARE * np.nansum(cells[first], axis=1), _FAR_ABOVE_ZERO)
    return late & large & reported[:, None] & (np.arange(len(cells))[:, None] < first)


def _before_late_entries(cells: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The days on which a region that enters with a large count must have had cases already."""
    columns, first = np.arange(cells.shape[1]), np.isfinite(cells).argmax(axis=0)
    entry = np.nan_to_num(cells[first, columns])
    week_later = np.fmax.reduce(cells[np.minimum(first + np.arange(8)[:, None], len(cells) - 1), columns])
    days_of_cases = np.round(7 * entry / np.fmax(week_later - entry, 1e-9))
    days = np.arange(len(cells))[:, None]
    large = entry > np.fmax(_LARGE_SHARE * total[first], 10)
    return large & (days < first) & (days > first - days_of_cases)
