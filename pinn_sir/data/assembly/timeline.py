"""Give each row of a table its date, and set aside the rows that are not data."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.selection import is_total_name
from pinn_sir.data.cases import to_day
from pinn_sir.data.diagnostics import date_warnings
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.calendar_text import (
    lacks_year,
    looks_like_date,
    looks_like_month,
    plain_text,
    readings,
)
from pinn_sir.data.parsing.dates import DateColumn, why_not_a_date
from pinn_sir.data.parsing.numerals import is_missing, is_number, mostly
from pinn_sir.data.parsing.periods import distinct_days, iso, to_dates, usual_gap
from pinn_sir.data.parsing.table import Table, remembered
from pinn_sir.data.parsing.week_numbers import are_first_days
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import Remarks, listing, plural, quoted, setting, squash, tidy
from pinn_sir.errors import InputError

MAX_DAYS = 20_000
_MANY_UNDATED = 0.1
_NOT_DATED = re.compile(r"sum|mean|average|unknown|unassigned")

# The last cases of a list are strays if they follow so many days without a case,
_STRAY_AFTER = 14
# if the week before that gap had at least so many cases, and so many for each of them.
_CASES_PER_STRAY = 50


class Timeline(NamedTuple):
    """The columns that give the date, and each row's moment: an ordinal, NaN where the row is not data."""

    columns: list[str]
    moments: np.ndarray


def read_timeline(table: Table, settings: DataSettings, remarks: Remarks) -> Timeline:
    columns = table.line_list.dates if table.line_list else date_columns(table, settings)
    column = DateColumn(table, columns, settings, remarks)
    written = column.moments()
    weekly = usual_gap(written) == 7 and settings.dated_by is None
    first_days = weekly and are_first_days(table, columns, column.by_row(written), remarks)
    moments = column.by_row(column.at_period_ends(written, first_days=first_days))
    if table.line_list:
        remarks.warnings += table.line_list.warnings
        _report_undated_cases(column, moments)
        moments[_stray_cases(column, moments)] = np.nan
        return Timeline(columns, moments)
    if np.isnan(moments).any():
        _require_dates(column, moments)
    if len(columns) > 1 or headers.date_rank(columns[0]) != 0:
        remarks.notes.append(f"{table.name}: the date is taken from {listing(columns)}.")
    return Timeline(columns, moments)


def _stray_cases(column: DateColumn, moments: np.ndarray) -> np.ndarray:
    """The few cases dated long after a list broke off in full flow. They would add weeks of false zeros."""
    days, cases = np.unique(np.floor(moments[np.isfinite(moments)]), return_counts=True)
    gaps = np.diff(days)
    # Up to the end that the user gives, every date is meant.
    meant = to_day(column.settings.end, "data.end").toordinal() if column.settings.end else 0
    for last in np.flatnonzero((gaps >= _STRAY_AFTER) & (days[1:] > meant)):
        strays, week = cases[last + 1 :].sum(), cases[(days > days[last] - 7) & (days <= days[last])].sum()
        if week >= _CASES_PER_STRAY * strays and last and gaps[last] > 3 * np.median(gaps[:last]):
            late = moments >= days[last + 1]
            row = int(late.argmax())
            column.remarks.warnings.append(
                f"{column.table.place(column.columns[0], row)} is {iso(moments[row])}, but the bulk of the "
                f"cases ends on {iso(days[last])}. The list ends there too, without {plural(strays, 'row')}. "
                "Correct the date if it is mistyped, or else set data.end to the last day of the watch."
            )
            return late
    return np.zeros(len(moments), dtype=bool)


def plain_moments(table: Table, header: str, settings: DataSettings) -> np.ndarray:
    """Each row's moment in a column, without any remark. All are NaN if it cannot be read as dates."""
    column = DateColumn(table, [header], settings, Remarks())
    try:
        return column.by_row(column.moments())
    except InputError:
        return np.full(len(table.cells), np.nan)


@remembered
def spelled_dates(table: Table) -> list[str]:
    """The columns whose cells are dates by their spelling alone."""
    return [header for header in table.headers if mostly(table.sample(header, 20), looks_like_date)]


def kept_days(settings: DataSettings) -> range:
    """The ordinals from `data.start` to `data.end`. What concerns only other days needs no remark."""
    first = to_day(settings.start, "data.start") if settings.start else date.min
    last = to_day(settings.end, "data.end") if settings.end else date.max
    return range(first.toordinal(), last.toordinal() + 1)


def require_span(name: str, first: float, last: float) -> None:
    if last - first >= MAX_DAYS:
        raise InputError(
            f"{name} runs from {iso(first)} to {iso(last)}, which is over the limit of {MAX_DAYS:,} days. "
            "Look for a mistyped date, or save a shorter period."
        )


def date_columns(table: Table, settings: DataSettings) -> list[str]:
    given = settings.columns
    named, week, year = map(table.find, (given.date, given.week, given.year))
    main = named or week or _recognise_date(table, settings)
    year = year or next(filter(headers.is_year, table.headers), None)
    texts = [plain_text(cell) for cell in table.sample(main, 20)]
    if not year or year == main or any(re.search(r"\d{4}", text) or readings(text) for text in texts[:5]):
        return [main]
    month = next(filter(headers.is_month, table.headers), None)
    if week or headers.is_week(main) or main == month:
        return [year, main]
    if month and squash(main) in ("day", "tag", "jour", "dia", "giorno", "日"):
        return [year, month, main]
    return [main, year] if any(map(lacks_year, texts)) else [main]


