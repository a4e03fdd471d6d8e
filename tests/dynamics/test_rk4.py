import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from own_models import POPULATION, epidemic
from scipy.integrate import solve_ivp

import pinn_sir
from pinn_sir import Flow, Model, Rate, solve
from pinn_sir.dynamics import solve as solver

START = {"S": 990.0, "I": 10.0, "R": 0.0}
RATES = {"beta": lambda t: 0.6 + 0.3 * torch.sin(t), "gamma": lambda t: 0.1 + 0.01 * t}


def error_against_exact_solution(step):
    """With nobody recovering, I is logistic in the integral of beta."""
    exact = 1000 / (1 + 99 * np.exp(-(6 + 0.3 * (1 - np.cos(10)))))
    return abs(solve("sir", START, RATES | {"gamma": 0}, [0, 10], step=step)["I"][-1].item() - exact)


def test_the_error_falls_sixteenfold_when_the_step_halves():
    coarse, fine = (error_against_exact_solution(step) for step in (0.1, 0.05))
    assert coarse / fine == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize("beta", [0.5, 30.0])
def test_uneven_days_and_fast_rates_give_scipys_solution(beta):
    days = [2, 2.1, 2.3, 5, 11.5]

    def change(t, y):
        return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - 0.01 * t * y[1]]

    expected = solve_ivp(change, (2, 11.5), [990, 10], t_eval=days, rtol=1e-10, atol=1e-10).y[1]
    found = solve("sir", START, {"beta": beta, "gamma": lambda t: 0.01 * t}, days)["I"]
    assert found.tolist() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("infection", "removal", "a"),
    [
        pytest.param(
            lambda y, k: k.beta * y.S * y.I / (1 + k.a * y.I), lambda y, k: y.I / 7, 5e3, id="no unit"
        ),
        pytest.param(lambda y, k: k.beta * y.S * y.I, lambda y, k: y.I / k.a, 400, id="long stay"),
        pytest.param(lambda y, k: 40 * k.beta * y.S * y.I, lambda y, k: y.I / k.a, 0.07, id="short stay"),
        pytest.param(lambda y, k: 3 * y.S * y.I, lambda y, k: k.a * y.I * y.R + y.I, 60, id="fast later"),
    ],
)
def test_the_step_follows_the_flows_and_not_the_size_of_a_constant(infection, removal, a):
    flows = Flow("S", "I", infection, ("confirmed",)), Flow("I", "R", removal)
    model, rates = Model("own", ("S", "I", "R"), (Rate("beta"), Rate("a")), flows), {"beta": 0.4, "a": a}
    found = solve(model, {"S": POPULATION - 2000, "I": 2000}, rates, range(5))["I"]
    assert found.tolist() == pytest.approx(epidemic(model, rates, {"I": 2000}, 4)["I"], rel=1e-3, abs=0.01)


def test_gradients_in_the_rates_and_the_first_state_match_finite_differences():
    def infected(start, shape, gamma):
        rates = {"beta": lambda t: shape[0] + shape[1] * torch.sin(t), "gamma": gamma}
        return solve("sir", dict(zip("SIR", start, strict=True)), rates, range(3))["I"]

    inputs = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in ([99, 1, 2], [0.6, 0.3], 0.1)]
    assert torch.autograd.gradcheck(infected, inputs)


def test_gradients_reach_a_trained_network_and_match_finite_differences():
    fit = pinn_sir.fit(pinn_sir.read_cases("seoul"))
    rates = {"beta": fit.beta_net, "gamma": fit.gamma_net}

    def last():
        return solve("sir", fit.initial_state, rates, range(26))["I"][-1]

    weight, before = rates["beta"].body.output_weight, last()
    before.backward()
    weight.data[1, -1] += 1e-6
    assert before.item() == pytest.approx(fit.curves()["I_rk4"].iloc[-1], rel=1e-4)
    assert weight.grad[1, -1].item() == pytest.approx((last() - before).item() / 1e-6, rel=1e-4)


def test_a_batch_is_its_members_side_by_side():
    infected, scale = torch.tensor([[10.0], [40.0]]), torch.tensor([1.0, 2.0, 0.5])
    rates = RATES | {"beta": lambda t: scale[:, None] * RATES["beta"](t)}
    batch = solve("sir", START | {"I": infected}, rates, range(8))
    one = solve("sir", START | {"I": 40}, RATES | {"beta": lambda t: 2 * RATES["beta"](t)}, range(8))
    assert batch["I"].shape == (2, 3, 8)
    assert torch.equal(batch["I"][1, 1], one["I"])
    assert torch.allclose(sum(batch.values()), (990 + infected[..., None]).double())


