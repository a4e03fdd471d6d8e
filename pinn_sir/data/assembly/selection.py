"""Choose the rows of the region that the user asked for."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np
import pandas as pd

from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.numerals import holds_numbers, numeric_columns
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import Remarks, listing, plural, quoted, same_names, setting, squash, words
from pinn_sir.errors import InputError
from pinn_sir.options import listed

_TOTAL_WORDS = {"total", "totals", "totale", "totaal", "subtotal", "gesamt", "insgesamt", "overall", "all"}
_TOTAL_NAMES = re.compile(
    r"sum|summe|national|nationwide|nation|statewide|countrywide|wholecountry|world|worldwide|global|both(sexes)?"
    r"|combined|alle(altersgruppen)?|tous(ages)?|todos|todas(lasedades)?|tutti|ensemble|总计|合计|全部|全国|合計|総計|総数|計|전국|합계|총계|전체|계"
)
_ALL_AGES = re.compile(r"0+ ?(\+|[-–] ?(99|1\d\d)\+?)")
# The same countries under the names that different publishers give them.
_ALIASES = (
    ("us", "usa", "unitedstates", "unitedstatesofamerica"),
    ("uk", "unitedkingdom"),
    ("czechia", "czechrepublic"),
    ("burma", "myanmar"),
    ("slovakia", "slovakrepublic"),
    ("kyrgyzstan", "kyrgyzrepublic"),
    ("caboverde", "capeverde"),
    ("congokinshasa", "democraticrepublicofcongo", "democraticrepublicofthecongo", "drcongo", "drc"),
    ("congobrazzaville", "congo", "republicofcongo", "republicofthecongo"),
    ("westbankandgaza", "palestine", "stateofpalestine"),
    ("cotedivoire", "ivorycoast"),
    ("eswatini", "swaziland"),
    ("timorleste", "easttimor"),
    ("turkey", "turkiye"),
    ("holysee", "vatican", "vaticancity"),
)


class UnknownRegion(InputError):
    """One of several files may lack a region that the others have."""


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows to use. A unit is a place, or a group within one, that has its own row for each date."""

    rows: np.ndarray
    unit_of_row: np.ndarray
    # Each unit's name at every level, from the largest kind of place to the smallest.
    units: list[tuple[str, ...]]
    # The regions that were asked for, each as its names down to its own level. Empty for all of them.
    regions: list[tuple[str, ...]]
    levels: list[str]
    # How many of the levels are places. The rest are groups, such as ages.
    depth: int

    @property
    def name(self) -> str:
        return " + ".join(path[-1] for path in self.regions if path)

    def varying(self, first: int = 0) -> dict[int, str]:
        """The levels from `first` on at which the units have several names, by their depth."""
        levels = list(enumerate(self.levels))[first:]
        return {depth: level for depth, level in levels if len({unit[depth] for unit in self.units}) > 1}

    @cached_property
    def totals(self) -> list[int]:
        """The units that are called a total at every level that has several names."""
        depths = self.varying()
        units = enumerate(self.units if depths else [])
        return [number for number, unit in units if all(is_total_name(unit[depth]) for depth in depths)]


@lru_cache(maxsize=1 << 14)
def is_total_name(name: str, *, plain: bool = False) -> bool:
    """A `plain` name has no word that could make it the total of a part only."""
    own = set(words(name))
    if own & _TOTAL_WORDS:
        return not plain or own <= _TOTAL_WORDS | {"ages", "age", "groups", "grand"}
    return bool(_TOTAL_NAMES.fullmatch(squash(name)) or _ALL_AGES.fullmatch(name))


def is_all(region: object) -> bool:
    return str(region).lower() == "all"


def region_columns(table: Table, named: str | None) -> list[str]:
    """The columns that name places, from the largest kind to the smallest."""
    ranks = {header: rank for header in table.headers if (rank := headers.place_rank(header)) is not None}
    levels = sorted((header for header in ranks if table.sample(header)), key=lambda header: ranks[header])
    levels = [header for header in levels if squash(header) != "area" or not holds_numbers(table, header)]
    chosen = table.find(named)
    if chosen is None:
        return levels
    return [chosen, *(header for header in levels if ranks[header] > ranks.get(chosen, len(ranks) + 4))]