def _recognise_date(table: Table, settings: DataSettings) -> str:
    second = [table.find(settings.columns.report_date), table.find(settings.columns.as_of)]
    # Beside other dates, one that stands on every row is that of the export.
    fixed = [header for header in spelled_dates(table) if len(set(table.sample(header))) == 1]
    second += fixed if len(fixed) < len(set(spelled_dates(table)) - set(second)) else []
    free = [header for header in table.headers if header not in second]
    dated = [header for header in free if headers.is_month(header) or _may_be_dates(table.sample(header, 20))]
    ranks = {header: rank for header in dated if (rank := headers.date_rank(header)) is not None}
    spelled = [header for header in spelled_dates(table) if header in free]
    if len(spelled) == 2 and (earlier := _date_of_late_reports(table, spelled, settings)):
        return earlier
    best = min(ranks.values(), default=None)
    named = [header for header, rank in ranks.items() if rank == best]
    choices = named if best == 0 else [header for header in spelled if header in ranks] or spelled or named
    choices = choices or [header for header in free if any(map(looks_like_month, table.sample(header, 20)))]
    choices = [header for header in choices if not headers.is_bookkeeping(header)] or choices
    # A sample is dated by when it was taken, not by when it was tested.
    choices = [header for header in choices if "collect" in squash(header)] or choices
    if choices and all(table.cells[other].equals(table.cells[choices[0]]) for other in choices[1:]):
        return choices[0]
    if ends := [*filter(headers.is_period_end, choices)]:
        return ends[0]
    cause = f"{listing(choices)} could each be the date"
    if not choices:
        cause = f"no column holds dates or day numbers. The columns are {listing(table.headers)}"
    example = setting("columns.date", (choices or table.headers)[0])
    raise InputError(f"{table.name}: {cause}. Name the date column, as in {example}")


def _date_of_late_reports(table: Table, pair: list[str], settings: DataSettings) -> str | None:
    """Of two columns of dates, the one whose days are reported on several later days in the other."""
    first, second = (np.floor(plain_moments(table, header, settings)) for header in pair)
    both = np.isfinite(first + second)
    for header, dates, delays in ((pair[0], first, second - first), (pair[1], second, first - second)):
        repeated = len(pd.unique(dates[both] * MAX_DAYS + delays[both])) > 1.2 * len(pd.unique(dates[both]))
        if repeated and np.mean(delays[both] >= 0) > 0.8 and np.mean(delays[both] > 0) > 0.3:
            return header
    return None


def _may_be_dates(cells: list[object]) -> bool:
    """Rules out the weekdays under "day" and the clock times under "time"."""
    texts = [tidy(cell) for cell in cells]
    return any(re.search(r"\d", text) and not re.fullmatch(r"\d\d?:\d\d.*", text) for text in texts)


def _report_undated_cases(column: DateColumn, moments: np.ndarray) -> None:
    """By their lines only: a cell that has slipped into this column may be a name."""
    undated = np.isnan(moments)
    if undated.all():
        raise InputError(f"{column.place} holds no dates. Set data.columns.date, or data.date_format.")
    has_digits = np.array([bool(re.search(r"\d", tidy(cell))) for cell in (*column.cells, "")])
    if (mistyped := undated & has_digits[column.codes]).any():
        column.remarks.warnings.append(
            f"{column.table.place(row=int(mistyped.argmax()))}: the date cannot be read, as in "
            f"{plural(int(mistyped.sum()), 'row')} in all. They are left out: correct them, or set "
            "data.date_format."
        )
    if undated.any():
        lacking = f"{undated.sum():,} of the {len(undated):,} cases"
        message = f"{column.place}: {lacking} lack this date, and are left out."
        few = undated.mean() < _MANY_UNDATED
        (column.remarks.notes if few else column.remarks.warnings).append(message)
    column.remarks.warnings += date_warnings(to_dates(distinct_days(moments)))


def _require_dates(column: DateColumn, moments: np.ndarray) -> None:
    """A row without a date may be a footnote, a heading or a total. Any other would be counts lost."""
    table, columns, form = column.table, column.columns, column.settings.date_format
    codes, cells = column.codes, [*column.cells, ""]
    dated, undated = np.flatnonzero(np.isfinite(moments)), np.flatnonzero(np.isnan(moments))
    others = table.cells.iloc[undated].drop(columns=columns).itertuples(index=False)
    skipped = []
    for row, rest in zip(undated.tolist(), others, strict=False):
        cell, numbers = cells[codes[row]], sum(map(is_number, rest))
        text = plain_text(cell)
        letters = len(re.findall(r"[^\W\d]", text))
        prose = letters > len(text) / 2 and not re.match(r"\d+\W?[a-z]{3,9}\W+\d", text)
        outside = len(dated) > 0 and not dated[0] < row < dated[-1]
        total = numbers and any(is_total_name(tidy(other)) for other in (cell, *rest))
        no_data = (prose or is_missing(cell)) and (total or outside)
        if numbers and not (no_data or _NOT_DATED.fullmatch(text)):
            raise InputError(f"{table.place(' + '.join(columns), row)}: {why_not_a_date(cell, form)}")
        if numbers or text:
            skipped.append((row, text and cell))
    if not len(dated):
        raise InputError(f"{table.place(columns[0])}: {why_not_a_date(cells[0], form)}")
    if skipped:
        row, cell = skipped[0]
        column.remarks.notes.append(
            f"{table.place(row=row)}: {quoted(cell)} is not a date, so the row is left out"
            + (f", as are {plural(len(skipped) - 1, 'other')}." if len(skipped) > 1 else ".")
        )
