"""Read other daily series, such as stringency, tests or mobility, to set beside the cases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pinn_sir.data.assembly.dated_table import date_rows
from pinn_sir.data.assembly.opening import open_known, open_source
from pinn_sir.data.assembly.records import Records
from pinn_sir.data.assembly.selection import text_columns
from pinn_sir.data.assembly.series import select_records
from pinn_sir.data.cases import to_day
from pinn_sir.data.download import fetch
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.numerals import is_missing
from pinn_sir.data.parsing.table import Table, missing_column
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.sources import STRINGENCY
from pinn_sir.data.text import Remarks, listing, tidy
from pinn_sir.errors import InputError
from pinn_sir.options import build

_FLAGS = dict.fromkeys(["true", "yes", "wahr", "ja", "vrai", "oui"], 1)
_FLAGS |= dict.fromkeys(["false", "no", "falsch", "nein", "faux", "non"], 0)


def read_covariates(source: Any, names: Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
    """Numeric columns by date, a row for every calendar day, NaN where unknown.

    `source` is a path, a DataFrame, a data set's name, or `oxcgrt`, whose one column is `stringency`.
    `names` picks columns; the default is all that hold numbers. A wide file's column is named after the file.
    The options are the `data.*` keys that say how to read a file: `region`, `columns={"date": ...}`, `sheet`,
    `date_format` and so on. `attrs["notes"]` of the result says how the file was understood.
    """
    asked = settings = replace(build(DataSettings, options), line_list=False)
    if isinstance(source, str) and source == "oxcgrt":
        tables = [_national_stringency()]
    else:
        _, tables, settings, _ = open_source(source, settings)
    remarks, tables = Remarks(), [*map(_flags_as_numbers, tables)]
    dated = [date_rows(table, settings, remarks) for table in tables]
    labelled = (each.levels or text_columns(each.table, each.timeline.columns) for each in dated)
    if settings.region and not any(labelled):
        remarks.notes.append(f"{tables[0].name} has no column of regions, so it holds for every region.")
        settings = replace(settings, region=None)
    found = select_records(dated, settings, remarks)
    offered = {header: records for records in found for header in _numeric_columns(records)}
    columns = {}
    for name in [names] if isinstance(names, str) else names or offered:
        holders = [(records, header) for records in found if (header := records.table.find(name))]
        if not holders:
            raise missing_column("a covariate", name, [records.table for records in found])
        columns[name] = _series(*holders[0])
    if not columns:
        raise InputError(f"{tables[0].name} has no column of numbers among {listing(tables[0].headers)}.")
    first, last = (day and to_day(day, key) for key, day in (("start", asked.start), ("end", asked.end)))
    table = pd.concat(columns, axis=1, sort=True).asfreq("D").loc[first:last]
    table.attrs["notes"] = tuple(dict.fromkeys(remarks.notes + remarks.warnings))
    return table


def _flags_as_numbers(table: Table) -> Table:
    """A column of true and false, or of yes and no, holds 1 and 0."""
    flags = {}
    for header in table.headers:
        cells = table.sample(header)
        if cells and all(tidy(cell).lower() in _FLAGS or is_missing(cell) for cell in cells):
            flags[header] = table.by_row(header, lambda label: _FLAGS.get(label.lower(), label), object)
    return replace(table, cells=table.cells.assign(**flags)) if flags else table


def _national_stringency() -> Table:
    table = open_known(fetch(STRINGENCY)[0])
    columns = {
        "CountryName": "country",
        "CountryCode": "code",
        "date": "date",
        table.named_after_file: "stringency",
    }
    if not {"Jurisdiction", *columns} <= set(table.headers):
        raise InputError(f"{table.name} is not the publisher's table. Delete it to download it again.")
    cells = table.cells.loc[(table.cells.Jurisdiction == "NAT_TOTAL").to_numpy(), list(columns)]
    return replace(table, cells=cells.rename(columns=columns), named_after_file="stringency")


def _numeric_columns(records: Records) -> list[str]:
    if records.table.named_after_file:
        return [records.table.named_after_file]
    return [header for header in records.numeric_columns if not headers.is_year(header)]


def _series(records: Records, header: str) -> pd.Series:
    """Several regions are added up. One that is blank on a day adds nothing to it."""
    matrix = records.matrix(header, "active")
    units, _ = records.aggregator.without_overlap(matrix, set())
    total = records.aggregator.add_reports(matrix, units, header)
    return pd.Series(total, records.dates)
