"""Compare a column of week numbers with the dates beside it."""

from datetime import date

import numpy as np

from pinn_sir.data.parsing.calendar_text import plain_text, year_and_week
from pinn_sir.data.parsing.headers import is_about_the_row
from pinn_sir.data.parsing.table import Table

_ROWS_CHECKED = 60
_MONDAY, _SUNDAY = 0, 6


def week_systems(table: Table, header: str, rows: np.ndarray, moments: np.ndarray) -> set[str]:
    """Of "iso" and "mmwr", those in which a column numbers the weeks of some rows' `moments`."""
    _, some = np.unique(moments, return_index=True)
    some = some[:: len(some) // _ROWS_CHECKED + 1]
    if len(some) < 3 or is_about_the_row(header):
        return set()
    texts = [plain_text(cell).removesuffix(".0") for cell in table.cells[header].iloc[rows[some]]]
    numbers = np.array([(year_and_week(text) or (0, _bare_number(text)))[1] for text in texts])
    days = [date.fromordinal(int(day)) for day in moments[some]]
    # An MMWR week begins on a Sunday, and is counted in the year that holds its Wednesday.
    wednesdays = [date.fromordinal(day.toordinal() - day.isoweekday() % 7 + 3) for day in days]
    systems = {
        "iso": [day.isocalendar().week for day in days],
        "mmwr": [(day.timetuple().tm_yday + 6) // 7 for day in wednesdays],
    }
    return {name for name, weeks in systems.items() if np.mean(numbers == weeks) >= 0.9}


def column_that_shows_first_days(
    table: Table, taken: list[str], moments: np.ndarray
) -> tuple[str, bool] | None:
    """The column by whose week numbers the dates are first days, and whether they could be last days too."""
    rows = np.flatnonzero(np.isfinite(moments))
    weekday = date.fromordinal(int(moments[rows[0]])).weekday()
    for header in table.headers if weekday in (_MONDAY, _SUNDAY) else ():
        systems = set() if header in taken else week_systems(table, header, rows, moments[rows])
        if ("iso" if weekday == _MONDAY else "mmwr") in systems:
            # In some years a Sunday ends an ISO week and begins the MMWR week of the same number.
            return header, weekday == _SUNDAY and "iso" in systems
    return None


def _bare_number(text: str) -> int:
    digits = text.lstrip("abcdefghijklmnopqrstuvwxyz .")
    return int(digits) if digits.isdecimal() and len(digits) <= 2 else 0
