import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import chisquare
from written_out_models import RATES, declared

from pinn_sir import InputError, simulate
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.dynamics.simulators.paths import follow
from pinn_sir.dynamics.simulators.scenarios import Stage

METHODS = ("exact", "binomial", "sde")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("r0", "infected"), [(2.0, 1), (1.8, 3)])
def test_the_chance_of_early_extinction_is_one_over_r0_for_each_first_case(method, r0, infected):
    runs, expected = 4000, r0**-infected
    options = {"population": 1500, "initial": {"I": infected}, "days": 12, "major_outbreak": 45}
    row = simulate(rates={"gamma": 1.0}, r0=r0, method=method, runs=runs, **options).scenarios.iloc[0]
    assert 1 - row.major_outbreak_chance == pytest.approx(
        expected, abs=3 * np.sqrt(expected * (1 - expected) / runs)
    )


def test_the_exact_chain_has_the_distribution_of_the_master_equation():
    people, rates, runs = 6, {"beta": 1.5, "gamma": 0.5}, 100_000
    states = [(s, i) for s in range(people) for i in range(people + 1 - s)]
    generator = np.zeros((len(states), len(states)))
    for row, (s, i) in enumerate(states):
        for target, rate in (
            ((s - 1, i + 1), rates["beta"] * s * i / people),
            ((s, i - 1), rates["gamma"] * i),
        ):
            if rate:
                generator[row, [states.index(target), row]] += rate, -rate
    chances = expm(3 * generator)[states.index((people - 1, 1))]
    last = follow(SIR, people, np.array([people - 1, 1, 0]), [Stage(0, 3, rates)], "exact", runs=runs).states[
        :, 3
    ]
    counts = [np.sum((last[0] == s) & (last[1] == i)) for s, i in states]
    assert chisquare(counts, runs * chances).pvalue > 0.001


def test_the_methods_agree_with_each_other_and_with_the_ode_in_a_large_population():
    options = {
        "model": "sirf",
        "rates": RATES["sirf"],
        "population": 10_000,
        "initial": {"I": 200},
        "days": 50,
    }
    ode = simulate(**options)
    results = [simulate(**options, method=method, runs=400) for method in METHODS]
    for result in results:
        for name in "SIRF":
            gap = np.abs(result.trajectory[name] - ode.trajectory[name]).max()
            assert gap < 0.015 * ode.trajectory[name].max()
        for name in ("peak_size", "final_size", "deaths"):
            assert result.scenarios[name][0] == pytest.approx(ode.scenarios[name][0], rel=0.015)
            assert result.runs[name].std() == pytest.approx(results[0].runs[name].std(), rel=0.17)


@pytest.mark.parametrize("method", ["binomial", "sde"])
def test_steps_follow_the_ode_closely_in_a_nation(method):
    options = {"model": "seir", "rates": RATES["seir"], "population": 1e9, "initial": {"I": 1e6}, "days": 70}
    stepped, ode = simulate(**options, method=method, runs=20), simulate(**options)
    np.testing.assert_allclose(stepped.trajectory.I, ode.trajectory.I, rtol=3e-3)


@given(st.sampled_from(METHODS), st.sampled_from(list(RATES)), st.integers(3, 200), st.integers(0, 1000))
def test_counts_stay_non_negative_and_people_are_conserved(method, name, population, seed):
    rates = RATES[name] | ({"n_in": 1, "n_out": 30} if name == "seird_travel" else {})
    model = simulate(model=declared(name), rates=rates, population=population, days=1).model
    initial = np.array([{"S": population - 3, "I": 3}.get(c, 0) for c in model.compartments], float)
    stages = [Stage(0, 3, rates), Stage(3, 8, rates, share=0.3, people=2.5)]
    people = follow(model, population, initial, stages, method, runs=30, seed=seed).states[: len(initial)]
    assert people.min() >= 0
    assert method == "sde" or (people == people.round()).all()
    assert not model.closed or np.allclose(people.sum(axis=0), population)


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_alone_decides_the_runs(method):
    def runs(seed):
        options = {"rates": RATES["sir"], "population": 300, "days": 10, "runs": 50}
        return simulate(method=method, seed=seed, **options).runs

    before = np.random.get_state()[1].copy()
    pd.testing.assert_frame_equal(runs(0), runs(0))
    assert not runs(0).equals(runs(1))
    assert (np.random.get_state()[1] == before).all()


@pytest.mark.parametrize("runs", [50, 1001])
def test_the_bands_are_the_quantiles_of_the_runs(runs):
    result = simulate(
        rates=RATES["sir"], population=300, initial={"I": 4}, days=25, method="exact", runs=runs
    )
    last = result.trajectory.iloc[-1]
    expected = np.quantile(300 - result.runs.final_size, [0.05, 0.25, 0.5, 0.75, 0.95])
    assert last[["S_q05", "S_q25", "S", "S_q75", "S_q95"]].tolist() == pytest.approx(expected)
    major = result.runs[result.runs.major]
    assert result.scenarios.peak_size_major_q95[0] == pytest.approx(major.peak_size.quantile(0.95))


def test_the_exact_chain_runs_a_small_outbreak_in_a_nation_but_refuses_a_large_one():
    options = {"rates": {"gamma": 0.5}, "population": 5e7, "initial": {"I": 10}, "method": "exact"}
    assert simulate(r0=0.5, **options).runs.final_size.mean() == pytest.approx(10 / (1 - 0.5), rel=0.05)
    with pytest.raises(InputError, match=r"simulate\.method=binomial"):
        simulate(r0=2, **options)


def test_runs_cut_short_are_not_taken_for_extinct():
    result = simulate(rates=RATES["sir"], population=1e5, days=10, method="binomial", runs=50)
    assert any("neither died out nor become major" in text for text in result.warnings)
