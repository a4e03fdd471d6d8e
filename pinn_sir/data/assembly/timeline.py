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
from pinn_sir.data.parsing.numerals import is_missing, is_number
from pinn_sir.data.parsing.periods import distinct_days, iso, to_dates, usual_gap
from pinn_sir.data.parsing.table import Table, remembered
from pinn_sir.data.parsing.week_numbers import column_that_shows_first_days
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
    column, codes = date_column(table, columns, settings, remarks)
    written = column.moments()
    weekly = usual_gap(written) == 7 and settings.dated_by is None
    first_days = weekly and _are_first_days(table, columns, np.append(written, np.nan)[codes], remarks)
    moments = np.append(column.at_period_ends(written, first_days=first_days), np.nan)[codes]
    if table.line_list:
        remarks.warnings += table.line_list.warnings
        _report_undated_cases(table, column, codes, moments)
        moments[_stray_cases(table, columns[0], moments, settings, remarks)] = np.nan
        return Timeline(columns, moments)
    if np.isnan(moments).any():
        _require_dates(table, columns, moments, settings.date_format, remarks)
    if len(columns) > 1 or headers.date_rank(columns[0]) != 0:
        remarks.notes.append(f"{table.name}: the date is taken from {listing(columns)}.")
    return Timeline(columns, moments)


def _stray_cases(
    table: Table, header: str, moments: np.ndarray, settings: DataSettings, remarks: Remarks
) -> np.ndarray:
    """The few cases dated long after a list broke off in full flow. They would add weeks of false zeros."""
    days, cases = np.unique(np.floor(moments[np.isfinite(moments)]), return_counts=True)
    gaps = np.diff(days)
    # Up to the end that the user gives, every date is meant.
    meant = to_day(settings.end, "data.end").toordinal() if settings.end else 0
    for last in np.flatnonzero((gaps >= _STRAY_AFTER) & (days[1:] > meant)):
        strays, week = cases[last + 1 :].sum(), cases[(days > days[last] - 7) & (days <= days[last])].sum()
        if week >= _CASES_PER_STRAY * strays and last and gaps[last] > 3 * np.median(gaps[:last]):
            late = moments >= days[last + 1]
            row = int(late.argmax())
            remarks.warnings.append(
                f"{table.place(header, row)} is {iso(moments[row])}, but the bulk of the cases ends on "
                f"{iso(days[last])}. The list ends there too, without {plural(int(strays), 'row')}. "
                "Correct the date if it is mistyped, or else set data.end to the last day of the watch."
            )
            return late
    return np.zeros(len(moments), dtype=bool)


def _are_first_days(table: Table, columns: list[str], moments: np.ndarray, remarks: Remarks) -> bool:
    """Whether a column of week numbers shows that each date begins its week."""
    header, doubtful = column_that_shows_first_days(table, columns, moments) or ("", False)
    if doubtful and not re.search(r"epi|mmwr|cdc|^se$", squash(header)):
        if not re.search("iso|end|start|begin", squash(header + columns[0])):
            remarks.warnings.append(
                f"{table.place(header)}: each date could end that ISO week or begin that MMWR week. "
                "Set data.dated_by to end or start."
            )
        return False
    return bool(header) and not re.search(r"end(ing)?(date)?$", squash(columns[0]))


def date_column(
    table: Table, columns: list[str], settings: DataSettings, remarks: Remarks
) -> tuple[DateColumn, np.ndarray]:
    """The distinct cells of the date in `columns`, and each row's code, which is -1 if it is empty."""
    codes, cells = _distinct(table, columns)
    header = " ".join(columns) + (" week" if settings.columns.week else "")
    return DateColumn(
        table.place(" + ".join(columns)), header, cells, settings, remarks, table.serial_epoch
    ), codes


def plain_moments(table: Table, header: str, settings: DataSettings) -> np.ndarray:
    """Each row's moment in a column, without any remark. All are NaN if it cannot be read as dates."""
    column, codes = date_column(table, [header], settings, Remarks())
    try:
        return np.append(column.moments(), np.nan)[codes]
    except InputError:
        return np.full(len(codes), np.nan)


@remembered
def spelled_dates(table: Table) -> list[str]:
    """The columns whose cells are dates by their spelling alone."""
    samples = {
        header: [cell for cell in table.sample(header, 20) if not is_missing(cell)]
        for header in table.headers
    }
    return [header for header, cells in samples.items() if sum(map(looks_like_date, cells)) > len(cells) / 2]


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
    named, week, year = (
        header and table.find(str(header)) for header in (given.date, given.week, given.year)
    )
    main = named or week or _recognise_date(table, settings)
    year = year or next((header for header in table.headers if headers.is_year(header)), None)
    texts = [plain_text(cell) for cell in table.sample(main, 20)]
    if not year or year == main or any(re.search(r"\d{4}", text) or readings(text) for text in texts[:5]):
        return [main]
    month = next((header for header in table.headers if headers.is_month(header)), None)
    if week or headers.is_week(main) or main == month:
        return [year, main]
    if month and squash(main) in ("day", "tag", "jour", "dia", "giorno", "日"):
        return [year, month, main]
    return [main, year] if any(map(lacks_year, texts)) else [main]


