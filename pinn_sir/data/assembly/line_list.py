"""Recognise a list with a row for each case, and keep only what is needed to count its rows.

Everything else is dropped here, before any message could quote it: the rows may name people.
"""

from dataclasses import replace
from itertools import compress, filterfalse

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.selection import region_columns
from pinn_sir.data.assembly.timeline import date_columns, plain_moments, spelled_dates
from pinn_sir.data.measurements.cells import holds_measurements
from pinn_sir.data.measurements.names import measured_in
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.layout import day_headers
from pinn_sir.data.parsing.numerals import holds_numbers, is_missing, numeric_columns, plain_numbers
from pinn_sir.data.parsing.table import LineList, Table, missing_column, remembered
from pinn_sir.data.settings import READINGS, DataSettings
from pinn_sir.data.text import listing, setting, tidy
from pinn_sir.errors import InputError

_ROWS_CHECKED = 5_000
_IDS_CHECKED = 50_000
_LONGEST_USUAL_DELAY = 60


def as_line_list(table: Table, settings: DataSettings) -> Table:
    """The table with a count of one in each row if it is a line list, and otherwise as it is."""
    named, counted = settings.columns.named(), settings.columns.counts()
    recognised = settings.line_list is None and not counted and _lists_cases(table, settings)
    if not (settings.line_list or recognised):
        return table
    keys = {f"data.columns.{role}": name for role, name in named.items()}
    for key, name in [*keys.items(), *(("data.where", str(name)) for name in settings.where)]:
        if not table.find(name):
            raise missing_column(key, name, [table])
    dates = _event_date(table, settings)
    report_date = _report_date(table, dates, settings)
    others = [header for header in _dates(table) if header not in (*dates, report_date)]
    rows, warnings = _rows_of_cases(table, dates[0], settings.duplicates)
    places = region_columns(table, settings.columns.region)
    chosen = map(table.find, (*counted.values(), *settings.where))
    second = [report_date] if report_date else []
    kept = dict.fromkeys(filter(None, [*dates, *second, *chosen, *(places if settings.region else [])]))
    # As categories, the dates need not be compared again.
    cells = table.cells[list(kept)].assign(**{name: _as_category(table, name) for name in dates + second})
    cells = cells if rows.all() else cells[rows]
    role = headers.event_role(dates[0])
    notes = [f"{table.name}: each row is one case, counted as {role} by {listing(dates)}."]
    if others:
        notes.append(
            f"{table.name}: its other dates, {listing(others)}, are not used; see data.columns.date."
        )
    if places and not settings.region:
        notes.append(f"{table.place(places[0])}: all regions are counted, unless data.region names one.")
    return replace(
        table,
        cells=cells if counted else cells.assign(**{role: 1}),
        notes=(*table.notes, *notes),
        line_list=LineList(dates, report_date, warnings),
    )


def _as_category(table: Table, header: str) -> pd.Categorical:
    codes, cells = table.distinct(header)
    return pd.Categorical.from_codes(codes, pd.Index(cells, dtype=object))


def _lists_cases(table: Table, settings: DataSettings) -> bool:
    """No column may hold counts, and the rows must be people or fall unevenly on the dates."""
    measured = any(measured_in(header) and holds_measurements(table, header) for header in table.headers)
    of_samples = measured and not any(map(headers.names_people, table.headers))
    if of_samples or set(READINGS) & set(settings.columns.named()):
        return False
    usual = [header for header in table.headers if headers.meaning(header) or headers.is_bare_value(header)]
    counts = [header for header in usual if _may_be_counts(table, header)]
    if day_headers(table) or any(found is None or found.exact for found in map(headers.meaning, counts)):
        return False
    if _has_events_of_people(table):
        return True
    if counts:
        return False
    dates = _dates(table) or [header for header in table.headers if headers.date_rank(header) is not None]
    named = table.find(settings.columns.date)
    dates = dates or ([named] if named and holds_numbers(table, named) else [])
    if not dates:
        return False
    sizes = pd.Series(max((np.bincount(table.distinct(header)[0] + 1)[1:] for header in dates), key=len))
    sizes = sizes[sizes > 0]
    uneven = len(sizes) > 1 and sizes.mean() > 1.2 and sizes.value_counts().max() < 0.7 * len(sizes)
    ids = [header for header in table.headers if header not in dates and _is_id(table, header)]
    if any(header in usual for header in ids) and not uneven:
        return False
    # A stack of snapshots is uneven too, and so is any table whose column of counts came out empty.
    if not ids and (any(map(headers.is_as_of, dates)) or not all(map(table.sample, usual))):
        return False
    places = region_columns(table, settings.columns.region)
    unknown = [*filterfalse(headers.counts_nobody, numeric_columns(table, dates + ids + usual + places))]
    if not unknown:
        return uneven or any(map(headers.is_personal, ids))
    # Where rows are left out for zero, the commonest count is one. Ages and measurements are spread wider.
    return uneven and bool(ids) and not any((_numbers(table, header) == 1).mean() > 0.1 for header in unknown)


def _has_events_of_people(table: Table) -> bool:
    """An id and several dates of events, which repeat. Any numbers beside them describe the person."""
    if not (ids := _id_columns(table)):
        return False
    events = [header for header in _dates(table) if headers.names_an_event(header)]
    dates = table.cells[events].iloc[:_ROWS_CHECKED]
    if len(events) < 2 or not any(dates[header].duplicated().any() for header in events):
        return False
    # A numbered table of counts by two dates has each pair of them once.
    return any(map(headers.names_people, ids + events)) or bool(dates.duplicated().any())


