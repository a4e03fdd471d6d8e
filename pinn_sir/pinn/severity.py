"""Deaths per case, allowing for the cases whose outcome is still to come (Nishiura et al. 2009)."""

import numpy as np
from scipy.special import betaincinv, gammaincinv

from pinn_sir.observation.chain import Observation
from pinn_sir.observation.noise import Noise
from pinn_sir.observation.smoothing import fill
from pinn_sir.pinn.inputs import FitInputs

_LEVELS = np.array([0.05, 0.95])
_WEEK = 7


def deaths_per_case(inputs: FitInputs, noise: dict[str, Noise]) -> dict[str, tuple[float, float, float]]:
    """Its value and 90% interval over all the fitted days, if deaths are fitted with a delay beside cases."""
    cases, deaths = inputs.observed.get("confirmed"), inputs.observed.get("deaths")
    if not (cases and deaths and deaths.from_infection and "deaths" in noise):
        return {}
    reports = inputs.reports["deaths"]
    start, end, counts = reports.periods
    delay = _between(cases, deaths)
    daily = fill(inputs.reports["confirmed"].by_day(inputs.days)).clip(0)
    # The cases before the first day were those counted by then, or went on at the early growth. The first
    # deaths tell which.
    earlier = daily[:_WEEK].mean() * np.exp(-inputs.growth * (_WEEK // 2 + np.arange(1, len(delay) + 1)))
    counted = np.diff(np.fmin(np.append(0, earlier.cumsum()), inputs.cases.series("confirmed")[0]))
    totals = [
        np.convolve(np.append(past[::-1], daily), delay)[len(delay) - 1 :].cumsum()
        for past in (counted, earlier)
    ]
    due = [(total[end] - total[start]) * reports.completeness.share + 1e-9 for total in totals]
    outcomes, died = max(due, key=lambda each: counts @ np.log(each / each.sum())).sum(), counts.sum()
    # Reports that scatter more than counts do tell less.
    spread = 1 + (noise["deaths"].expected ** 2 / noise["deaths"].size).sum() / noise["deaths"].expected.sum()
    if died > outcomes + 2 * np.sqrt(spread * outcomes):
        # Far more deaths than cases: the cases are only some of those who can die.
        low, high = gammaincinv(died / spread + 0.5, _LEVELS) * spread / outcomes
        return {"deaths_per_case": (float(died / outcomes), float(low), float(high))}
    value = min(died / outcomes, 1.0)
    size = outcomes / spread
    low, high = betaincinv(value * size + 0.5, (1 - value) * size + 0.5, _LEVELS)
    return {"deaths_per_case": (float(value), float(min(low, value)), float(max(high, value)))}


def _between(cases: Observation, deaths: Observation) -> np.ndarray:
    """The days from a case's report to that of its death. Both delays count from infection."""
    if not cases.delay_mean:
        return deaths.delay
    variances = [np.arange(len(x.delay)) ** 2 @ x.delay - x.delay_mean**2 for x in (cases, deaths)]
    mean = max(deaths.delay_mean - cases.delay_mean, 0)
    return Observation(mean, np.sqrt(max(variances[1] - variances[0], 1))).delay
