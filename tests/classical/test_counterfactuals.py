"""Scenarios from a fit: from any fitted day, on its draws, against epidemics that are solved here."""

import numpy as np
import pandas as pd
import pytest
from own_models import POPULATION, epidemic, reported
from scipy.stats import norm

import pinn_sir
from pinn_sir import InputError, simulate
from pinn_sir.dynamics.catalogue import SEIR
from pinn_sir.dynamics.generation import resolve_generation

INTERVAL = {"mean": 5, "sd": 2}
PMF = np.array(resolve_generation(INTERVAL).pmf)
DATES = pd.date_range("2024-01-01", periods=200)
NUMBERS = 1.15 + 0.2 * np.cos(np.arange(200) / 12)
HALF = {"half": {"day": 0, "scale": {"beta": 0.5}}}


def renewed(numbers, level=300.0, people=1e12):
    """(group, day) infections, from each day's reproduction number or matrix of them."""
    infections, left = np.outer(level, np.ones(len(PMF))), 1.0
    for number in numbers:
        risk = np.dot(number, infections[:, : -len(PMF) : -1] @ PMF[1:] / people)
        left = left / (1 + risk)
        infections = np.column_stack([infections, risk * left * people])
    return infections[:, len(PMF) :]


def cases_of(counts, **options):
    return pinn_sir.read_cases(pd.DataFrame({"date": DATES[: len(counts)], "new_cases": counts}), **options)


@pytest.fixture(scope="module")
def fit():
    counts = np.random.default_rng(1).poisson(renewed(NUMBERS[:60], people=2e5)[0])
    return pinn_sir.fit(cases_of(counts, population=2e5), generation=INTERVAL)


def test_the_baseline_follows_the_fit_and_its_band(fit):
    table = simulate(start_from=fit, start="2024-01-15").trajectory.set_index("date")
    curves = fit.curves().set_index("date").loc["2024-01-15":]
    assert table.index.tolist() == curves.index.tolist()
    assert table["I"].to_numpy() == pytest.approx(curves["I_net"], rel=0.005)
    draws = fit.sample(500)
    band = np.quantile(draws["beta"] * draws["S"] * draws["I"] / 2e5, [0.05, 0.95], axis=0).T
    assert table[["new_infections_q05", "new_infections_q95"]][1:].to_numpy() == pytest.approx(
        band[15:], 1e-3
    )


def test_infections_averted_are_those_of_the_true_epidemic(fit):
    result = simulate(
        start_from=fit, start=DATES[19], scenarios=HALF | {"same": {"day": 3, "scale": {"beta": 1}}}
    )
    _, half, same = (row for _, row in result.scenarios.iterrows())
    halved = NUMBERS[:60] * np.where(np.arange(60) > 19, 0.5, 1)
    true = np.sum(renewed(NUMBERS[:60], people=2e5) - renewed(halved, people=2e5))
    assert half["averted"] == pytest.approx(true, rel=0.02)
    # One series cannot test coverage, which scripts/benchmarks/study_counterfactuals.py does.
    assert abs(half["averted"] - true) < half["averted_q95"] - half["averted_q05"] < 0.1 * true
    assert same[["averted", "averted_q05", "averted_q95"]].tolist() == pytest.approx([0, 0, 0], abs=1e-6)


def test_the_draws_widen_the_future_as_the_band_of_the_last_number_says(fit):
    last = fit.curves().iloc[-1]
    drawn, exact = (simulate(start_from=fit, days=30, draws=n, scenarios=HALF).scenarios for n in (None, 0))
    ends = [
        simulate(start_from=fit, days=30, draws=0, r0=last[f"r_td_{end}"]).scenarios["new_infections"][0]
        for end in ("q05", "q95")
    ]
    assert drawn.loc[0, ["new_infections_q05", "new_infections_q95"]].tolist() == pytest.approx(ends, rel=0.2)
    assert exact["averted_q05"][1] == exact["averted_q95"][1] == pytest.approx(drawn["averted"][1])


def test_vaccination_and_a_set_number_act_under_a_generation_interval(fit):
    scenarios = {
        "jab": {"day": 0, "vaccinate": 0.5},
        "set": {"day": 0, "r0": fit.curves()["r_td"].iloc[-1] / 2},
    }
    result = simulate(start_from=fit, days=5, scenarios=HALF | scenarios, draws=0).scenarios
    assert result["averted"][2:].tolist() == pytest.approx([result["averted"][1]] * 2, rel=0.01)
    assert result["r0"][3] == pytest.approx(result["r0"][1])


def test_the_chance_of_no_more_cases_is_that_of_the_branching_process():
    fading = pinn_sir.fit(cases_of(renewed([0.6] * 60, level=200.0)[0].round()), generation=INTERVAL)
    curves, ended = fading.curves(), simulate(start_from=fading, method="exact", runs=4000, draws=0)
    infections = (curves["beta"] * curves["I_net"]).to_numpy()[::-1]
    # The first generation is Poisson, and without it there is no other.
    offspring = curves["r_td"].iloc[-1] * infections[: len(PMF)] @ (1 - PMF.cumsum())
    chance = np.exp(-offspring)
    assert 0.05 < chance < 0.95
    error = (ended.scenarios["no_more_cases_chance"][0] - chance) / np.sqrt(chance * (1 - chance) / 4000)
    assert abs(error) < norm.ppf(0.999)
    assert ended.runs["new_infections"].mean() == pytest.approx(
        offspring / (1 - curves["r_td"].iloc[-1]), 0.1
    )
    assert "S" not in ended.trajectory
    with pytest.raises(InputError, match="vaccinate_per_day needs a population"):
        simulate(start_from=fading, scenarios={"jab": {"day": 0, "vaccinate_per_day": 5}})