def _recognise_date(table: Table, settings: DataSettings) -> str:
    second = [
        table.find(str(name)) for name in (settings.columns.report_date, settings.columns.as_of) if name
    ]
    # Beside other dates, one that stands on every row is that of the export.
    fixed = [header for header in spelled_dates(table) if len(set(table.sample(header))) == 1]
    second += fixed if len(fixed) < len(set(spelled_dates(table)) - set(second)) else []
    free = [header for header in table.headers if header not in second]
    ranks = {header: rank for header in free if (rank := headers.date_rank(header)) is not None}
    ranks = {
        header: rank
        for header, rank in ranks.items()
        if headers.is_month(header) or _may_be_dates(table.sample(header, 20))
    }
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
    if len(choices) == 1 or (
        choices and all(table.cells[other].equals(table.cells[choices[0]]) for other in choices)
    ):
        return choices[0]
    if ends := [header for header in choices if re.search(r"end(ing)?(date)?$", squash(header))]:
        return ends[0]
    cause = (
        f"{listing(choices)} could each be the date" if choices else "no column holds dates or day numbers"
    )
    example = setting("columns.date", (choices or table.headers)[0])
    others = "" if choices else f" The columns are {listing(table.headers)}."
    raise InputError(f"{table.name}: {cause}.{others} Name the date column, as in {example}")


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


def _distinct(table: Table, columns: list[str]) -> tuple[np.ndarray, list[object]]:
    """A code for each row and a cell for each code, with several columns joined into one."""
    if len(columns) == 1:
        return table.distinct(columns[0])
    parts = [table.labels(header) for header in columns]
    sizes = [len(names) for _, names in parts]
    codes, keys = pd.factorize(np.ravel_multi_index([codes for codes, _ in parts], sizes))
    texts = [
        [names[code].removesuffix(".0") for code in picked]
        for (_, names), picked in zip(parts, np.unravel_index(keys, sizes), strict=True)
    ]
    return codes, ["-".join(pieces).strip("-") for pieces in zip(*texts, strict=True)]


def _report_undated_cases(table: Table, column: DateColumn, codes: np.ndarray, moments: np.ndarray) -> None:
    """By their lines only: a cell that has slipped into this column may be a name."""
    undated = np.isnan(moments)
    if undated.all():
        raise InputError(f"{column.place} holds no dates. Set data.columns.date, or data.date_format.")
    has_digits = np.array([bool(re.search(r"\d", tidy(cell))) for cell in (*column.cells, "")])
    if (mistyped := undated & has_digits[codes]).any():
        column.remarks.warnings.append(
            f"{table.place(row=int(mistyped.argmax()))}: the date cannot be read, as in "
            f"{plural(int(mistyped.sum()), 'row')} in all. They are left out: correct them, or set "
            "data.date_format."
        )
    if undated.any():
        lacking = f"{undated.sum():,} of the {len(undated):,} cases"
        message = f"{column.place}: {lacking} lack this date, and are left out."
        few = undated.mean() < _MANY_UNDATED
        (column.remarks.notes if few else column.remarks.warnings).append(message)
    days = to_dates(distinct_days(moments))
    column.remarks.warnings += date_warnings(days)


def _require_dates(
    table: Table, columns: list[str], moments: np.ndarray, form: str | None, remarks: Remarks
) -> None:
    """A row without a date may be a footnote, a heading or a total. Any other would be counts lost."""
    codes, cells = _distinct(table, columns)
    cells = [*cells, ""]
    dated, undated = np.flatnonzero(np.isfinite(moments)), np.flatnonzero(np.isnan(moments))
    others = table.cells.iloc[undated].drop(columns=columns).itertuples(index=False)
    skipped = []
    for row, rest in zip(undated.tolist(), others, strict=False):
        cell, numbers = cells[codes[row]], sum(map(is_number, rest))
        text = plain_text(cell)
        prose = len(re.findall(r"[^\W\d]", text)) > len(text) / 2 and not re.match(
            r"\d+\W?[a-z]{3,9}\W+\d", text
        )
        outside = len(dated) > 0 and not dated[0] < row < dated[-1]
        total = (
            any(is_total_name(tidy(other)) for other in (cell, *rest)) if is_missing(cell) or prose else False
        )
        if numbers and not (total or _NOT_DATED.fullmatch(text) or (outside and (prose or is_missing(cell)))):
            raise InputError(f"{table.place(' + '.join(columns), row)}: {why_not_a_date(cell, form)}")
        if numbers or text:
            skipped.append((row, text and cell))
    if not len(dated):
        raise InputError(f"{table.place(columns[0])}: {why_not_a_date(cells[0], form)}")
    if skipped:
        row, cell = skipped[0]
        remarks.notes.append(
            f"{table.place(row=row)}: {quoted(cell)} is not a date, so the row is left out"
            + (f", as are {plural(len(skipped) - 1, 'other')}." if len(skipped) > 1 else ".")
        )
