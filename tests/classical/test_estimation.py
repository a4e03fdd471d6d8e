import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import odeint
from scipy.optimize import brentq, minimize, minimize_scalar
from written_out_models import RATES, as_cases, declared, reports, solved

from pinn_sir import InputError, estimate, read_cases, simulate
from pinn_sir.classical.constant_rates.mcmc import r_hat

FROM_THREE = {"initial": {"I": 3}, "objective": "poisson"}


@pytest.fixture(scope="module")
def school():
    return read_cases("boarding_school")


def rows(result):
    return result.estimates.set_index("name")


def in_bed(beta, gamma):
    def derivative(y, _):
        return -beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]

    return odeint(derivative, [760, 3], np.arange(14), rtol=1e-9)[:, 1]


def poisson_cost(school, beta, gamma):
    return -stats.poisson.logpmf(school.series("active"), in_bed(beta, gamma)).sum()


def noisy(table, seed, size=10):
    generator, totals = np.random.default_rng(seed), table.drop(columns="date")
    means = totals.diff().iloc[1:]
    counts = generator.negative_binomial(size, size / (size + means))
    return table.assign(
        **totals.iloc[0] + pd.DataFrame([0 * counts[0], *counts], columns=totals.columns).cumsum()
    )


@pytest.mark.parametrize("name", RATES)
def test_each_model_recovers_its_rates_from_its_own_reports(name):
    fixed = {rate: value for rate, value in RATES[name].items() if rate.startswith("n_")}
    result = estimate(as_cases(reports(name)), model=declared(name), rates=fixed)
    assert result.rates == pytest.approx(RATES[name], rel=2e-3)
    assert result.handover["state"]["I"] == pytest.approx(solved(name, 80).I.iloc[-1], rel=1e-3)
    assert not any("constant rates describe" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("table", "series", "fixed"),
    [
        (reports("sir", columns=["active"]), ["active"], {}),
        (reports("sir", columns=["confirmed", "active"]), ["confirmed", "active"], {}),
        (reports("sir", columns=["confirmed"]).iloc[25:], ["confirmed"], {"gamma": 0.2}),
        (reports("sir").iloc[::7], ["confirmed", "removed"], {}),
        (reports("sir").drop(index=range(20, 31)), ["confirmed", "removed"], {}),
    ],
    ids=["active", "cases and active", "cases from mid-outbreak", "weekly", "a gap"],
)
def test_like_is_compared_with_like(table, series, fixed):
    result = estimate(as_cases(table), rates=fixed)
    assert result.diagnostics["series"] == series
    assert result.rates == pytest.approx(RATES["sir"], rel=1e-3)


def test_new_reports_leave_the_initial_state_to_be_estimated():
    table = reports("sir").set_index("date").diff().dropna().set_axis(["new_cases", "new_recovered"], axis=1)
    found = rows(estimate(as_cases(table.reset_index()))).value
    assert found[["beta", "initial_I"]].tolist() == pytest.approx([0.45, solved("sir", 1).I[1]], rel=2e-3)


@pytest.mark.parametrize(
    ("objective", "loss"),
    [
        ("poisson", lambda y, mu: -stats.poisson.logpmf(y, mu)),
        ("least_squares", lambda y, mu: (y - mu) ** 2),
        ("least_absolute_deviation", lambda y, mu: np.abs(y - mu)),
    ],
)
def test_each_objective_reaches_the_optimum_that_nelder_mead_finds(school, objective, loss):
    def cost(rates):
        return loss(school.series("active"), in_bed(*rates)).sum()

    best = minimize(cost, [1.7, 0.45], method="Nelder-Mead", options={"xatol": 1e-6})
    found = estimate(school, objective=objective, initial={"I": 3}).rates
    assert list(found.values()) == pytest.approx(best.x, rel=1e-3)


def test_the_interval_of_r0_is_that_of_the_profile_likelihood(school):
    def profile(r0):
        return minimize_scalar(lambda g: poisson_cost(school, r0 * g, g), bounds=(0.3, 0.7)).fun

    row = rows(estimate(school, **FROM_THREE)).loc["r0"]
    level = profile(row.value) + stats.chi2.ppf(0.9, 1) / 2
    ends = [brentq(lambda r0: profile(r0) - level, row.value, far, xtol=1e-5) for far in (3, 4.2)]
    assert [row.q05, row.q95] == pytest.approx(ends, rel=3e-4)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ({"mean": 0.4, "sd": 0.02}, stats.norm(0.4, 0.02)),
        ({"distribution": "gamma", "mean": 0.4, "sd": 0.02}, stats.gamma(400, scale=0.001)),
        (
            {"distribution": "lognormal", "mean": 0.4, "sd": 0.02},
            stats.lognorm(np.log(1.0025) ** 0.5, scale=0.4 / 1.0025**0.5),
        ),
        ({"low": 0.1, "high": 0.46}, stats.uniform(0.1, 0.36)),
    ],
)
def test_map_is_the_mode_of_the_posterior(school, prior, density):
    best = minimize_scalar(
        lambda g: poisson_cost(school, 1.7, g) - density.logpdf(g),
        bounds=(0.3, min(0.6, density.support()[1])),
    )
    result = estimate(school, rates={"beta": 1.7}, priors={"gamma": prior}, **FROM_THREE)
    assert result.rates["gamma"] == pytest.approx(best.x, rel=1e-4)
    assert result.diagnostics["method"] == "map"


