"""The numbers and warnings that sum up a fit."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.reproduction import effective_growth
from pinn_sir.observation.noise import Noise
from pinn_sir.pinn.results.support import spans
from pinn_sir.pinn.results.tables import reproduction_numbers
from pinn_sir.pinn.results.verification import Verdict
from pinn_sir.pinn.settings import LossSettings

# A removal rate per day. Below it, the mean stay would be over 200 days.
_NEAR_ZERO = 0.005


def summarise(
    model: Model,
    population: float,
    curves: pd.DataFrame,
    draws: Mapping[str, np.ndarray],
    verdict: Verdict,
    loss: LossSettings,
    noise: Mapping[str, Noise],
) -> dict[str, Any]:
    peak = int(curves["r_td"].fillna(0).to_numpy().argmax())
    return {
        "model": model.name,
        "loss": loss.name,
        "verdict": {"passed": verdict.passed, **asdict(verdict)},
        "mean_rates": {name: float(curves[name].mean()) for name in model.rate_names},
        "r_td_peak": {
            "date": f"{curves['date'][peak]:%Y-%m-%d}",
            "t": peak,
            "value": float(curves["r_td"][peak]),
        },
        "last_day": _last_day(model, population, curves, draws),
        "rests_on_prior": [
            [f"{day:%Y-%m-%d}" for day in span] for span in spans(curves["date"], curves["rests_on_prior"])
        ],
        "generation": dynamics_of(model).assumed_interval(),
        "noise": {name: {"dispersion": n.dispersion, "weekday": n.weekday} for name, n in noise.items()},
    }


def _last_day(
    model: Model, population: float, curves: pd.DataFrame, draws: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    last = curves.iloc[-1]
    values = {name: np.array(last[name], float) for name in (*model.rate_names, "t")}
    # Without a population the table has no S, and everyone stays susceptible.
    values |= {name: np.array(last.get(f"{name}_net", population), float) for name in model.compartments}
    growth = float(effective_growth(model, values, population))
    today = {
        "date": f"{last['date']:%Y-%m-%d}",
        **{name: float(last[name]) for name in curves if name.startswith("r_effective")},
        "rests_on_prior": bool(last["rests_on_prior"]),
        "growth_rate": growth,
        "doubling_days": float(np.log(2) / growth) if growth > 0 else None,
        "halving_days": float(-np.log(2) / growth) if growth < 0 else None,
    }
    if draws:
        final = {name: values[:, -1] for name, values in draws.items()}
        today["probability_above_1"] = float(
            np.mean(reproduction_numbers(model, final, population)["r_effective"] > 1)
        )
    return today


def weak_rate_warnings(model: Model, curves: pd.DataFrame) -> list[str]:
    """R_TD is transmission over removal, so it means little where removal all but stops."""
    removal = curves[model.rate_names[0]] / curves["r_td"]
    weak = curves["date"][removal < _NEAR_ZERO]
    if weak.empty:
        return []
    return [
        f"The removal rate (γ) is near zero, below {_NEAR_ZERO} a day, on {len(weak)} of the days from "
        f"{weak.iloc[0]:%Y-%m-%d} to {weak.iloc[-1]:%Y-%m-%d}. R_TD and the effective number divide by it, "
        "so they mean little there. Use rt_linear or rt_exponential, "
        "or fix the recovery rate with model.rates."
    ]
