"""The answer of a fit in words: is the epidemic growing, and can the data tell?"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pinn_sir.dynamics.equations.choice import dynamics_of

TRENDS = ("growing", "likely growing", "unclear", "likely declining", "declining")
R_COLUMNS = ("r_effective", "r_effective_q05", "r_effective_q95")
# The chance of R_t above 1 beyond which an epidemic is growing, and likely growing. Decline mirrors them.
_SURE = 0.9
_LIKELY = 0.75
# A 90% band that spans this factor says nothing of the trend, wherever most of it lies.
_WIDE = 10
# Days. A slower doubling or halving is called steady.
_STEADY_DAYS = 365


def trend_of(chance: float | None, in_doubt: bool = False) -> str:
    """One of TRENDS, by the chance that R_t is above 1."""
    if chance is None or in_doubt or not abs(chance - 0.5) > _LIKELY - 0.5:
        return "unclear"
    direction = "growing" if chance > 0.5 else "declining"
    return direction if abs(chance - 0.5) > _SURE - 0.5 else f"likely {direction}"


def chance_from_band(number: float, low: float, high: float) -> float:
    """The chance that R_t is above 1, if its log is normal on the side of the 90% band that faces 1."""
    with np.errstate(all="ignore"):
        deviation = np.abs(np.log(np.divide(low if number > 1 else high, number))) / ndtri(0.95)
        return float(ndtr(np.log(number) / deviation))


def with_trend(
    today: Mapping[str, Any], passed: bool, lapse: str | None, missed: bool = False
) -> dict[str, Any]:
    """The `last_day` of a summary, with its `trend`, any `lapse` in reporting, and any `doubt` about it."""
    low, high = (today.get(name) or 1 for name in R_COLUMNS[1:])
    doubts = {
        "The fit failed its verification, so do not rely on it.": not passed,
        lapse: lapse,
        "The data cannot tell how things stand on the last day.": today["rests_on_prior"],
        "The curves missed something in the last reports.": missed,
        "The reports do not show whether it is rising or falling.": low < 1 < high and high > _WIDE * low,
    }
    doubt = next((sentence for sentence, holds in doubts.items() if holds), None)
    trend = trend_of(today.get("probability_above_1"), in_doubt=bool(doubt))
    return {**today, "trend": trend, "lapse": lapse, "doubt": doubt}


def stated_chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def answer(today: Mapping[str, Any], whose: str = "") -> str:
    """The first line of a result. `whose` says of what, as " of all groups"."""
    number = f"R_t{whose} is {today['r_effective']:.2f} on {today['date']}"
    if "probability_above_1" in today:
        number += (
            f" (90% band {today['r_effective_q05']:.2f} to {today['r_effective_q95']:.2f}; "
            f"the chance that it is above 1 is {stated_chance(today['probability_above_1'])})"
        )
    if today["rests_on_prior"]:
        number += ", but that rests on the prior"
    if told := today.get("last_told"):
        number += (
            f". On {told['date']}, the last day that the data can tell, it was {told['r_effective']:.2f} "
            f"({told['r_effective_q05']:.2f} to {told['r_effective_q95']:.2f}): {told['trend']}"
        )
    return " ".join(filter(None, [f"{today['trend'].capitalize()}:", today["doubt"], f"{number}."]))


def last_told(curves: pd.DataFrame) -> dict[str, Any] | None:
    """The last day that does not rest on the prior, where the very last does."""
    if R_COLUMNS[1] not in curves or curves["rests_on_prior"].all() or not curves["rests_on_prior"].iloc[-1]:
        return None
    day = curves[curves["rests_on_prior"] == 0].iloc[-1]
    band = {name: float(day[name]) for name in R_COLUMNS}
    return {"date": f"{day['date']:%Y-%m-%d}", **band, "trend": trend_of(chance_from_band(*band.values()))}


def pace(today: Mapping[str, Any]) -> list[str]:
    """The doubling or halving time, where the direction is known."""
    if today["trend"] == "unclear":
        return []
    days = today["doubling_days"] or today["halving_days"]
    if days is None or days > _STEADY_DAYS:
        return ["At that rate the number infected is about steady."]
    change = "doubles" if today["doubling_days"] else "halves"
    return [f"At that rate the number infected {change} in {days:.1f} days."]


def method_lines(fit: Any, mean_rates: Mapping[str, float]) -> list[str]:
    """The verdict of one population's fit, and then how it was made and checked."""
    verdict, dynamics = fit.verdict, dynamics_of(fit.model)
    fitted_to = fit.loss.name if fit.counts_people else f"the {' and '.join(fit.observed)}"
    lines = [
        f"Verification {'passed' if verdict.passed else 'FAILED'}. The networks and {dynamics.solver} are "
        f"at most {max(verdict.rk4_against_networks.values()):.2%} apart.",
        *verdict.failures,
        f"{fit.cases.name}: {fit.model.name} fitted to {fitted_to}, "
        f"{fit.dates[0]:%Y-%m-%d} to {fit.dates[-1]:%Y-%m-%d} ({len(fit.dates)} days)",
        *fit.notes,
        f"Training stopped after {verdict.steps} steps because {verdict.stopped}.",
        dynamics.describe(verdict.rk4_step, verdict.rk4_step_error),
    ]
    if verdict.rk4_against_data is not None:
        lines.append(f"RK4 against the data: {verdict.rk4_against_data:.2%} mean relative error")
    if verdict.coverage:
        shares = ", ".join(f"{share:.0%} of {series}" for series, share in verdict.coverage.items())
        lines.append(f"Reports inside their 90% predictive intervals: {shares}")
    means = (f"{name} {value:.3g}{' (fixed)' * (name in fit.fixed)}" for name, value in mean_rates.items())
    return [*lines, f"Mean rates per day: {', '.join(means)}"]
