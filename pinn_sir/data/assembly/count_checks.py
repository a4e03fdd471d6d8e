"""Tell counts of people from the other numbers in a table: rates, shares, years and ids."""

from itertools import filterfalse

import numpy as np

from pinn_sir.data.assembly.patterns import is_cumulative
from pinn_sir.data.assembly.records import Records
from pinn_sir.data.assembly.selection import is_total_name
from pinn_sir.data.measurements.names import is_coverage, is_denominator, measured_in
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.numerals import plain_numbers
from pinn_sir.data.parsing.periods import to_dates
from pinn_sir.data.parsing.row_filter import offer_where
from pinn_sir.data.parsing.week_numbers import week_systems
from pinn_sir.data.settings import READINGS, SERIES_OF
from pinn_sir.data.text import listing, quoted, setting
from pinn_sir.errors import InputError

_ROWS_CHECKED = 200
# Fewer counts could equal their week numbers by chance.
_FEWEST_WEEKS = 6


def _cure_for_rates(label: str, header: str) -> str:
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
        f"{records.table.place(header)}: {cause}, not counts. {_cure_for_rates(label, header)}{choose}\n"
        "If they are counts after all, set data.per=0."
    )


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


def possible_counts(records: Records) -> list[str]:
    """The columns that a message may offer as the cases."""
    numeric = records.numeric_columns
    return [header for header in numeric if not (_by_its_name(header) or _by_its_values(records, header))]


def question_count(records: Records, header: str) -> None:
    """A column that the user named as a count is refused if its values are something else, and gets a
    warning if only its header says so."""
    for label in [header, *records.labels_of(header)]:
        if (role := measured_in(label)) and not headers.meaning(label):
            raise InputError(
                f"{records.table.place(header)}: {quoted(label)} names a {role}, not a count of people. "
                f"Name it as {setting(f'columns.{role}', header)} instead. "
                "If they are counts after all, set data.per=0."
            )
    others = [other for other in possible_counts(records) if other != header]
    cure = f"The counts may be in {listing(others, 4)}." if others else "Name the column of the counts."
    if (kind := _by_its_values(records, header)) in ("a year", "a week number"):
        raise InputError(
            f"{records.table.place(header)} holds {kind} for each date, not a count. {cure} "
            "If they are counts after all, set data.per=0."
        )
    if kind := _by_its_name(header):
        records.remarks.warnings.append(
            f"{records.table.place(header)} is read as a count, but its header names {kind}. {cure}"
        )


def _by_its_name(header: str) -> str | None:
    tests = {
        "a date": (headers.is_year, headers.is_week, headers.is_month),
        "an id": (headers.is_id, headers.is_about_the_row, headers.is_code),
        "a population": (headers.is_population,),
        "a denominator": (is_denominator, is_coverage),
        "an attribute": (headers.is_attribute,),
    }
    return next((kind for kind, own in tests.items() if any(test(header) for test in own)), None)


def _by_its_values(records: Records, header: str) -> str | None:
    """This works in any language."""
    rows = records.selection.rows
    cells = plain_numbers(records.table, header, rows[:_ROWS_CHECKED])
    years = to_dates(records.moments[:_ROWS_CHECKED]).year.to_numpy()
    if (np.abs(cells - years) <= 1).all():
        return "a year"
    if len(records.calendar) >= _FEWEST_WEEKS and week_systems(records.table, header, rows, records.moments):
        return "a week number"
    return "an id" if len(cells) > 10 and (cells.diff().iloc[1:] == 1).all() else None


def no_counts(found: list[Records]) -> InputError:
    holders = {header: each for each in found for header in possible_counts(each)}
    names = ", ".join(each.table.name for each in found)
    hint = "If each row is one case, set data.line_list=true."
    if not holders:
        return InputError(
            f"{names} has dates but no column of counts. {hint} Name a share as data.columns.share, and a "
            "concentration as data.columns.concentration."
        )
    if rate := next(filter(headers.is_rate, holders), None):
        hint = f"{quoted(rate)} is a rate or a percentage, not a count. {_cure_for_rates(rate, rate)}"
    if not (header := next(filterfalse(headers.is_rate, holders), None)):
        return InputError(f"{names}: {hint}")
    role = "confirmed" if is_cumulative(holders[header].unchecked(header)[:, 0]) else "new_cases"
    if not rate and (total := next(filter(is_denominator, holders[header].free_columns), None)):
        keys = f"{setting('columns.share', header)} {setting('columns.denominator', total)}"
        hint = f"For its share of {quoted(total)}, set {keys}"
    return InputError(
        f"{names}: none of the columns {listing(holders, 30)} has a usual name for case "
        f"counts. Say what each holds, as in {setting(f'columns.{role}', header)}. "
        f"The roles are {', '.join((*SERIES_OF, *READINGS))}. "
        f"If each column is a region, choose one with data.region. {hint}"
    )
