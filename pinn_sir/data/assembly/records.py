"""One table's numbers for the chosen region, by day and unit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.aggregation import Aggregator
from pinn_sir.data.assembly.dated_table import DatedTable
from pinn_sir.data.assembly.nesting import level_column
from pinn_sir.data.assembly.revisions import ALL_DAYS, Changes, Revisions, build_triangle
from pinn_sir.data.assembly.selection import select
from pinn_sir.data.assembly.timeline import kept_days, require_span
from pinn_sir.data.cases import to_day
from pinn_sir.data.parsing import headers, layout
from pinn_sir.data.parsing.numerals import holds_numbers, read_numbers
from pinn_sir.data.parsing.periods import iso, to_dates
from pinn_sir.data.parsing.row_filter import offer_where
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.repairing.falls import carry_forward
from pinn_sir.data.settings import PER_REPORT, SERIES_OF, DataSettings
from pinn_sir.data.text import Remarks, plural, quoted, setting, tidy
from pinn_sir.data.triangle import Triangle
from pinn_sir.errors import InputError

_MOST_CELLS = 100_000_000


class Choice(NamedTuple):
    """A column and the role in which it is read."""

    header: str
    role: str
    reason: str = ""
    # Whether it was recognised beside another series, which can be read without it.
    optional: bool = False

    @property
    def per_report(self) -> bool:
        return self.role.startswith("new_")


class Records:
    """A slot is a day of a unit. Where the table has revisions, a slot has a row for each."""

    def __init__(self, dated: DatedTable, settings: DataSettings, remarks: Remarks) -> None:
        self.table, timeline, levels, self.revisions, rows, self.calendar = dated
        self.settings, self.remarks = settings, remarks
        # Whether a date's count is the sum of its rows.
        self.rows_add_up = bool(self.table.line_list or (self.revisions and not self.revisions.snapshots))
        self.absent_is_zero = settings.absent == "zero" or (settings.absent is None and self.rows_add_up)
        date_columns = timeline.columns + ([self.revisions.column] if self.revisions else [])
        self.selection = select(self.table, rows, levels, settings, date_columns)
        self.moments = timeline.moments[self.selection.rows]
        days = self.moments.astype(np.int64)
        # Where a missing row is a zero, the series runs for as long as the table does.
        spanned = self.calendar if self.absent_is_zero else days
        self.first_day, last_day = int(spanned.min()), int(spanned.max())
        require_span(self.table.name, self.first_day, last_day)
        self.shape = (last_day - self.first_day + 1, len(self.selection.units))
        if self.shape[0] * self.shape[1] > _MOST_CELLS:
            raise InputError(
                f"{self.table.name} has too many regions and days to add up. Choose one data.region."
            )
        self.slots = (days - self.first_day) * self.shape[1] + self.selection.unit_of_row
        kinds, cure = self._kinds_of_places()
        self.aggregator = Aggregator(
            self.table.name, self.selection, self.first_day, remarks, kept_days(settings), kinds, cure
        )
        # The columns that give neither the date nor the place.
        taken = date_columns + self.selection.levels
        self.free_columns = [header for header in self.table.headers if header not in taken]
        # The columns to read, once `roles.py` has chosen them.
        self.choices: list[Choice] = []
        self._values: dict[str, np.ndarray] = {}
        self._unchecked: dict[str, np.ndarray] = {}
        self._changes: dict[str, Changes] = {}

    @property
    def dates(self) -> pd.DatetimeIndex:
        return to_dates(self.first_day + np.arange(self.shape[0]))

    @property
    def numeric_columns(self) -> list[str]:
        return [header for header in self.free_columns if holds_numbers(self.table, header)]

    @property
    def counted(self) -> list[Choice]:
        """The columns that are added up, as measurements are not."""
        return [choice for choice in self.choices if choice.role in (*SERIES_OF, *self.settings.series)]

    @property
    def constant_labels(self) -> dict[str, str]:
        """What the columns that never change say, such as one of units."""
        rows = self.selection.rows[:: max(1, len(self.selection.rows) // 200)]
        cells = self.table.cells[self.free_columns].iloc[rows]
        return {header: tidy(cells[header].iloc[0]) for header in cells if cells[header].nunique() == 1}

    def labels_of(self, header: str) -> list[str]:
        """What may say what a bare `value` is: the columns that never change, and the file's name."""
        if header != self.table.named_after_file and not headers.is_bare_value(header):
            return []
        return [*self.constant_labels.values(), layout.file_stem(self.table).removesuffix("s")]

    def values(self, header: str) -> np.ndarray:
        if header not in self._values:
            named = [self.table.find(name) for name in self.settings.headers]
            beside = [other for other in self.free_columns if headers.meaning(other) or other in named]
            values = read_numbers(self.table, header, self.selection.rows, self.settings.decimal, beside)
            if (unit := headers.unit(header)) > 1:
                values = (values * unit).round(6)
                self.remarks.notes.append(f"{self.table.place(header)} is multiplied by {unit:,}.")
            self._values[header] = values
        return self._values[header]

    def scale(self, header: str, factors: np.ndarray) -> None:
        """Multiply a column by a factor for each row, or by one for all."""
        self._values[header] = (self.values(header) * factors).round(6)
        self._unchecked.pop(header, None)

    def unchecked(self, header: str) -> np.ndarray:
        """A column by day and unit, without checking repeated days."""
        if header not in self._unchecked:
            values = self.values(header)
            known: Any = slice(None) if np.isfinite(values).all() else np.flatnonzero(np.isfinite(values))
            if self.revisions and self.revisions.snapshots:
                order = np.argsort(self.revisions.days[self.selection.rows], kind="stable")
                known = order[np.isfinite(values[order])]
            add = self.rows_add_up or (self.settings.duplicates == "sum" and not self.revisions)
            self._unchecked[header] = self._by_slot(self.slots[known], values[known], add=add)
        return self._unchecked[header]

    def matrix(self, header: str, role: str) -> np.ndarray:
        """A column by day and unit, in its latest version, with repeated days settled."""
        values, matrix = self.values(header), self.unchecked(header)
        if self.revisions:
            slots, reported, changes = self._changes_of(header, self.revisions)
            # Cases.known_on winds back the other series, but an active count has no triangle.
            if _is_level(role) and self.settings.as_of:
                known = reported <= to_day(self.settings.as_of, "data.as_of").toordinal()
                slots, changes = slots[known], changes[known]
            matrix = self._by_slot(slots, changes, add=True)
        elif np.count_nonzero(np.isfinite(values)) != np.count_nonzero(np.isfinite(matrix)):
            slots, settled = self._settled(header, self.slots, per_report=role.startswith("new_"))
            matrix = self._by_slot(slots, settled, add=False)
        return self._with_absent_rows(matrix, role) if self.absent_is_zero else matrix

    def triangle(self, header: str, role: str, units: list[int], total: np.ndarray) -> Triangle | None:
        """How the `total` of some units became known, if the table says."""
        dates = np.flatnonzero(np.isfinite(total))
        if not self.revisions or _is_level(role) or not len(dates):
            return None
        slots, reported, changes = self._changes_of(header, self.revisions)
        days, unit = np.divmod(slots, self.shape[1])
        chosen = np.isin(unit, units) & np.isin(days, dates)
        return build_triangle(
            Changes(self.first_day + days[chosen], reported[chosen], changes[chosen]),
            self.first_day + dates,
            self.revisions,
            cumulative=role in PER_REPORT,
            absent_is_zero=self.absent_is_zero,
        )

    def _kinds_of_places(self) -> tuple[dict[str, str], str]:
        selection = self.selection
        header = level_column(self.table) if selection.depth and len(selection.units) > 1 else None
        if header is None or header in selection.levels:
            return {}, ""
        rows = selection.rows[np.unique(selection.unit_of_row, return_index=True)[1]]
        places = [unit[selection.depth - 1] for unit in selection.units]
        kinds = self.table.by_row(header, str, object)[rows]
        return dict(zip(places, kinds, strict=True)), offer_where(self.table, [header])

    def _by_slot(self, slots: np.ndarray, values: np.ndarray, *, add: bool) -> np.ndarray:
        cells = np.full(self.shape[0] * self.shape[1], np.nan)
        cells[slots] = values
        return (cells * 0 + np.bincount(slots, values, len(cells)) if add else cells).reshape(self.shape)

    def _with_absent_rows(self, matrix: np.ndarray, role: str) -> np.ndarray:
        """Zero, or an unchanged total, wherever a row could have stood. A blank cell stays unknown."""
        absent = np.zeros(self.shape, dtype=bool)
        absent[self.calendar - self.first_day] = True
        absent.flat[self.slots] = False
        # A series of the user's own may be a total, which must not fall to zero.
        carried = role != "active" and not role.startswith("new_")
        return np.where(absent, carry_forward(matrix) if carried else 0.0, matrix)

    def _changes_of(self, header: str, revisions: Revisions) -> Changes:
        """By how much each slot's count changed on each report date."""
        if header not in self._changes:
            days = revisions.days[self.selection.rows].astype(np.int64)
            keys, counts = self._settled(header, self.slots * ALL_DAYS + days, per_report=True)
            slots, reported = np.divmod(keys, ALL_DAYS)
            if revisions.snapshots:
                counts = counts - np.where(np.diff(slots, prepend=-1), 0, np.roll(counts, 1))
            self._changes[header] = Changes(slots, reported, counts)
        return self._changes[header]

    def _settled(self, header: str, keys: np.ndarray, *, per_report: bool) -> tuple[np.ndarray, np.ndarray]:
        """The keys in order and the one value of each, where rows with the same key are duplicates."""
        values = self.values(header)
        if self.table.line_list and (values == 1).all():
            distinct, sizes = np.unique(keys, return_counts=True)
            return distinct, sizes.astype(float)
        known = np.flatnonzero(np.isfinite(values))
        distinct, first, sizes = np.unique(keys[known], return_index=True, return_counts=True)
        settled, repeated = values[known[first]], sizes > 1
        if not repeated.any():
            return distinct, settled
        rows = pd.DataFrame({"key": keys, "moment": self.moments, "value": values}).take(known)
        rows = rows[rows.key.isin(distinct[repeated])].sort_values("moment", kind="stable")
        rule = "sum" if self.table.line_list else self.settings.duplicates
        if rule == "ask":
            self._require_agreement(header, rows, per_report)
        settled[repeated] = rows.groupby("key").value.agg("last" if rule == "ask" else rule)
        outcome = {"sum": "they are added up", "first": "the first counts"}.get(rule, "only the last counts")
        self.remarks.notes.append(
            f"{self.table.name}: {plural(repeated.sum(), 'date')} from {iso(rows.moment.min())} "
            f"with more than one row; {outcome}."
        )
        return distinct, settled

    def _require_agreement(self, header: str, rows: pd.DataFrame, per_report: bool) -> None:
        """Repeats must be copies, or later updates of a total within the day."""
        groups = rows.groupby("key" if per_report else ["key", "moment"]).value
        clashing = rows[groups.transform("min") != groups.transform("max")]
        # In a list with a row for each case, equal rows are different people.
        ones = (self.values(header) == 1).all() and 2 * len(rows) > len(self.slots)
        if ones or self.rows_add_up:
            clashing = rows
        if clashing.empty:
            return
        clash = clashing[clashing.key == clashing.key.iloc[0]]
        other = int((clash.value != clash.value.iloc[0]).to_numpy().argmax()) or 1
        pair, (one, two) = self.selection.rows[clash.index[[0, other]]], clash.value.iloc[[0, other]]
        cure = "Remove the wrong row, or set data.duplicates to first, last or sum."
        alike = self.table.cells.iloc[self.selection.rows[clash.index]]
        labels = [other for other in self.free_columns if other != header and _labels_rows(self.table, other)]
        if differing := [column for column in labels if alike[column].nunique() > 1][:3]:
            cure = (
                f"{offer_where(self.table, differing)}\nIf {quoted(differing[0])} names regions, set "
                f"{setting('columns.region', differing[0])} and data.region. If they are parts of one count, "
                "add them up with data.duplicates=sum."
            )
        if ones:
            cure += " If each row is one case, set data.line_list=true."
        lines = self.table.cells.index[pair]
        raise InputError(
            f"{self.table.place(header)}: {iso(clash.moment.iloc[0])} has duplicate rows, with {one:.10g} "
            f"(line {lines[0]}) and {two:.10g} (line {lines[1]}). {cure}"
        )


def _labels_rows(table: Table, header: str) -> bool:
    """Numbers that take only a few values, on many rows each, are the codes of groups."""
    cells = table.sample(header)
    few = len(set(cells)) <= min(len(cells) / 10, 20) and not headers.meaning(header)
    return not headers.is_personal(header) and (few or not holds_numbers(table, header))


def _is_level(role: str) -> bool:
    """Whether a column is taken as it stands, as the active cases are."""
    return role not in PER_REPORT and not role.startswith("new_")
