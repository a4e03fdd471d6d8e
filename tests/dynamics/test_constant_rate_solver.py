import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from written_out_models import POPULATION, RATES, SIRS, declared, solved

from pinn_sir import Flow, Model, Rate, simulate
from pinn_sir.dynamics.catalogue import MODELS
from pinn_sir.dynamics.lsoda import integrate
from pinn_sir.dynamics.roles import immune_compartment, infection_flows, reproduction_of, with_r0
from pinn_sir.observation.series import series_weights

POWER_LAW = Model(
    name="power_law",
    compartments=("S", "I", "R"),
    rates=(Rate("beta"), Rate("gamma"), Rate("alpha")),
    flows=(
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I**k.alpha / (1 - -(y.I**2))),
        Flow("I", "R", lambda y, k: k.gamma * y.I),
    ),
    reproduction=lambda k: k.beta**2 / k.gamma,
)
ALL = {**MODELS, "sirs": SIRS, "power_law": POWER_LAW}
ALL_RATES = {**RATES, "power_law": {"beta": 0.3, "gamma": 0.2, "alpha": 0.9}}


@pytest.mark.parametrize("name", RATES)
def test_simulate_agrees_with_scipy_on_the_written_out_equations(name):
    result = simulate(
        model=declared(name), rates=RATES[name], population=POPULATION, initial={"I": 50}, days=150
    )
    columns = list(result.model.compartments)
    np.testing.assert_allclose(result.trajectory[columns], solved(name, 150)[columns], rtol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_counted_flows_are_the_reported_series(name):
    model, truth = MODELS[name], solved(name, 60)
    found = integrate(model, RATES[name], truth.iloc[0, :-3], np.arange(61), POPULATION)
    rise = truth.assign(
        removed=truth.recovered + truth.deaths, confirmed=truth.confirmed - 50, active=truth.I
    )
    for series in model.reported_series:
        np.testing.assert_allclose(found.values @ series_weights(model, series), rise[series], rtol=1e-6)


@given(st.sampled_from(list(MODELS)), st.lists(st.floats(0, 1), min_size=4, max_size=4), st.floats(2, 9))
def test_people_are_conserved_but_for_travel(name, values, digits):
    model, population = MODELS[name], 10**digits
    travel = {"n_in": population * 1e-3, "n_out": population * 4e-4} if name == "seird_travel" else {}
    rates = dict(zip(model.rate_names, values, strict=False)) | travel
    table = simulate(model=name, rates=rates, population=population, days=40).trajectory
    expected = population * (1 + (6e-4 if travel else 0) * table.t)
    np.testing.assert_allclose(table[list(model.compartments)].sum(axis=1), expected, rtol=1e-10)


@pytest.mark.parametrize("name", ALL)
def test_sensitivities_agree_with_finite_differences(name):
    model = ALL[name]
    point = {**ALL_RATES[name], "I": 50.0}

    def values(point, **options):
        start = [{"S": POPULATION - point["I"], "I": point["I"]}.get(c, 0) for c in model.compartments]
        return integrate(model, point, start, np.arange(40), POPULATION, tolerance=1e-12, **options)

    slopes = values(point, by=list(point)).slopes
    for index, (key, value) in enumerate(point.items()):
        up, down = (values(point | {key: value * (1 + step)}).values for step in (1e-5, -1e-5))
        difference = (up - down) / (2e-5 * value)
        np.testing.assert_allclose(slopes[:, index], difference, atol=1e-5 * np.abs(difference).max())


def test_a_failed_solution_is_nan():
    assert np.isnan(
        integrate(MODELS["seird_travel"], RATES["seird_travel"], [0] * 5, [0, 1], 100).values
    ).all()


@pytest.mark.parametrize("name", ALL)
def test_the_transmission_rate_is_set_to_give_any_r0(name):
    assert reproduction_of(ALL[name], with_r0(ALL[name], ALL_RATES[name], 3.3)) == pytest.approx(3.3)


def test_infections_and_immunity_are_read_off_the_declaration():
    assert infection_flows(MODELS["sirf"]).tolist() == [1, 1, 0, 0]
    assert infection_flows(MODELS["seird_travel"]).tolist() == [1, 0, 0, 0, 0, 0, 0]
    assert infection_flows(SIRS).tolist() == [1, 0, 0]
    assert {immune_compartment(model) for model in ALL.values()} == {"R"}
