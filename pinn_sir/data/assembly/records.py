"""One table's numbers for the chosen region, by day and unit."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.aggregation import Aggregator
from pinn_sir.data.assembly.selection import Selection, is_all, region_columns, select, text_columns
from pinn_sir.data.assembly.timeline import Timeline, read_timeline, require_span
from pinn_sir.data.parsing import headers, layout
from pinn_sir.data.parsing.dates import iso, to_dates
from pinn_sir.data.parsing.numerals import holds_numbers, read_numbers
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import Remarks, plural, quoted, same_names, setting
from pinn_sir.errors import InputError

_MOST_CELLS = 100_000_000


def date_rows(table: Table, settings: DataSettings, remarks: Remarks) -> tuple[Table, Timeline, list[str]]:
    """A long table with the dates of its rows, and its columns of regions."""
    timeline = read_timeline(table, settings, remarks)
    levels = region_columns(table, settings.columns.region)
    if not levels and (columns := _columns_of_regions(table, timeline, settings)):
        table = layout.regions_into_rows(table, columns)
        timeline, levels = Timeline(timeline.columns, np.repeat(timeline.moments, len(columns))), ["region"]
    remarks.notes += table.notes
    return table, timeline, levels


def _columns_of_regions(table: Table, timeline: Timeline, settings: DataSettings) -> list[str]:
    """The columns of numbers, if each is a region and not a series."""
    if settings.region is None:
        return []
    columns = [
        header for header in table.headers if header not in timeline.columns and holds_numbers(table, header)
    ]
    if is_all(settings.region):
        series = [
            found for header in columns if (found := headers.meaning(header)) and header.lower() != "total"
        ]
        named = any(table.find(header) in columns for header in settings.columns.named().values())
        counted = (
            headers.meaning(table.name, file_name=True) or table.name in settings.columns.named().values()
        )
        return columns if len(columns) > 1 and counted and not series and not named else []
    return columns if same_names(str(settings.region), columns) else []


@dataclass
class Records:
    table: Table
    date_columns: list[str]
    selection: Selection
    moments: np.ndarray
    settings: DataSettings
    remarks: Remarks
    _values: dict[str, np.ndarray] = field(default_factory=dict)
    _unchecked: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, settings: DataSettings, remarks: Remarks) -> "Records":
        table, timeline, levels = date_rows(table, settings, remarks)
        dated = np.flatnonzero(np.isfinite(timeline.moments))
        selection = select(table, dated, levels, settings.region, timeline.columns)
        return cls(table, timeline.columns, selection, timeline.moments[selection.rows], settings, remarks)

    def __post_init__(self) -> None:
        days = self.moments.astype(np.int64)
        self.first_day = int(days.min())
        require_span(self.table.name, self.first_day, days.max())
        self.shape = (int(days.max()) - self.first_day + 1, len(self.selection.units))
        if self.shape[0] * self.shape[1] > _MOST_CELLS:
            raise InputError(
                f"{self.table.name} has too many regions and days to add up. Choose one data.region."
            )
        self.slots = (days - self.first_day) * self.shape[1] + self.selection.unit_of_row
        self.aggregator = Aggregator(self.table.name, self.selection, self.first_day, self.remarks)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return to_dates(self.first_day + np.arange(self.shape[0]))

    @property
    def free_columns(self) -> list[str]:
        """The columns that give neither the date nor the place."""
        taken = self.date_columns + self.selection.levels
        return [header for header in self.table.headers if header not in taken]

    def values(self, header: str) -> np.ndarray:
        if header not in self._values:
            named = [self.table.find(name) for name in self.settings.columns.named().values()]
            beside = [other for other in self.free_columns if headers.meaning(other) or other in named]
            values = read_numbers(self.table, header, self.selection.rows, self.settings.decimal, beside)
            if (unit := headers.unit(header)) > 1:
                values = (values * unit).round(6)
                self.remarks.notes.append(f"{self.table.place(header)} is multiplied by {unit:,}.")
            self._values[header] = values
        return self._values[header]

    def unchecked(self, header: str) -> np.ndarray:
        """A column by day and unit, without checking repeated days."""
        if header not in self._unchecked:
            values, cells = self.values(header), np.full(self.shape[0] * self.shape[1], np.nan)
            known = slice(None) if np.isfinite(values).all() else np.isfinite(values)
            cells[self.slots[known]] = values[known]
            if self.settings.duplicates == "sum":
                cells = cells * 0 + np.bincount(self.slots[known], values[known], len(cells))
            self._unchecked[header] = cells.reshape(self.shape)
        return self._unchecked[header]

    def matrix(self, header: str, *, per_report: bool) -> np.ndarray:
        """A column by day and unit, with repeated days settled."""
        values, matrix = self.values(header), self.unchecked(header)
        if np.count_nonzero(np.isfinite(values)) == np.count_nonzero(np.isfinite(matrix)):
            return matrix
        known, matrix = np.flatnonzero(np.isfinite(values)), matrix.copy()
        rule = self.settings.duplicates
        rows = pd.DataFrame(
            {"slot": self.slots[known], "moment": self.moments[known], "value": values[known]}, known
        )
        rows = rows[rows.slot.duplicated(keep=False)].sort_values("moment", kind="stable")
        if rule == "ask":
            self._require_agreement(header, rows, per_report)
        settled = rows.groupby("slot").value.agg("last" if rule == "ask" else rule)
        matrix.flat[settled.index.to_numpy()] = settled.to_numpy()
        outcome = {"sum": "they are added up", "first": "the first counts"}.get(rule, "only the last counts")
        self.remarks.notes.append(
            f"{self.table.name}: {plural(len(settled), 'date')} from {iso(rows.moment.min())} "
            f"with more than one row; {outcome}."
        )
        return matrix

    def _require_agreement(self, header: str, rows: pd.DataFrame, per_report: bool) -> None:
        """Repeats must be copies, or later updates of a total within the day."""
        groups = rows.groupby("slot" if per_report else ["slot", "moment"]).value
        clashing = rows[groups.transform("min") != groups.transform("max")]
        # In a list with a row for each case, equal rows are different people.
        if (self.values(header) == 1).all() and 2 * len(rows) > len(self.slots):
            clashing = rows
        if clashing.empty:
            return
        clash = clashing[clashing.slot == clashing.slot.iloc[0]]
        other = int((clash.value != clash.value.iloc[0]).to_numpy().argmax()) or 1
        pair, (one, two) = self.selection.rows[clash.index[[0, other]]], clash.value.iloc[[0, other]]
        cure = "Remove the wrong row, or set data.duplicates to first, last or sum."
        differing = [
            column
            for column in text_columns(self.table, self.date_columns)
            if self.table.cells[column].iloc[pair].nunique() > 1
        ]
        if differing:
            cure = (
                f"They differ in {quoted(differing[0])}. If that names regions, set "
                f"{setting('columns.region', differing[0])} and data.region. If not: {cure.lower()}"
            )
        lines = self.table.cells.index[pair]
        raise InputError(
            f"{self.table.place(header)}: {iso(clash.moment.iloc[0])} has duplicate rows, with {one:.10g} "
            f"(line {lines[0]}) and {two:.10g} (line {lines[1]}). {cure}"
        )
