"""A user's model is fitted rightly, or refused with the reason."""

from dataclasses import replace

import numpy as np
import pytest
from own_models import POPULATION, SEASONAL, TWO_GROUPS, documented, epidemic, error, example, reported

import pinn_sir
from pinn_sir import Flow, InputError, Model, Rate
from pinn_sir.dynamics.catalogue import SIR, SIRD
from pinn_sir.observation.identifiability import rates_to_fix
from pinn_sir.pinn.inputs import select_inputs
from pinn_sir.pinn.results.verification import CheckedSolution, verify
from pinn_sir.pinn.settings import LossSettings

HOSPITAL, VACCINATION = documented("hospital"), documented("vaccination")
WARD = {"admit": 0.01, "discharge": 0.1}
ALL = ("new_cases", "new_admissions", "beds")
SEASON = {"beta": 0.26, "gamma": 0.2}


def waves(t):
    return 0.29 + 0.05 * np.cos(t / 15)


@pytest.fixture(scope="module")
def ward():
    return epidemic(HOSPITAL, {"beta": waves, **WARD}, {"I": 1500, "H": 70}, 60)


@pytest.fixture(scope="module")
def campaign():
    return epidemic(VACCINATION, {"beta": waves, "uptake": lambda t: 0.015 * (t > 20)}, {"I": 1500}, 70)


@pytest.fixture(scope="module")
def seasons():
    return epidemic(SEASONAL, SEASON, {"I": 1000}, 100)


def errors(fit, truth, *names):
    assert fit.verdict.failures == ()
    curves = fit.curves()
    return max(error(curves.get(f"{name}_net", curves.get(name)), truth[name]) for name in names)


@pytest.mark.parametrize("name", ["hospital", "vaccination"])
def test_the_examples_are_short(name):
    assert len(example(name).splitlines()[1:]) < 25


def test_cases_admissions_and_beds_give_three_rates(ward, tmp_path):
    fit = pinn_sir.fit(reported(ward, *ALL), model=HOSPITAL)
    assert errors(fit, ward, "beta", "admit", "discharge", "I", "H") < 0.08
    assert error(fit.curves()["r_effective"], ward["beta"] / 0.21 * ward["S"] / POPULATION) < 0.04
    assert fit.curves()["H_observed"].tolist() == fit.cases.series("beds").tolist()
    fit.save(tmp_path / "model.pt")
    loaded = pinn_sir.load(tmp_path / "model.pt")
    assert loaded.curves().equals(fit.curves())
    assert loaded.reports().equals(fit.reports())


def test_beds_can_stand_in_for_the_cases(ward):
    fit = pinn_sir.fit(reported(ward, "beds"), model=HOSPITAL, rates=WARD)
    assert errors(fit, ward, "beta", "I", "H") < 0.1
    assert "data.columns.new_admissions" in fit.warnings[0]


def test_a_series_of_ones_own_has_its_own_fraction(ward):
    cases = reported(ward.assign(beds=ward["beds"] / 2), *ALL)
    fit = pinn_sir.fit(cases, model=HOSPITAL, loss={"series": {"beds": {"fraction": 0.5}}})
    assert errors(fit, ward, "discharge", "H") < 0.1


def test_a_rate_is_learned_through_a_compartment():
    truth = epidemic(SIRD, {"beta": waves, "gamma": 0.2, "mu": 0.01}, {"I": 1500}, 60)
    fit = pinn_sir.fit(reported(truth, "new_cases", "new_deaths"), model="sird", rates={"mu": 0.01})
    assert errors(fit, truth, "beta", "gamma", "I") < 0.06


