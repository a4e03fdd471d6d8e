"""A column of concentrations as readings: each on its own day and site, with the non-detects marked."""

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.records import Records
from pinn_sir.data.measurements import names
from pinn_sir.data.measurements.cells import read_cells, require_none, rounding_step, says_not_detected
from pinn_sir.data.parsing.table import Table, remembered
from pinn_sir.data.text import plural, quoted, squash
from pinn_sir.errors import InputError

_YES = {"1", "10", "true", "yes", "y", "t", "ja", "oui", "si"}
# The smallest value is a code for "too low to quantify" if it stands in so many rows,
_FEWEST_CODED = 5
# and so many times as often as any other value.
_CODE_EXCESS = 4


def read_concentrations(
    records: Records, rows: pd.DataFrame, columns: dict[str, str]
) -> tuple[pd.DataFrame, float]:
    """`rows` with the value, limit and water flow of each, and the step to which values are rounded."""
    table, header, decimal = records.table, columns["concentration"], records.settings.decimal
    values, limits, below, code = _censored(table, header, columns.get("detection_limit"), decimal)
    chosen, place, notes = records.selection.rows, table.place(header), records.remarks.notes
    rows = rows.assign(days=1, value=np.where(below, np.nan, values)[chosen], limit=limits[chosen])
    if flow := columns.get("water_flow"):
        flows = read_cells(table, flow, decimal).values
        require_none(table, flow, flows < 0, "is negative")
        rows["water_flow"] = np.where(flows > 0, flows, np.nan)[chosen]
    read = below[chosen] | rows.value.notna()
    if blank := int((~read & rows.limit.notna()).sum()):
        records.remarks.warnings.append(
            f"{place} is blank beside a detection limit in {plural(blank, 'row')}, taken as not sampled. "
            "If the virus was not detected, write ND there."
        )
    rows = rows[read]
    missed = rows.value.isna()
    if code and (values[chosen] == code).any():
        notes.append(f"{place}: {code:g} is the smallest value and repeats, so it is read as <{code:g}.")
    if missed.any():
        notes.append(f"{place}: {missed.sum():,} of the {plural(len(rows), 'reading')} are non-detects.")
    if (missed & rows.limit.isna()).any():
        # Whatever the limit was, the smallest value that was quantified lay above it.
        smallest = rows.value.fillna(rows.limit).groupby(rows.site).transform("min")
        anywhere = np.fmin.reduce(np.append(values[values > 0], limits))
        if np.isnan(anywhere):
            raise InputError(f"{place} holds only non-detects, with no limit. Write them as in <500.")
        rows = rows.assign(limit=rows.limit.fillna(smallest).fillna(anywhere))
        notes.append(
            f"{place}: where a non-detect has no limit, the smallest value of its site is taken. "
            "data.columns.detection_limit names a column of limits."
        )
    return rows.assign(limit=rows.limit.where(missed)), rounding_step(rows.value.to_numpy())


@remembered
def _censored(
    table: Table, header: str, limit_header: str | None, decimal: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float | None]:
    """For each row its value, its limit and whether it is below that. Then the code for "too low", if any."""
    values, marked, _ = read_cells(table, header, decimal)
    limits = read_cells(table, limit_header, decimal).values if limit_header else np.full(len(values), np.nan)
    logged = _in_powers_of_ten(table, header)
    values, limits = (np.where(logged, 10 ** np.where(logged, each, 0), each) for each in (values, limits))
    require_none(table, header, values < 0, "is negative, which no concentration is")
    distinct, times = np.unique(values[(values > 0) & ~marked], return_counts=True)
    coded = len(times) > _FEWEST_CODED and times[0] >= max(_FEWEST_CODED, _CODE_EXCESS * times[1:].max())
    code = float(distinct[0]) if coded else None
    below = marked | _flagged(table, header) | (values == 0) | (values < limits) | (values == code)
    limits = np.where(limits > 0, limits, np.nan)
    stated = (marked & (values > 0)) | ((values == code) & ~(limits > values))
    return values, np.where(stated, values, limits), below, code


def _in_powers_of_ten(table: Table, header: str) -> np.ndarray:
    """The rows that the header, or a column of units, gives as log10."""
    logged = np.full(len(table.cells), "log10" in squash(header))
    if names.is_logarithm(header) and not logged.all():
        raise InputError(
            f"{table.place(header)} holds logarithms to an unknown base. Give the concentrations themselves, "
            f"or put {quoted('log10')} in the header."
        )
    for units in filter(names.is_assay, table.headers):
        logged |= table.by_row(units, lambda unit: "log10" in squash(unit))
    return logged


def _flagged(table: Table, header: str) -> np.ndarray:
    """The rows that another column calls non-detects, as `below_lod` or `result` may."""
    flagged = np.zeros(len(table.cells), dtype=bool)
    for other in table.headers:
        if other != header and names.is_below_limit(other):
            flagged |= table.by_row(other, lambda label: squash(label) in _YES)
        elif other != header and names.is_result(other):
            flagged |= table.by_row(other, says_not_detected)
    return flagged
