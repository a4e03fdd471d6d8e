"""The `data` config group, which is also the keywords of `read_cases`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from pinn_sir.data.repairing.repair_log import REPAIRS
from pinn_sir.errors import InputError
from pinn_sir.options import build, require_choice, require_mapping, require_range

PER_REPORT = {
    "confirmed": "new_cases",
    "recovered": "new_recovered",
    "deaths": "new_deaths",
    "admissions": "new_admissions",
    "imported": "new_imported",
}
SERIES_OF = {name: name for name in (*PER_REPORT, "active")} | {new: name for name, new in PER_REPORT.items()}
READINGS = ("share", "concentration")
MEASURED = (*READINGS, "denominator", "coverage", "detection_limit", "water_flow", "site")
DUPLICATES = ("ask", "first", "last", "sum")
_CHOICES = {"decimal": ("point", "comma"), "dated_by": ("start", "end"), "absent": ("zero", "unknown")}


@dataclass
class Columns:
    """The header that holds each role. A role not given is recognised, and one set to "none" is not read."""

    date: str | None = None
    year: str | None = None
    week: str | None = None
    report_date: str | None = None
    as_of: str | None = None
    region: str | None = None
    group: str | None = None
    confirmed: str | None = None
    recovered: str | None = None
    deaths: str | None = None
    active: str | None = None
    new_cases: str | None = None
    new_recovered: str | None = None
    new_deaths: str | None = None
    admissions: str | None = None
    new_admissions: str | None = None
    imported: str | None = None
    new_imported: str | None = None
    share: str | None = None
    denominator: str | None = None
    coverage: str | None = None
    concentration: str | None = None
    detection_limit: str | None = None
    water_flow: str | None = None
    site: str | None = None

    def named(self) -> dict[str, str]:
        return {role: str(header) for role, header in vars(self).items() if header not in (None, "none")}

    def counts(self) -> dict[str, str]:
        return {role: header for role, header in self.named().items() if role in SERIES_OF}

    def left_out(self) -> set[str]:
        return {SERIES_OF[role] for role in SERIES_OF if getattr(self, role) == "none"}


@dataclass
class DataSettings:
    name: str | None = None
    # A file, a folder, a pattern or a list of files.
    path: Any = None
    # A number, or a table of regions and their populations.
    population: Any = None
    start: str | None = None
    end: str | None = None
    as_of: str | None = None
    immune: float = 1.0
    region: str | None = None
    # For each header, the value to keep, or a list of them.
    where: dict[str, Any] = field(default_factory=dict)
    columns: Columns = field(default_factory=Columns)
    # The header of each series that a model of one's own reports. new_NAME holds NAME's count per report.
    series: dict[str, Any] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    day_zero: str = "2020-01-01"
    dated_by: str | None = None
    report_days: int | None = None
    absent: str | None = None
    line_list: bool | None = None
    # The base of rates, such as 100000. With 0 the numbers are counts, whatever they look like.
    per: float | None = None
    duplicates: str = "ask"
    repair: bool = True
    # One kind of repair, or a list of them.
    skip_repairs: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.columns, Mapping):
            self.columns = build(Columns, self.columns)
        if not isinstance(self.columns, Columns):
            raise InputError('columns must map roles to headers, for example columns={"date": "Day"}.')
        named = self.columns.named()
        counted = [header for role, header in named.items() if role in (*SERIES_OF, *MEASURED)]
        self.series = {name: str(x) for name, x in require_mapping("+data.series", self.series).items()}
        roles = [role for role in vars(self.columns) if role not in MEASURED or role in named]
        _require_own_names(list(self.series), roles)
        counted += self.series.values()
        if twice := [header for header in counted if counted.count(header) > 1]:
            raise InputError(
                f'data.columns gives "{twice[0]}" two roles. Give each role a column of its own.'
            )
        if {"report_date", "as_of"} <= set(named):
            raise InputError(
                "data.columns has both report_date and as_of. Keep report_date if a row adds to the count "
                "of its date, and as_of if it holds the whole count."
            )
        self.where = dict(require_mapping("+data.where", self.where))
        if isinstance(self.population, str):
            with suppress(ValueError):
                self.population = float(self.population)
        if isinstance(self.population, Real):
            require_range("data.population", self.population, 1)
        require_range("data.immune", self.immune, 0, 1)
        if self.report_days is not None:
            require_range("data.report_days", self.report_days, 1)
        if self.per is not None:
            require_range("data.per", self.per, 0)
        if self.line_list not in (None, True, False):
            raise InputError(f"data.line_list is {self.line_list!r}. Set it to true or false.")
        for key, choices in _CHOICES.items():
            if getattr(self, key) is not None:
                require_choice(f"data.{key}", getattr(self, key), choices)
        require_choice("data.duplicates", self.duplicates, DUPLICATES)
        for kind in self.skipped_repairs:
            require_choice("kind of repair", kind, REPAIRS)

    @property
    def headers(self) -> list[str]:
        """All that the user named."""
        return [*self.columns.named().values(), *self.series.values()]

    @property
    def together(self) -> bool:
        return str(self.region).lower() == "together" or "group" in self.columns.named()

    @property
    def skipped_repairs(self) -> tuple[str, ...]:
        if not self.repair:
            return REPAIRS
        if isinstance(self.skip_repairs, list | tuple | set):
            return tuple(self.skip_repairs)
        return tuple(str(self.skip_repairs or "").strip("[]").replace(",", " ").split())


def _require_own_names(keys: list[str], roles: list[str]) -> None:
    """A model may call a series `coverage` or `concentration`, unless that role is named too."""
    names = [str(key).removeprefix("new_") for key in keys]
    for key, name in zip(keys, names, strict=True):
        if key in roles:
            raise InputError(f"data.series.{key} is a built-in role. Set data.columns.{key} instead.")
        taken = name in (*roles, "cases", "removed") or name.endswith("_raw")
        if taken or not name.isidentifier() or names.count(name) > 1:
            raise InputError(
                f"data.series.{key} cannot name a series. Give each one name of its own, of letters, digits "
                "and underscores, as in +data.series.beds=HEADER or +data.series.new_doses=HEADER."
            )
