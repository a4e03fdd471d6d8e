"""Give a table's rows their dates and places, once for all its regions."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pinn_sir.data.assembly.revisions import Revisions, read_revisions
from pinn_sir.data.assembly.selection import is_all, region_columns
from pinn_sir.data.assembly.timeline import Timeline, read_timeline
from pinn_sir.data.cases import to_day
from pinn_sir.data.measurements.names import is_site
from pinn_sir.data.parsing import headers, layout
from pinn_sir.data.parsing.numerals import numeric_columns
from pinn_sir.data.parsing.periods import distinct_days, iso, rhythm
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import Remarks, same_names
from pinn_sir.errors import InputError

# A line list is sparse if its last so many days with cases are, on average, further apart than this.
_RECENT_DAYS = 8
_SPARSE_GAP = 1.5


class DatedTable(NamedTuple):
    """A long table with what holds for all its regions."""

    table: Table
    timeline: Timeline
    # The columns that name places, from the largest kind to the smallest.
    levels: list[str]
    revisions: Revisions | None
    # The positions of the rows that are data, and every day on which one could have stood.
    rows: np.ndarray
    calendar: np.ndarray


def date_rows(table: Table, settings: DataSettings, remarks: Remarks) -> DatedTable:
    remarks.notes += table.notes
    timeline = read_timeline(table, settings, remarks)
    levels = _levels(table, settings)
    if not levels and (columns := _columns_of_regions(table, timeline, settings)):
        table = layout.regions_into_rows(table, columns)
        remarks.notes.append(table.notes[-1])
        timeline, levels = Timeline(timeline.columns, np.repeat(timeline.moments, len(columns))), ["region"]
    revisions = read_revisions(table, timeline, levels, settings, remarks)
    rows = np.flatnonzero(np.isfinite(revisions.days if revisions else timeline.moments))
    if not len(rows):
        raise InputError(
            f"{table.name}: every row is dated after its report. Check which column is which date."
        )
    calendar = _calendar(table, timeline.moments[rows], settings, remarks)
    if revisions and table.line_list:
        # The list was still kept on the days after its last report.
        revisions = revisions._replace(versions=rhythm(revisions.versions, int(calendar[-1])))
    return DatedTable(table, timeline, levels, revisions, rows, calendar)


def _levels(table: Table, settings: DataSettings) -> list[str]:
    """The columns of places. Sites are regions only where a region is asked for and there is no other."""
    site, named = table.find(settings.columns.named().get("site")), settings.columns.region
    levels = [level for level in region_columns(table, named) if level != site or named]
    if levels or settings.region is None:
        return levels
    sites = [site] if site else [*filter(is_site, table.headers)]
    return sorted(sites, key=lambda header: len(table.labels(header)[1]))[-1:]


def _calendar(table: Table, moments: np.ndarray, settings: DataSettings, remarks: Remarks) -> np.ndarray:
    """A rare kind of case has no rows on many days that the table covers, so the other kinds have a say."""
    zeros = settings.absent == "zero" or (table.line_list and settings.absent is None)
    if table.unfiltered and zeros:
        with suppress(InputError):
            moments = read_timeline(table.unfiltered, settings, Remarks()).moments
    days = distinct_days(moments)
    ends = {"data.end": settings.end, "data.as_of": table.line_list and settings.as_of}
    until = min((to_day(day, key).toordinal() for key, day in ends.items() if day and zeros), default=0)
    if table.line_list and until > days[-1]:
        remarks.notes.append(
            f"{table.name}: the days after its last case, of {iso(days[-1])}, count as zeros."
        )
    elif table.line_list and zeros and not until:
        # Where days without a case are common, always ending on one with a case overstates the growth.
        sparse = len(days) > 1 and np.mean(np.diff(days[-_RECENT_DAYS:])) > _SPARSE_GAP
        (remarks.warnings if sparse else remarks.notes).append(
            f"{table.name} ends at its last case, on {iso(days[-1])}. If none has come since, set data.end "
            "to the last day of the watch, so that those days count as zeros."
        )
    return rhythm(days, until)


def _columns_of_regions(table: Table, timeline: Timeline, settings: DataSettings) -> list[str]:
    """The columns of numbers, if each is a region and not a series."""
    if settings.region is None:
        return []
    columns = numeric_columns(table, timeline.columns)
    if is_all(settings.region):
        series = any(headers.meaning(header) and header.lower() != "total" for header in columns)
        named = any(table.find(header) in columns for header in settings.headers)
        counted = headers.meaning(table.name, file_name=True) or table.name in settings.headers
        return columns if len(columns) > 1 and counted and not series and not named else []
    return columns if same_names(str(settings.region), columns) else []
