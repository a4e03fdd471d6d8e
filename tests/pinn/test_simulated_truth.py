import numpy as np
import pandas as pd
import pytest
from epidemics import POPULATION, SIRS, exact_cases, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

import pinn_sir
from pinn_sir.dynamics.catalogue import MODELS, SIR


def falling(t):
    return 0.2 + 0.15 * np.tanh((30 - t) / 12)


def rising(t):
    return 0.1 + 0.03 * np.sin(t / 15)


def largest_error(curves, truth, name):
    return (curves[name] / truth[name] - 1).abs().max()


@pytest.fixture(scope="module")
def smooth():
    truth = solve(SIR, {"beta": falling, "gamma": rising}, {"I": 100}, 80)
    return truth, pinn_sir.fit(exact_cases(truth))


def test_smooth_rates_are_recovered_within_one_percent_on_every_day(smooth):
    truth, fit = smooth
    assert largest_error(fit.curves(), truth, "beta") < 0.01
    assert largest_error(fit.curves(), truth, "gamma") < 0.01


@settings(max_examples=10)
@given(
    beta=st.floats(0.15, 0.4),
    gamma=st.floats(0.08, 0.2),
    swing=st.floats(0, 0.4),
    period=st.floats(40, 120),
    infected=st.integers(20, 5000),
    days=st.integers(20, 70),
)
def test_any_smooth_epidemic_is_recovered(beta, gamma, swing, period, infected, days):
    rates = {
        "beta": lambda t: beta * (1 + swing * np.sin(2 * np.pi * t / period)),
        "gamma": lambda t: gamma * (1 + swing * t / days),
    }
    truth = solve(SIR, rates, {"I": infected}, days)
    fit = pinn_sir.fit(exact_cases(truth))
    assert fit.verdict.passed
    assert max(largest_error(fit.curves(), truth, name) for name in rates) < 0.01


def test_reproduction_numbers_follow_their_definitions(smooth):
    truth, fit = smooth
    day = fit.curves().iloc[50]
    growth = quad(lambda t: falling(t) - rising(t), 0, 50)[0] / 50
    assert day["r_td"] == pytest.approx(falling(50) / rising(50), rel=0.01)
    assert day["r_effective"] == pytest.approx(day["r_td"] * truth["S"][50] / POPULATION, rel=1e-4)
    assert day["rt_linear"] == pytest.approx(1 + 4 * growth, rel=1e-3)
    assert day["rt_exponential"] == pytest.approx(np.exp(4 * growth), rel=1e-3)
    assert fit.curves()["rt_linear"][0] == pytest.approx(1 + 4 * (falling(0) - rising(0)), rel=0.01)
    halving = np.log(2) / (rising(80) - falling(80) * truth["S"][80] / POPULATION)
    assert fit.summary()["last_day"]["halving_days"] == pytest.approx(halving, rel=0.05)


def test_the_rk4_columns_are_scipys_solution_from_the_learned_rates(smooth):
    _, fit = smooth

    def change(t, y):
        infections = fit.beta(t) * y[0] * y[1] / POPULATION
        return [-infections, infections - fit.gamma(t) * y[1]]

    solved = solve_ivp(change, (0, 80), [fit.initial_state["S"], fit.initial_state["I"]], rtol=1e-7)
    assert fit.curves()["I_rk4"].iloc[-1] == pytest.approx(solved.y[1, -1], rel=1e-4)


OTHER_MODELS = {
    "sird": ({"beta": falling, "gamma": rising, "mu": 0.004}, ()),
    "sirf": ({"rho": falling, "sigma": rising, "kappa": 0.003, "theta": 0.01}, ("theta",)),
    "seir": ({"beta": falling, "sigma": 0.25, "gamma": rising}, ("sigma",)),
    "seird_travel": (
        {"beta": falling, "sigma": 0.25, "gamma": rising, "fatality": 0.02, "n_in": 3000, "n_out": 2000},
        ("sigma", "n_in", "n_out"),
    ),
    "sirs": ({"beta": falling, "gamma": rising, "omega": 0.02}, ("omega",)),
}


@pytest.mark.parametrize(("loss", "tolerance"), [("levels", 0.02), ("counts", 0.05)])
@pytest.mark.parametrize("name", OTHER_MODELS)
def test_each_model_recovers_its_own_rates_and_hidden_compartments(name, loss, tolerance):
    model, (rates, fixed) = MODELS.get(name, SIRS), OTHER_MODELS[name]
    truth = solve(model, rates, {"I": 2000} | ({"E": 2500} if "E" in model.compartments else {}), 60)
    fit = pinn_sir.fit(exact_cases(truth), model=model, rates={key: rates[key] for key in fixed}, loss=loss)
    assert fit.verdict.passed
    curves, inner = fit.curves().rename(columns=lambda name: name.removesuffix("_rk4")), slice(4, -4)
    for column in (*rates, *model.compartments):
        assert largest_error(curves[inner], truth[inner], column) < tolerance, column


def waving_epidemic(infected):
    return solve(SIR, {"beta": lambda t: 0.25 + 0.08 * np.sin(t / 8), "gamma": 0.1}, {"I": infected}, 70)


def test_recoveries_are_used_if_they_follow_the_fixed_rate_and_only_then():
    truth = waving_epidemic(100)
    right, wrong = (pinn_sir.fit(exact_cases(truth), rates={"gamma": gamma}) for gamma in (0.1, 0.2))
    assert largest_error(right.curves(), truth, "beta") < 0.05 and "active" in right.noise
    assert wrong.verdict.passed and list(wrong.noise) == ["confirmed"] and "do not follow" in wrong.notes[0]


def test_the_band_allows_for_a_start_of_few_cases():
    # Under a count likelihood, the first day's 28 cases are known only to 19%.
    truth = waving_epidemic(100)
    curves = pinn_sir.fit(exact_cases(truth), rates={"gamma": 0.1}).curves()
    assert largest_error(curves[5:], truth[5:], "beta") < 0.02
    assert truth["beta"].between(curves["beta_q05"], curves["beta_q95"]).mean() > 0.9
    assert curves["beta_q95"][0] / curves["beta_q05"][0] > 1.15
    levels = pinn_sir.fit(exact_cases(truth), rates={"gamma": 0.1}, loss="levels")
    assert largest_error(levels.curves(), truth, "beta") < 0.01


def test_zeros_extinction_and_missing_days_all_fit():
    new = [2, 0, 0, 3, 5, 0, 9, 6, 0, 4, 2, 0, 1] + [0] * 27 + [1, 0, 2, 0, 0, 4, 3, 0, 1, 2]
    confirmed = pd.Series(np.cumsum(new))
    table = pd.DataFrame(
        {
            "date": pd.date_range("2020-05-01", periods=50),
            "confirmed": confirmed,
            "recovered": confirmed.shift(9).fillna(0),
        }
    ).drop(index=[5, 15, 16, 44])
    fit = pinn_sir.fit(pinn_sir.read_cases(table, population=50_000))
    curves = fit.curves()
    assert fit.verdict.passed and len(curves) == 50
    assert np.isfinite(curves.drop(columns=["date", *curves.filter(like="_observed")])).all(axis=None)
    assert (curves["I_observed"] == 0).sum() > 10
    assert (curves["I_rk4"] - curves["I_observed"]).abs().max() < 2


def test_a_rate_that_the_data_contradict_fails_verification():
    fit = pinn_sir.fit(pinn_sir.read_cases("south_korea"), rates={"beta": 0.01})
    assert not fit.verdict.passed
    assert any("misses the data" in failure for failure in fit.verdict.failures)