@given(model=st.sampled_from(["sir", "seir"]), error=st.floats(-0.3, 0.3), days=st.integers(2, 20))
def test_a_guess_changes_only_the_speed(model, error, days):
    rates = RATES | ({"sigma": 0.3} if model == "seir" else {})
    in_turn = solve(model, START, rates, range(days))
    guess = {name: (1 + error) * values for name, values in in_turn.items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(solver, "rk4")
        at_once = solve(model, START, rates, range(days), guess=guess)
    assert all(torch.allclose(at_once[name], in_turn[name], rtol=1e-11, atol=0) for name in in_turn)


def test_a_useless_guess_gives_the_same_solution():
    guess = dict.fromkeys("SIR", torch.full((9,), torch.nan))
    first, second = (solve("sir", START, RATES, range(9), guess=x)["I"] for x in (None, guess))
    assert torch.equal(first, second)


def test_an_overflow_gives_no_number_and_no_exception():
    assert not solve("sir", START, {"beta": 50, "gamma": 0.1}, range(40), step=1)["I"][-1].isfinite()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": {"beta": 0.3}}, "lacks gamma"),
        ({"rates": RATES | {"betta": 1}}, "Did you mean beta"),
        ({"rates": RATES | {"beta": -1}}, "beta is negative"),
        ({"rates": RATES | {"beta": 1e5}}, "per day"),
        ({"rates": RATES | {"beta": lambda t: t[:, None].expand(-1, 2)}}, "time last"),
        ({"rates": {"beta": torch.ones(2), "gamma": torch.ones(3)}}, "do not match"),
        ({"initial": {"X": 1}}, "Unknown compartment"),
        ({"initial": {}}, "nobody"),
        ({"days": [3, 1]}, "rising"),
        ({"step": 1e-9}, "longer step"),
    ],
)
def test_bad_arguments_name_their_cure(change, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        solve(**{"model": "sir", "initial": START, "rates": RATES, "days": range(5)} | change)


def cautious(x):
    infected, holiday, t = x.T
    return (0.6 + 0.01 * t) * torch.exp(-0.3 * holiday) / (1 + infected / 50)


LAW = {"inputs": {"beta": ["I", "holiday", "t"]}, "covariates": {"holiday": torch.sin}}


def test_a_law_of_the_state_and_a_covariate_gives_scipys_solution_with_or_without_a_guess():
    def change(t, y):
        new = (0.6 + 0.01 * t) * np.exp(-0.3 * np.sin(t)) / (1 + y[1] / 50) * y[0] * y[1] / 1000
        return [-new, new - 0.1 * y[1]]

    expected = solve_ivp(change, (0, 14), [990, 10], t_eval=range(15), rtol=1e-10, atol=1e-10).y[1]
    rates = {"beta": cautious, "gamma": 0.1}
    found = solve("sir", START, rates, range(15), **LAW)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(solver, "rk4")
        at_once = solve("sir", START, rates, range(15), guess={k: 1.1 * x for k, x in found.items()}, **LAW)
    assert found["I"].tolist() == pytest.approx(expected, rel=1e-5)
    assert at_once["I"].tolist() == pytest.approx(found["I"].tolist(), rel=1e-10)


def test_a_law_that_speeds_up_along_the_solution_gets_a_shorter_step():
    arguments = "sir", START, {"beta": lambda x: x / 60 + 0.5, "gamma": 0.1}, range(6)
    found, fine = (solve(*arguments, inputs={"beta": ["I"]}, step=step)["S"] for step in (None, 0.01))
    assert found.tolist() == pytest.approx(fine.tolist(), rel=1e-3, abs=1e-3)


def test_vmap_and_its_gradients_match_a_loop_and_keep_the_checks():
    guess = solve("sir", START, RATES, range(4))

    def last(x):
        rates = {"beta": lambda inputs: x[0] * cautious(inputs), "gamma": x[1]}
        return solve("sir", START | {"I": x[2]}, rates, range(4), guess=guess, **LAW)["I"][-1]

    batch = torch.tensor([[1, 0.1, 10], [2, 0.3, 5]], dtype=torch.float64)
    slopes = torch.stack([torch.autograd.functional.jacobian(last, x) for x in batch])
    assert torch.allclose(torch.vmap(last)(batch), torch.stack([last(x) for x in batch]))
    assert torch.allclose(torch.vmap(torch.func.grad(last))(batch), slopes)
    assert torch.allclose(torch.func.jacfwd(last)(batch[0]), slopes[0])
    with pytest.raises(pinn_sir.InputError, match="gamma is negative"):
        torch.vmap(last)(batch - torch.tensor([0, 0.2, 0]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariates": None}, "reads holiday"),
        ({"covariates": {"holiday": 0, "rain": 1}}, "No rate reads the covariate rain"),
        ({"covariates": {"holiday": torch.nan}}, "holiday is not a number"),
        ({"rates": {"beta": 0.3, "gamma": 0.1}}, "as a function"),
        ({"rates": {"beta": lambda x: x, "gamma": 0.1}}, "one rate for each row"),
        ({"rates": {"beta": lambda x: -x[:, 0], "gamma": 0.1}}, "beta is negative"),
    ],
)
def test_bad_laws_name_their_cure(change, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        solve("sir", START, days=range(3), **{"rates": {"beta": cautious, "gamma": 0.1}} | LAW | change)