@pytest.fixture(scope="module")
def seir():
    def truth(scale):
        beta = {"beta": lambda t: (0.35 + 0.1 * np.cos(t / 9)) * np.where(t > 20, scale, 1)}
        return epidemic(SEIR, beta | {"sigma": 0.3, "gamma": 0.2}, {"E": 2000, "I": 2000}, 40)

    cases = reported(truth(1), "new_cases", dispersion=2000)
    averted = truth(0.5)["S"].iloc[-1] - truth(1)["S"].iloc[-1]
    return pinn_sir.fit(cases, model="seir", rates={"sigma": 0.3, "gamma": 0.2}), averted


@pytest.mark.parametrize("method", ["ode", "binomial", "sde"])
def test_every_method_follows_an_odes_fitted_rates(seir, method):
    fit, true = seir
    given = {"start": "2021-03-21", "scenarios": HALF, "method": method, "runs": 60, "draws": 60}
    result = simulate(start_from=fit, **given)
    assert result.scenarios["averted"][1] == pytest.approx(true, rel=0.05)
    assert result.trajectory.query("t == 20")["I"].iloc[0] == pytest.approx(
        fit.curves()["I_net"].iloc[-1], 0.02
    )
    assert result.trajectory.query("t == 0")[list("SEIR")].sum(axis=1).tolist() == pytest.approx(
        [POPULATION] * 2, rel=1e-3
    )


def test_stochastic_runs_carry_the_fits_doubt_too(seir):
    def width(method, draws):
        row = simulate(start_from=seir[0], days=15, method=method, runs=100, draws=draws).scenarios.iloc[0]
        return row["new_infections_q95"] - row["new_infections_q05"]

    assert width("sde", 100) == pytest.approx(width("ode", 100), rel=0.2)
    assert width("sde", 100) > 5 * width("sde", 0)


def test_the_exact_chain_gives_each_run_its_own_draw(seir):
    given = {"start_from": seir[0], "days": 12, "initial": {"E": 0, "I": 150}, "runs": 200, "draws": 200}
    exact, binomial = (simulate(method=x, **given).runs["new_infections"] for x in ("exact", "binomial"))
    assert exact.mean() == pytest.approx(binomial.mean(), rel=0.05)
    # Only the draws link the two. Without them the correlation would be 0 ± 0.07.
    assert np.corrcoef(exact, binomial)[0, 1] > 0.3


def test_groups_infect_each_other_under_a_generation_interval():
    sizes, contacts = {"young": 3e5, "old": 1e5}, np.array([[0.9, 0.1], [0.3, 0.4]])
    people = np.array([*sizes.values()])

    def truth(later):
        return renewed([1.3 * contacts] * 20 + [1.3 * later] * 20, np.array([300.0, 50.0]), people)

    table = pd.DataFrame(truth(contacts).T.round(), DATES[:40], list(sizes))
    table = table.melt(None, None, "age", "new_cases", ignore_index=False).reset_index(names="date")
    groups = pinn_sir.read_cases(table, columns={"group": "age"})
    fit = pinn_sir.fit(groups, model=pinn_sir.stratify("sir", sizes, contacts), generation=INTERVAL)
    closed = {"closed": {"day": 0, "contacts": {"of": "young", "scale": 0.5}}}
    true = (truth(contacts) - truth(contacts * [[0.5, 1], [1, 1]])).sum(axis=1)
    for method in ("ode", "exact"):
        result = simulate(start_from=fit, start=DATES[19], scenarios=closed, method=method, runs=200)
        assert result.groups["averted"][2:].tolist() == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2025-01-01"}, "one of the fitted days"),
        ({"rates": {"gamma": 0.1}}, "cannot set gamma under a generation interval"),
        ({"initial": {"I": 3}}, "cannot set I under a generation interval"),
        ({"scenarios": {"a": {"day": 1, "scale": {"gamma": 2}}}}, "cannot set gamma"),
        ({"scenarios": {"a": {"day": 1, "covariates": {"rain": 2}}}}, "rates read covariates"),
        ({"start_from": None, "draws": 5}, "those of a fit"),
        ({"draws": -1}, "simulate.draws"),
    ],
)
def test_what_a_fit_cannot_do_is_refused(fit, options, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"start_from": fit, **options})


@pytest.mark.slow
def test_the_command_starts_from_one_of_saved_regions(cli, tmp_path):
    counts = {name: renewed(NUMBERS[:40], level)[0].round() for name, level in (("A", 100.0), ("B", 900.0))}
    table = pd.concat(pd.DataFrame({"date": DATES[:40], "region": x, "new_cases": counts[x]}) for x in counts)
    pinn_sir.fit(pinn_sir.read_cases(table, region="together"), generation=INTERVAL).save(
        tmp_path / "model.pt"
    )
    with pytest.raises(InputError, match=r"simulate takes no regions together.*data\.region="):
        simulate(start_from=tmp_path)
    keys = (
        f"simulate.start_from={tmp_path}",
        "simulate.start=2024-01-20",
        "data.region=B",
        "vector_format=null",
    )
    run = cli("simulate", *keys, "simulate.scenarios.half.day=0", "simulate.scenarios.half.scale.beta=0.5")
    assert run.table("scenarios")["new_infections"][0] == pytest.approx(counts["B"][20:].sum(), rel=0.01)
    assert (run.folder / "figures" / "curves.png").exists()
