"""From the chosen rows to the counts as read: one row a day, before any repair."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data import diagnostics
from pinn_sir.data.assembly.aggregation import Plans
from pinn_sir.data.assembly.count_checks import no_counts
from pinn_sir.data.assembly.dated_table import DatedTable
from pinn_sir.data.assembly.records import Choice, Records
from pinn_sir.data.assembly.report_periods import report_periods
from pinn_sir.data.assembly.selection import Selection, UnknownRegion
from pinn_sir.data.assembly.timeline import require_span
from pinn_sir.data.cases import OPTIONAL_SERIES, SERIES, Cases
from pinn_sir.data.measurements.tables import Measurements
from pinn_sir.data.measurements.versions import day_before, latest
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.numerals import CODES_FOR_MISSING
from pinn_sir.data.parsing.row_filter import offer_where
from pinn_sir.data.parsing.table import missing_column
from pinn_sir.data.populations import Populations
from pinn_sir.data.settings import SERIES_OF, DataSettings
from pinn_sir.data.text import Remarks, quoted
from pinn_sir.data.triangle import Triangle
from pinn_sir.errors import InputError


def select_records(tables: list[DatedTable], settings: DataSettings, remarks: Remarks) -> list[Records]:
    found, lacking = [], []
    for dated in tables:
        try:
            found.append(Records(dated, settings, remarks))
        except UnknownRegion as error:
            lacking.append((dated.table, error))
    if not found:
        raise lacking[0][1]
    for table, _ in lacking:
        remarks.warnings.append(f"{table.name} has no region {quoted(settings.region)}, and is left out.")
    opened = [records.table for records in found] + [table for table, _ in lacking]
    for key, named in (("columns", settings.columns.named()), ("series", settings.series)):
        for role, header in named.items():
            if not any(table.find(header) for table in opened):
                raise missing_column(f"data.{key}.{role}", header, opened)
    return found


class _Part(NamedTuple):
    """What one table has of a series."""

    name: str
    total: pd.Series
    triangle: Triangle | None


def assemble(found: list[Records], given: float | Populations | None) -> Cases:
    """The counts as read from some tables, with the population that is `given` or that they show."""
    if not any(records.choices for records in found):
        raise no_counts(found)
    settings, remarks = found[0].settings, found[0].remarks
    columns: dict[str, list[_Part]] = {}
    population, own_rows = None if isinstance(given, Populations) else given, set[tuple[str, ...]]()
    measured = Measurements()
    for records in found:
        if not records.counted:
            measured.add(records, [])
            continue
        only = _convert_rates(records, given) if settings.per else None
        plans = (only, only) if only else units_to_add(records, own_rows)
        if population is None and isinstance(given, Populations):
            population = _look_up(given, records.selection, plans)
        population = population or _population(records, plans[0])
        for choice in records.counted:
            columns.setdefault(choice.role, []).append(_total(records, choice, plans))
        measured.add(records, plans[0])
    if not columns and isinstance(given, Populations):
        population = _look_up(given, found[0].selection, [range(found[0].shape[1])])
    elif not columns:
        population = population or measured.population
    merged = {role: _merge(role, parts) for role, parts in columns.items()}
    table = pd.concat(merged, axis=1, sort=True).dropna(how="all") if merged else pd.DataFrame()
    days = [*table.index[:1], *table.index[-1:]]
    for rows in measured.versions.values():
        days += [day_before(rows).min(), rows.date.max()]
    if not days:
        raise InputError(
            f"{found[0].table.name} has no counts: every cell is blank. Check data.region and the columns."
        )
    require_span(found[0].table.name, min(days).toordinal(), max(days).toordinal())
    daily = table.reindex(pd.date_range(min(days), max(days), name="date", unit="us"))
    report_days, unreported = {}, {}
    series_of = SERIES_OF | {role: role.removeprefix("new_") for role in settings.series}
    for role, series in series_of.items():
        if role in merged and series not in merged:
            # A day without a report stays unknown, and is in no report's count.
            daily[series] = daily[role].cumsum()
            if daily[role].count() > 1:
                report_days[series], missed = report_periods(daily[role], settings, remarks)
                if report_days[series] > 1:
                    unreported[series] = missed
            remarks.warnings += diagnostics.first_report_warnings(table, series, role)
    further = [*OPTIONAL_SERIES, *(series_of[role] for role in settings.series)]
    return Cases(
        daily.reindex(columns=[*SERIES, *(name for name in further if name in daily)]),
        population,
        report_days=report_days,
        unreported=unreported,
        triangles={series_of[role]: part.triangle for role, (part, *_) in columns.items() if part.triangle},
        readings={name: latest(rows) for name, rows in measured.versions.items()},
        readings_step=measured.steps,
        reading_versions={name: rows for name, rows in measured.versions.items() if rows.as_of.notna().any()},
        coverage_versions=measured.coverage,
    )


def _convert_rates(records: Records, population: float | Populations | None) -> list[int] | None:
    """Turn rates into counts. Returns the one unit to read, if the others' populations are unknown."""
    selection, columns = records.selection, [choice.header for choice in records.counted]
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
        regions = selection.regions or [()]
        size = population.total(regions) if isinstance(population, Populations) else population
        people, source = np.array(size), f"{size:,.0f} people"
        source += f", for the row {quoted(records.aggregator.label(only[0]))} alone" if len(units) > 1 else ""
    for header in [header for header in columns if headers.is_rate(header)] or columns:
        records.scale(header, people / per)
        records.remarks.notes.append(
            f"{records.table.place(header)}: rates per {per:,.0f} become counts among {source}."
        )
    return only


