"""Scenarios and forecasts under a fit's laws of covariates and of the state."""

import numpy as np
import pandas as pd
import pytest
from classical.test_counterfactuals import DATES, INTERVAL, cases_of, renewed
from classical.test_large_parameters import CARE
from own_models import POPULATION, epidemic, reported

import pinn_sir
from pinn_sir import simulate

LAG = 3
HOLIDAY = np.isin(np.arange(120), np.add.outer([20, 55, 92], np.arange(12))).astype(float)
TABLE = pd.DataFrame({"date": DATES[:120], "holiday": HOLIDAY})
FEEDBACK = {"beta": 0.4, "gamma": 0.15, "a": 200}


def infections(holiday):
    return renewed(1.1 * np.exp(-0.3 * np.append(np.zeros(LAG), holiday[:-LAG])), level=2000.0)[0]


def holiday_fit(table):
    counts = np.random.default_rng(0).poisson(infections(HOLIDAY)[:90])
    laws = {
        "inputs": {"beta": ["holiday", "t"]},
        "form": "linear",
        "covariates": {"path": table, "lags": LAG},
    }
    return pinn_sir.fit(cases_of(counts), generation=INTERVAL, **laws)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("laws") / "model.pt"
    holiday_fit(TABLE).save(path)
    return pinn_sir.load(path)


def test_a_covariate_is_set_after_its_lag_and_given_back(fit):
    changes = [
        {"date": DATES[24], "covariates": {"holiday": 0}},
        {"day": 30, "covariates": {"holiday": None}},
    ]
    result = simulate(start_from=fit, start=DATES[10], scenarios={"shorter": changes})
    shorter = np.where((np.arange(120) > 24) & (np.arange(120) <= 40), 0, HOLIDAY)
    true, row = np.sum((infections(HOLIDAY) - infections(shorter))[:90]), result.scenarios.iloc[1]
    assert row["averted"] == pytest.approx(true, rel=0.1)
    assert row["averted_q05"] < true < row["averted_q95"]
    new = result.trajectory.pivot(index="date", columns="scenario", values="new_infections")
    assert new.index[~np.isclose(new["baseline"], new["shorter"])][0] == DATES[25 + LAG]
    assert not result.warnings


def test_inputs_that_the_fit_has_not_seen_are_named(fit):
    result = simulate(
        start_from=fit, days=60, draws=0, scenarios={"x": {"day": 0, "covariates": {"holiday": 3}}}
    )
    assert any(text.startswith("x: The law of beta was learned for holiday") for text in result.warnings)
    assert any("has holiday only up to day 33" in text for text in result.warnings)
    with pytest.raises(pinn_sir.InputError, match="Did you mean holiday"):
        simulate(start_from=fit, scenarios={"x": {"day": 0, "covariates": {"holidays": 0}}})


def test_a_forecast_takes_the_coming_holiday_or_says_that_it_knows_of_none(fit):
    def third_week(result):
        return result.quantiles("weekly_cases")[0.5].iloc[20]

    known, unknown = pinn_sir.forecast(fit), pinn_sir.forecast(holiday_fit(TABLE[:87]))
    assert third_week(known) == pytest.approx(infections(HOLIDAY)[104:111].sum(), rel=0.1)
    assert third_week(unknown) == pytest.approx(
        infections(HOLIDAY * (np.arange(120) < 90))[104:111].sum(), 0.1
    )
    assert any("known in advance" in text for text in known.warnings)
    assert any("assumed to stay at 0" in text for text in unknown.warnings)


@pytest.fixture(scope="module")
def feedback():
    truth = epidemic(CARE, FEEDBACK, {"I": 200}, 90)
    return truth, reported(truth[:61], "new_cases", dispersion=1e4)


def test_a_law_of_the_state_answers_the_scenarios_own_infections(feedback):
    fit = pinn_sir.fit(feedback[1], rates={"gamma": 0.15}, inputs={"beta": ["I"]})
    scenario = {"less": {"day": 0, "scale": {"beta": 0.7}}}
    result = simulate(start_from=fit, start=feedback[0]["date"][20], scenarios=scenario, draws=50)
    true = epidemic(CARE, FEEDBACK | {"beta": lambda t: np.where(t > 20, 0.28, 0.4)}, {"I": 200}, 60)
    assert result.scenarios["averted"][1] == pytest.approx(true["S"][60] - feedback[0]["S"][60], rel=0.05)
    week = pinn_sir.forecast(fit).quantiles("weekly_cases")[0.5].iloc[-1]
    assert week == pytest.approx(feedback[0]["new_cases"][82:89].sum(), rel=0.05)


def test_learned_constants_are_held_however_large(feedback):
    truth, cases = feedback
    fit = pinn_sir.fit(cases, model=CARE, rates={"gamma": 0.15}, inputs={"beta": [], "a": []})
    week = pinn_sir.forecast(fit).quantiles("weekly_cases").iloc[-1]
    assert week[0.05] < truth["new_cases"][82:89].sum() < week[0.95] < 1.1 * week[0.05]
    last = simulate(start_from=fit, days=30, draws=100).trajectory.iloc[-1]
    assert last["I"] == pytest.approx(truth["I"][90], rel=0.02)
    assert last["S"] + last["I"] + last["R"] == pytest.approx(POPULATION)