def region_names(table: Table, rows: np.ndarray, level: str) -> list[str]:
    codes, names = table.labels(level)
    return [names[code] for code in pd.unique(codes[rows]) if names[code]]


def rows_by_region(
    table: Table, rows: np.ndarray, levels: list[str], remarks: Remarks
) -> dict[str, np.ndarray]:
    """The rows of each region, at the first level that has several, without the total rows."""
    if not levels:
        return {}
    level = next((level for level in levels if len(region_names(table, rows, level)) > 1), levels[0])
    unit_of_row, units = _units(table, rows, [level])
    groups = np.split(rows[np.argsort(unit_of_row, kind="stable")], np.bincount(unit_of_row).cumsum()[:-1])
    found = {name: own for (name,), own in zip(units, groups, strict=True) if name}
    if found and (unnamed := len(rows) - sum(map(len, found.values()))):
        remarks.warnings.append(f"{table.place(level)} is blank in {plural(unnamed, 'row')}, left out here.")
    if totals := [name for name in found if is_total_name(name)]:
        remarks.notes.append(f"{table.place(level)}: the rows of {listing(totals)} are left out, as a total.")
    return {name: own for name, own in found.items() if name not in totals}


def names_of_codes(table: Table, regions: Mapping[str, np.ndarray]) -> dict[str, str]:
    """From a column of names that pairs one to one with the regions, each given by its code and rows."""
    for header in table.headers:
        if squash(header).endswith("name") or headers.place_rank(header) is not None:
            found = {code: region_names(table, rows, header) for code, rows in regions.items() if len(rows)}
            names = {code: own[0] for code, own in found.items() if len(own) == 1}
            longer = sum(map(len, names.values())) > 1.5 * sum(map(len, names))
            if longer and len(set(names.values())) == len(found):
                return names
    return {}


def text_columns(table: Table, taken: list[str]) -> list[str]:
    return [header for header in table.headers if header not in taken and not holds_numbers(table, header)]


def _columns_of_names(table: Table, taken: list[str]) -> list[str]:
    """The columns that may name regions. One with another name in most rows names people, if anything."""
    most = max(3, len(table.cells) / 2)
    return [header for header in text_columns(table, taken) if len(table.labels(header)[1]) - 1 <= most]


def select(
    table: Table, rows: np.ndarray, levels: list[str], settings: DataSettings, taken: list[str]
) -> Selection:
    """The given rows that belong to `data.region`. `taken` are the columns that have another role."""
    region = settings.region
    wanted = None if region is None or is_all(region) else str(region)
    if wanted is None and region is not None and not levels:
        levels = _sole_splitter(table, rows, taken)
    # The values that data.where lists are groups to add up, as ages and sexes are.
    groups = [table.find(key) for key, values in settings.where.items() if len(listed(values)) > 1]
    others = [header for header in table.headers if header not in levels + taken]
    strata = [header for header in others if headers.is_stratum(header) or header in groups]
    unit_of_row, units = _units(table, rows, levels + strata)
    regions: list[tuple[str, ...]] = []
    if wanted is not None:
        regions = _find(table, wanted, units, len(levels))
        if not regions:
            return _select_elsewhere(table, rows, levels, settings, taken)
    elif region is None:
        regions = [_only_region(table, units, levels)]
    kept = np.array([any(unit[: len(path)] == path for path in regions or [()]) for unit in units])
    if not kept.all():
        chosen, renumbered = kept[unit_of_row], kept.cumsum() - 1
        rows, unit_of_row, units = rows[chosen], renumbered[unit_of_row[chosen]], [*compress(units, kept)]
    return Selection(rows, unit_of_row, units, regions, levels + strata, len(levels))


