"""The instantaneous reproduction number of Cori, Ferguson, Fraser and Cauchemez (2013), as in EpiEstim."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import Model
from pinn_sir.observation.periods import daily_counts
from pinn_sir.observation.reports import series_reports
from pinn_sir.pinn.results.fitted import Fit

# EpiEstim's default gamma prior on R, with mean 5 and deviation 5.
_PRIOR_SHAPE = 1.0
_PRIOR_SCALE = 5.0
# Fewer cases in a window leave the posterior's coefficient of variation above 0.3.
_FEWEST_CASES = 12
# Days. EpiEstim's default.
WINDOW = 7


def cori(
    incidence: np.ndarray, interval: np.ndarray, window: int = WINDOW, imports: np.ndarray | float = 0
) -> pd.DataFrame:
    """The posterior of R over each window, indexed by its last day. `interval[s]` is the chance of s days."""
    infectivity = np.convolve(incidence + imports, np.append(0, interval[1:]))[: len(incidence)]
    # The first day has no infectors, so the first window starts on the second.
    cases, pressure = (
        pd.Series(values).rolling(window).sum()[window:] for values in (incidence, infectivity)
    )
    shape, scale = _PRIOR_SHAPE + cases, 1 / (1 / _PRIOR_SCALE + pressure)
    ends = {"q05": gammaincinv(shape, 0.05) * scale, "q95": gammaincinv(shape, 0.95) * scale}
    return pd.DataFrame({"cases": cases, "mean": shape * scale, "sd": np.sqrt(shape) * scale, **ends})


def generation_interval(model: Model, rates: Mapping[str, float], population: float, days: int) -> np.ndarray:
    return dynamics_of(model).generation_interval(rates, population, days)


def cross_check(fit: Fit) -> pd.DataFrame | None:
    """Cori's estimate under the fit's generation interval, dated at each window's middle less the delay."""
    series = next((name for name in ("confirmed", "admissions", "deaths") if name in fit.observed), None)
    if series is None or not fit.cases.has(series) or len(fit.dates) < WINDOW + 2:
        return None
    curves, length = fit.curves(), len(fit.dates) - 1
    incidence = series_reports(fit.cases, series, fit.loss.completeness).by_day(length)
    imports = daily_counts(fit.cases.increments("imported"), length) * (series == "confirmed")
    # A total says nothing of its first day, but a daily count does.
    skipped = int(fit.cases.report_days.get(series) != 1)
    if not skipped:
        incidence = np.append(_first_count(fit.cases, series), incidence)
        imports = np.append(_first_count(fit.cases, "imported"), imports)
    known = np.isfinite(incidence)
    rates = {name: float(curves[name].mean()) for name in (*fit.model.rate_names, "t")}
    interval = generation_interval(fit.model, rates, fit.networks.population, len(incidence))
    # Unreported days are bridged for the later days' infectivity, but no window that holds one is shown.
    table = cori(
        pd.Series(incidence).interpolate(limit_direction="both").to_numpy(),
        interval,
        imports=np.nan_to_num(imports),
    )
    whole = pd.Series(known).rolling(WINDOW).sum()[WINDOW:] == WINDOW
    days = table.index + skipped - WINDOW // 2 - round(fit.observed[series].delay_mean)
    shown = table[["mean", "q05", "q95"]].where(whole & (table["cases"] >= _FEWEST_CASES))
    shown.columns = ["r_cori", "r_cori_q05", "r_cori_q95"]
    shown.insert(0, "date", fit.dates[0] + pd.to_timedelta(days, "D"))
    return shown[days >= 0].reset_index(drop=True) if shown["r_cori"].notna().any() else None


def _first_count(cases: Cases, series: str) -> float:
    return cases.series(series)[0] - cases.earlier(series).dropna().iloc[-1:].sum()
