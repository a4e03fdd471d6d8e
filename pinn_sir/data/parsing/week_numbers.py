"""Compare a column of week numbers with the dates beside it."""

import re
from datetime import date

import numpy as np

from pinn_sir.data.parsing.calendar_text import plain_text, year_and_week
from pinn_sir.data.parsing.headers import is_about_the_row, is_period_end
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.text import Remarks, squash

_ROWS_CHECKED = 60
# The system whose weeks begin on Monday, and on Sunday.
_BEGINS_ON = {0: "iso", 6: "mmwr"}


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


def are_first_days(table: Table, columns: list[str], moments: np.ndarray, remarks: Remarks) -> bool:
    """Whether a column of week numbers shows that each date, which is in `columns`, begins its week."""
    rows = np.flatnonzero(np.isfinite(moments))
    system = _BEGINS_ON.get(date.fromordinal(int(moments[rows[0]])).weekday())
    for header in table.headers if system else ():
        systems = set() if header in columns else week_systems(table, header, rows, moments[rows])
        if system not in systems:
            continue
        # In some years a Sunday ends an ISO week and begins the MMWR week of the same number.
        doubtful = system == "mmwr" and "iso" in systems
        if not doubtful or re.search(r"epi|mmwr|cdc|^se$", squash(header)):
            return not is_period_end(columns[0])
        if not re.search("iso|end|start|begin", squash(header + columns[0])):
            remarks.warnings.append(
                f"{table.place(header)}: each date could end that ISO week or begin that MMWR week. "
                "Set data.dated_by to end or start."
            )
        break
    return False


def _bare_number(text: str) -> int:
    digits = text.lstrip("abcdefghijklmnopqrstuvwxyz .")
    return int(digits) if digits.isdecimal() and len(digits) <= 2 else 0