def test_mcmc_agrees_with_the_posterior_on_a_grid(school):
    days, r0 = school.between(None, "1978-01-24"), np.linspace(0.5, 6, 400)
    prior = stats.gamma(4, scale=0.5)
    likelihood = [stats.poisson.pmf(days.series("active"), in_bed(0.45 * r, 0.45)[:3]).prod() for r in r0]
    mass = np.cumsum(likelihood * prior.pdf(r0))
    expected = np.interp([0.5, 0.05, 0.95], mass / mass[-1], r0 + np.diff(r0)[0] / 2)
    before = np.random.get_state()[1].copy()
    priors = {"r0": {"distribution": "gamma", "mean": 2, "sd": 1}}
    result = estimate(days, rates={"gamma": 0.45}, priors=priors, method="mcmc", walkers=16, **FROM_THREE)
    row = rows(result).loc["r0"]
    assert [row.value, row.q05, row.q95] == pytest.approx(expected, rel=0.01)
    assert result.diagnostics["converged"]
    assert row.ess > 500
    assert (np.random.get_state()[1] == before).all()


def test_a_short_chain_is_seeded_and_says_that_it_has_not_converged(school):
    options = {"rates": {"gamma": 0.5}, "initial": {"I": 3}, "method": "mcmc", "walkers": 6, "max_steps": 20}
    first, again = estimate(school, **options), estimate(school, **options)
    pd.testing.assert_frame_equal(first.draws, again.draws)
    assert any("MCMC has not converged" in text for text in first.warnings)


def test_r_hat_tells_walkers_that_disagree():
    chain = np.random.default_rng(0).standard_normal((400, 8, 2))
    chain[:, :4, 1] += 2
    assert r_hat(chain) == pytest.approx([1, np.sqrt(1 + 16 / 15)], abs=0.03)


def test_intervals_and_bands_hold_about_nine_tenths():
    table, hits, inside, sizes = reports("sir", 30), [], [], []
    for seed in range(40):
        result = estimate(as_cases(noisy(table, seed)))
        hits += [
            rows(result).q05[name] < value < rows(result).q95[name] for name, value in RATES["sir"].items()
        ]
        inside.append(result.fitted.eval("predicted_q05 <= observed <= predicted_q95").mean())
        sizes.append(result.diagnostics["dispersion"]["confirmed"])
    assert 0.78 <= np.mean(hits) <= 0.98
    assert 0.88 <= np.mean(inside) <= 0.95
    assert np.median(sizes) == pytest.approx(10, rel=0.2)


def test_recoveries_above_the_cases_are_fitted_as_reported():
    table = reports("sir", 100)
    table["recovered"] = (1.03 * table.recovered).round()
    result = estimate(as_cases(table))
    assert result.fitted.query("series == 'removed'").observed.tolist() == table.recovered.diff()[1:].tolist()
    assert any("fitted as reported" in text for text in result.warnings)


def test_no_deaths_bound_the_death_rate_from_above():
    table = reports("sir", 15).assign(deaths=0)
    row = rows(estimate(as_cases(table), model="sird", objective="poisson")).loc["mu"]
    days_infected = table.recovered.iloc[-1] / 0.2
    assert [row.value, row.q05] == pytest.approx([0, 0], abs=1e-7)
    assert row.q95 == pytest.approx(stats.chi2.ppf(0.9, 1) / 2 / days_infected, rel=0.03)


def test_rates_that_the_data_cannot_identify_are_named(school):
    with pytest.raises(InputError, match=r"model\.rates\.mu=VALUE"):
        estimate(school, model="sird")
    early = estimate(as_cases(noisy(reports("sir", 15, ["confirmed"]), 0)))
    assert any("barely identify" in text and "model.rates.gamma=VALUE" in text for text in early.warnings)


def test_a_poor_model_and_a_poor_likelihood_are_flagged():
    text = " ".join(estimate(read_cases("daegu"), objective="poisson").warnings)
    assert "constant rates describe them poorly" in text
    assert "times the Poisson variance" in text


def test_a_simulation_goes_on_from_an_estimate():
    result = estimate(as_cases(reports("sirs", 50)), model=declared("sirs"), rates={"omega": 0.01})
    last = simulate(start_from=result, days=30).trajectory.iloc[-1]
    assert last["I"] == pytest.approx(solved("sirs", 80).I.iloc[-1], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": {"gamma": -1}}, "model.rates.gamma is -1"),
        ({"rates": {"delta": 1}}, "Unknown rate"),
        ({"initial": {"I": 764}}, "more than the population"),
        ({"initial": {"I": 0}}, "Nobody is infected"),
        ({"initial": {"S": 700}}, "takes the rest"),
        ({"rates": {"beta": 1, "gamma": 0.5}, "fit_initial": False}, "nothing to estimate"),
        ({"objective": "normal"}, "least_squares"),
        ({"series": "confirmed"}, "does not report it"),
        ({"start": "1978-01-25"}, "set data.start"),
        ({"method": "map"}, "needs a prior"),
        ({"method": "mle", "priors": {"r0": {"high": 5}}}, "uses no priors"),
        ({"method": "mcmc", "objective": "least_squares"}, "need a likelihood"),
        ({"priors": {"r0": 3}}, "estimate.priors.r0.mean"),
        ({"priors": {"r0": {"mean": 3}}}, "estimate.priors.r0.sd"),
        ({"priors": {"gamma": {"low": 2}}}, "at most 1"),
        ({"priors": {"gama": {"high": 1}}}, "Did you mean gamma"),
        ({"priors": {"gamma": {"high": 1}}, "rates": {"gamma": 0.5}}, "model.rates.gamma=null"),
        ({"priors": {"r0": {"high": 5}, "beta": {"high": 5}}}, "Keep one"),
    ],
)
def test_bad_input_names_its_cause(school, options, message):
    with pytest.raises(InputError) as error:
        estimate(school, **options)
    assert message in str(error.value)


def test_too_few_days_are_refused(school):
    with pytest.raises(InputError, match="too few for 3 unknowns"):
        estimate(school.between(None, "1978-01-25"))
