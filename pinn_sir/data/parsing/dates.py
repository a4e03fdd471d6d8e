"""Read a column of dates, weeks or day numbers, settling from the whole column what one cell leaves open."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime

import numpy as np
import pandas as pd

from pinn_sir.data.cases import to_day
from pinn_sir.data.parsing import calendar_text as spelling
from pinn_sir.data.parsing.headers import is_month
from pinn_sir.data.parsing.periods import UNIX_ZERO, are_firsts, iso, month_ends, period_ends, usual_gap
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.parsing.transposed_dates import untransposed
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import Remarks, phrase, quoted, tidy
from pinn_sir.errors import InputError, unknown_name

FORMATS = ("iso_week", "mmwr_week", "month", "serial", "days")
# For each system of weeks: its name, its last day, and the other system.
_SYSTEMS = {"iso_week": ("ISO", "Sunday", "mmwr_week"), "mmwr_week": ("MMWR", "Saturday", "iso_week")}
_NUMBER = re.compile(r"-?\d+([.,]\d*)?")
_SERIAL_ZEROS = {1900: date(1899, 12, 30).toordinal(), 1904: date(1904, 1, 1).toordinal()}
_ORDER_NAMES = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
_FIRST_DAY = re.compile(
    r"start|begin|commenc|\b(week of|first day|w [cb]|wc|from|von|ini|desde|debut)\b|ini[cz]io|anfang"
    r"|開始|开始|起始|시작"
)
_WEEKS = re.compile(r"week|wk\b|\b[kec]w\b|woche|semaine|semana|settimana|週|周|주차")
_ONSET = re.compile(r"onset|sympt|sintom|erkrank|illness")
_EARLIEST, _LATEST = date(1000, 1, 1).toordinal(), date(9000, 1, 1).toordinal()


class DateColumn:
    """The date in some columns of a table. A moment is a day's ordinal, with the time as a fraction."""

    def __init__(self, table: Table, columns: list[str], settings: DataSettings, remarks: Remarks) -> None:
        self.table, self.columns, self.settings, self.remarks = table, columns, settings, remarks
        self.place = table.place(" + ".join(columns))
        # Each distinct cell is read once. A row's code is -1 if it is empty.
        self.codes, self.cells = table.distinct(columns[0]) if len(columns) == 1 else table.joined(columns)
        self.header = " ".join(columns) + (" week" if settings.columns.week else "")
        self._mentions_weeks = bool(_WEEKS.search(phrase(self.header)))
        self._mentions_months = any(map(is_month, [self.header, *self.header.split()]))
        # Whether the cells name weeks or months, which are dated by their last day already.
        self._names_periods = False

    def by_row(self, moments: np.ndarray) -> np.ndarray:
        """From a moment for each cell to one for each row."""
        return np.append(moments, np.nan)[self.codes]

    def moments(self) -> np.ndarray:
        """One for each cell, NaN where it is not a date."""
        plain = not self.settings.date_format
        result = np.array([spelling.evident_moment(cell, iso_text=plain) for cell in self.cells], dtype=float)
        if len(written := np.flatnonzero(np.isnan(result))):
            result[written] = self._read([self.cells[row] for row in written], len(written) < len(result))
        result[(result < _EARLIEST) | (result > _LATEST)] = np.nan
        dated = np.flatnonzero(np.isfinite(result))
        some = dated[:: len(dated) // 5 + 1]
        if len(some) and all(spelling.is_buddhist(self.cells[row], result[row]) for row in some):
            self.remarks.warnings.append(
                f"{self.place}: the years look Buddhist, so the dates take 543 from each."
            )
        if "day_month" in self.settings.skipped_repairs or self._names_periods:
            return result
        restored = untransposed(result)
        if len(moved := dated[restored[dated] != result[dated]]):
            self.remarks.warnings.append(
                f"{self.place}: day and month are exchanged in {len(moved)} dates, as a spreadsheet of "
                f"another locale leaves them, and are put back: {iso(result[moved[0]])} is read as "
                f"{iso(restored[moved[0]])}. data.skip_repairs=day_month keeps them as written."
            )
        return restored

    def _read(self, cells: list[object], among_dates: bool) -> np.ndarray:
        form = self.settings.date_format
        texts = [re.sub(r"^(\d+)\.0$", r"\1", spelling.plain_text(cell)) for cell in cells]
        if form and "%" in form:
            return self._by_format(cells, form)
        if form and form not in FORMATS:
            raise unknown_name("data.date_format", form, [*FORMATS, "or a pattern such as %d/%m/%Y"])
        if form == "month" or (not form and not among_dates and self._are_months(texts)):
            return self._by_month([spelling.month_end(text, sure=True) for text in texts])
        if not form and self._are_spelled_out(texts, among_dates):
            return self._by_order(texts)
        if (form or "").endswith("week") or (not form and self._are_weeks(texts)):
            return self._by_week(texts, form)
        return self._by_number(texts, form)

    def _are_spelled_out(self, texts: list[str], among_dates: bool) -> bool:
        if self._mentions_weeks and _mostly(texts, lambda text: len(text) == 6 and text.isdecimal()):
            return False
        some = texts[:: max(1, len(texts) // 50)]
        dated = sum(bool(spelling.readings(text)) for text in some if not _is_serial(text))
        counted = sum(bool(re.fullmatch(r"\D{0,5}-?\d{1,5}([.,]\d*)?|\d{9,13}", text)) for text in some)
        return among_dates or (dated > 0 and dated >= counted / 20)

    def _are_months(self, texts: list[str]) -> bool:
        if self._mentions_weeks or any(re.fullmatch(r"\d{4}\W(1[3-9]|[2-5]\d)", text) for text in texts):
            return False
        some = texts[:: max(1, len(texts) // 50)]
        return _mostly(some, lambda text: spelling.month_end(text, sure=self._mentions_months) is not None)

    def _by_month(self, ends: Sequence[float | None]) -> np.ndarray:
        self._names_periods = True
        self.remarks.notes.append(f"{self.place}: each row is a calendar month, dated by its last day.")
        return np.array(ends, dtype=float)

    def _are_weeks(self, texts: list[str]) -> bool:
        def is_week(text: str) -> bool:
            marked = "w" in text or (self._mentions_weeks and (len(text) >= 6 or not text.isdecimal()))
            return marked and spelling.year_and_week(text) is not None

        return _mostly(texts, is_week)

    def _by_format(self, cells: list[object], form: str) -> np.ndarray:
        if not re.search("%[YyGcx]", form):
            raise InputError(
                f"data.date_format={form} has no year. Put the year in the file and %Y in the format."
            )
        texts = [re.sub(r"^(\d{6,8})\.0$", r"\1", tidy(cell)) for cell in cells]
        if re.search("%[djcxaAwu]", form):
            return _parse(texts, form)
        if week := re.search("%[UVW]", form):
            return self._by_week_pattern(texts, form, week[0])
        if not re.search("%[mbB]", form):
            raise InputError(f"data.date_format={form} has no day, week or month. Add %d, %V or %m to it.")
        return self._by_month(list(month_ends(_parse(texts, form))))

    def _by_week_pattern(self, texts: list[str], form: str, week: str) -> np.ndarray:
        """strptime ignores a week unless it is given a day of it as well."""
        last_day, weekday = ("Saturday", "6") if week == "%U" else ("Sunday", "0")
        full = form.replace("%Y", "%G") if week == "%V" else form.replace("%G", "%Y")
        ends = _parse([f"{text} {weekday}" for text in texts], f"{full} %w")
        others = "For ISO or MMWR weeks, set data.date_format=iso_week or data.date_format=mmwr_week."
        same = pd.Series(ends).dropna().loc[lambda days: days.duplicated(keep=False)].sort_values()
        spellings = {tuple(map(int, re.findall(r"\d+", texts[row]))) for row in same.index[:2]}
        # Week 0 is truly the rest of the year's last week, and data.duplicates=sum joins the two.
        if len(spellings) > 1 and not any(0 in numbers for numbers in spellings):
            one, other = (quoted(texts[row]) for row in same.index[:2])
            raise InputError(
                f"{self.place}: by data.date_format={form}, {one} and {other} are one week. {others}"
            )
        self._names_periods = True
        system = "an ISO week" if week == "%V" else f"a week as {week} counts them"
        self.remarks.notes.append(
            f"{self.place}: each row is {system}, dated by its last day, a {last_day}. {others}"
        )
        return ends

    def _readings(self, text: str) -> Mapping[str, float]:
        # A spreadsheet leaves serials among the dates that it did not recognise.
        if _is_serial(text):
            return dict.fromkeys(spelling.ORDERS, _SERIAL_ZEROS[self.table.serial_epoch] + _number(text))
        return spelling.readings(text)

    def _by_order(self, texts: list[str]) -> np.ndarray:
        found = [self._readings(text) for text in texts]
        options = {order: np.array([cell.get(order, np.nan) for cell in found]) for order in spelling.ORDERS}
        most = max(np.isfinite(days).sum() for days in options.values())
        rivals: dict[str, np.ndarray] = {}
        for order, days in sorted(options.items(), key=lambda item: usual_gap(item[1])):
            if np.isfinite(days).sum() == most and not any(_same(days, other) for other in rivals.values()):
                rivals[order] = days
        order, days = next(iter(rivals.items()))
        if len(rivals) > 1:
            self._require_clear_winner(texts, rivals)
        if not all(_same(days, other) for other in options.values()) and order != "ymd":
            self.remarks.notes.append(f"{self.place}: the dates are read {_ORDER_NAMES[order]}.")
        return days

    def _require_clear_winner(self, texts: list[str], rivals: dict[str, np.ndarray]) -> None:
        """Days in a row beat the same day of each month, unless that is the first: monthly files use it."""
        (order, best), (_, second) = list(rivals.items())[:2]
        row = int(np.flatnonzero(np.isfinite(best) & np.isfinite(second) & (best != second))[:1].sum())
        one, other = (date.fromordinal(int(np.nan_to_num(days[row], nan=1))) for days in (best, second))
        doubt = f"{self.place}: {texts[row]} could be {one.day} {one:%B %Y} or {other.day} {other:%B %Y}"
        known = np.unique(np.floor(second[np.isfinite(second)]))
        monthly = are_firsts(second) and usual_gap(second) < 32
        example = f"data.date_format={_pattern(texts[row], order)}"
        if len(known) < 3 or monthly or usual_gap(best) > 14 or np.ptp(known) < 3 * _span(best):
            raise InputError(
                f"{doubt}, and no other row settles it. Set data.date_format, for example {example}"
            )
        if set(list(rivals)[:2]) == {"dmy", "mdy"}:
            self.remarks.warnings.append(
                f"{doubt}. The former was taken, since it puts the rows close together. "
                f"{example} confirms it."
            )

    def _by_week(self, texts: list[str], form: str | None) -> np.ndarray:
        weeks = [spelling.year_and_week(text) or (0, 0) for text in texts]
        ends = {key: np.array([spelling.week_end(*week, key) for week in weeks], float) for key in _SYSTEMS}
        american = re.search("mmwr|cdc|epi", self.header.lower()) and "iso" not in self.header.lower()
        usual = ["mmwr_week", "iso_week"] if american else ["iso_week", "mmwr_week"]
        # The systems differ in which years have a week 53.
        system = form or min(usual, key=lambda name: (np.isnan(ends[name]).sum(), _span(ends[name]) // 7))
        name, last, other = _SYSTEMS[system]
        self.remarks.notes.append(
            f"{self.place}: each row is an {name} week, dated by its last day, a {last}. "
            f"For the other system set data.date_format={other}."
        )
        self._names_periods = True
        return ends[system]

    def _by_number(self, texts: list[str], form: str | None) -> np.ndarray:
        numbers = np.array([_number(re.sub(r"^(day|week|wk|[dtw])\W*(?=\d)", "", text)) for text in texts])
        if np.isnan(numbers).all():
            return numbers
        typical = np.nanmedian(numbers)
        if form == "serial" or (not form and 20_000 <= typical < 80_000):
            self.remarks.notes.append(
                f"{self.place}: the numbers are read as spreadsheet dates, from {self.table.serial_epoch}."
            )
            return _SERIAL_ZEROS[self.table.serial_epoch] + numbers
        if not form and typical >= 1e8:
            self.remarks.notes.append(f"{self.place}: the numbers are read as Unix times, in UTC.")
            return UNIX_ZERO + numbers / (86_400_000 if typical >= 1e11 else 86_400)
        if not form and typical >= 80_000:
            return np.full(len(texts), np.nan)
        weekly = not form and (self._mentions_weeks or _mostly(texts, lambda text: text.startswith("w")))
        return self._from_day_zero(numbers, weekly)

    def _from_day_zero(self, numbers: np.ndarray, weekly: bool) -> np.ndarray:
        known = numbers[np.isfinite(numbers)]
        if (known % 1).any():
            raise InputError(
                f"{self.place}: {known[known % 1 > 0][0]:g} is not a whole day. "
                "Keep one row a day, or set data.date_format if these are dates."
            )
        if weekly and known.max() in (52, 53) and known.min() == 1 and known[[0, -1]].min() > 1:
            raise InputError(
                f"{self.place}: the weeks start again at 1, but have no year. Add a year column."
            )
        if self._mentions_months and not self.settings.date_format:
            raise InputError(f"{self.place}: the months have no year. Add a column called year.")
        zero = to_day(self.settings.day_zero, "data.day_zero")
        unit = "week" if weekly else "day"
        self.remarks.notes.append(
            f"{self.place} holds {unit} numbers, not dates. {unit.title()} 0 is assumed to "
            f"{'end on' if weekly else 'be'} {zero:%Y-%m-%d}; data.day_zero sets another date."
        )
        return zero.toordinal() + numbers * (7 if weekly else 1)

    def at_period_ends(self, moments: np.ndarray, *, first_days: bool = False) -> np.ndarray:
        """A row holds the state at the end of its day, so a period that is named by its first day moves."""
        gap = usual_gap(moments)
        text = phrase(self.header)
        says_so = _FIRST_DAY.search(text) and (self._mentions_weeks or not _ONSET.search(text))
        weeks = gap == 7 and (first_days or says_so)
        months = self._mentions_months and are_firsts(moments)
        dated_by = self.settings.dated_by or ("start" if weeks or months else "end")
        if self._names_periods or dated_by == "end" or not 1 < gap < np.inf:
            return moments
        period = "month" if are_firsts(moments) else "week" if gap == 7 else f"period of {gap:g} days"
        self.remarks.notes.append(
            f"{self.place}: each {period} is named by its first day, and is dated by its last. "
            "data.dated_by=end keeps the dates as written."
        )
        return period_ends(moments)


def _parse(texts: list[str], form: str) -> np.ndarray:
    def parse(text: str) -> float:
        try:
            return spelling.moment(datetime.strptime(spelling.in_common_era(text), form))
        except (ValueError, re.error):
            return np.nan

    return np.array([parse(text) for text in texts])


def why_not_a_date(cell: object, form: str | None) -> str:
    text = spelling.plain_text(cell)
    if not text:
        return "the row has counts but no date. Give it a date, or remove it."
    if form:
        return f"{quoted(cell)} does not fit data.date_format={form}. Correct the cell or the format."
    if spelling.readings(text):
        return f"{quoted(cell)} has day and month in another order than the other rows. Write them all alike."
    if spelling.year_and_week(text):
        return f"{quoted(cell)} is not a date. If it is a week, set data.date_format=iso_week or mmwr_week."
    if spelling.lacks_year(text):
        return f"{quoted(cell)} has no year. Add it to the dates, or add a column called year."
    return (
        f"{quoted(cell)} is not a date. Correct it, or set data.date_format, as in data.date_format=%d/%m/%Y"
    )


def _number(text: str) -> float:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.nan


def _is_serial(text: str) -> bool:
    return 20_000 <= _number(text) < 80_000


def _mostly(texts: list[str], test: Callable[[str], bool]) -> bool:
    numbered = [text for text in texts if re.search(r"\d", text) and len(text) < 20]
    return sum(map(test, numbered)) > len(numbered) / 2


def _same(days: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(days, other, equal_nan=True)


def _span(moments: np.ndarray) -> float:
    known = moments[np.isfinite(moments)]
    return float(np.ptp(known)) if len(known) else np.inf


def _pattern(text: str, order: str) -> str:
    year = "%Y" if re.search(r"\d{4}", text) else "%y"
    separator = re.findall(r"[-/.]|$", text)[0]
    return separator.join(year if letter == "y" else f"%{letter}" for letter in order)
