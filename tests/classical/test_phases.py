"""Phases against epidemics made with SciPy's solver, and against the published analysis of Japan."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, minimize

import pinn_sir
from pinn_sir import Flow, InputError, Model, Rate
from pinn_sir.classical.piecewise.sandwich import reach

N = 10_000_000
DAY_ZERO = pd.Timestamp("2021-01-01")
SIGMA, KAPPA, THETA = 0.07, 0.002, 0.01


def sirf(_, y, rho, sigma, kappa, theta, population=N):
    new = rho * y[0] * y[1] / population
    return [-new, (1 - theta) * new - (sigma + kappa) * y[1], sigma * y[1], theta * new + kappa * y[1]]


def solved(derivative, state, stages):
    """A row a day, through stages of (days, arguments)."""
    rows = [np.array(state, float)]
    for days, arguments in stages:
        times = np.arange(days + 1)
        rows += list(
            solve_ivp(derivative, (0, days), rows[-1], t_eval=times, args=arguments, rtol=1e-10).y.T[1:]
        )
    return np.array(rows)


def as_cases(population=N, **series):
    table = pd.DataFrame(series).round()
    return pinn_sir.read_cases(table.assign(date=on_days(table.index)), population=population)


def on_days(days):
    return DAY_ZERO + pd.to_timedelta(list(days), "D")


def epidemic(*stages, infected=500):
    """The reports of SIR-F through stages of (days, rho)."""
    states = solved(
        sirf, [N - infected, infected, 0, 0], [(days, (rho, SIGMA, KAPPA, THETA)) for days, rho in stages]
    )
    return pd.DataFrame({"confirmed": N - states[:, 0], "recovered": states[:, 2], "deaths": states[:, 3]})


def starts(result):
    return (result.table["start"][1:] - DAY_ZERO).dt.days.tolist()


@pytest.fixture(scope="module")
def wave():
    return epidemic((40, 0.22), (40, 0.04), (30, 0.15))


@pytest.fixture(scope="module")
def cases(wave):
    return as_cases(**wave)


@pytest.mark.parametrize("refine", [False, True])
def test_known_change_points_are_found(cases, refine):
    assert starts(pinn_sir.phases(cases, refine=refine)) == pytest.approx([40, 80], abs=1)


@settings(max_examples=8)
@given(st.lists(st.integers(15, 35), min_size=1, max_size=4), st.floats(0.14, 0.25), st.floats(0.02, 0.09))
def test_every_day_is_in_one_phase_and_every_change_is_found(lengths, high, low):
    cases = as_cases(**epidemic(*zip(lengths, [high, low, high, low], strict=False)))
    result = pinn_sir.phases(cases)
    assert starts(result) == pytest.approx(np.cumsum(lengths)[:-1].tolist(), abs=2)
    covered = [day for phase in result.table.itertuples() for day in pd.date_range(phase.start, phase.end)]
    assert covered == list(cases.dates)


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_the_reports_neither_hides_nor_invents_changes(wave, seed):
    noisy = wave.iloc[0] + wave.diff().fillna(0).apply(np.random.default_rng(seed).poisson).cumsum()
    assert starts(pinn_sir.phases(as_cases(**noisy))) == pytest.approx([40, 80], abs=2)


def test_refinement_finds_a_change_that_the_plane_cannot_show():
    slow, fast = (0.1, 0.05, 0.001, 0), (0.2, 0.1, 0.002, 0)
    states = solved(sirf, [N - 5000, 5000, 0, 0], [(30, slow), (30, fast)])
    cases = as_cases(confirmed=N - states[:, 0], recovered=states[:, 2], deaths=states[:, 3])
    assert starts(pinn_sir.phases(cases, refine=False)) == []
    assert starts(pinn_sir.phases(cases)) == pytest.approx([30], abs=1)


def test_given_dates_stay_unless_refinement_is_asked_for(cases):
    kept = pinn_sir.phases(cases, change_points=on_days([70, 25]))
    assert starts(kept) == [25, 70]
    assert kept.table["poor_fit"][1]
    assert "2 (2021-01-26 to 2021-03-11" in kept.warnings[0]
    moved = pinn_sir.phases(cases, change_points=on_days([25, 70]), refine=True)
    assert starts(moved) == pytest.approx([40, 80], abs=1)
    assert not moved.table["poor_fit"].any()


@pytest.mark.parametrize(
    ("options", "count"),
    [({"count": 5}, 5), ({"max_count": 2}, 2), ({"change_points": []}, 1), ({"count": 5, "min_days": 22}, 5)],
)
def test_the_number_of_phases_can_be_set(cases, options, count):
    assert len(pinn_sir.phases(cases, **options).table) == count


def test_rates_and_the_published_columns_are_recovered(cases):
    table = pinn_sir.phases(cases, change_points=on_days([40, 80])).table
    rho = np.array([0.22, 0.04, 0.15])
    assert table["rho"].to_numpy() == pytest.approx(rho, rel=0.01)
    assert table["sigma_days"].to_numpy() == pytest.approx(1 / SIGMA, rel=0.01)
    assert table["rt"].to_numpy() == pytest.approx(rho * (1 - THETA) / (SIGMA + KAPPA), rel=0.02)
    assert table.loc[2, ["theta", "alpha1", "kappa_days", "tau"]].tolist() == pytest.approx(
        [THETA, THETA, 1 / KAPPA, 1440], rel=0.02
    )
    assert "theta_days" not in table


def test_intervals_cover_the_truth_and_are_not_far_wider_than_needed():
    generator, tables = np.random.default_rng(0), []
    for _ in range(40):
        infected, removed, rows = 300, 100, []
        for step in range(25 * 20):
            if step % 20 == 0:
                rows.append((infected + removed, removed))
            new, gone = generator.poisson([0.18 * infected / 20, 0.1 * infected / 20])
            infected, removed = infected + new - gone, removed + gone
        confirmed, recovered = np.transpose(rows)
        cases = as_cases(confirmed=confirmed, recovered=recovered)
        tables.append(pinn_sir.phases(cases, model="sir", change_points=[]).table)
    table = pd.concat(tables)
    for name, truth in {"beta": 0.18, "gamma": 0.1, "rt": 1.8}.items():
        low, high = table[f"{name}_q05"], table[f"{name}_q95"]
        assert ((low <= truth) & (truth <= high)).mean() >= 0.85
        assert (high - low).median() < 2.5 * (2 * 1.645 * table[name].std())


def noisy_waves(noise, generator):
    """Growth, decline and growth again, with misreported new counts or with errors in the levels."""
    totals = WAVES.to_numpy().copy()
    if noise == "reports":
        new = np.diff(totals, axis=0)
        totals[1:] = totals[0] + generator.poisson(new * generator.gamma(44, 1 / 44, new.shape)).cumsum(
            axis=0
        )
    else:
        totals[:, 0] -= totals[:, 1:].sum(axis=1)
        totals *= generator.lognormal(0, 0.01, totals.shape)
        totals[:, 0] += totals[:, 1:].sum(axis=1)
    return as_cases(**pd.DataFrame(totals, columns=WAVES.columns))


WAVES = epidemic((30, 0.17), (25, 0.04), (25, 0.15), infected=2000)


@pytest.mark.parametrize("noise", ["reports", "levels"])
def test_intervals_of_later_phases_suit_the_kind_of_noise(noise):
    generator, options = (
        np.random.default_rng(1),
        {"rates": {"theta": THETA}, "change_points": on_days([30, 55])},
    )
    table = pd.concat(
        [pinn_sir.phases(noisy_waves(noise, generator), **options).table[1:] for _ in range(25)]
    )
    for name, truth in {"rho": np.tile([0.04, 0.15], 25), "sigma": SIGMA}.items():
        low, high = table[f"{name}_q05"], table[f"{name}_q95"]
        assert ((low <= truth) & (truth <= high)).mean() >= 0.8
        # Under a right normal interval, half the errors are within 0.41 of its half-width.
        assert 0.22 < (2 * (table[name] - truth).abs() / (high - low)).median() < 0.6


def test_a_curve_that_passes_through_every_report_still_has_an_interval():
    cases = as_cases(confirmed=[100, 130, 170])
    phase = pinn_sir.phases(cases, model="sir", rates={"gamma": 0.2}, change_points=[]).table.iloc[0]
    assert phase["rmsle"] < 1e-4
    assert phase["rt_q95"] - phase["rt_q05"] > 1


@pytest.mark.parametrize("seed", range(5))
def test_reach_within_the_ellipsoid_agrees_with_a_general_optimiser(seed):
    generator = np.random.default_rng(seed)
    root, gradient = generator.normal(size=(3, 3)), generator.normal(size=3)
    centre = generator.uniform(0, 1, 3) * [1, 0, 1]
    limits = [
        {"type": "ineq", "fun": lambda z: 4 - z @ z},
        {"type": "ineq", "fun": lambda z: centre + z @ root},
    ]
    best = minimize(
        lambda z: -(z @ root @ gradient), np.zeros(3), constraints=limits, method="SLSQP", tol=1e-10
    )
    assert reach(centre, root, gradient[None], np.array([2.0]))[0] == pytest.approx(-best.fun, abs=1e-5)


def test_the_projection_continues_the_epidemic_and_simulate_takes_over(cases):
    result = pinn_sir.phases(cases, horizon=10)
    later = epidemic((40, 0.22), (40, 0.04), (40, 0.15)).iloc[-1]
    assert result.projection["date"].iloc[-1] == on_days([120])[0]
    assert result.projection[["R", "F"]].iloc[-1].tolist() == pytest.approx(later[1:].tolist(), rel=1e-3)
    trajectory = pinn_sir.simulate(start_from=result, days=10).trajectory
    assert trajectory["I"].to_numpy() == pytest.approx(result.projection["I"].to_numpy(), rel=1e-5)


def test_a_projection_can_start_from_the_last_reports(cases):
    from_fit, from_data = (pinn_sir.phases(cases, change_points=[], project_from=s) for s in ("fit", "data"))
    assert from_data.handover["state"]["I"] == pytest.approx(cases.series("active")[-1])
    assert any("project_from=data" in text for text in from_fit.warnings)


def test_confirmed_cases_alone_are_enough_once_recovery_is_fixed(wave):
    cases = as_cases(confirmed=wave["confirmed"])
    with pytest.raises(InputError, match=r"model\.rates\.gamma"):
        pinn_sir.phases(cases, model="sir")
    with pytest.raises(InputError, match="no S-R plane"):
        pinn_sir.phases(cases, model="sir", rates={"gamma": 0.072}, refine=False)
    result = pinn_sir.phases(cases, model="sir", rates={"gamma": 0.072})
    assert starts(result) == pytest.approx([40, 80], abs=2)
    assert result.table["beta"].tolist() == pytest.approx([0.22, 0.04, 0.15], rel=0.03)


def test_the_exposed_are_inferred_in_each_phase():
    def seir(_, y, beta):
        new = beta * y[0] * y[2] / N
        return [-new, new - y[1] / 4, y[1] / 4 - y[2] / 10, y[2] / 10]

    states = solved(seir, [N - 900, 400, 500, 0], [(30, (0.3,)), (30, (0.06,))])
    cases = as_cases(confirmed=states[:, 2:].sum(axis=1), recovered=states[:, 3])
    result = pinn_sir.phases(cases, model="seir", rates={"sigma": 0.25})
    assert result.table["beta"].tolist() == pytest.approx([0.3, 0.06], rel=0.01)
    assert result.fitted["E"].to_numpy() == pytest.approx(states[:, 1], rel=0.03)


def test_a_users_model_carries_its_unreported_compartment_between_phases():
    def sirs(_, y, beta):
        new = beta * y[0] * y[1] / N
        return [y[2] / 50 - new, new - y[1] / 10, y[1] / 10 - y[2] / 50, new, y[1] / 10]

    model = Model(
        "sirs",
        ("S", "I", "R"),
        (Rate("beta"), Rate("gamma"), Rate("omega", default=0.02)),
        (
            Flow("S", "I", lambda y, k: k.beta * y.S * y.I, ("confirmed",)),
            Flow("I", "R", lambda y, k: k.gamma * y.I, ("removed",)),
            Flow("R", "S", lambda y, k: k.omega * y.R),
        ),
        lambda k: k.beta / k.gamma,
    )
    states = solved(sirs, [N - 9000, 9000, 0, 9000, 0], [(30, (0.3,)), (30, (0.1,))])
    result = pinn_sir.phases(as_cases(confirmed=states[:, 3], recovered=states[:, 4]), model=model)
    assert result.table["beta"].tolist() == pytest.approx([0.3, 0.1], rel=0.01)
    assert result.handover["state"]["R"] == pytest.approx(states[-1, 2], rel=0.01)


def test_weekly_reports_give_the_same_rates():
    result = pinn_sir.phases(as_cases(**epidemic((42, 0.2), (42, 0.05))[::7]))
    assert starts(result) == [42]
    assert result.table["rho"].tolist() == pytest.approx([0.2, 0.05], rel=0.02)


def test_days_before_the_first_case_belong_to_the_first_phase(wave):
    padded = wave.set_axis(wave.index + 10).reindex(range(len(wave) + 10), fill_value=0)
    result = pinn_sir.phases(as_cases(**padded))
    assert starts(result) == pytest.approx([50, 90], abs=1)
    assert result.table.loc[0, "rho"] == pytest.approx(0.22, rel=0.01)


def test_recoveries_that_stop_are_not_fitted_in_silence(wave):
    cases = as_cases(**wave.assign(recovered=wave["recovered"][:60]))
    with pytest.raises(InputError, match=r"data\.end=2021-03-01"):
        pinn_sir.phases(cases)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change_points": ["2019-01-01"]}, "data run from 2021-01-01"),
        ({"change_points": ["2021-02-01", "2021-02-01"]}, "twice"),
        ({"change_points": ["2021-02-01", "2021-02-02"]}, "Take a date out"),
        ({"change_points": "01/02/2021"}, "year first"),
        ({"change_points": "2021-02-01", "count": 3}, "both set the phases"),
        ({"count": 40}, "no room for 40 phases"),
        ({"min_days": 1}, "phases.min_days"),
        ({"horizon": -1}, "phases.horizon"),
        ({"rates": {"beta": 0.1}}, "Unknown rate"),
        ({"reference": "missing.csv"}, "cannot be read"),
        ({"reference": pd.DataFrame({"start": ["2021-01-01"], "rho": [0.1]})}, "lacks sigma, kappa, theta"),
        ({"reference": "japan_sirf_phases"}, "begins on 2020-02-06"),
    ],
)
def test_bad_settings_are_explained(cases, options, message):
    with pytest.raises(InputError, match=message):
        pinn_sir.phases(cases, **options)


@pytest.fixture(scope="module")
def japan(shared_data):
    return pinn_sir.read_cases("japan")


@pytest.fixture(scope="module")
def published(japan):
    return pinn_sir.phases(japan, reference="japan_sirf_phases", horizon=7)


def test_the_published_phases_of_japan_are_fitted_at_least_as_well(published):
    table = published.table
    assert len(table) == 24
    assert (table["rmsle"] <= table["rmsle_reference"]).all()
    assert table["rmsle"].median() <= 0.031
    assert table["rmsle_reference"].median() == pytest.approx(0.0380, abs=0.001)
    assert published.projection.set_index("date").loc["2022-04-10", "I"] == pytest.approx(433_142, rel=0.03)


@pytest.mark.parametrize("number", [0, 9, 23])
def test_scipy_finds_the_same_optimum(japan, published, number):
    phase, population = published.table.iloc[number], japan.population
    rows = japan.table.loc[phase["start"] : phase["end"], ["active", "recovered", "deaths"]].to_numpy()

    def residuals(rates):
        states = solved(sirf, [population - rows[0].sum(), *rows[0]], [(len(rows) - 1, (*rates, population))])
        errors = np.log1p(states[:, 1:]) - np.log1p(rows)
        return errors[np.isfinite(errors)]

    best = least_squares(residuals, [0.1, 0.07, 0.001, 0.001], bounds=(0, 1), x_scale="jac", diff_step=1e-5)
    ours = residuals(phase[["rho", "sigma", "kappa", "theta"]].tolist())
    assert phase["rmsle"] == pytest.approx(np.sqrt(np.mean(ours**2)), rel=1e-4)
    assert phase["rmsle"] <= np.sqrt(np.mean(best.fun**2)) * 1.0001


def test_found_phases_fit_japan_better_than_the_published_ones(japan, published):
    trend, refined = pinn_sir.phases(japan, refine=False), pinn_sir.phases(japan)
    assert max(len(trend.table), len(refined.table)) <= 24
    assert refined.rmsle < trend.rmsle < published.rmsle