def units_to_add(records: Records, own_rows: set[tuple[str, ...]]) -> Plans:
    if records.table.line_list or not records.counted:
        return list(range(records.shape[1])), list(range(records.shape[1]))
    matrices = [records.unchecked(choice.header) for choice in records.counted]
    largest = max(matrices, key=lambda cells: cells.sum(where=cells > 0))
    return records.aggregator.without_overlap(largest, own_rows)


def _total(records: Records, choice: Choice, plans: Plans) -> _Part:
    matrix = records.matrix(choice.header, choice.role)
    negative = matrix[matrix < 0]
    coded = np.isin(negative, CODES_FOR_MISSING)
    # Among other negative reports it may be a true correction.
    if coded.any() and (coded.all() or not choice.per_report):
        place = records.table.place(choice.header)
        records.remarks.notes.append(f"{place}: {negative[coded][0]:g} is taken for a blank.")
        matrix = np.where(np.isin(matrix, CODES_FOR_MISSING), np.nan, matrix)
    # A total row that is often blank is worth less than its parts.
    totals, parts = plans
    patchy = totals != parts and _days_known(matrix, totals) < 0.9 * _days_known(matrix, parts)
    units = parts if patchy else totals
    if choice.per_report:
        total = records.aggregator.add_reports(matrix, units, choice.role)
    else:
        total = records.aggregator.add_levels(matrix, units, choice.role)
    triangle = records.triangle(choice.header, choice.role, units, total)
    return _Part(records.table.name, pd.Series(total, records.dates), triangle)


def _days_known(matrix: np.ndarray, units: list[int]) -> int:
    return int(np.isfinite(matrix)[:, units].any(axis=1).sum())


def _merge(role: str, parts: Sequence[_Part]) -> pd.Series:
    """One series from files that each hold a period of it."""
    (first_name, merged, _), *rest = parts
    for name, series, _ in rest:
        if any(part.triangle for part in parts):
            raise InputError(
                f"{first_name} and {name} both give {role}, with report dates. Give them the same headers, "
                "and name the second date as data.columns.report_date or data.columns.as_of."
            )
        clashes = (merged - series).abs().loc[lambda difference: difference > 0]
        if len(clashes):
            raise InputError(
                f"{first_name} and {name} both give {role}, and disagree on {clashes.index[0]:%Y-%m-%d}. "
                "Leave one out, or name each file's series in its header or its file name."
            )
        merged = merged.combine_first(series)
    return merged


def _look_up(populations: Populations, selection: Selection, plans: Sequence[Sequence[int]]) -> float:
    """By the regions asked for, or else by their total rows or their parts, under any of their names."""
    depths = range(max(map(len, selection.regions), default=0) or 1, selection.depth + 1)
    ways = [sorted({selection.units[unit][:depth] for unit in units}) for units in plans for depth in depths]
    errors = []
    for regions in [selection.regions] * bool(selection.regions) + ways or [[()]]:
        try:
            return populations.total(regions)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _population(records: Records, units: list[int]) -> float | None:
    for header in filter(headers.is_population, records.numeric_columns):
        by_unit = pd.DataFrame(records.unchecked(header)[:, units])
        if (by_unit.min() > 0).all() and (by_unit.max() < 1.1 * by_unit.min()).all():
            records.remarks.notes.append(f"{records.table.place(header)} gives the population.")
            return float(by_unit.ffill().iloc[-1].sum())
    return None