def test_a_branch_that_is_never_confirmed_is_followed():
    flows = (
        Flow("S", "I", lambda y, k: 0.2 * k.beta * y.S * (y.I + y.A), ("confirmed",)),
        Flow("S", "A", lambda y, k: 0.8 * k.beta * y.S * (y.I + y.A)),
        Flow("I", "R", lambda y, k: 0.2 * y.I),
        Flow("A", "R", lambda y, k: 0.2 * y.A),
    )
    model = Model("silent", ("S", "I", "A", "R"), (Rate("beta"),), flows, infected=("I", "A"))
    truth = epidemic(model, {"beta": waves}, {"I": 500, "A": 2000}, 60)
    assert errors(pinn_sir.fit(reported(truth, "new_cases"), model=model), truth, "beta", "I", "A") < 0.1


@pytest.mark.parametrize("first", [0, 35])
def test_a_campaign_with_a_leaky_vaccine_is_followed(campaign, first):
    cases = reported(campaign, "new_cases", "new_doses")
    fit, truth = pinn_sir.fit(cases.between(cases.dates[first]), model=VACCINATION), campaign[first:]
    assert errors(fit, truth, "beta", "S", "I") < 0.1
    assert fit.curves()["V_net"].to_numpy() == pytest.approx(truth["V"], abs=0.02 * POPULATION)
    effective = truth["beta"] / 0.2 * (truth["S"] + 0.3 * truth["V"]) / POPULATION
    assert error(fit.curves()["r_effective"], effective) < 0.06


def test_doses_may_be_given_in_people(campaign):
    rates = (*VACCINATION.rates[:2], Rate("uptake", "people_per_day"), VACCINATION.rates[3])
    flows = [replace(x, formula=lambda y, k: k.uptake) if x.target == "V" else x for x in VACCINATION.flows]
    model = replace(VACCINATION, rates=rates, flows=tuple(flows))
    assert (
        errors(pinn_sir.fit(reported(campaign, "new_cases", "new_doses"), model=model), campaign, "beta", "S")
        < 0.05
    )


def test_a_start_that_nothing_determines_is_named():
    truth = epidemic(VACCINATION, {"beta": waves, "uptake": 0.02}, {"I": 3000}, 40)
    fit = pinn_sir.fit(reported(truth, "new_cases"), model=VACCINATION, rates={"uptake": 0.02})
    assert any("who is in V on 2021-03-01" in text for text in fit.warnings)
    assert errors(fit, truth, "beta", "S") < 0.06


def test_doses_that_a_fixed_rate_cannot_give_fail_the_fit(campaign):
    cases = reported(campaign, "new_cases", "new_doses")
    fit = pinn_sir.fit(cases, model=VACCINATION, rates={"uptake": 0.002}, optimizer={"max_steps": 5})
    assert any("doses in all" in text for text in fit.verdict.failures)


@pytest.mark.parametrize(
    ("model", "series", "cures"),
    [
        (HOSPITAL, ["confirmed", "admissions", "beds"], []),
        (HOSPITAL, ["confirmed", "admissions"], [("discharge",)]),
        (HOSPITAL, ["admissions", "beds"], [("admit",)]),
        (HOSPITAL, ["confirmed"], [("admit", "discharge")]),
        (VACCINATION, ["confirmed"], [("uptake",)]),
        (VACCINATION, ["confirmed", "doses"], []),
    ],
)
def test_the_rates_to_fix_are_named(model, series, cures):
    assert rates_to_fix(model, model.fixed_rates({}), series) == cures


def test_a_refusal_names_the_rate_and_the_series_that_would_give_it(ward):
    with pytest.raises(InputError, match=r"Fix discharge.*\+data.series.beds=HEADER"):
        pinn_sir.fit(reported(ward, "new_cases", "new_admissions"), model=HOSPITAL)


@pytest.mark.parametrize("analyse", [pinn_sir.fit, pinn_sir.estimate, pinn_sir.phases])
def test_groups_declared_by_hand_are_refused(analyse):
    with pytest.raises(InputError, match=r"susceptibles in S2.*stratify"):
        analyse(pinn_sir.read_cases("seoul"), model=TWO_GROUPS)


