"""R0 from the flows, and formulas with functions and time."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from own_models import POPULATION, SEASONAL, TWO_GROUPS, documented, epidemic

import pinn_sir
from pinn_sir import Flow, InputError, Model, Rate
from pinn_sir.dynamics.catalogue import MODELS, SEIR, SIR
from pinn_sir.dynamics.lsoda import integrate
from pinn_sir.dynamics.reproduction import effective_growth, effective_number, growth_rate, mass_action
from pinn_sir.dynamics.roles import bystanders, immune_compartment, passing_compartments, reproduction_of

RATES = {"beta": 0.3, "gamma": 0.2}


@pytest.mark.parametrize("name", MODELS)
def test_the_flows_give_each_built_in_formula(name):
    model = MODELS[name]
    rates = dict(zip(model.rate_names, np.random.default_rng(0).uniform(0.1, 0.9, (6, 3, 4)), strict=False))
    derived = replace(model, reproduction=None).reproduction_number(rates)
    assert derived == pytest.approx(model.reproduction_number(rates), rel=1e-12)


def test_seir_with_deaths_has_the_textbook_number():
    dying = [Flow(name, None, lambda y, k, name=name: 0.02 * getattr(y, name)) for name in SEIR.compartments]
    model = replace(SEIR, reproduction=None, flows=(*SEIR.flows, Flow(None, "S", lambda y, k: 0.02), *dying))
    found = reproduction_of(model, RATES | {"sigma": 0.25})
    assert found == pytest.approx(0.3 * 0.25 / ((0.25 + 0.02) * (0.2 + 0.02)), rel=1e-12)


def test_without_removal_the_number_is_infinite():
    assert reproduction_of(replace(SIR, reproduction=None), {"beta": 0.3, "gamma": 0}) == np.inf


def test_two_groups_have_the_larger_root_of_their_matrix():
    (a, b), (c, d) = 0.3 / 0.2 * np.array([[0.25 * 3, 0.25], [0.75, 0.75 * 0.5]])
    textbook = (a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c)
    given = {"model": TWO_GROUPS, "population": 1e6, "initial": {"I1": 10, "S2": 750_000}, "days": 5}
    assert pinn_sir.simulate(rates=RATES, **given).scenarios["r0"][0] == pytest.approx(textbook)
    assert pinn_sir.simulate(r0=textbook, rates={"gamma": 0.2}, **given).rates["beta"] == pytest.approx(0.3)


@pytest.mark.parametrize("reproduction", [None, SIR.reproduction])
def test_the_effective_number_counts_the_vaccinated_at_their_risk(reproduction):
    model = replace(documented("vaccination"), reproduction=reproduction)
    values = RATES | {"uptake": 0.01, "leak": 0.3, "S": 400.0, "V": 500.0, "I": 30.0, "R": 70.0}
    assert effective_number(model, values, 1000) == pytest.approx(1.5 * (0.4 + 0.3 * 0.5))


def with_infection(base, formula):
    first, *others = base.flows
    return replace(base, flows=(replace(first, formula=formula), *others))


INFECTIONS = [
    lambda y, k: k.beta * y.S * y.I / (1 + 200 * y.I),
    lambda y, k: k.beta * y.S * y.I * np.exp(-300 * y.I),
    lambda y, k: k.beta * y.S**2 * y.I**0.8,
    lambda y, k: k.beta * y.S * y.I**2,
    lambda y, k: k.beta * y.S * y.I * (1 - 0.9 * np.tanh(20 * y.R)),
]


@given(which=st.sampled_from(INFECTIONS), infected=st.floats(1e-3, 1e5), immune=st.floats(0, 8e5))
def test_the_effective_number_is_infections_over_removals_whatever_the_flow(which, infected, immune):
    model = with_infection(SIR, which)
    people = {"S": 1e6 - infected - immune, "I": infected, "R": immune}
    new, removed = model.flow_values([x / 1e6 for x in people.values()], list(RATES.values()))
    assert effective_number(model, RATES | people, 1e6) == pytest.approx(new / removed)
    assert effective_growth(model, RATES | people, 1e6) == pytest.approx((new - removed) / infected * 1e6)


def test_an_endemic_equilibrium_has_the_number_one_and_no_growth():
    """With a latent stage, feedback, and treatment that saturates."""
    model = with_infection(SEIR, INFECTIONS[0])
    treated = Flow("I", "S", lambda y, k: 0.05 * y.I / (1 + 500 * y.I))
    model = replace(model, flows=(*model.flows, treated, Flow("R", "S", lambda y, k: 0.05 * y.R)))
    rates = {"beta": 0.9, "sigma": 0.3, "gamma": 0.2}
    last = integrate(model, rates, [999, 0, 1, 0], [0, 3000], 1000).states[-1]
    values = rates | dict(zip("SEIR", last, strict=True))
    assert last[2] > 10
    assert effective_number(model, values, 1000) == pytest.approx(1, abs=1e-6)
    assert effective_growth(model, values, 1000) == pytest.approx(0, abs=1e-7)


def test_infections_from_outside_are_not_put_down_to_the_infected():
    model = with_infection(SIR, lambda y, k: k.beta * y.S * (y.I + 1e-4))
    assert effective_number(model, RATES | {"S": 800.0, "I": 0.0, "R": 200.0}, 1000) == pytest.approx(
        1.2, 0.02
    )
    assert growth_rate(model, RATES, 1000) == pytest.approx(0.1)


def test_only_mass_action_takes_the_short_way():
    assert {name for name, model in MODELS.items() if not mass_action(model)} == {"seird_travel"}
    assert mass_action(SEASONAL)
    assert not any(mass_action(with_infection(SIR, formula)) for formula in INFECTIONS)


def test_the_roles_of_compartments_follow_from_the_flows():
    hospital, vaccination = documented("hospital"), documented("vaccination")
    assert (passing_compartments(hospital), immune_compartment(hospital)) == (("H",), "R")
    assert (passing_compartments(vaccination), bystanders(vaccination)) == ((), ("V",))
    assert (hospital.stock("confirmed"), hospital.stock("admissions")) == (("I", "H", "R"), None)
    assert TWO_GROUPS.groups == (("S1", "I1", "R1"), ("S2", "I2", "R2"))
    assert not any(passing_compartments(model) or bystanders(model) for model in MODELS.values())


@pytest.fixture(scope="module")
def seasons():
    return epidemic(SEASONAL, RATES, {"I": 500}, 60)


def test_every_solver_follows_the_time(seasons):
    first = seasons.loc[20, ["S", "I", "R"]].to_dict()
    solved = pinn_sir.solve(SEASONAL, first, RATES, range(20, 61))
    assert solved["I"].numpy() == pytest.approx(seasons["I"][20:], rel=1e-6)
    later = pinn_sir.simulate(
        model=SEASONAL.shifted(20), rates=RATES, population=POPULATION, initial=first, days=40
    )
    assert later.trajectory["I"].to_numpy() == pytest.approx(seasons["I"][20:], rel=1e-6)


@pytest.mark.parametrize("method", ["ode", "binomial", "sde"])
def test_the_clock_runs_on_through_a_scenario(seasons, method):
    same = {"same": {"day": 13, "rates": {"beta": 0.3}}}
    given = {"model": SEASONAL, "rates": RATES, "population": POPULATION, "initial": {"I": 500}, "days": 30}
    table = pinn_sir.simulate(**given, scenarios=same, method=method, runs=40).trajectory
    assert table["I"].iloc[-1] == pytest.approx(seasons["I"][30], rel=1e-6 if method == "ode" else 0.06)


def test_the_exact_chain_refuses_time():
    with pytest.raises(InputError, match="reads the time"):
        pinn_sir.simulate(model=SEASONAL, rates=RATES, population=100, method="exact")


def test_functions_have_the_same_slopes_in_both_solvers():
    def infections(y, k):
        odd = np.sin(k.gamma * y.t) * np.tanh(np.cos(k.beta) + y.I)
        return (1 - torch.exp(-k.beta * y.I)) * y.S * np.log(2 + odd)

    model = Model(
        "odd", SIR.compartments, (Rate("beta"), Rate("gamma")), (Flow("S", "I", infections), SIR.flows[1])
    )
    rates = {
        name: torch.tensor(value, dtype=torch.float64, requires_grad=True) for name, value in RATES.items()
    }
    pinn_sir.solve(model, {"S": 900, "I": 100}, rates, [0, 10])["I"][-1].backward()
    slopes = integrate(model, RATES, [900, 100, 0], [0, 10], 1000, by=list(RATES)).slopes[-1, :, 1]
    assert slopes == pytest.approx([rate.grad.item() for rate in rates.values()], rel=1e-5)
