"""From the chosen rows of a table to its readings and its coverage, in every version."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.records import Records
from pinn_sir.data.measurements import names
from pinn_sir.data.measurements.cells import holds_measurements
from pinn_sir.data.measurements.concentrations import read_concentrations
from pinn_sir.data.measurements.shares import days_covered, read_coverage, read_shares
from pinn_sir.data.measurements.versions import READING_COLUMNS
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.periods import to_dates
from pinn_sir.data.parsing.row_filter import offer_where
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import READINGS
from pinn_sir.data.text import quoted, setting
from pinn_sir.errors import InputError

_VERSION = ["date", "as_of"]


@dataclass
class Measurements:
    """What some tables measure, as `Cases` holds it."""

    versions: dict[str, pd.DataFrame] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    coverage: pd.DataFrame | None = None
    # The people whom the sites serve.
    population: float | None = None
    _all_shares: bool = True

    def add(self, records: Records, units: list[int]) -> None:
        """`units` are those that the counts add up."""
        choices = [choice for choice in records.choices if choice.role not in records.settings.series]
        columns = {choice.role: choice.header for choice in choices}
        for choice in (choice for choice in choices if choice.role in READINGS):
            try:
                self._add_readings(records, choice.role, columns, units)
            except InputError as error:
                if not choice.optional:
                    raise
                records.remarks.warnings.append(f"The {choice.role} is left out. {error}")
        if "coverage" in columns or ("denominator" in columns and "share" not in columns):
            self._add_coverage(records, columns, units)

    def _add_coverage(self, records: Records, columns: dict[str, str], units: list[int]) -> None:
        role = "coverage" if "coverage" in columns else "denominator"
        values, is_share = read_coverage(records, columns[role], role)
        rows = _coverage(records, columns[role], role, values, units)
        self._all_shares &= is_share
        if self.coverage is not None:
            both = pd.concat([self.coverage, rows]).sort_values(_VERSION, ignore_index=True)
            rounded = both.round({"value": 9})
            said = f"{records.table.name} and another file both give the {role}"
            if not (self._all_shares or rounded.duplicated(keep=False).all()):
                raise InputError(f"{said}, as numbers that each file scales by itself. Put them in one file.")
            rows = both[~rounded.duplicated()].reset_index(drop=True)
            if len(clashes := rows.date[rows.duplicated(_VERSION)]):
                raise InputError(
                    f"{said}, and disagree on {clashes.iloc[0]:%Y-%m-%d}. One holds for all counts, so keep "
                    "that column in one file."
                )
        self.coverage = rows

    def _add_readings(self, records: Records, name: str, columns: dict[str, str], units: list[int]) -> None:
        header = columns[name]
        if name == "share":
            site = columns.get("site") if records.settings.columns.site else None
            rows, step = read_shares(records, _dated_rows(records, site), header, columns.get("denominator"))
            rows = _one_share(records, _without_repeats(records, rows, header), header, units)
            rows = rows.assign(days=days_covered(rows.date, records.settings.report_days))
        else:
            rows, step = read_concentrations(records, _dated_rows(records, columns.get("site")), columns)
            _require_one_assay(records, rows, header)
            self.population = _people_served(records, rows)
        if rows.empty:
            records.remarks.warnings.append(f"{records.table.place(header)} is blank in these rows.")
            return
        if name in self.versions and len(self.versions[name].merge(rows, on=["date", "site"])):
            raise InputError(
                f"{records.table.name} and another file both give the {name}, for the same dates. "
                "Leave one out, or put them in one table with a column called site."
            )
        rows = pd.concat([self.versions.get(name), rows.reindex(columns=[*READING_COLUMNS, "as_of"])])
        self.versions[name] = rows.sort_values(["date", "site"], kind="stable", ignore_index=True)
        self.steps[name] = step


def _dated_rows(records: Records, site: str | None) -> pd.DataFrame:
    """The chosen rows, indexed by their position in the table. Concentrations are never added up, so each
    region or group among them is a site."""
    selection = records.selection
    depths = [depth for depth, level in selection.varying().items() if level != site]
    units = np.array(["/".join(unit[depth] for depth in depths) for unit in selection.units], dtype=object)
    sites = units[selection.unit_of_row]
    if site:
        codes, labels = records.table.places(site)
        named = np.array(labels, dtype=object)[codes[selection.rows]]
        sites = np.array([name.strip("/") for name in sites + "/" + named], dtype=object)
    dates = to_dates(records.moments)
    known = to_dates(records.revisions.days[selection.rows]) if records.revisions else dates + pd.NaT
    columns = {"unit": selection.unit_of_row, "site": sites, "date": dates, "as_of": known}
    return pd.DataFrame(columns, selection.rows)


def _without_repeats(records: Records, rows: pd.DataFrame, header: str) -> pd.DataFrame:
    """One value for each date, version, unit and site."""
    key, rule = [*_VERSION, "unit", "site"], records.settings.duplicates
    if not rows.duplicated(key).any():
        return rows
    distinct = rows.drop_duplicates([*key, "value"])
    clashing = distinct[distinct.duplicated(key, keep=False)]
    if len(clashing) and rule not in ("first", "last"):
        differing = _differing(records, clashing, key, header)
        cure = offer_where(records.table, differing) if differing else "Set data.duplicates to first or last."
        raise InputError(
            f"{records.table.place(header, clashing.index[0])}: {clashing.date.iloc[0]:%Y-%m-%d} has several "
            f"values, which cannot be added up. {cure}"
        )
    return rows.drop_duplicates(key, keep="last" if rule == "last" else "first")


def _differing(records: Records, rows: pd.DataFrame, key: list[str], header: str) -> list[str]:
    """The columns of names that tell apart rows with the same `key`."""
    table, groups = records.table, rows.groupby(key, dropna=False).ngroup().to_numpy()
    labels = [other for other in records.free_columns if other != header and _names_kinds(table, other)]
    codes = {other: pd.Series(table.labels(other)[0][rows.index]) for other in labels}
    return [other for other in labels if codes[other].groupby(groups).nunique().max() > 1][:3]


def _names_kinds(table: Table, header: str) -> bool:
    """Whether a column may say what was measured, and not only which sample, or with what result."""
    of_the_sample = (names.is_replicate, names.is_result, names.is_below_limit, headers.is_personal)
    if headers.names_a_date(header) or any(test(header) for test in of_the_sample):
        return False
    return names.is_assay(header) or not holds_measurements(table, header)


def _require_one_assay(records: Records, rows: pd.DataFrame, header: str) -> None:
    """Replicates measure the same thing. Rows for other pathogens, units or plants do not."""
    assays = [*filter(names.is_assay, _differing(records, rows, ["site"], header))]
    if differing := assays or _differing(records, rows, [*_VERSION, "site"], header):
        raise InputError(
            f"{records.table.place(header)} mixes readings that are no replicates. "
            f"{offer_where(records.table, differing)}\nIf each follows the same infections on a scale of its "
            f"own, as sites and genes do, set {setting('columns.site', differing[0])}"
        )


def _one_share(records: Records, rows: pd.DataFrame, header: str, units: list[int]) -> pd.DataFrame:
    """The total's own share, or else the parts' shares weighted by their denominators."""
    selection, place = records.selection, records.table.place(header)
    if rows.unit.nunique() < 2:
        return rows
    if len(whole := selection.totals or units) == 1 and (rows.unit == whole[0]).any():
        label = quoted(records.aggregator.label(whole[0]))
        records.remarks.notes.append(f"{place}: the row {label} stands for the whole.")
        return rows[rows.unit == whole[0]].assign(site="")
    if rows.denominator.isna().all():
        raise InputError(
            f"{place}: shares cannot be added up without data.columns.denominator. "
            + offer_where(records.table, selection.varying().values())
        )
    sizes = rows.pivot_table("denominator", "date", "unit", "last").reindex(columns=range(records.shape[1]))
    units, _ = records.aggregator.without_overlap(sizes.to_numpy(), set())
    rows = rows[rows.unit.isin(units) & rows.denominator.notna()]
    added = _added(rows.assign(value=rows.value * rows.denominator), ["value", "denominator"])
    return added.assign(value=added.value / added.denominator)


def _added(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Sums over the units for each date and version. A unit that a version omits keeps its last value."""
    wide = rows.pivot(index=_VERSION, columns="unit", values=columns).sort_index().groupby("date").ffill()
    return pd.DataFrame({name: wide[name].sum(axis=1) for name in columns}).reset_index().assign(site="")


def _coverage(records: Records, header: str, role: str, values: np.ndarray, units: list[int]) -> pd.DataFrame:
    rows = _dated_rows(records, None).assign(value=values)
    rows = _without_repeats(records, rows[rows.unit.isin(units) & rows.value.notna()], header)
    if not rows.value.gt(0).any():
        raise InputError(f"{records.table.place(header)} is never above 0. Leave data.columns.{role} out.")
    if role == "denominator":
        added = _added(rows, ["value"])
        return added.assign(value=added.value / added.value[added.value > 0].median())
    # Each unit weighs as much as the count that it would have if all reported.
    reported = pd.Series(np.nansum(records.unchecked(records.choices[0].header), axis=0)).clip(lower=1)
    weights = rows.unit.map(reported / rows.groupby("unit").value.mean().replace(0, np.nan))
    added = _added(rows.assign(value=rows.value * weights, weight=weights), ["value", "weight"])
    return added.assign(value=added.value / added.pop("weight"))


def _people_served(records: Records, rows: pd.DataFrame) -> float | None:
    if not (header := next(filter(headers.is_population, records.numeric_columns), None)):
        return None
    people = pd.Series(records.values(header), records.selection.rows)[rows.index]
    return float(people.groupby(rows.site).last().sum()) or None
