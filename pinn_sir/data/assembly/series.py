"""From the chosen rows to the counts as read: one row a day, before any repair."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data import diagnostics
from pinn_sir.data.assembly.column_checks import Choice
from pinn_sir.data.assembly.dated_table import DatedTable
from pinn_sir.data.assembly.rates import convert_rates, require_counts, require_no_reading
from pinn_sir.data.assembly.records import Records
from pinn_sir.data.assembly.report_periods import report_periods
from pinn_sir.data.assembly.roles import choose_roles, no_counts, own_choices, possible_counts, question_count
from pinn_sir.data.assembly.selection import Selection, UnknownRegion
from pinn_sir.data.assembly.timeline import require_span
from pinn_sir.data.cases import OPTIONAL_SERIES, SERIES, Cases
from pinn_sir.data.measurements import roles as measured_roles
from pinn_sir.data.measurements.cells import holds_measurements
from pinn_sir.data.measurements.tables import Measurements
from pinn_sir.data.measurements.versions import day_before, latest
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.numerals import CODES_FOR_MISSING, holds_numbers
from pinn_sir.data.parsing.table import missing_column
from pinn_sir.data.populations import Populations
from pinn_sir.data.settings import PER_REPORT, SERIES_OF, DataSettings
from pinn_sir.data.text import Remarks, listing, quoted, setting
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
    remarks.warnings += [
        f"{table.name} has no region {quoted(settings.region)}, and is left out." for table, _ in lacking
    ]
    opened = [records.table for records in found] + [table for table, _ in lacking]
    for key, named in (("columns", settings.columns.named()), ("series", settings.series)):
        for role, header in named.items():
            if not any(table.find(header) for table in opened):
                raise missing_column(f"data.{key}.{role}", header, opened)
    return found


def find_roles(records: Records, *, trusted: bool) -> list[Choice]:
    """The columns to read from a table, with the remarks that say so."""
    measured = measured_roles.named_choices(records)
    if records.settings.per is None:
        for role, name in records.settings.columns.named().items():
            if role in SERIES_OF and (header := records.table.find(name)):
                require_no_reading(records, header)
                question_count(records, header)
    choices = choose_roles(records, [choice.header for choice in measured], trusted=trusted)
    choices += own_choices(records)
    for choice in choices if records.settings.per is None else ():
        require_counts(records, choice.header)
    choices += measured
    choices += [] if trusted and not measured else measured_roles.recognise(records, choices)
    if not records.table.line_list:
        records.remarks.notes += [choice.describe(records) for choice in choices]
    if not choices:
        records.remarks.warnings.append(
            f"{records.table.name} has no column with a known role, and is left out."
        )
    elif not trusted and not records.table.line_list:
        _note_unused(records, choices)
    return choices


def counted(records: Records, choices: list[Choice]) -> list[Choice]:
    """The columns that are added up, as measurements are not."""
    return [choice for choice in choices if choice.role in (*SERIES_OF, *records.settings.series)]


class _Part(NamedTuple):
    """What one table has of a series."""

    name: str
    total: pd.Series
    triangle: Triangle | None


def assemble(found: list[Records], roles: list[list[Choice]], given: float | Populations | None) -> Cases:
    """The counts as read from some tables, by the `roles` of their columns and the `given` population."""
    settings, remarks = found[0].settings, found[0].remarks
    columns: dict[str, list[_Part]] = {}
    population, own_rows = None if isinstance(given, Populations) else given, set[tuple[str, ...]]()
    measured = Measurements()
    for records, everything in zip(found, roles, strict=True):
        choices = counted(records, everything)
        if not choices:
            measured.add(records, everything, [])
            continue
        only = convert_rates(records, [choice.header for choice in choices], given) if settings.per else None
        plans = (only, only) if only else units_to_add(records, choices, own_rows)
        if population is None and isinstance(given, Populations):
            population = _look_up(given, records.selection, plans)
        population = population or _population(records, plans[0])
        for choice in choices:
            columns.setdefault(choice.role, []).append(_total(records, choice, plans))
        measured.add(records, everything, plans[0])
    if not any(roles):
        raise no_counts(found)
    if not columns and population is None:
        everyone = list(range(found[0].shape[1]))
        population = (
            _look_up(given, found[0].selection, (everyone, everyone))
            if isinstance(given, Populations)
            else measured.population
        )
    merged = {role: _merge(role, parts) for role, parts in columns.items()}
    table = pd.concat(merged, axis=1, sort=True).dropna(how="all") if merged else pd.DataFrame()
    spanned = [
        day for rows in measured.versions.values() for day in (day_before(rows).min(), rows.date.max())
    ]
    if not (days := [*table.index[:1], *table.index[-1:], *spanned]):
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


def units_to_add(
    records: Records, choices: list[Choice], own_rows: set[tuple[str, ...]]
) -> tuple[list[int], list[int]]:
    """With the table's own total rows where it has them, and with their parts instead."""
    if records.table.line_list:
        return list(range(records.shape[1])), list(range(records.shape[1]))
    matrices = [records.unchecked(choice.header) for choice in choices]
    largest = max(matrices, key=lambda cells: cells.sum(where=cells > 0))
    return records.aggregator.without_overlap(largest, own_rows)


