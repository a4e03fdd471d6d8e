"""Every date that one cell could mean. `dates.py` chooses among them from the whole column."""

import re
import unicodedata
from calendar import monthrange
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache

from pinn_sir.data.text import phrase, tidy

ORDERS = ("ymd", "dmy", "mdy")
# English, German, French, Spanish, Italian, Portuguese and Dutch. Any unambiguous beginning will do.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_IGNORED = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|de|to|at|x"
    r"|[年月日년월일火水木金土화수목금토]+"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
)
_TIME = re.compile(
    r"(?:(?<=\d)t|[\s,_]+|(?<=\d{4}):)(?:오전 |오후 )?"
    r"(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(?:z|[a-z]{2,4}t|utc)?\s*(?:[+-]\d\d(?::?\d\d)?(?!\d))?|(?<=\d{8})t\d{4,6}z?"
)
_YEAR_WEEK = re.compile(r"(?P<year>\d{4})\W*(?P<mark>w|wk|week|ew|kw|cw|se?|sem)?\W*(?P<week>\d\d?)")
_WEEK_YEAR = re.compile(r"(?P<mark>w|wk|week|ew|kw|cw|se?|sem)?\W*(?P<week>\d\d?)(?:\W+| of )(?P<year>\d{4})")
_REIWA = re.compile(r"^(?:令和|r)\s*(\d\d?)(?=\D)")
# Thailand counts its years from 543 BC. These are 1900 to 2156.
_BUDDHIST_OFFSET = 543
_BUDDHIST_YEARS = range(2443, 2700)


def common_era(year: int) -> int:
    return year - _BUDDHIST_OFFSET if year in _BUDDHIST_YEARS else year


def is_buddhist(cell: object, day: float) -> bool:
    """Whether a cell that was read as `day` gives the year as Thailand does."""
    return str(date.fromordinal(int(day)).year + _BUDDHIST_OFFSET) in str(cell)


def in_common_era(text: str) -> str:
    return re.sub(r"(?<!\d)2\d{3}(?!\d)", lambda year: str(common_era(int(year[0]))), text)


def plain_text(cell: object) -> str:
    return unicodedata.normalize("NFKC", tidy(cell)).lower().removeprefix('="').strip("\"'*†‡ ")


@lru_cache(maxsize=4096)
def readings(text: str) -> Mapping[str, float]:
    """The day that each order of year, month and day gives: its ordinal, with the time as a fraction."""
    clock = _TIME.search(text)
    parts = _parts(_TIME.sub(" ", text))
    # A span of dates is dated by its end.
    if len(parts) == 6:
        parts = parts[3:]
    found = {order: day for order in ORDERS if (day := _ordinal(parts, order))}
    if found and _is_plain(parts):
        found = dict.fromkeys(ORDERS, next(iter(found.values())))
    return {order: day + _fraction(clock) for order, day in found.items()}


def looks_like_date(cell: object) -> bool:
    """Whether a cell is a date or a week by its spelling alone, which a bare number never is."""
    if isinstance(cell, date):
        return True
    text = plain_text(cell)
    if not 6 <= len(text) <= 60 or re.fullmatch(r"[\d,]+(\.\d*)?|\d{1,3}([. ]\d{3})+(,\d+)?", text):
        return False
    week = year_and_week(text)
    return bool(readings(text) or (week and re.search("[a-z]", text)))


def lacks_year(text: str) -> bool:
    return not text.isdecimal() and any(_ordinal([*_parts(text), "2020"], order) for order in ORDERS)


def year_and_week(text: str) -> tuple[int, int] | None:
    match = _YEAR_WEEK.fullmatch(text) or _WEEK_YEAR.fullmatch(text)
    return (common_era(int(match["year"])), int(match["week"])) if match else None


def looks_like_month(cell: object) -> bool:
    return isinstance(cell, str) and 6 <= len(cell) <= 20 and month_end(plain_text(cell)) is not None


