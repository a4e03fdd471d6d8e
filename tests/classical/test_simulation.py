import json

import numpy as np
import pytest
from scipy.optimize import brentq
from written_out_models import POPULATION, RATES, SIRS, as_cases, reports, solved

import pinn_sir
from pinn_sir import Flow, InputError, Model, Rate, simulate

SIR = {"rates": RATES["sir"], "population": POPULATION, "initial": {"I": 50}}


def curves(result, scenario):
    return result.trajectory[result.trajectory.scenario == scenario].set_index("t")


def final_susceptibles(susceptible, infected, r0):
    return brentq(
        lambda s: np.log(susceptible / s) - r0 * (susceptible + infected - s) / POPULATION, 1, susceptible
    )


def test_the_outcomes_match_the_closed_forms():
    result = simulate(**SIR)
    row, r0, start = result.scenarios.iloc[0], 2.25, POPULATION - 50
    assert row.peak_size == pytest.approx(POPULATION * (1 - (1 + np.log(r0 * start / POPULATION)) / r0))
    assert row.final_size == pytest.approx(POPULATION - final_susceptibles(start, 50, r0), rel=1e-5)
    assert row.herd_immunity_threshold == pytest.approx(1 - 1 / r0)
    assert result.trajectory.new_infections.sum() == pytest.approx(row.final_size - 50)
    assert np.isnan(row.deaths)
    assert result.warnings == []


def test_three_ways_to_change_transmission_agree_with_the_final_size_equation():
    changes = {
        "set": {"day": 20, "rates": {"beta": 0.27}},
        "scaled": {"date": "2021-01-21", "scale": {"beta": 0.6}},
        "by_r0": [{"day": 20, "r0": 1.35}],
    }
    result = simulate(**SIR, start="2021-01-01", scenarios=changes)
    then = solved("sir", 20).iloc[-1]
    for name in changes:
        assert curves(result, name).I[20] == pytest.approx(then.I)
        assert curves(result, name).S.iloc[-1] == pytest.approx(
            final_susceptibles(then.S, then.I, 1.35), rel=1e-5
        )
    assert result.scenarios.r0.tolist() == pytest.approx([2.25, 1.35, 1.35, 1.35])


def test_an_epidemic_grows_back_from_a_trace_when_a_lockdown_ends():
    changes = [{"day": 200, "rates": {"beta": 0.45}}, {"day": 0, "r0": 0}]
    table = curves(simulate(**SIR, days=260, scenarios={"lifted": changes}), "lifted")
    assert table.I[260] == pytest.approx(
        50 * np.exp(-0.2 * 260 + 0.45 * 60 * (1 - 50 / POPULATION)), rel=1e-6
    )


def test_the_vaccinated_are_immune_but_not_counted_as_infected():
    scenarios = {
        "at_once": {"day": 0, "vaccinate": 0.5, "efficacy": 0.8},
        "daily": [{"day": 5, "vaccinate_per_day": 1000}, {"day": 15, "vaccinate_per_day": 0}],
        "everyone": {"day": 0, "vaccinate_per_day": 1e9},
    }
    result = simulate(**SIR, scenarios=scenarios)
    sizes, left = result.scenarios.set_index("scenario").final_size, 0.6 * (POPULATION - 50)
    assert sizes["at_once"] == pytest.approx(50 + left - final_susceptibles(left, 50, 2.25), rel=1e-4)
    assert sizes["everyone"] == pytest.approx(50)
    assert curves(result, "daily").vaccinated[[4, 5, 14, 40]].tolist() == [0, 1000, 10_000, 10_000]
    np.testing.assert_allclose(result.trajectory[["S", "I", "R"]].sum(axis=1), POPULATION)


def test_departures_stop_when_nobody_is_left_to_go():
    rates = RATES["seird_travel"] | {"n_in": 0, "n_out": 40}
    result = simulate(model="seird_travel", rates=rates, population=1000, days=60)
    assert result.trajectory.S.iloc[-1] < 1e-6
    assert result.trajectory[list("SEIRD")].iloc[-1].sum() > 1
    assert any("S runs out" in text for text in result.warnings)


def test_a_run_that_ends_before_its_peak_says_so():
    assert "still rising on day 10" in simulate(**SIR, days=10).warnings[0]


def test_data_give_the_population_date_and_initial_state():
    cases = as_cases(reports("sird"), start="2021-01-21")
    last = simulate(cases, model="sird", rates=RATES["sird"], days=60).trajectory.iloc[-1]
    assert last.date == cases.dates[-1]
    assert last[list("SIRD")].tolist() == pytest.approx(solved("sird", 80)[list("SIRD")].iloc[-1], rel=1e-6)


