"""Test the echo state networks on the difference rates that followed the origin."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.forecasting.forecasters.echo import EchoState
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.differences import difference_table, rebuild_infectious
from pinn_sir.forecasting.projection.recent_state import from_differences

MODES = ("one_step", "free", "yesterday")


@dataclass(frozen=True)
class EchoCheck:
    """`rates` has a row a day of training and test. `errors` has the test MSE of each rate in each mode."""

    rates: pd.DataFrame
    errors: pd.DataFrame


def check_echo(forecaster: EchoState, origin: Origin, cases: Cases) -> EchoCheck:
    """`cases` goes on past the origin. The reservoirs are those of the origin's forecast."""
    recent = from_differences(origin)
    fixed = origin.model.fixed_rates(origin.rates)
    trained = len(recent.rates["beta"])
    first, last = origin.date - pd.Timedelta(days=trained), origin.date + pd.Timedelta(days=origin.horizon)
    span = cases.between(first, min(last, cases.dates[-1]))
    table = difference_table(span, origin.model, fixed).iloc[1:]
    test = table.iloc[trained:].copy()
    ensembles = forecaster.train(recent, origin.rng())
    for name, ensemble in ensembles.items():
        free = ensemble.free_run(len(test))
        test[f"{name}_one_step"] = ensemble.one_step(test[name].to_numpy()).mean(axis=1)
        test[f"{name}_free"] = free.mean(axis=1) if free.size else np.nan
        test[f"{name}_yesterday"] = table[name].shift()
    for mode in MODES:
        beta, gamma = (test.get(f"{name}_{mode}", test[name]).to_numpy() for name in ("beta", "gamma"))
        test[f"I_{mode}"] = rebuild_infectious(table.iloc[trained - 1], beta, gamma)
    errors = {
        name: [np.mean((test[f"{name}_{mode}"] - test[name]).to_numpy() ** 2) for mode in MODES]
        for name in (*ensembles, "I")
    }
    if "beta" in errors:
        # The paper's transmission rate is per person.
        errors = {"alpha": [mse / recent.population**2 for mse in errors["beta"]], **errors}
    return EchoCheck(
        pd.concat([table.iloc[:trained], test]).drop(columns=["S", "R"]).rename_axis("date").reset_index(),
        pd.DataFrame(errors, index=[f"mse_{mode}" for mode in MODES]).T.rename_axis("name").reset_index(),
    )
