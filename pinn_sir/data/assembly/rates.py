"""Tell rates and percentages from counts, and turn them into counts where their base is given."""

import numpy as np

from pinn_sir.data.assembly.records import Records
from pinn_sir.data.assembly.selection import is_total_name
from pinn_sir.data.measurements.names import measured_in
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.row_filter import offer_where
from pinn_sir.data.populations import Populations
from pinn_sir.data.text import quoted, setting
from pinn_sir.errors import InputError


def cure_for_rates(label: str, header: str) -> str:
    as_share = setting("columns.share", header)
    if headers.is_percentage(label):
        return (
            f"If it is a share of tests or visits, name it as {as_share} and as no count. "
            "If it is a percentage of the population, set data.per=100 and data.population."
        )
    base = headers.rate_base(label) or 100_000
    return (
        f"Give its base, as in data.per={base} for rates per {base:,} people, and set data.population. "
        f"If it only follows the infections, name it as {as_share} instead."
    )


def require_no_reading(records: Records, header: str) -> None:
    """Refuse a share or a concentration that was named as a count."""
    for label in [header, *records.labels_of(header)]:
        if (role := measured_in(label)) and not headers.meaning(label):
            raise InputError(
                f"{records.table.place(header)}: {quoted(label)} names a {role}, not a count of people. "
                f"Name it as {setting(f'columns.{role}', header)} instead. "
                "If they are counts after all, set data.per=0."
            )


def require_counts(records: Records, header: str) -> None:
    """Refuse a column of rates. Fractions alone are no proof: smoothed or simulated counts have them."""
    values = records.values(header)
    values = values[:: len(values) // 100_000 + 1]
    values = values[np.isfinite(values) & (values != 0)]
    fractions = len(values) > 0 and np.mean(values % 1 != 0) > 0.5
    rounded = fractions and np.array_equal(values, values.round(3))
    vague = headers.is_bare_value(header) or headers.may_be_rate(header)
    label = next(filter(headers.is_rate, [header, *(records.constant_labels.values() if vague else [])]), "")
    groups = records.selection.varying(records.selection.depth).values()
    if label:
        cause = f"{quoted(label)} names a rate or a percentage"
    elif _total_is_an_average(records, header):
        cause = "its total lies between its parts, so it holds rates"
    elif (fractions and groups) or (rounded and vague):
        cause = f"values such as {values[values % 1 != 0][0]:g} look like rates"
    else:
        if rounded or (fractions and vague):
            records.remarks.warnings.append(
                f"{records.table.place(header)} has fractions, but is read as counts of people. "
                "If it holds rates, set data.per, as in data.per=100000. "
                "Name a share as data.columns.share, and a concentration as data.columns.concentration."
            )
        return
    choose = f" Rates are never added up. {offer_where(records.table, groups)}" if groups else ""
    raise InputError(
        f"{records.table.place(header)}: {cause}, not counts. {cure_for_rates(label, header)}{choose}\n"
        "If they are counts after all, set data.per=0."
    )


def convert_rates(
    records: Records, columns: list[str], population: float | Populations | None
) -> list[int] | None:
    """Turn rates into counts. Returns the one unit to read, if the others' populations are unknown."""
    selection = records.selection
    per, units, place = records.settings.per or 1, selection.units, records.table.place(columns[0])
    column = next(filter(headers.is_population, records.free_columns), None)
    only = None
    if column and (population is None or len(units) > 1):
        people, source = records.values(column), f"the people in {quoted(column)}"
    elif population is None:
        raise InputError(f"{place}: rates become counts only with a population. Set data.population.")
    elif isinstance(population, Populations) and not (selection.varying(selection.depth) or selection.totals):
        by_unit = np.array([population.total([unit[: selection.depth]]) for unit in units])
        people, source = by_unit[selection.unit_of_row], f"the people in {population.name}"
    else:
        only = [0] if len(units) == 1 else selection.totals
        if len(only) != 1:
            choose = offer_where(records.table, selection.varying().values())
            raise InputError(
                f"{place}: rates of different groups cannot be added up without each group's population. "
                f'Add a column called "population". {choose}'
            )
        size = (
            population.total(selection.regions or [()]) if isinstance(population, Populations) else population
        )
        people, source = np.array(size), f"{size:,.0f} people"
        source += f", for the row {quoted(records.aggregator.label(only[0]))} alone" if len(units) > 1 else ""
    for header in [header for header in columns if headers.is_rate(header)] or columns:
        records.scale(header, people / per)
        records.remarks.notes.append(
            f"{records.table.place(header)}: rates per {per:,.0f} become counts among {source}."
        )
    return only


def _total_is_an_average(records: Records, header: str) -> bool:
    totals = records.selection.totals
    # "North total" is a subtotal, which another region may well exceed.
    if len(totals) != 1 or not is_total_name(records.aggregator.label(totals[0]), plain=True):
        return False
    matrix = records.unchecked(header)
    matrix = matrix[np.isfinite(matrix).all(axis=1) & (matrix > 0).all(axis=1)]
    whole, parts = matrix[:, totals[0]], np.delete(matrix, totals[0], axis=1)
    if len(whole) < 3 or whole.sum() > 0.75 * parts.sum():
        return False
    return bool(np.mean((parts.min(axis=1) <= whole) & (whole <= parts.max(axis=1))) > 0.8)
