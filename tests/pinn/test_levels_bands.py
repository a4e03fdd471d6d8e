import numpy as np
import pandas as pd
import pytest
from epidemics import POPULATION, exact_cases, solve

import pinn_sir
from pinn_sir.dynamics.catalogue import SIR

DAYS = 140


@pytest.fixture(scope="module")
def truth():
    table = solve(SIR, {"beta": lambda t: 0.1 + 0.03 * np.sin(t / 15), "gamma": 0.1}, {"I": 3000}, DAYS)
    return table.assign(r_effective=table["beta"] / table["gamma"] * table["S"] / POPULATION)


def curves_of_noisy_reports(truth, seed):
    rng = np.random.default_rng(seed)
    weekday = np.resize([1.1, 1.2, 1.15, 1.1, 1.05, 0.8, 0.6], DAYS)
    confirmed, recovered = (
        np.append(0, rng.negative_binomial(100, 100 / (100 + weekday * np.diff(total))).cumsum())
        for total in (-truth["S"], truth["R"])
    )
    dates = pd.date_range("2021-01-01", periods=DAYS + 1)
    table = pd.DataFrame({"date": dates, "confirmed": 3000 + confirmed, "recovered": recovered})
    return pinn_sir.fit(pinn_sir.read_cases(table, population=POPULATION), loss="levels").curves()


def test_the_band_holds_the_truth_on_about_nine_days_in_ten(truth):
    fits = [curves_of_noisy_reports(truth, seed) for seed in range(4)]
    covered = [truth["r_effective"].between(fit["r_effective_q05"], fit["r_effective_q95"]) for fit in fits]
    assert 0.85 < np.mean(covered) < 0.95


def test_reports_without_noise_give_a_narrow_band(truth):
    curves = pinn_sir.fit(exact_cases(truth), loss="levels").curves()
    for name in ("r_effective", "beta", "I"):
        assert (curves[f"{name}_q95"] / curves[f"{name}_q05"]).between(1, 1.1).all()


def test_recoveries_in_batches_show_as_doubt_in_the_headline(shared_data):
    fit = pinn_sir.fit(pinn_sir.read_cases("jhu", region="Vietnam", end="2021-03-31"))
    today = fit.summary()["last_day"]
    assert today["r_effective_q05"] < 1 and today["r_effective"] > 4
    assert "do not show whether it is rising or falling" in "\n".join(fit.headline())
