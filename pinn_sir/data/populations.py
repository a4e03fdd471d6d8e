"""Look regions up in the user's table of populations."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.selection import is_total_name, same_country
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.files import find_files, open_file, open_frame
from pinn_sir.data.parsing.numerals import holds_numbers, numeric_columns, read_numbers
from pinn_sir.data.parsing.side_files import age_range
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import listing, quoted, same_names
from pinn_sir.errors import InputError


class Populations:
    """A table with a column of populations. Any other column may hold the regions' names or codes."""

    def __init__(self, source: Any) -> None:
        table = _open(source)
        header = _population_column(table)
        self.table, self.name = table, table.name
        self.people = _read_people(table, header)
        others = [other for other in table.headers if other != header]
        # Columns of places come first, since a row number could pass for a code.
        others.sort(key=lambda other: (headers.place_rank(other) is None, holds_numbers(table, other)))
        self.columns = [table.labels(other) for other in others]

    def total(self, regions: Iterable[tuple[str, ...]]) -> float:
        """The people in some regions, each given by its names from the largest kind of place down."""
        return float(sum(map(self._look_up, regions)))

    def sizes(self) -> dict[str, float]:
        """Every row, by the name in its first column of labels."""
        if not self.columns:
            raise InputError(f"{self.name} names no groups. Give it a column of groups and one of people.")
        codes, names = self.columns[0]
        groups = [names[code] for code in codes if names[code] and not is_total_name(names[code])]
        # Below the table, a line without people is a footnote, unless it names ages.
        while groups and not age_range(groups[-1]) and np.isnan(self.people[self.rows(groups[-1])]).all():
            groups.pop()
        return {name: self._look_up((name,)) for name in groups}

    def _look_up(self, region: tuple[str, ...]) -> float:
        *above, name = [part for part in region if part] or [""]
        rows = self.rows(name)
        for outer in above:
            rows = rows & within if (rows & (within := self.rows(outer))).any() else rows
        found = np.unique(self.people[rows & (self.people >= 1)])
        if len(found) == 1:
            return float(found[0])
        if not name:
            raise InputError(
                f"{self.name} lists regions, but the cases name none. Set data.population to a number."
            )
        cause = f"{len(found)} different populations" if len(found) else "no population"
        raise InputError(f"{self.name} has {cause} for {quoted(name)}. Give the table one row for it.")

    def rows(self, name: str) -> np.ndarray:
        for match in (
            lambda wanted, names: [wanted] if wanted in names else [],
            _same_ages,
            same_names,
            same_country,
        ):
            for codes, names in self.columns:
                if name and (found := match(name, names)):
                    return np.isin(codes, [names.index(each) for each in found])
        return np.zeros(len(self.people), dtype=bool)


def _same_ages(wanted: str, names: Iterable[str]) -> list[str]:
    ages = age_range(wanted)
    return [name for name in names if age_range(name) == ages] if ages else []


def _open(source: Any) -> Table:
    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source, name="population").rename_axis("region")
    if isinstance(source, pd.DataFrame | pd.Series):
        return open_frame(source, "the table of populations")
    files = find_files(source) if isinstance(source, str | os.PathLike) else []
    if len(files) != 1:
        raise InputError(
            f"data.population is {quoted(source)}, which is neither a number nor a file. "
            "Write it in digits, as in data.population=9776000, or name a table of regions and populations."
        )
    return open_file(files[0], DataSettings())


def _population_column(table: Table) -> str:
    numeric = numeric_columns(table)
    # Without a usual header, a first column of numbers holds codes.
    unnamed = [name for name in numeric if name != table.headers[0] and headers.place_rank(name) is None]
    choices = [header for header in numeric if headers.is_population(header)] or unnamed
    if len(choices) != 1:
        raise InputError(
            f"{table.name}: it is not clear which of {listing(table.headers)} holds the populations. "
            'Call one column "population", and no other.'
        )
    return choices[0]


def _read_people(table: Table, header: str) -> np.ndarray:
    """People are whole, so 750.000 is never a fraction, unless the column counts thousands."""
    cells, unit = table.sample(header), headers.unit(header)
    grouped = [re.fullmatch(r"\d{1,3}([.,])\d{3}", cell) for cell in cells if isinstance(cell, str)]
    sign = next((match[1] for match in grouped if match and unit == 1), "")
    decimal = {".": "comma", ",": "point"}.get(sign)
    return unit * read_numbers(table, header, np.arange(len(table.cells)), decimal)