def test_a_run_goes_on_from_a_saved_fit(tmp_path):
    fit = pinn_sir.fit(as_cases(reports("sird", 25)), model="sird")
    fit.save(tmp_path / "model.pt")
    truth = solved("sird", 55).iloc[-1]
    for source in (fit, tmp_path, str(tmp_path / "model.pt")):
        result = simulate(start_from=source, days=30)
        assert result.trajectory.date[0] == fit.dates[-1]
        assert result.scenarios.deaths[0] == pytest.approx(truth.D, rel=0.05)
    assert simulate(start_from=fit, r0=0.5).scenarios.r0[0] == pytest.approx(0.5)
    with pytest.raises(InputError, match="holds the sird model, not sir"):
        simulate(start_from=fit, model="sir")


def test_a_run_folder_of_your_own_model_needs_that_model_again(tmp_path):
    state = solved("sirs", 30).iloc[-1][list("SIR")].to_dict()
    record = {
        "model": "sirs",
        "population": POPULATION,
        "date": "2021-01-31",
        "state": state,
        "rates": RATES["sirs"],
    }
    summary = {"results": {"handover": record}, "config": {"model": {"_target_": "mine.SIRS"}}}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match=r"model\._target_"):
        simulate(start_from=tmp_path)
    last = simulate(start_from=tmp_path, model=SIRS, days=30).trajectory.iloc[-1]
    assert last["I"] == pytest.approx(solved("sirs", 60).I.iloc[-1])


def test_a_model_without_immunity_cannot_vaccinate():
    flows = (Flow("S", "I", lambda y, k: k.beta * y.S * y.I), Flow("I", "S", lambda y, k: k.gamma * y.I))
    sis = Model("sis", ("S", "I"), (Rate("beta"), Rate("gamma")), flows, lambda k: k.beta / k.gamma)
    assert simulate(model=sis, **SIR).trajectory.I.iloc[-1] == pytest.approx(POPULATION * (1 - 1 / 2.25))
    with pytest.raises(InputError, match="no compartment of immune"):
        simulate(model=sis, **SIR, scenarios={"v": {"day": 1, "vaccinate": 0.5}})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": {"beta": -0.1, "gamma": 0.2}}, "model.rates.beta is -0.1"),
        ({"rates": {"beta": 0.1, "gama": 0.2}}, "Did you mean gamma"),
        ({"rates": {"beta": 0.1}}, "set model.rates.gamma"),
        ({"rates": {"gamma": 0}, "r0": 2}, "No value of beta"),
        ({"r0": 2}, "set the same rate"),
        ({"population": None}, "set data.population"),
        ({"population": 0}, "data.population is 0"),
        ({"initial": {"I": POPULATION + 1}}, "more than the population"),
        ({"initial": {"S": 10, "I": 1}}, "takes the rest"),
        ({"initial": {"I": -1}}, "simulate.initial.I is -1"),
        ({"initial": {"E": 1}}, "Unknown compartment"),
        ({"initial": 5}, "simulate.initial is 5"),
        ({"days": 2.5}, "whole number"),
        ({"method": "gillespie"}, "exact, binomial, sde"),
        ({"method": "sde", "runs": 10**8}, "memory"),
        ({"start_from": "nowhere"}, "does not exist"),
        ({"start_from": 3}, "start_from is a int"),
        ({"scenarios": ["a"]}, "simulate.scenarios is"),
        ({"scenarios": {"a": {"r0": 1}}}, "either a day or a date"),
        ({"scenarios": {"a": {"day": 3}}}, "changes nothing"),
        ({"scenarios": {"a": {"day": 3, "beta": 0.1}}}, "a.rates.beta"),
        ({"scenarios": {"a": {"day": 3, "rates": {"beta": -1}}}}, "a.rates.beta is -1"),
        ({"scenarios": {"a": {"day": 3, "scale": {"delta": 2}}}}, "Unknown rate"),
        ({"scenarios": {"a": {"day": 3, "r0": 1, "scale": {"beta": 2}}}}, "beta twice"),
        ({"scenarios": {"a": {"day": 3, "vaccinate": 5000}}}, "share of the susceptibles"),
        ({"scenarios": {"a": {"date": "2021-01-05", "r0": 1}}}, "Set simulate.start"),
        ({"scenarios": {"a": {"date": "2020-01-05", "r0": 1}}, "start": "2021-01-01"}, "from 2021-01-01"),
        ({"scenarios": {"a": {"day": 30, "r0": 1}}, "days": 20}, "Raise simulate.days"),
        ({"scenarios": {"baseline": {"day": 3, "r0": 1}}}, "another name"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError) as error:
        simulate(**SIR | options)
    assert message in str(error.value)
