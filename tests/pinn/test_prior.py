"""R_t follows the data, and the verdict sees when it does not."""

import numpy as np
import pandas as pd
import pytest
from benchmark_prior import as_cases, constant, simulate, steps
from scipy.stats import multivariate_normal

import pinn_sir
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.observation.noise import Noise
from pinn_sir.pinn.inputs import select_inputs
from pinn_sir.pinn.prior import evidence
from pinn_sir.pinn.prior.jumps import JUMP_SIZE, find_jumps, jump_shapes
from pinn_sir.pinn.results.residuals import check_residuals
from pinn_sir.pinn.results.solution import CheckedSolution
from pinn_sir.pinn.results.verification import verify
from pinn_sir.pinn.settings import LossSettings

INTERVAL = {"mean": 5, "sd": 2}


def scores(fit, truth):
    curves = fit.curves()
    inside = (curves["r_effective_q05"] < truth) & (truth < curves["r_effective_q95"])
    return np.sqrt(np.mean(np.log(curves["r_effective"] / truth) ** 2)), inside.mean()


@pytest.mark.parametrize(("name", "error", "coverage"), [("fast-waves", 0.06, 0.85), ("rough", 0.075, 0.75)])
def test_fast_changes_are_followed(shared_data, name, error, coverage):
    path = shared_data.parent / "cases" / f"{name}.csv"
    fit = pinn_sir.fit(pinn_sir.read_cases(path), generation=INTERVAL)
    found = scores(fit, pd.read_csv(path)["true_r"])
    assert fit.verdict.passed and not fit.warnings and found[0] < error and found[1] > coverage


def test_a_stiff_prior_fails_and_the_days_are_named(shared_data):
    cases = pinn_sir.read_cases(shared_data.parent / "cases" / "fast-waves.csv")
    fit = pinn_sir.fit(cases, generation=INTERVAL, loss={"weights": {"smoothness": 1000}})
    assert "missed something" in fit.verdict.failures[-1] and "from 2024-01" in fit.verdict.failures[-1]
    assert fit.verdict.autocorrelation["confirmed"] > 0.5 and fit.reports()["missed"].mean() > 0.5


def test_jumps_stay_sharp():
    counts, log_r = simulate(np.random.default_rng(3), steps, 500, None)
    assert scores(pinn_sir.fit(as_cases(counts), generation=INTERVAL), np.exp(log_r))[0] < 0.06


def test_superspreading_is_taken_for_chance():
    found = []
    for seed in range(4):
        counts, log_r = simulate(np.random.default_rng(seed), constant, 100, None, k=0.1)
        found.append(scores(pinn_sir.fit(as_cases(counts), generation=INTERVAL), np.exp(log_r)))
    error, coverage = np.mean(found, axis=0)
    assert error < 0.07 and coverage > 0.85


def test_the_sizes_of_a_random_walk_and_its_noise_are_recovered():
    rng, days = np.random.default_rng(0), 300
    values = np.cumsum(rng.normal(0, 0.1, days)) + rng.normal(0, 0.2, days)
    variances = np.outer([0, 0, 1], np.ones(days))
    model = evidence.LinearModel(values, np.eye(days), np.zeros((days, 0)), variances, np.zeros(days))
    sizes = np.sqrt(evidence.choose(model, evidence.Roughness()).variances)
    assert sizes[[evidence.STEP, evidence.NOISE]] == pytest.approx([0.1, 0.2], rel=0.25)


def test_a_jump_is_dated_as_the_exact_gaussian_likelihood_dates_it():
    effects = 4 * np.cumsum(jump_shapes(30), axis=0)
    values = 0.8 * effects[:, 12] + np.random.default_rng(0).normal(size=30)
    exact = [
        multivariate_normal(cov=np.eye(30) + JUMP_SIZE**2 * np.outer(x, x)).logpdf(values) for x in effects.T
    ]
    assert find_jumps(values, effects).chosen == [np.argmax(exact)]


@pytest.mark.parametrize(("count", "span"), [(20, 7), (150, 1), (1000, 1)])
def test_independent_residuals_raise_few_alarms(count, span):
    rng, fitted = np.random.default_rng(0), np.tile([0, span, 1, 1, 1], (count, 1))
    checks = [check_residuals(Noise(1, (), fitted, {"residual": rng.normal(size=count)})) for _ in range(500)]
    assert np.mean([check.missed.any() for check in checks]) < 0.03


@pytest.mark.parametrize(("number", "passes"), [(2.3, False), (0.9, True)])
def test_a_number_above_one_beside_falling_infected_never_passes(number, passes):
    inputs = select_inputs(pinn_sir.read_cases("seoul"), SIR, {}, LossSettings("counts"))
    infected = 300 * 0.98 ** np.arange(26)
    states = np.column_stack([inputs.population - 300 + 0 * infected, infected, 300 - infected])
    verdict = verify(inputs, CheckedSolution(states, 1, 0, {"S": 0}), np.full(26, number), {}, "", 0, True)
    assert verdict.passed == passes


def test_counts_of_many_millions_a_day_pass():
    counts = np.random.default_rng(0).poisson(3e7 * np.exp(np.sin(np.arange(100) / 12)))
    assert pinn_sir.fit(as_cases(counts), generation=INTERVAL).verdict.passed


@pytest.mark.slow
def test_decades_of_weekly_reports_pass(shared_data):
    cases = pinn_sir.read_cases(shared_data.parent / "cases" / "decades-weekly.csv")
    verdict = pinn_sir.fit(cases, generation={"mean": 3, "sd": 1.5}).verdict
    assert verdict.passed and max(verdict.rk4_against_networks.values()) < 0.005


def test_the_bands_of_a_levels_fit_stay_near_what_it_follows():
    curves = pinn_sir.fit(pinn_sir.read_cases("south_korea")).curves()
    peak = curves.loc[curves["I_net"].idxmax()]
    assert peak["I_q95"] / peak["I_q05"] < 1.25 and curves["rt_exponential_q95"].max() < 3


def test_the_immune_of_a_renewal_fit_are_not_taken_for_lost():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "new_cases": 100})
    cases = pinn_sir.read_cases(table, population=1e6)
    assert pinn_sir.fit(cases, generation=INTERVAL, initial={"S": 5e5}).verdict.passed