def month_end(text: str, *, sure: bool = False) -> int | None:
    """The last day of a month such as 2021-03 or March 2021. 202103 and Mar-21 need one to be `sure`."""
    if not sure and re.fullmatch(r"[\d., ]*", text):
        return None
    parts = _parts(re.sub(r"^(\d{4})[ -]?m?(\d\d)$|^(\d{4})m(\d)$", r"\1\3-\2\4", text))
    if len(parts) != 2:
        return None
    if sure and parts[0][0] == "m" and len(parts[1]) == 2:
        parts[1] = str(int(parts[1]) + (1900 if int(parts[1]) >= 69 else 2000))
    month, year = sorted(parts, key=len)
    first = _ordinal([year, month, "1"], "ymd") if len(year) == 4 else None
    return first and first + monthrange(common_era(int(year)), int(month.removeprefix("m")))[1] - 1


def week_end(year: int, week: int, system: str) -> int | None:
    """The last day of an ISO week (a Sunday) or of an MMWR week (a Saturday), if the year has that week."""
    if not 1000 <= year <= 9000 or week < 1:
        return None
    # In both systems the first week is the one that holds 4 January.
    last_weekday = 6 if system == "iso_week" else 5
    fourth = date(year, 1, 4)
    end = fourth.toordinal() + (last_weekday - fourth.weekday()) % 7 + 7 * (week - 1)
    return end if end < date(year + 1, 1, 4).toordinal() else None


def evident_moment(cell: object, *, iso_text: bool) -> float | None:
    """For the cells that need no other to be understood. This is the quick way through a long column."""
    if iso_text and isinstance(cell, str) and cell[4:5] == cell[7:8] == "-" and cell[10:11] in ("", "T", " "):
        with suppress(ValueError):
            cell = datetime.fromisoformat(cell)
    return moment(cell) if isinstance(cell, date) else None


def moment(stamp: date) -> float:
    """An ordinal with the time as a fraction. The date is the one on the clock, whatever its time zone."""
    seconds = stamp.hour * 3600 + stamp.minute * 60 + stamp.second if isinstance(stamp, datetime) else 0
    # Adding the days keeps a 29 February that only the Buddhist number has.
    first = date(common_era(stamp.year), stamp.month, 1).toordinal()
    return first + stamp.day - 1 + seconds / 86400


def _parts(text: str) -> list[str]:
    """The numbers of a date, with a month's name as "m3". Empty if it holds any other word."""
    text = _REIWA.sub(lambda era: str(2018 + int(era[1])), text)
    parts = []
    for token in re.findall(r"\d+|[^\d\s]+", text if text.isascii() else phrase(text)):
        word = re.sub(r"[\W_]+", " ", token).split()
        if token.isdecimal():
            parts.append(token)
        elif any(piece not in _MONTH_OF and not _IGNORED.fullmatch(piece) for piece in word):
            return []
        else:
            parts += [f"m{_MONTH_OF[piece]:02}" for piece in word if piece in _MONTH_OF]
    return parts


def _is_plain(parts: list[str]) -> bool:
    """A full year that comes first, or beside a named month, leaves no doubt about the order."""
    named_month = any(part[0] == "m" for part in parts)
    return len(parts[0]) == 4 or (named_month and any(len(part) == 4 for part in parts))


def _ordinal(parts: list[str], order: str) -> int | None:
    if len(parts) == 1 and len(parts[0]) in (6, 7, 8):
        # A spreadsheet drops the first zero of 01032020.
        digits = parts[0].zfill(8) if len(parts[0]) == 7 else parts[0]
        first, second = (len(digits) - 4, len(digits) - 2) if order == "ymd" else (2, 4)
        parts = [digits[:first], digits[first:second], digits[second:]]
    if len(parts) != 3:
        return None
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    month = month.removeprefix("m")
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    full_year = common_era(int(year)) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)
    try:
        return date(full_year, int(month), int(day)).toordinal() if 1500 <= full_year <= 2999 else None
    except ValueError:
        return None


def _fraction(clock: re.Match[str] | None) -> float:
    if not clock or not clock[1]:
        return 0.0
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
    return min(hour * 3600 + int(clock[2]) * 60 + int(clock[3] or 0), 86399) / 86400
