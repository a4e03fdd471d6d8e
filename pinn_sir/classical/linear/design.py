"""Line up the target and the covariates by date."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.linear.settings import RegressSettings
from pinn_sir.data.cases import OPTIONAL_SERIES, SERIES, Cases
from pinn_sir.data.covariates import read_covariates
from pinn_sir.data.settings import DataSettings
from pinn_sir.errors import InputError, unknown_name
from pinn_sir.options import listed, require_choice, require_whole

INTERCEPT = "intercept"
# Days: ten years.
_LONGEST_LAG = 3650
# By the name of a daily count, the cumulative series that it comes from.
NEW = {
    "new_cases": "confirmed",
    **{f"new_{name}": name for name in ("recovered", "deaths", *OPTIONAL_SERIES)},
}
REPORTED = (*SERIES, "removed", "susceptible", *NEW)


@dataclass(frozen=True)
class Design:
    """The days on which the target and every term are known."""

    target: pd.Series
    terms: pd.DataFrame
    warnings: list[str]


def reported_series(cases: Cases, name: str) -> pd.Series:
    """One of REPORTED. New reports are per day, on the last of the days that they cover."""
    if name in NEW:
        start, end, counts = cases.increments(NEW[name])
        values = np.full(len(cases.dates), np.nan)
        values[end] = counts / (end - start)
    elif name == "susceptible":
        values = cases.require_population() - cases.series("confirmed")
    else:
        values = cases.series(name)
    if np.isnan(values).all():
        raise InputError(
            f"{cases.name} does not report {name}. Choose another series in regress.target or "
            "regress.columns, or name its column under data.columns."
        )
    return pd.Series(values, cases.dates, name=name)


def build_design(
    target: pd.Series, cases: Cases, sources: list[pd.DataFrame], settings: RegressSettings
) -> Design:
    columns = _chosen_columns(cases, sources, settings)
    terms: dict[str, np.ndarray] = {}
    for name, lags in _lags(settings.lags, list(columns)).items():
        for lag in lags:
            term = f"{name}_lag{lag}" if lag else name
            if term in (target.name, INTERCEPT, *terms):
                raise InputError(
                    f'"{term}" would be in the regression twice, or on both sides of it. '
                    "Leave it out of regress.columns, rename it, or give it a lag in regress.lags."
                )
            terms[term] = columns[name].reindex(target.index - pd.Timedelta(days=lag)).to_numpy(float)
    table = pd.DataFrame(terms, target.index)[np.isfinite(target)]
    known = np.isfinite(table)
    whole = known.all(axis=1)
    if whole.all():
        return Design(target[table.index], table, [])
    gaps = ", ".join(f"{term} on {count}" for term, count in (~known).sum().items() if count)
    if not whole.any():
        raise InputError(
            f"None of the {len(table)} days of {target.name} ({target.index[0]:%Y-%m-%d} to "
            f"{target.index[-1]:%Y-%m-%d}) has every covariate. Unknown: {gaps}. "
            "Check the covariates' dates, shorten regress.lags, or choose regress.columns."
        )
    warning = f"{(~whole).sum()} of {len(table)} days are left out for want of a covariate: {gaps}."
    return Design(target[table.index[whole]], table[whole], [warning])


def _chosen_columns(
    cases: Cases, sources: list[pd.DataFrame], settings: RegressSettings
) -> dict[str, pd.Series]:
    """A covariate's own column comes before a reported series of the same name."""
    found: dict[str, list[pd.Series]] = {}
    for source in sources:
        for name, column in source.items():
            found.setdefault(str(name), []).append(column)
    names = [str(name) for name in listed(settings.columns)] or list(found)
    if not names:
        raise InputError(
            "There is nothing to regress on. Name a file of dated columns with regress.covariates=FILE, "
            "or use the stringency index with regress.covariates=oxcgrt regress.read.region=COUNTRY."
        )
    for name in names:
        if name not in found and name not in REPORTED:
            raise unknown_name("column in regress.columns", name, [*found, *REPORTED])
        if len(found.get(name, ())) > 1:
            raise InputError(
                f'Two sources in regress.covariates have a column "{name}". '
                "Rename one, or pick columns from each with {source: FILE, names: [...]}."
            )
    return {name: found[name][0] if name in found else reported_series(cases, name) for name in names}


def read_source(source: Any, shared: DataSettings) -> pd.DataFrame:
    """One item of `regress.covariates`. Its own reading options come before the `shared` ones."""
    defaults = asdict(DataSettings())
    options = {key: value for key, value in asdict(shared).items() if value != defaults[key]}
    if isinstance(source, Mapping):
        options |= source
        if "source" not in options:
            raise InputError(f"{source} in regress.covariates names no file. Add source: FILE to it.")
        source = options.pop("source")
    try:
        return read_covariates(source, listed(options.pop("names", None)) or None, **options)
    except InputError as error:
        # The reader's cures name the keys of `data`, which here would change how the cases are read.
        message = re.sub(r"(?<![\w/.-])data\.path\b", "regress.covariates", str(error))
        raise InputError(
            re.sub(rf"(?<![\w/.-])data\.(?={'|'.join(defaults)})", "regress.read.", message)
        ) from error


def _lags(given: Any, names: list[str]) -> dict[str, list[int]]:
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name in by_name:
        require_choice("column in regress.lags", name, names)
    return {
        name: sorted(
            {require_whole("regress.lags", lag, 0, _LONGEST_LAG) for lag in listed(by_name.get(name)) or [0]}
        )
        for name in names
    }