def _units(table: Table, rows: np.ndarray, levels: list[str]) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    unit_of_row, units = np.zeros(len(rows), dtype=np.int64), [tuple[str, ...]()]
    for level in levels:
        codes, names = table.places(level)
        unit_of_row, pairs = pd.factorize(unit_of_row * len(names) + codes[rows])
        units = [(*units[pair // len(names)], names[pair % len(names)]) for pair in pairs.tolist()]
    return unit_of_row, units


def _sole_splitter(table: Table, rows: np.ndarray, taken: list[str]) -> list[str]:
    """With no usual header for the regions, the one column of names must be it."""
    columns = [name for name in _columns_of_names(table, taken) if len(region_names(table, rows, name)) > 1]
    return columns if len(columns) == 1 and not headers.is_stratum(columns[0]) else []


def _only_region(table: Table, units: list[tuple[str, ...]], levels: list[str]) -> tuple[str, ...]:
    for depth, level in enumerate(levels):
        names = [name for name in dict.fromkeys(unit[depth] for unit in units) if name]
        if len(names) > 1:
            raise InputError(
                f"{table.place(level)} holds {len(names):,} regions: {listing(names, 8)}. "
                f"Choose one, as in {setting('region', names[0])}, or add them up with data.region=all"
            )
    return units[0][: len(levels)] if len(units) == 1 and all(units[0]) else ()


def _find(table: Table, wanted: str, units: list[tuple[str, ...]], depth: int) -> list[tuple[str, ...]]:
    """The paths of the regions meant by a name, by "Country/Province", or by "One+Other"."""
    for match in (same_names, same_country):
        for level in range(depth):
            paths = list(dict.fromkeys(unit[: level + 1] for unit in units if unit[level]))
            names = match(wanted, dict.fromkeys(path[-1] for path in paths))
            full = match(wanted, map(_joined, paths)) if "/" in wanted else []
            found = [path for path in paths if path[-1] in names or _joined(path) in full]
            if len(found) > 1:
                choices = [_joined(path) for path in found]
                raise InputError(
                    f"{table.name}: {quoted(wanted)} could be {listing(choices)}. "
                    f"Choose one, as in {setting('region', choices[0])}"
                )
            if found:
                return found
    parts = [_find(table, part, units, depth) for part in wanted.split("+")] if "+" in wanted else []
    return list(dict.fromkeys(part[0] for part in parts)) if all(parts) else []


def _joined(path: tuple[str, ...]) -> str:
    return "/".join(filter(None, path))


def same_country(wanted: str, names: Iterable[str]) -> list[str]:
    """Matches "South Korea" with "Korea, South", and a country with its other names."""
    aliases = next((group for group in _ALIASES if squash(wanted) in group), ())
    return [name for name in names if squash(name) in aliases or _turned(name) == _turned(wanted) != ""]


def _turned(name: str) -> str:
    return squash(" ".join(reversed(name.split(","))))


def _select_elsewhere(
    table: Table, rows: np.ndarray, levels: list[str], settings: DataSettings, taken: list[str]
) -> Selection:
    """Look for the name in the other columns of text, such as one of country codes."""
    wanted = str(settings.region)
    names = [name for level in levels for name in region_names(table, rows, level)]
    for header in _columns_of_names(table, taken + levels):
        codes, labels = table.labels(header)
        if matches := same_names(wanted, labels):
            within = rows[codes[rows] == labels.index(matches[0])]
            if len(within):
                return select(table, within, [header, *levels], replace(settings, region=matches[0]), taken)
        names += [] if levels else [label for label in labels if label]
    numeric = numeric_columns(table, taken)
    if not names and not any(headers.meaning(header) and squash(header) != "total" for header in numeric):
        names = numeric
    if not names:
        raise UnknownRegion(
            f"{table.name} has no column of regions in which to find {quoted(wanted)}. "
            "Leave data.region out, or set data.columns.region."
        )
    by_key = {squash(name): name for name in names}
    key = squash(wanted)
    nearest = [*(other for other in by_key if key and key in other), *get_close_matches(key, by_key, 5, 0.5)]
    shown = [by_key[other] for other in dict.fromkeys(nearest)][:5]
    hint = f"The nearest names are {listing(shown)}" if shown else f"It has {listing(by_key.values())}"
    raise UnknownRegion(
        f"{table.name} has no region {quoted(wanted)}. {hint}. Set data.region to one of them."
    )