def test_the_verdict_notices_people_who_are_lost():
    inputs = select_inputs(pinn_sir.read_cases("seoul"), SIR, {}, LossSettings("counts"))
    states = np.tile([0.9 * inputs.population, 10, 0], (inputs.days + 1, 1))
    verdict = verify(inputs, CheckedSolution(states, 1, 0, {"S": 0}), np.ones(len(states)), {}, "", 0, True)
    assert verdict.failures[0].startswith("S + I + R holds")


@pytest.mark.parametrize(("key", "message"), [("doses", "new_doses"), ("new_beds", "not new_beds")])
def test_a_column_of_the_wrong_kind_is_refused(campaign, key, message):
    cases = reported(campaign.assign(**{key: campaign["new_doses"]}), "new_cases", key)
    with pytest.raises(InputError, match=message):
        pinn_sir.fit(cases, model=VACCINATION if key == "doses" else HOSPITAL)


def test_estimate_and_phases_take_beds_and_doses():
    rates = {"beta": 0.28, **WARD}
    truth = epidemic(HOSPITAL, rates, {"I": 1500, "H": 300}, 40)
    # The first report holds everyone who is ill by then.
    truth.loc[0, "new_cases"] = 1800
    cases = reported(truth, *ALL, dispersion=1000)
    found = pinn_sir.estimate(cases, model=HOSPITAL)
    assert found.rates == pytest.approx(rates | {"gamma": 0.2}, rel=0.08)
    assert found.warnings == []
    assert found.trajectory["H"][0] == pytest.approx(300, rel=0.1)
    last = pinn_sir.phases(cases, model=HOSPITAL, change_points=[]).handover
    assert last["rates"] == pytest.approx(rates | {"gamma": 0.2}, rel=0.12)
    rates = {"beta": 0.4, "uptake": 0.01}
    cases = reported(epidemic(VACCINATION, rates, {"I": 100}, 70), "new_cases", "new_doses", dispersion=1000)
    later = cases.between(cases.dates[30])
    assert pinn_sir.estimate(later, model=VACCINATION).rates == pytest.approx(
        rates | {"gamma": 0.2, "leak": 0.3}, rel=0.04
    )


def test_a_fit_keeps_its_clock_when_saved_and_carried_on(seasons, tmp_path):
    cases = reported(seasons[:61], "new_cases", dispersion=1000)
    pinn_sir.fit(cases, model=SEASONAL, rates={"gamma": 0.2}).save(tmp_path / "model.pt")
    fit = pinn_sir.load(tmp_path / "model.pt")
    assert errors(fit, seasons[:61], "beta", "I") < 0.03
    assert error(fit.curves()["r_td"], 1.3 * (1 + 0.3 * np.cos(np.arange(61) / 8))) < 0.03
    later = pinn_sir.simulate(start_from=fit, rates=SEASON, days=30).trajectory
    assert error(later["I"], seasons["I"][60:91]) < 0.05


@pytest.mark.parametrize("analyse", [pinn_sir.estimate, pinn_sir.phases])
def test_the_classical_tools_follow_the_time(seasons, analyse):
    cases = reported(seasons[:61], "new_cases", dispersion=1000)
    options = {"change_points": ["2021-04-01"], "refine": False} if analyse is pinn_sir.phases else {}
    result = analyse(cases, model=SEASONAL, rates={"gamma": 0.2}, **options)
    assert result.handover["rates"] == pytest.approx(SEASON, rel=0.02)
    later = pinn_sir.simulate(start_from=result, days=20).trajectory
    assert error(later["I"], seasons["I"][60:81]) < 0.1
    if analyse is pinn_sir.phases:
        assert result.projection["I"][:21].to_numpy() == pytest.approx(
            later["I"][: len(result.projection)], rel=1e-5
        )


def test_a_forecast_counts_time_from_the_first_row_not_from_its_window(seasons):
    cases = reported(seasons[:81], "new_cases", dispersion=1000)
    table = pinn_sir.forecast(
        cases, model=SEASONAL, rates=SEASON, horizon=20, window=28, draws=200
    ).quantiles("new_cases")
    assert error(table[0.5], seasons["new_cases"][81:]) < 0.08
