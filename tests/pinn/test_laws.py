"""Constants, laws, known curves and first days, against epidemics that SciPy solved."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pinn_sir
from pinn_sir import Flow, InputError, Model, Rate
from pinn_sir.pinn.inputs import select_inputs
from pinn_sir.pinn.job import FitJob
from pinn_sir.pinn.laws.covariates import covariate_table
from pinn_sir.pinn.laws.results import outside
from pinn_sir.pinn.laws.settings import LawSettings
from pinn_sir.pinn.results.solution import solve_again
from pinn_sir.pinn.settings import LossSettings
from pinn_sir.reporting.tensorboard import Board

PEOPLE, DAYS = 1e6, 90
DATES = pd.date_range("2024-01-01", periods=DAYS)
GAMMA, GENERATION = {"gamma": 0.15}, {"mean": 5, "sd": 2}
HOLIDAY = (np.arange(DAYS) // 14 % 3 == 1).astype(float)
COVARIATES = pd.DataFrame({"date": DATES, "holiday": HOLIDAY})
EFFECT = {"rates": GAMMA, "covariates": COVARIATES, "inputs": {"beta": ["holiday", "t"]}}
CARE = Model(
    "care",
    ("S", "I", "R"),
    (Rate("beta"), Rate("gamma", default=0.15), Rate("a")),
    (
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I / (1 + k.a * y.I), ("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I),
    ),
)


def table_of(beta, gamma=lambda t: 0.15, susceptible=PEOPLE - 500, seed=0):
    """Poisson reports of an SIR epidemic under beta(t, I). Date d counts the infections from d to d + 1."""

    def change(t, y):
        new = beta(t, y[1]) * y[0] * y[1] / PEOPLE
        return [-new, new - gamma(t) * y[1]]

    left = solve_ivp(change, (0, DAYS), [susceptible, 500], t_eval=range(DAYS + 1), max_step=0.1).y[0]
    return pd.DataFrame({"date": DATES, "new_cases": np.random.default_rng(seed).poisson(-np.diff(left))})


def read(table):
    return pinn_sir.read_cases(table, population=PEOPLE)


@cache
def cautious():
    return read(table_of(lambda t, infected: 0.4 / (1 + infected / 5000)))


@cache
def with_holidays(seed=0):
    return table_of(lambda t, _: 0.19 * np.exp(-0.3 * HOLIDAY[min(int(t), DAYS - 1)] + t / 900), seed=seed)


@cache
def holiday_fit():
    return pinn_sir.fit(read(with_holidays()), **EFFECT)


def values(fit):
    return fit.estimates.set_index("name")["value"].to_dict()


@pytest.mark.parametrize(
    "method",
    [
        {},
        {"network": "mlp"},
        pytest.param({"optimizer": {"name": "lbfgs", "max_steps": 100}}, marks=pytest.mark.slow),
        pytest.param({"optimizer": {"name": "adam", "max_steps": 200}}, marks=pytest.mark.slow),
    ],
)
def test_two_constants_are_learned_from_one_series(method):
    fit = pinn_sir.fit(cautious(), model=CARE, inputs={"beta": [], "a": []}, **method)
    assert values(fit) == pytest.approx({"beta": 0.4, "a": 200}, rel=0.06)
    assert np.ptp(fit.curves()["a"]) == 0


def test_one_unknown_is_not_refused_when_transmission_is_fixed():
    fit = pinn_sir.fit(cautious(), model=CARE, rates={"beta": 0.4, "a": None})
    assert fit.passed and fit.curves()["a"].median() == pytest.approx(200, rel=0.03)


def test_an_unknown_law_of_the_state_is_learned_saved_and_solved(tmp_path):
    fit = pinn_sir.fit(cautious(), rates=GAMMA, inputs={"beta": ["I"]})
    fit.save(tmp_path / "model.pt")
    loaded, curves = pinn_sir.load(tmp_path / "model.pt"), fit.curves()
    infected = torch.tensor(curves["I_net"][9:-9].to_numpy())
    assert fit.passed and loaded.curves().equals(curves)
    assert torch.allclose(loaded.beta_net(infected[:, None]), 0.4 / (1 + infected / 5000), rtol=0.03)
    assert torch.allclose(torch.vmap(loaded.beta_net)(infected[:, None]), loaded.beta_net(infected[:, None]))
    with torch.no_grad():
        solved = pinn_sir.solve("sir", fit.initial_state, {"beta": loaded.beta_net, **GAMMA}, range(20))
    assert np.allclose(solved["I"], curves["I_net"][:20], rtol=0.005)
    assert not outside(fit.networks, {"I": 3000}) and "reaches 50,000" in outside(fit.networks, {"I": 5e4})[0]


def test_the_check_solves_the_law_itself():
    """It still agrees with the networks when the rate along their path is spoiled."""
    fit = pinn_sir.fit(cautious(), rates=GAMMA, inputs={"beta": ["I"]})
    fit.networks.curves[-2] = fit.networks["gamma"]
    inputs = select_inputs(cautious(), fit.model, GAMMA, LossSettings())
    assert max(solve_again(inputs, fit.networks, 0.5).gaps.values()) < 0.005


def test_an_effect_is_told_from_the_remainder(tmp_path):
    fit = holiday_fit()
    _, value, low, high = fit.estimates.iloc[0]
    assert fit.passed and not fit.warnings and low < -0.3 < high and value == pytest.approx(-0.3, abs=0.04)
    on, off = fit.beta_net(torch.tensor([[1.0, 20], [0, 20]]))
    assert (on / off).log().item() == pytest.approx(value) and on.item() == pytest.approx(fit.beta(20))
    fit.save(tmp_path / "model.pt")
    assert pinn_sir.load(tmp_path / "model.pt").estimates.equals(fit.estimates)


def test_a_lag_moves_the_effect_and_a_warm_start_keeps_it():
    early = COVARIATES.assign(date=DATES - pd.Timedelta(days=9))
    lagged = EFFECT | {"covariates": {"path": early, "lags": {"holiday": 9}}}
    fit = pinn_sir.fit(read(with_holidays()), **lagged, warm_start=holiday_fit())
    assert values(fit) == pytest.approx(values(holiday_fit()), abs=0.01)


def test_covariates_that_cannot_be_told_apart_are_named():
    table = COVARIATES.assign(closed=2 * HOLIDAY, slow=np.linspace(0, 1, DAYS) ** 2, never=0)
    inputs = {"beta": ["holiday", "closed", "slow", "never", "t"]}
    fit = pinn_sir.fit(read(with_holidays()), rates=GAMMA, covariates=table, inputs=inputs, form="linear")
    never, twins, slow = fit.warnings
    assert "never is the same" in never and "holiday" in twins and "closed" in twins and "slow" not in twins
    assert "slow on beta cannot be told from the remainder" in slow


def test_a_constant_that_a_curve_could_make_up_for_is_named():
    fit = pinn_sir.fit(cautious(), model=CARE, inputs={"a": []}, optimizer={"max_steps": 3})
    assert any("Whatever a is" in warning for warning in fit.warnings)


def test_regions_share_an_effect_and_know_it_better():
    table = pd.concat([with_holidays(seed).assign(region=f"r{seed}") for seed in range(3)])
    fits = pinn_sir.fit(pinn_sir.read_cases(table, region="together", population=PEOPLE), **EFFECT)
    shared, alone = fits.estimates, holiday_fit().estimates.iloc[0]
    assert np.ptp(shared["value"]) < 1e-6 and shared["value"][0] == pytest.approx(-0.3, abs=0.04)
    assert ((shared["q95"] - shared["q05"]) / (alone["q95"] - alone["q05"])).between(0.4, 1.05).all()


def test_a_known_curve_is_used_as_it_is():
    def gamma(t):
        return 0.2 + 0.05 * np.sin(t / 15)

    # The first date ends at t = 1.
    known = {"covariates": COVARIATES.assign(g=gamma(np.arange(DAYS) + 1)), "rates": {"gamma": "g"}}
    fit = pinn_sir.fit(read(table_of(lambda *_: 0.28, gamma)), inputs={"beta": []}, **known)
    assert fit.passed and values(fit) == pytest.approx({"beta": 0.28}, rel=0.005)
    assert fit.gamma(DATES[5:]) == pytest.approx(known["covariates"]["g"][5:])


def test_immunity_at_the_start_is_given_or_learned():
    cases = read(table_of(lambda *_: 0.6, susceptible=4e5))
    given = pinn_sir.fit(cases, rates=GAMMA, initial={"S": 4e5})
    assert given.passed and given.curves()["beta"].median() == pytest.approx(0.6, rel=0.02)
    assert sum(given.initial_state.values()) == pytest.approx(PEOPLE, rel=1e-3)
    learned = pinn_sir.fit(cases, rates=GAMMA, inputs={"beta": []}, initial={"S": "learn"})
    assert values(learned) == pytest.approx({"beta": 0.6, "initial.S": 4e5}, rel=0.03)


def test_an_empty_latent_compartment_can_be_given():
    rates = {"beta": 0.5, "sigma": 0.3, **GAMMA}
    left = pinn_sir.solve("seir", {"S": PEOPLE - 2000, "I": 2000}, rates, range(31))
    table = pd.DataFrame({"date": DATES[:31], "confirmed": (left["I"] + left["R"]).round().numpy()})
    fit = pinn_sir.fit(
        read(table), model="seir", rates=rates | {"beta": None}, inputs={"beta": []}, initial={"E": 0, "R": 0}
    )
    assert fit.passed and fit.initial_state["E"] < 1 and values(fit)["beta"] == pytest.approx(0.5, rel=0.01)


def test_mosquitoes_fit_once_their_number_is_given():
    flows = (
        Flow("S", "I", lambda y, k: k.beta * y.S * y.Im, ("confirmed",)),
        Flow("I", "R", lambda y, k: 0.15 * y.I),
        Flow("Sm", "Im", lambda y, k: 0.3 * y.Sm * y.I),
        Flow("Im", "Sm", lambda y, k: 0.1 * y.Im),
    )
    model = Model("dengue", ("S", "I", "R", "Sm", "Im"), (Rate("beta"),), flows, infected=("I", "Im"))
    first = {"S": PEOPLE - 200, "I": 200, "Sm": 2e6, "Im": 800}
    left = pinn_sir.solve(model, first, {"beta": 0.08}, range(61), population=PEOPLE)["S"]
    cases = read(pd.DataFrame({"date": DATES[:60], "new_cases": -left.diff().round().numpy()}))
    with pytest.raises(InputError, match=r"give its size: \+model.initial"):
        pinn_sir.fit(cases, model=model)
    fit = pinn_sir.fit(cases, model=model, initial={"Sm": 2e6})
    # Ross and Macdonald's number, per generation of either host.
    assert fit.passed and fit.curves()["r_td"].median() == pytest.approx(
        (0.08 * 0.3 * 2 / 0.015) ** 0.5, 0.02
    )


def test_many_waves_state_that_everyone_starts_susceptible():
    waves = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=240)})
    cases = read(waves.assign(new_cases=(100 * np.exp(-1.5 * np.cos(np.arange(240) / 12))).round()))
    fit = pinn_sir.fit(cases, generation=GENERATION, optimizer={"max_steps": 1})
    assert any("3 waves" in warning and "model.initial.S" in warning for warning in fit.warnings)


def test_a_terms_own_parameters_are_trained_but_not_a_fitted_rate_that_it_calls():
    earlier, level = holiday_fit().rate_net("gamma"), torch.nn.Parameter(torch.tensor(0.0))
    other = pinn_sir.fit(pinn_sir.read_cases("seoul")).beta_net
    before = other(torch.tensor(3.0)).item()

    def steady(curves):
        return (curves["beta"].log() - level + 0 * other(0 * curves["t"]) * earlier(curves["t"][:1])) / 0.01

    fit = pinn_sir.fit(read(table_of(lambda *_: 0.25)), rates=GAMMA, terms={"steady": steady})
    assert level.exp().item() == pytest.approx(0.25, rel=0.01) and values(fit) == {"steady.0": level.item()}
    assert other(torch.tensor(3.0)).item() == before


def test_held_out_reports_score_a_fit_and_do_not_change_it():
    doubled = with_holidays().assign(new_cases=lambda x: x["new_cases"] * np.where(x.index < DAYS - 10, 1, 2))
    first, second = (
        pinn_sir.fit(read(x), **EFFECT, loss={"holdout": 10}) for x in (with_holidays(), doubled)
    )
    assert np.array_equal(first.curves()["beta"], second.curves()["beta"])
    assert first.summary()["holdout"] < 0.1 and second.holdout == pytest.approx(np.log(2), abs=0.1)


@pytest.mark.parametrize(("loss", "trained"), [("levels", True), ("counts", False)])
def test_the_published_method_trains_the_hidden_layers_too(loss, trained):
    networks = pinn_sir.fit(pinn_sir.read_cases("daegu"), loss=loss).networks
    # They all start at one steepness.
    assert [networks[name].body.hidden_weight.unique().numel() > 1 for name in networks.names] == 5 * [
        trained
    ]


def test_tensorboard_follows_the_constants_and_the_gradient(tmp_path):
    board, laws = Board(tmp_path, resumed=False), LawSettings({"beta": [], "a": []})
    job = FitJob(CARE, None, "auto", "windowed", "gauss_newton", 4, 0.5, None, 0, "cpu", laws=laws)
    fit = job.run(cautious(), watch=board.watch)
    board.flush()
    events = EventAccumulator(str(tmp_path)).Reload()
    assert events.Scalars("estimates/a")[-1].value == pytest.approx(values(fit)["a"])
    norms = [event.value for event in events.Scalars("training/gradient_norm")]
    assert len(norms) == fit.verdict.steps and norms[-1] < norms[0] / 10


def test_plain_arrays_need_no_dates():
    states = pinn_sir.solve("sir", {"S": 1e5, "I": 200}, {"beta": 0.3, "gamma": 0.1}, range(50))
    fit = pinn_sir.fit({"t": np.arange(50), **states}, inputs={"beta": [], "gamma": []})
    assert values(fit) == pytest.approx({"beta": 0.3, "gamma": 0.1}, rel=0.002)


@given(missing=st.sets(st.integers(0, DAYS - 1), max_size=7), lag=st.integers(0, 20))
def test_a_gap_is_filled_from_its_neighbours_with_a_note_and_never_by_zero(missing, lag):
    table, notes = pd.DataFrame({"date": DATES - pd.Timedelta(days=lag), "x": 5.0 + np.arange(DAYS)}), []
    filled = covariate_table(
        {"path": table.drop(list(missing)), "lags": lag}, ["x"], cautious(), False, notes
    )
    known = np.setdiff1d(np.arange(DAYS), list(missing))
    assert np.allclose(filled["x"], np.interp(np.arange(DAYS), known, 5 + known))
    assert any("has no value" in note for note in notes) == bool(missing)


def test_a_weekly_covariate_holds_for_its_week():
    table = pd.DataFrame({"date": DATES[6] + pd.to_timedelta(7 * np.arange(13), "D"), "x": np.arange(13.0)})
    assert np.array_equal(covariate_table(table, ["x"], cautious(), False, [])["x"], np.arange(91) // 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"covariates": COVARIATES.drop(range(20, 40))},
            "holiday has no value from 2024-01-21 to 2024-02-09",
        ),
        ({"covariates": COVARIATES[:70]}, "too long to fill"),
        ({"covariates": None}, "there are no covariates"),
        ({"inputs": None}, "no rate reads them"),
        ({"inputs": {"beta": ["holliday"]}}, "holiday"),
        ({"inputs": {"beta": ["t", "t"]}}, "each once"),
        ({"inputs": {"gamma": []}}, "Keep one"),
        ({"form": "cubic"}, "model.form"),
        ({"rates": {"gamma": "1/5"}}, "model.rates.gamma must be a number"),
        ({"rates": {"gamma": "g"}, "covariates": COVARIATES.assign(g=5)}, "curve g of model.rates.gamma on"),
        ({"rates": {"gamma": "holiday"}, "generation": GENERATION}, "generation interval takes the place"),
        ({"initial": {"S": 2e6}}, "the population is 1,000,000"),
        ({"initial": {"S": 5e5, "R": 0}}, "leave out R"),
        ({"initial": {"S": 1000}}, "the reports need"),
        ({"initial": {"I": 0}}, "nobody infected"),
        ({"initial": {"S": "guess"}}, "may also be learn"),
        ({"loss": {"holdout": 88}}, "loss.holdout=88 leaves"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        pinn_sir.fit(read(with_holidays()), **EFFECT | options)


def test_the_shared_cases(shared_data):
    folder = shared_data.parent / "cases"
    feedback = pinn_sir.read_cases(folder / "feedback.csv", population=1e6)
    found = values(pinn_sir.fit(feedback, model=CARE, inputs={"beta": [], "a": []}))
    assert found["beta"] == pytest.approx(0.4, rel=0.03) and found["a"] == pytest.approx(200, rel=0.05)
    school = folder / "school-holidays.csv"
    options = {"generation": GENERATION, "covariates": school, "inputs": EFFECT["inputs"], "form": "linear"}
    _, low, high = pinn_sir.fit(pinn_sir.read_cases(school), **options).numbers["beta.holiday"]
    assert -0.42 < low < -0.3 < high < -0.18


@pytest.mark.slow
def test_endemic_measles_needs_its_susceptibles(shared_data):
    life = 1 / (50 * 365)
    flows = (
        Flow("S", "E", lambda y, k: k.beta * y.S * y.I),
        Flow("E", "I", lambda y, k: y.E / 8, ("confirmed",)),
        Flow("I", "R", lambda y, k: y.I / 5),
        Flow(None, "S", lambda y, k: life * (y.S + y.E + y.I + y.R)),
        *(Flow(name, None, lambda y, k, name=name: life * getattr(y, name)) for name in "SEIR"),
    )
    model = Model("measles", ("S", "E", "I", "R"), (Rate("beta"),), flows, infected=("E", "I"))
    cases = pinn_sir.read_cases(shared_data.parent / "cases" / "endemic-measles.csv", population=5e6)
    assert any("has births" in x for x in pinn_sir.fit(cases.until("2001-12-31"), model=model).warnings)
    fit = pinn_sir.fit(cases, model=model, initial={"S": 288_224})
    assert fit.passed and fit.curves()["r_td"].mean() == pytest.approx(17, rel=0.05)
