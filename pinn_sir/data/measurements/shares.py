"""A column of shares as readings, and the coverage of a count."""

import re

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.records import Records
from pinn_sir.data.assembly.report_periods import usual_gaps
from pinn_sir.data.measurements.cells import read_cells, require_none, rounding_step
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.periods import usual_gap
from pinn_sir.data.parsing.table import Table, remembered
from pinn_sir.data.text import plural, squash

_MOVING = re.compile(r"(7|14)(d|tage|jours)")


def read_shares(
    records: Records, rows: pd.DataFrame, header: str, denominator: str | None
) -> tuple[pd.DataFrame, float]:
    """`rows` with the value and the denominator of each, and the step to which values are rounded."""
    table, chosen, decimal = records.table, records.selection.rows, records.settings.decimal
    place, notes = table.place(header), records.remarks.notes
    label = next(filter(headers.is_rate, [header, *records.labels_of(header)]), header)
    values, totals, step, how = _proportions(table, header, label, denominator, decimal)
    notes.append(f"{place} {how}.")
    if hidden := read_cells(table, header, decimal).below[chosen].sum():
        notes.append(f"{place}: {plural(hidden, 'cell')} with only an upper limit, taken as unknown.")
    rows = rows.assign(value=values[chosen], denominator=totals[chosen])
    # A share of no visits at all is unknown, whatever the cell says.
    rows = rows[rows.value.notna() & (rows.denominator != 0)]
    if (moving := _MOVING.search(squash(label))) and usual_gap(records.moments) == 1:
        days = int(moving[1])
        rows = rows[(rows.date.max() - rows.date).dt.days % days == 0]
        notes.append(f"{place} is a mean of {days} days, so one row in {days} is read.")
    return rows, step


@remembered
def _proportions(
    table: Table, header: str, label: str, denominator: str | None, decimal: str | None
) -> tuple[np.ndarray, np.ndarray, float, str]:
    """The unit is settled on the whole column, since one region's percentages may all be below 1."""
    values = _amounts(table, header, decimal)
    totals = _amounts(table, denominator, decimal) if denominator else np.full(len(values), np.nan)
    step, largest, base = rounding_step(values), np.fmax.reduce(values, initial=0), headers.rate_base(label)
    signs = read_cells(table, header, decimal).has_percent_signs
    percent = signs or base == 100 or headers.says_percent(label)
    if denominator and step == 1 and not percent and not headers.is_rate(label):
        require_none(table, header, values > totals, "is more than its denominator")
        return values / np.where(totals > 0, totals, np.nan), totals, 0.0, "is divided by the denominator"
    # One cell above 100 among percentages is a slip, and does not make them rates.
    usual = np.nanquantile(values, 0.9) if largest else 0
    a_part = denominator or (usual <= 100 and (headers.is_percentage(label) or "posit" in squash(label)))
    if percent or (a_part and not base and largest > 1):
        require_none(table, header, values > 100, "is above 100%")
        return values / 100, totals, step / 100, "holds percentages"
    if denominator and base:
        return values / base, totals, step / base, f"holds a rate per {base:,} of the denominator"
    return values, totals, step, "holds a rate, in its unit" if base or largest > 1 else "holds proportions"


def days_covered(dates: pd.Series, most: int | None) -> pd.Series:
    """A share covers its month, or the usual gap before it. A longer gap is a missed report."""
    ends = pd.DatetimeIndex(dates.unique()).sort_values()
    gaps = np.diff(ends).astype("timedelta64[D]").astype(int)
    if not len(gaps):
        return pd.Series(most or 1, dates.index)
    covered = np.minimum(gaps, most or usual_gaps(gaps))
    monthly = ends.is_month_end.all() and not most
    return dates.map(pd.Series(ends.days_in_month if monthly else np.append(covered[0], covered), ends))


def read_coverage(records: Records, header: str, role: str) -> tuple[np.ndarray, bool]:
    """For each chosen row, the share that reported or the denominator. And if it was given as a share."""
    table, decimal = records.table, records.settings.decimal
    values = _amounts(table, header, decimal)
    largest, values = np.fmax.reduce(values, initial=0), values[records.selection.rows]
    if role == "denominator" or largest <= 1.5:
        return values, role == "coverage"
    percent = read_cells(table, header, decimal).has_percent_signs or headers.is_percentage(header)
    if percent or ("coverage" in header.lower() and largest <= 100):
        return values / 100, True
    records.remarks.notes.append(f"{table.place(header)} is read as a number, out of its largest.")
    most = pd.Series(values).groupby(records.selection.unit_of_row).transform("max").to_numpy()
    return values / most, False


def _amounts(table: Table, header: str, decimal: str | None) -> np.ndarray:
    values, suppressed, _ = read_cells(table, header, decimal)
    require_none(table, header, values < 0, "is negative")
    return np.where(suppressed, np.nan, values)
