"""The covariates of a fit: read, lagged, and with their gaps filled or refused."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.covariates import read_covariates
from pinn_sir.data.settings import DataSettings
from pinn_sir.dynamics.model import UNIT_INTERVAL, Model
from pinn_sir.errors import InputError
from pinn_sir.options import build, require_choice, require_mapping, require_range, require_whole
from pinn_sir.pinn.laws.settings import KNOWN, Dependence

_LONGEST_LAG = 365  # Days.
# Days without a value that a straight line may bridge. Measures and weather change within two weeks.
_LONGEST_GAP = 14
# Days for which a covariate's first or last value may be held, to reach the ends of the cases.
_LONGEST_HOLD = 7


@dataclass
class CovariateSettings:
    # A file or a table. In a command, the default is the data's own file.
    path: Any = None
    # Days from a covariate's date to its effect: one number, or one by name.
    lags: Any = 0
    # The keys of `data`, for reading the covariates' file.
    read: dict[str, Any] = field(default_factory=dict)


def covariate_names(model: Model, laws: Mapping[str, Dependence], fixed: Collection[str]) -> list[str]:
    """The inputs that are no compartments. `fixed` names what the fit holds, whatever the user asked."""
    reads = dict.fromkeys(name for law in laws.values() for name in law.reads)
    for name in (name for name in laws if name in fixed):
        raise InputError(
            f"A generation interval takes the place of {name}, so model.inputs and model.rates cannot give "
            "it a law or a curve. Leave that out, or leave out generation."
        )
    if (susceptible := model.compartments[0]) in reads and susceptible in fixed:
        raise InputError(f"A law of {susceptible} needs the population. Set data.population.")
    return [name for name in reads if name not in model.compartments]


def covariate_table(
    given: Any, names: Sequence[str], cases: Cases, several: bool, notes: list[str]
) -> pd.DataFrame:
    """The value that acts on each day, from the first of the cases to the last that is known.

    `given` is a source for `read_covariates`, or a mapping of the `covariates.*` keys.
    """
    keys = given if isinstance(given, Mapping) and "path" in given else {"path": given}
    settings = build(CovariateSettings, keys)
    if not names:
        if settings.path is not None or settings.lags or settings.read:
            raise InputError(
                "covariates are given, but no rate reads them. Name them, as in "
                '+model.inputs.beta=[NAME,t] (in Python, inputs={"beta": ["NAME", "t"]}).'
            )
        return pd.DataFrame(index=cases.dates)
    if settings.path is None:
        raise InputError(
            f'"{names[0]}" is neither t nor a compartment, and there are no covariates. Give their table '
            "as covariates.path (in Python, covariates=)."
        )
    lags = settings.lags if isinstance(settings.lags, Mapping) else dict.fromkeys(names, settings.lags)
    for name in lags:
        require_choice("covariate in covariates.lags", name, names)
    lags = {name: require_whole("covariates.lags", lags.get(name, 0), 0, _LONGEST_LAG) for name in names}
    read = _read(settings, names, cases.name, several)
    notes += [f"Covariates: {note}" for note in read.attrs.get("notes", ())]
    table = pd.DataFrame({name: _daily(read[name], lags[name], cases.dates, notes) for name in names})
    table.attrs["lags"] = lags
    return table


@contextmanager
def naming_rates(laws: Mapping[str, Dependence]) -> Iterator[None]:
    """A word in model.rates that no covariate has may have been meant as a number."""
    try:
        yield
    except InputError as error:
        for rate, law in laws.items():
            if law.form == KNOWN and f'"{law.inputs[0]}"' in str(error):
                raise InputError(
                    f"model.rates.{rate} must be a number, or a covariate's name. {error}"
                ) from error
        raise


def require_known_curves(model: Model, laws: Mapping[str, Dependence], table: pd.DataFrame) -> None:
    """A covariate that is a rate itself must lie in that rate's domain."""
    for rate in (rate for rate in model.rates if rate.name in laws and laws[rate.name].form == KNOWN):
        curve = table[laws[rate.name].inputs[0]].dropna()
        highest = 1 if rate.domain == UNIT_INTERVAL else np.inf
        for day, value in curve[~curve.between(0, highest)].items():
            key = f"The curve {curve.name} of model.rates.{rate.name} on {day:%Y-%m-%d}"
            require_range(key, value, 0, highest)


def _read(settings: CovariateSettings, names: Sequence[str], place: str, several: bool) -> pd.DataFrame:
    options = dict(require_mapping("+covariates.read", settings.read))
    try:
        return read_covariates(settings.path, names, **({"region": place} if several else {}) | options)
    except InputError as error:
        # The reader's cures name the keys of `data`, which here would change how the cases are read.
        keys = "|".join(asdict(DataSettings()))
        message = re.sub(rf"(?<![\w/.-])\+?data\.(?={keys})", "+covariates.read.", str(error))
        raise InputError(message.replace("+covariates.read.path", "covariates.path")) from error


def _daily(column: pd.Series, lag: int, dates: pd.DatetimeIndex, notes: list[str]) -> pd.Series:
    name, known = column.name, column[np.isfinite(column)].shift(lag, freq="D")
    days = (known.index - dates[0]).days.to_numpy()
    period = int(np.median(np.diff(days))) if len(days) > 1 else 1
    if period > 1:
        notes.append(f"{name} has a value about every {period} days. Each holds for the days up to its date.")
    every_day = np.arange(max(len(dates), days.max(initial=0) + 1))
    following = np.searchsorted(days, every_day)
    # A month may be a few days longer than the usual one.
    covered = np.append(days, np.inf)[following] - every_day < period + period // 10
    values = pd.Series(np.append(known, np.nan)[following]).where(covered)
    missing = np.flatnonzero(values.isna()[: len(dates)])
    for gap in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else ():
        first, last = dates[gap[[0, -1]]] - pd.Timedelta(days=lag)
        at_an_end = gap[0] == 0 or values[gap[-1] :].isna().all()
        if len(gap) > (_LONGEST_HOLD + lag * (gap[0] == 0) if at_an_end else _LONGEST_GAP) or not len(days):
            raise InputError(
                f"The covariate {name} has no value from {first:%Y-%m-%d} to {last:%Y-%m-%d}, which is too "
                "long to fill. Give those days, with 0 if that is what they mean, or fit other days with "
                "data.start and data.end."
            )
    if len(missing):
        notes.append(
            f"{name} has no value for {len(missing)} of the fitted days, first for "
            f"{dates[missing[0]]:%Y-%m-%d}. Gaps were filled by straight lines, "
            "and the ends by the nearest value."
        )
    values = values.interpolate(limit_direction="both")
    return values.set_axis(pd.date_range(dates[0], periods=len(values)))
