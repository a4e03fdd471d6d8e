"""Recognise a list with a row for each case, and keep only what is needed to count its rows.

Everything else is dropped here, before any message could quote it: the rows may name people.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.selection import region_columns
from pinn_sir.data.assembly.timeline import date_columns, plain_moments, spelled_dates
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.layout import day_headers
from pinn_sir.data.parsing.numerals import holds_numbers, is_missing
from pinn_sir.data.parsing.table import LineList, Table, missing_column
from pinn_sir.data.settings import SERIES_OF, DataSettings
from pinn_sir.data.text import listing, plural, setting, tidy
from pinn_sir.errors import InputError

_ROWS_CHECKED = 20_000
_LONGEST_USUAL_DELAY = 60


def as_line_list(table: Table, settings: DataSettings) -> Table:
    """The table with a count of one in each row if it is a line list, and otherwise as it is."""
    named = settings.columns.named()
    counted = {role: name for role, name in named.items() if role in SERIES_OF}
    if settings.line_list is False or not (settings.line_list or (not counted and _lists_cases(table))):
        return table
    keys = {f"data.columns.{role}": name for role, name in named.items()}
    for key, name in [*keys.items(), *(("data.where", str(name)) for name in settings.where)]:
        if not table.find(name):
            raise missing_column(key, name, [table])
    dates = _event_date(table, settings)
    report_date = _report_date(table, dates, settings)
    table = _without_copies(_without_blank_rows(table, dates[0]))
    places = region_columns(table, settings.columns.region)
    kept = [*dates, report_date, *(table.find(str(name)) for name in (*counted.values(), *settings.where))]
    cells = table.cells[list(dict.fromkeys(filter(None, kept + (places if settings.region else []))))]
    role = headers.event_role(dates[0])
    others = [header for header in _dates(table) if header not in (*dates, report_date)]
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
        line_list=LineList(dates, report_date),
    )


def _lists_cases(table: Table) -> bool:
    """No column may hold counts, and the rows must be people or fall unevenly on the dates."""
    usual = [header for header in table.headers if headers.meaning(header) or headers.is_bare_value(header)]
    head = Table(table.name, table.cells.iloc[:_ROWS_CHECKED])
    if any(_may_be_counts(head, header) for header in usual) or day_headers(table):
        return False
    dates = _dates(table) or [header for header in table.headers if headers.date_rank(header) is not None]
    if not dates:
        return False
    sizes = max((table.cells[header].value_counts().loc[lambda size: size > 0] for header in dates), key=len)
    uneven = len(sizes) > 1 and sizes.mean() > 1.2 and sizes.value_counts().max() < 0.7 * len(sizes)
    ids = [header for header in table.headers if header not in dates and _is_id(head, header)]
    if any(header in usual for header in ids) and not uneven:
        return False
    unknown = [
        header
        for header in table.headers
        if header not in dates + ids + usual
        and holds_numbers(table, header)
        and not headers.counts_nobody(header)
    ]
    if not unknown:
        return uneven or any(map(headers.is_personal, ids))
    # Where rows are left out for zero, the commonest count is one. Ages and measurements are spread wider.
    return uneven and bool(ids) and not any((_numbers(head, header) == 1).mean() > 0.1 for header in unknown)


def _numbers(table: Table, header: str) -> pd.Series:
    return pd.to_numeric(table.cells[header].astype(object), errors="coerce").dropna()


def _may_be_counts(table: Table, header: str) -> bool:
    """A header such as "case" or "died" may also stand over ids, or over flags of 0 and 1."""
    cells = [tidy(cell) for cell in table.sample(header) if not is_missing(cell)]
    if sum(cell[:1].isdigit() for cell in cells) <= len(cells) / 2 or header in spelled_dates(table):
        return False
    found = headers.meaning(header)
    if found and found.subject != "confirmed" and set(cells) <= {"0", "1", "0.0", "1.0"}:
        return False
    return not _is_id(table, header)


def _is_id(table: Table, header: str) -> bool:
    cells = table.cells[header]
    if len(cells) < 5 or cells.nunique() < (0.5 if headers.is_personal(header) else 0.95) * len(cells):
        return False
    if headers.is_personal(header) or not holds_numbers(table, header):
        return True
    numbers = _numbers(table, header)
    return bool((numbers % 1 == 0).all() and numbers.max() - numbers.min() < 1.2 * len(cells))


def _dates(table: Table) -> list[str]:
    """The columns of dates, but for those of birth."""
    spelled = spelled_dates(table)
    serials = [
        header
        for header in filter(headers.names_a_date, table.headers)
        if holds_numbers(table, header)
        and pd.to_numeric(pd.Series(table.sample(header)), errors="coerce").median() > 2e4
    ]
    return [
        header for header in table.headers if header in spelled + serials and not headers.is_personal(header)
    ]


def _event_date(table: Table, settings: DataSettings) -> list[str]:
    """The date nearest to infection that is usually known: onset, then the test, then the report."""
    second = table.find(settings.columns.report_date or "")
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
            best = [
                header
                for header, sign in zip(best, (1, -1), strict=True)
                if np.mean(sign * delays >= 0) > 0.9
            ] or best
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
        return table.find(settings.columns.named().get("report_date", ""))
    usual = [header for header in _dates(table) if headers.is_report_date(header) and header not in dates]
    if len(usual) != 1:
        return None
    delays = plain_moments(table, usual[0], settings) - np.floor(plain_moments(table, dates[0], settings))
    known = delays[np.isfinite(delays)]
    return usual[0] if len(known) > 0.3 * len(delays) and np.mean(known >= 0) > 0.8 else None


def _without_blank_rows(table: Table, date: str) -> Table:
    codes, names = table.labels(date)
    blank = codes == names.index("")
    undated = table.cells[blank]
    blank[blank] = (undated.isna() | (undated.astype(object) == "")).all(axis=1)
    return replace(table, cells=table.cells[~blank]) if blank.any() else table


def _without_copies(table: Table) -> Table:
    """Rows that agree in their id and all else are one case. Without an id they may be two."""
    head = Table(table.name, table.cells.iloc[:_ROWS_CHECKED])
    header = next(
        (header for header in table.headers if headers.is_id(header) and _is_id(head, header)), None
    )
    if header is None or table.cells[header].is_unique:
        return table
    ids = table.cells[header]
    shared = (ids.duplicated(keep=False) & ids.notna() & (ids != "")).to_numpy()
    copies = shared.copy()
    copies[shared] = table.cells[shared].duplicated()
    notes = [f"{table.name}: {plural(copies.sum(), 'repeated row')} left out."] if copies.any() else []
    if again := int(ids[shared & ~copies].duplicated().sum()):
        notes.append(
            f"{table.place(header)} repeats in {plural(again, 'row')} with other cells; each is counted."
        )
    return replace(table, cells=table.cells[~copies], notes=(*table.notes, *notes))
