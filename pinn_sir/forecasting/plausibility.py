"""Whether a predicted count is absurd beside the population or the series' own past."""

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.text import plural
from pinn_sir.forecasting.targets import reported_by_day

# Multiples of the highest count so far that a median, and the top of a 90% interval, may reach unremarked.
_MEDIAN_TIMES = 10
_HIGH_TIMES = 100
# Cases that are added to the highest count, as any small count may well be followed by a few more.
_FEW = 5


def implausible(cases: Cases, series: str, what: str, days: int, median: float, high: float) -> list[str]:
    """No or one warning about a count over `days` days, with its 95% quantile `high`. `what` names it."""
    daily = pd.Series(np.nan_to_num(reported_by_day(cases, series)))
    peak = daily.rolling(days, min_periods=1).sum().max()
    if cases.population and high > cases.population:
        beside = f"more than the population of {cases.population:,.0f}"
    elif median > _MEDIAN_TIMES * (peak + _FEW) or high > _HIGH_TIMES * (peak + _FEW):
        beside = f"far beyond the most in {plural(days, 'day')} so far, {peak:,.0f}"
    else:
        return []
    return [f"{what} is {median:,.0f}, and may reach {high:,.0f}. That is {beside}, so do not rely on it."]
