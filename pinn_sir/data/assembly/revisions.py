"""Find the second date of a table, which says when each row became known, and build reporting triangles."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.selection import text_columns
from pinn_sir.data.assembly.timeline import Timeline, plain_moments, require_span, spelled_dates
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.dates import DateColumn, why_not_a_date
from pinn_sir.data.parsing.numerals import numeric_columns, plain_numbers
from pinn_sir.data.parsing.periods import distinct_days, iso, period_ends, rhythm, to_dates
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import Remarks, plural, setting
from pinn_sir.data.triangle import Triangle
from pinn_sir.errors import InputError

# Above every ordinal, so that a day and another number fit into one key.
ALL_DAYS = 1 << 22
_ROWS_CHECKED = 200_000
# Rows after the bulk of the reports are strays if at least this many times as many were due.
_TIMES_AS_MANY = 8
# Days. A report this long after every other, and later than any other delay, is a stray however few were due.
_LONG_AFTER = 28


class Revisions(NamedTuple):
    """When the rows of a table became known. Days are ordinals."""

    column: str
    # Whether a row holds the whole count of its date, and does not add to it.
    snapshots: bool
    # For each row. NaN where it is not data, is a stray, or its date had not yet come.
    days: np.ndarray
    versions: np.ndarray


class Changes(NamedTuple):
    """The count of `keys[i]`, which is a date or a slot, rose by `counts[i]` on the day `reported[i]`."""

    keys: np.ndarray
    reported: np.ndarray
    counts: np.ndarray


def read_revisions(
    table: Table, timeline: Timeline, levels: list[str], settings: DataSettings, remarks: Remarks
) -> Revisions | None:
    named = settings.columns.named()
    snapshot_dates = table.find(named.get("as_of"))
    given = snapshot_dates or table.find(named.get("report_date"))
    if table.line_list:
        header = table.line_list.report_date
    else:
        header = given or _recognise(table, timeline, levels, settings)
    if not header:
        return None
    if header in timeline.columns:
        raise InputError(f"{table.place(header)} cannot be both dates. Name another as data.columns.date.")
    column = DateColumn(table, [header], settings, remarks)
    dates, days = np.floor(timeline.moments), column.by_row(np.floor(column.moments()))
    days[np.isnan(dates)] = np.nan
    lacking = np.isfinite(dates) & np.isnan(days)
    if lacking.any() and (not table.line_list or np.isnan(days).all()):
        row = int(lacking.argmax())
        cause = why_not_a_date("" if table.line_list else table.cells[header].iloc[row], settings.date_format)
        raise InputError(f"{table.place(header, row)}: {cause}")
    days[_strays(table, header, dates, days, remarks)] = np.nan
    require_span(table.place(header), np.nanmin(days), np.nanmax(days))
    # Weeks of report that are named by their first day, as the dates were.
    if np.nanmin(days - dates) < 0 and np.nanmin(period_ends(days) - dates) == 0:
        days = period_ends(days)

    if table.line_list:
        snapshots = False
        remarks.notes.append(f"{table.place(header)} says when each case became known.")
    else:
        rows = pd.DataFrame({"date": timeline.moments, "day": days})
        by_values = _holds_whole_counts(table, rows, [*timeline.columns, header], levels, settings)
        said = header == snapshot_dates if given else headers.is_as_of(header)
        snapshots = said if given or by_values is None else by_values
        _note_kind(table, header, remarks, snapshots=snapshots, doubtful=by_values not in (None, snapshots))
    versions = distinct_days(days)
    versions = versions if snapshots else rhythm(versions)
    if lacking.any():
        delay = np.nanmedian(days - dates)
        days[lacking] = _next_version(versions, dates[lacking] + delay)
        remarks.notes.append(
            f"{table.place(header)} is lacking for {plural(int(lacking.sum()), 'case')}, "
            f"taken as reported after the median delay of {delay:g} days."
        )
    days[_unpublished(table, header, dates, days, versions, remarks)] = np.nan
    return Revisions(header, snapshots, days, versions)


def _strays(table: Table, header: str, dates: np.ndarray, days: np.ndarray, remarks: Remarks) -> np.ndarray:
    """The few rows that are reported after the bulk of the reports has ended, which is the present."""
    known, rows = np.unique(days[np.isfinite(days)], return_counts=True)
    # Rows with a new date are no slip of the report date: they show that reporting went on.
    newest = np.nanmax(np.where(dates <= days, dates, 0))
    last_rows = np.flatnonzero((known >= newest) & (rows.sum() - rows.cumsum() <= rows.sum() / 10))[:-1]
    # So soon after the newest date, its own reports are still to come.
    step = np.diff(distinct_days(dates))[-1:].sum()
    while_due = newest + step + max(np.nanmin(days - dates), 0)
    for last in last_rows:
        present, late = known[last], rows[last + 1 :].sum()
        if late > max(1, 0.3 * rows[: last + 1][-7:].mean()):
            continue
        # What is due is what came on the same weekdays before.
        earlier = known + 7 * np.ceil((known[-1] - present) / 7)
        same_weekdays = rows[(earlier > present) & (earlier <= known[-1])].sum()
        due = same_weekdays if known[-1] - present >= step else rows[last]
        abrupt = present <= while_due and due >= _TIMES_AS_MANY * late
        gap = known[last + 1] - present
        if abrupt or (gap > _LONG_AFTER and gap > max(2 * step, np.nanmax((days - dates)[days <= present]))):
            row = int((days > present).argmax())
            remarks.warnings.append(
                f"{table.place(header, row)} is {iso(days[row])}, but the bulk of the reports ends on "
                f"{iso(present)}. That is taken as the present, which leaves out {plural(int(late), 'row')}. "
                "Correct the date if it is mistyped."
            )
            return days > present
    return np.zeros(len(days), dtype=bool)


def _note_kind(table: Table, header: str, remarks: Remarks, *, snapshots: bool, doubtful: bool) -> None:
    other = setting("columns.report_date" if snapshots else "columns.as_of", header)
    meant = "the whole count as it stood on that day" if snapshots else "what was added on that day"
    doubt = ", but the values do not look so" if doubtful else ""
    message = f"{table.place(header)}: each row is read as {meant}{doubt}. Otherwise set {other}"
    (remarks.warnings if doubtful else remarks.notes).append(message)


def _recognise(table: Table, timeline: Timeline, levels: list[str], settings: DataSettings) -> str | None:
    """The one other column of dates that tells apart the rows of one date and place."""
    if "none" in (settings.columns.report_date, settings.columns.as_of):
        return None
    spelled = spelled_dates(table)
    usual = [header for header in table.headers if headers.is_as_of(header) or headers.is_report_date(header)]
    others = [header for header in dict.fromkeys(usual + spelled) if header not in timeline.columns]
    if not others:
        return None
    places = _places(table, [*timeline.columns, *others], levels)
    rows = pd.DataFrame({"date": np.floor(timeline.moments), "place": places})
    distinct = len(rows.dropna().drop_duplicates())
    found = []
    for header in others:
        known = rows.assign(known=np.floor(plain_moments(table, header, settings))).dropna()
        if len(known.drop_duplicates()) > 1.1 * distinct and (known.known >= known.date - 31).mean() > 0.8:
            found.append(header)
    found = [header for header in found if header in usual] or found
    return found[0] if len(found) == 1 else None


def _places(table: Table, taken: list[str], levels: list[str]) -> np.ndarray:
    """A code for each row, which is the same where its regions and groups are."""
    strata = filter(headers.is_stratum, table.headers)
    return table.combined(dict.fromkeys([*levels, *strata, *text_columns(table, taken)]))


def _holds_whole_counts(
    table: Table, rows: pd.DataFrame, dates: list[str], levels: list[str], settings: DataSettings
) -> bool | None:
    """Versions of a whole count settle at their largest, and additions die away. None if it is unclear."""
    numeric = numeric_columns(table, dates + levels)
    counts = [other for other in numeric if other in map(table.find, settings.columns.named().values())]
    counts += [other for other in numeric if headers.meaning(other) or headers.is_bare_value(other)] + numeric
    if not counts:
        return None
    rows = rows.assign(place=_places(table, dates, levels))
    some = np.flatnonzero(rows.place <= rows.place.max() * _ROWS_CHECKED / len(rows))
    rows = rows.iloc[some].assign(count=plain_numbers(table, counts[0], some).to_numpy())
    versions = rows.dropna().sort_values("day", kind="stable").groupby(["date", "place"])["count"]
    ends = pd.DataFrame({"last": versions.last(), "most": versions.max(), "size": versions.size()})
    ends = ends[(ends["size"] >= 3) & (ends.most >= 5)]
    if len(ends) < 3:
        return None
    share = ends["last"].sum() / ends.most.sum()
    steps = versions.diff().abs().groupby([rows.date, rows.place]).last()[ends.index]
    return True if share > 0.85 and steps.sum() < 0.15 * ends.most.sum() else False if share < 0.4 else None


def _unpublished(
    table: Table, header: str, dates: np.ndarray, days: np.ndarray, versions: np.ndarray, remarks: Remarks
) -> np.ndarray:
    """The rows whose day or week had not ended by the last version. Only then does a count exist."""
    early = days < dates
    if not early.any():
        return early
    step = int(np.diff(rhythm(distinct_days(dates))).max(initial=1))
    impossible = days <= dates - step
    if impossible.sum() > np.isfinite(days).sum() / 2:
        raise InputError(
            f"{table.place(header)} is mostly before the date of its row, so it cannot say when the row "
            f"became known. If it is the date itself, set {setting('columns.date', header)}"
        )
    if impossible.any():
        remarks.warnings.append(
            f"{table.place(header, int(impossible.argmax()))} is before the date of its row, as in "
            f"{plural(int(impossible.sum()), 'row')} in all. They count as known once that date had come."
        )
    if (waiting := early & (dates > versions[-1])).any():
        remarks.notes.append(
            f"{table.name}: {plural(int(waiting.sum()), 'row')} left out, as the day or period up to "
            f"{iso(dates[waiting].min())} had not ended on {iso(versions[-1])}, the day of the last report."
        )
    return waiting


def build_triangle(
    changes: Changes, dates: np.ndarray, revisions: Revisions, *, cumulative: bool, absent_is_zero: bool
) -> Triangle:
    """`changes` are by date, and `dates` are all those whose count is known."""
    days, reported, counts = changes
    versions = revisions.versions[revisions.versions >= dates[0]]
    # What was reported before its day or week had ended becomes known with the first version after that.
    reported = np.maximum(reported, _next_version(versions, days))
    if absent_is_zero:
        # A date without a row stood at zero from the first day on which it could have had one.
        soonest = (reported - days).min() if len(days) else 0
        reported = np.append(reported, _next_version(versions, dates + soonest))
        days, counts = np.append(days, dates), np.append(counts, np.zeros(len(dates)))
    elif revisions.snapshots:
        # A region that a snapshot leaves out keeps its own last version, and so the age of its counts.
        versions = versions[np.isin(versions, reported)]
    sums = pd.Series(counts).groupby(days * ALL_DAYS + reported).sum()
    (days, reported), counts = np.divmod(sums.index.to_numpy(), ALL_DAYS), sums.to_numpy()
    if cumulative:
        days, reported, counts = _changes_of_rises(Changes(days, reported, counts))
    kept = (counts != 0) | (np.diff(days, prepend=0) != 0)
    rows = {"date": to_dates(days[kept]), "report_date": to_dates(reported[kept]), "count": counts[kept]}
    return Triangle(pd.DataFrame(rows), to_dates(versions).rename(None))


def _next_version(versions: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The first version from each day on, or else the last of all."""
    return versions[np.searchsorted(versions, days).clip(max=len(versions) - 1)]


def _changes_of_rises(changes: Changes) -> Changes:
    """From the changes of a running total to those of each date's own count."""
    wide = pd.Series(changes.counts, [changes.keys, changes.reported]).unstack()
    totals = wide.cumsum(axis=1).ffill(axis=1)
    rises = totals - totals.ffill().shift().fillna(0)
    own = (rises - rises.shift(axis=1).fillna(0)).stack().dropna()
    days, reported = own.index.to_frame().to_numpy().T
    return Changes(days, reported, own.to_numpy())