def _numbers(table: Table, header: str) -> pd.Series:
    return plain_numbers(table, header, slice(_ROWS_CHECKED)).dropna()


def _may_be_counts(table: Table, header: str) -> bool:
    """A header such as "case" or "died" may also stand over ids, or over flags of 0 and 1."""
    cells = [tidy(cell) for cell in table.sample(header) if not is_missing(cell)]
    if sum(cell[:1].isdigit() for cell in cells) <= len(cells) / 2 or header in spelled_dates(table):
        return False
    found = headers.meaning(header)
    if found and found.subject != "confirmed" and set(cells) <= {"0", "1", "0.0", "1.0"}:
        return False
    return not _is_id(table, header)


def _id_columns(table: Table) -> list[str]:
    return [header for header in table.headers if headers.is_id(header) and _is_id(table, header)]


@remembered
def _is_id(table: Table, header: str) -> bool:
    cells = table.cells[header].iloc[:_ROWS_CHECKED]
    if len(cells) < 5 or cells.nunique() < (0.5 if headers.is_personal(header) else 0.95) * len(cells):
        return False
    if headers.is_personal(header) or not holds_numbers(table, header):
        return True
    numbers = _numbers(table, header)
    return bool((numbers % 1 == 0).all() and numbers.max() - numbers.min() < 1.2 * len(cells))


@remembered
def _dates(table: Table) -> list[str]:
    """The columns of dates, but for those of birth."""
    spelled = spelled_dates(table)
    dates = [header for header in table.headers if header in spelled or _holds_serials(table, header)]
    return [header for header in dates if not headers.is_personal(header)]


def _holds_serials(table: Table, header: str) -> bool:
    numeric = headers.names_a_date(header) and holds_numbers(table, header)
    return numeric and pd.to_numeric(pd.Series(table.sample(header)), errors="coerce").median() > 2e4


def _event_date(table: Table, settings: DataSettings) -> list[str]:
    """The date nearest to infection that is usually known: onset, then the test, then the report."""
    second = table.find(settings.columns.report_date)
    dates = [header for header in _dates(table) if header != second]
    dates = [header for header in dates if not headers.is_bookkeeping(header)] or dates
    if settings.columns.date or settings.columns.week or not dates:
        return date_columns(table, settings)
    ranks = {header: headers.event_rank(header) for header in dates}
    best = [header for header in dates if ranks[header] == min(ranks.values())]
    if len(best) == 2:
        first, second_date = (plain_moments(table, header, settings) for header in best)
        delays = (second_date - first)[np.isfinite(second_date - first)]
        if len(delays) and abs(np.median(delays)) < _LONGEST_USUAL_DELAY:
            earlier = [np.mean(delays >= 0) > 0.9, np.mean(delays <= 0) > 0.9]
            best = [*compress(best, earlier)] or best
    if len(best) > 1:
        raise InputError(
            f"{table.name} has a row for each case, and {listing(best)} could each be its date. "
            f"Choose one, as in {setting('columns.date', best[0])}"
        )
    return best


def _report_date(table: Table, dates: list[str], settings: DataSettings) -> str | None:
    if settings.columns.as_of not in (None, "none"):
        raise InputError(
            f"{table.name} is a line list, not a stack of snapshots. Set data.columns.report_date."
        )
    if settings.columns.report_date:
        return table.find(settings.columns.named().get("report_date"))
    usual = [header for header in _dates(table) if headers.is_report_date(header) and header not in dates]
    if len(usual) != 1:
        return None
    delays = plain_moments(table, usual[0], settings) - np.floor(plain_moments(table, dates[0], settings))
    known = delays[np.isfinite(delays)]
    return usual[0] if len(known) > 0.3 * len(delays) and np.mean(known >= 0) > 0.8 else None


def _rows_of_cases(table: Table, date: str, duplicates: str) -> tuple[np.ndarray, list[str]]:
    """The rows that are neither blank nor set aside by `data.duplicates`, and a warning if ids repeat."""
    codes, names = table.labels(date)
    blank = np.flatnonzero(codes == names.index(""))
    for column in [*_dates(table), *table.headers]:
        if not len(blank):
            break
        cells = table.cells[column].iloc[blank]
        blank = blank[(cells.isna() | cells.isin([""])).to_numpy()]
    rows = np.ones(len(codes), dtype=bool)
    rows[blank] = False
    if duplicates == "sum" or not (id_columns := _id_columns(table)):
        return rows, []
    # Comparing all the ids of a long list takes as long as reading it, so a warning looks at some dates only.
    some = np.flatnonzero(codes % (len(codes) // _IDS_CHECKED + 1) == 0 if duplicates == "ask" else rows)
    header = id_columns[0]
    ids = table.cells[header].iloc[some]
    repeats = ids.duplicated("last" if duplicates == "last" else "first") & ids.notna() & ~ids.isin([""])
    again = some[repeats.to_numpy()]
    if duplicates != "ask":
        rows[again] = False
    elif len(again):
        return rows, [
            f"{table.place(header, again[0])} repeats an earlier id, and both rows are counted. If they are "
            "one case, set data.duplicates to first or last. data.duplicates=sum confirms that they are two."
        ]
    return rows, []