def _total(records: Records, choice: Choice, plans: tuple[list[int], list[int]]) -> _Part:
    per_report = choice.per_report
    matrix = records.matrix(choice.header, choice.role)
    negative = matrix[matrix < 0]
    coded = np.isin(negative, CODES_FOR_MISSING)
    # Among other negative reports it may be a true correction.
    if coded.any() and (coded.all() or not per_report):
        place = records.table.place(choice.header)
        records.remarks.notes.append(f"{place}: {negative[coded][0]:g} is taken for a blank.")
        matrix = np.where(np.isin(matrix, CODES_FOR_MISSING), np.nan, matrix)
    # A total row that is often blank is worth less than its parts.
    totals, parts = plans
    patchy = totals != parts and _days_known(matrix, totals) < 0.9 * _days_known(matrix, parts)
    units = parts if patchy else totals
    if per_report:
        total = records.aggregator.add_reports(matrix, units, choice.role)
    else:
        total = records.aggregator.add_levels(
            matrix, units, choice.role, cumulative=choice.role in PER_REPORT
        )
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


def _look_up(populations: Populations, selection: Selection, plans: tuple[list[int], list[int]]) -> float:
    """By the regions asked for, or else by their total rows or their parts, under any of their names."""
    depths = range(max(map(len, selection.regions), default=0) or 1, selection.depth + 1)
    ways = [{selection.units[unit][:depth] for unit in units} for units in plans for depth in depths]
    errors = []
    for regions in [selection.regions] * bool(selection.regions) + ways or [[()]]:
        try:
            return populations.total(regions)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _population(records: Records, units: list[int]) -> float | None:
    for header in records.free_columns:
        if headers.is_population(header) and holds_numbers(records.table, header):
            by_unit = pd.DataFrame(records.unchecked(header)[:, units])
            if (by_unit.min() > 0).all() and (by_unit.max() < 1.1 * by_unit.min()).all():
                records.remarks.notes.append(f"{records.table.place(header)} gives the population.")
                return float(by_unit.ffill().iloc[-1].sum())
    return None


def _note_unused(records: Records, choices: list[Choice]) -> None:
    used = [choice.header for choice in choices]
    unused = [
        header
        for header in records.free_columns
        if header not in used and not headers.is_population(header) and holds_numbers(records.table, header)
    ]
    measured_roles.point_out(
        records,
        choices,
        [
            header
            for header in records.free_columns
            if header not in used and holds_measurements(records.table, header)
        ],
    )
    if unused and not records.table.named_after_file:
        message = f"{records.table.name}: not read as counts: {listing(unused, 8)}."
        # Deaths alone can be fitted, so nothing later would show that the cases were overlooked.
        outcomes = {SERIES_OF.get(choice.role) for choice in choices} <= {"deaths", "recovered"}
        if outcomes and (offered := [header for header in possible_counts(records) if header in unused]):
            example = setting("columns.new_cases", offered[0])
            records.remarks.warnings.append(f"{message} If one holds the cases, name it, as in {example}")
        else:
            records.remarks.notes.append(message)
