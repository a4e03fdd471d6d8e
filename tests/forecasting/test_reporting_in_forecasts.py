"""Forecasts under a generation interval, of other series than cases, and from unfinished counts."""

import numpy as np
import pandas as pd
import pytest
from forecasting.forecast_helpers import GAMMA, assert_sound

import pinn_sir
from pinn_sir.dynamics.equations.renewal import renewal_model
from pinn_sir.dynamics.generation import resolve_generation
from pinn_sir.forecasting.projection.flows import project, steer
from pinn_sir.forecasting.projection.recent_state import RecentState

GENERATION = {"mean": 5, "sd": 2}
PMF = np.array(resolve_generation(GENERATION).pmf)
UNDAMPED = {"damping": 1, "saturation": 0}
QUICK = {"horizon": 14, "draws": 300}
SHARES = np.array([0.3, 0.55, 0.75, 0.9, 1.0])


def renewal(number, days, imports=0.0, before=1000.0):
    infections = [before] * len(PMF)
    for _ in range(days):
        infections.append(number * (np.array(infections[: -len(PMF) : -1]) + imports) @ PMF[1:])
    return np.array(infections[len(PMF) :])


def read(**columns):
    days = len(next(iter(columns.values())))
    frame = pd.DataFrame({"date": pd.date_range("2021-01-04", periods=days), **columns})
    return pinn_sir.read_cases(
        frame, population=frame.pop("population")[0] if "population" in frame else None
    )


def noisy(mean, seed=0):
    return np.random.default_rng(seed).poisson(mean)


def test_the_projection_is_the_renewal_equation_and_steering_inverts_it():
    model, shape = renewal_model("sir", resolve_generation(GENERATION), wanes=False), (40, 1)
    # 1000 infections and 50 imports a day, in a steady state.
    people = {"S": np.full(shape, 1e12), "I": np.full(shape, 1050 * model.generation.mean)}
    gamma = 1 / model.generation.mean
    rates = {"beta": np.full(shape, gamma * 1000 / 1050), "gamma": np.full(shape, gamma)}
    recent = RecentState(model, 1e12, people, rates, ("beta",), {}, np.zeros(40), imports=np.full(40, 50e-12))
    expected = renewal(1.3, 20, imports=50)
    future = project(recent, {"beta": np.full((20, 1), 1.3 * gamma)}, 20)
    np.testing.assert_allclose(future.moved[0, :, 0], expected, rtol=1e-6)
    np.testing.assert_allclose(steer(recent, {}, expected[:, None]), 1.3 * gamma, rtol=1e-6)


def test_a_generation_interval_needs_no_population_and_carries_growth_on():
    truth = renewal(1.15, 74)
    cases = read(new_cases=noisy(truth[:60]))
    result = pinn_sir.forecast(cases, generation=GENERATION, forecaster=UNDAMPED, **QUICK)
    assert_sound(result.table)
    assert result.quantiles()[0.5].iloc[-1] == pytest.approx(truth[-7:].sum(), rel=0.06)
    saved = pinn_sir.forecast(pinn_sir.fit(cases, generation=GENERATION), forecaster=UNDAMPED, **QUICK)
    assert saved.quantiles()[0.5].iloc[-1] == pytest.approx(truth[-7:].sum(), rel=0.06)


def test_imports_keep_a_subcritical_epidemic_going():
    cases = read(new_cases=noisy(np.full(50, 200)), new_imported=noisy(np.full(50, 200), 1))
    for forecaster in ("damped", {"name": "esn", "runs": 3}):
        result = pinn_sir.forecast(cases, generation=GENERATION, forecaster=forecaster, **QUICK)
        assert result.quantiles()[0.5].iloc[-1] == pytest.approx(1400, rel=0.12)


def test_a_small_population_runs_out_under_a_generation_interval():
    counts = noisy(renewal(1.3, 40, before=100))
    ahead = [
        pinn_sir.forecast(read(new_cases=counts, population=size), generation=GENERATION, **QUICK)
        for size in (1e9, 1.5 * counts.sum())
    ]
    plenty, few = (result.quantiles("new_cases")[0.5].sum() for result in ahead)
    assert few < 0.5 * counts.sum() < plenty


@pytest.mark.parametrize("series", ["admissions", "deaths"])
@pytest.mark.parametrize("transmission", [{"generation": GENERATION}, {"rates": GAMMA}])
def test_admissions_or_deaths_alone_are_forecast(series, transmission):
    truth = renewal(0.92, 64, before=20_000)
    cases = read(**{f"new_{series}": noisy(truth[:50]), "population": 1e8})
    loss = {"series": {series: {"delay_mean": 6, "fraction": 0.02}}}
    result = pinn_sir.forecast(cases, loss=loss, forecaster=UNDAMPED, **transmission, **QUICK)
    assert_sound(result.table)
    assert result.target == f"weekly_{series}"
    assert result.quantiles()[0.5].iloc[-1] == pytest.approx(truth[-7:].sum(), rel=0.1)


def test_admissions_follow_a_turn_that_only_the_cases_show_yet():
    infections = 4000 * np.exp(0.08 * np.maximum(np.arange(80) - 56, 0))
    admissions = 0.05 * np.append(np.full(10, 4000), infections[:-10])
    cases = read(new_cases=noisy(infections[:64]), new_admissions=noisy(admissions[:64], 1))
    loss = {"series": {"admissions": {"delay_mean": 10, "delay_sd": 1}}}
    result = pinn_sir.forecast(cases, generation=GENERATION, loss=loss, **QUICK)
    assert admissions[67:74].sum() > 1.35 * admissions[57:64].sum()
    ahead = result.quantiles("weekly_admissions")[0.5].iloc[9]
    assert ahead == pytest.approx(admissions[67:74].sum(), rel=0.08)


@pytest.fixture(scope="module")
def triangle():
    """A steady 1000 a day, whose reports take five days to come in, as known on the 70th day."""
    dates, rng = pd.date_range("2021-01-04", periods=70), np.random.default_rng(0)
    rows = [
        (day, day + pd.Timedelta(days=delay), rng.poisson(1000 * share))
        for day in dates
        for delay, share in enumerate(np.diff(SHARES, prepend=0))
    ]
    frame = pd.DataFrame(rows, columns=["date", "report_date", "new_cases"])
    return frame[frame["report_date"] <= dates[-1]]


@pytest.mark.parametrize("forecaster", ["damped", "trend", "baseline", "pooled"])
@pytest.mark.parametrize("stated", [False, True])
def test_unfinished_counts_are_not_taken_for_a_decline(triangle, forecaster, stated):
    frame = triangle.groupby("date")["new_cases"].sum().reset_index() if stated else triangle
    loss = {"completeness": SHARES[-2::-1].tolist()} if stated else None
    cases = pinn_sir.read_cases(frame)
    weekly = pinn_sir.forecast(
        cases, generation=GENERATION, loss=loss, forecaster=forecaster, **QUICK
    ).quantiles()
    np.testing.assert_allclose(weekly[0.5].iloc[[0, 13]], 7000, rtol=0.07)
    # The six known days of tomorrow's week are uncertain too.
    assert weekly[0.95].iloc[0] - weekly[0.05].iloc[0] > (450 if stated else 150)


def test_the_chance_of_a_rise_is_judged_from_the_finished_count(triangle):
    row = pinn_sir.forecast(pinn_sir.read_cases(triangle), forecaster="trend").outlook().iloc[0]
    assert row["last_count"] == pytest.approx(7000, rel=0.03)
    assert 0.25 < row["chance_of_rise"] < 0.75


def test_a_backtest_sees_the_counts_as_they_stood_and_is_scored_on_finished_ones(triangle):
    day = pd.Timestamp("2021-03-01")
    settings = {"generation": GENERATION, "draws": 200, "horizon": 14}
    result = pinn_sir.backtest(pinn_sir.read_cases(triangle), first_origin=day, last_origin=day, **settings)
    then = pinn_sir.forecast(pinn_sir.read_cases(triangle[triangle["report_date"] <= day]), **settings).table
    pd.testing.assert_frame_equal(result.table.iloc[: len(then)], then)
    assert result.observed["new_cases"].last_valid_index() == pd.Timestamp("2021-03-10")
    assert result.scores.query("model_id == 'damped' and target == 'weekly_cases'")["mae"].max() < 400


def test_stated_shares_concern_only_the_end_of_a_backtest(triangle):
    cases = pinn_sir.read_cases(triangle.groupby("date")["new_cases"].sum().reset_index())
    result = pinn_sir.backtest(cases, forecaster="trend", loss={"completeness": [0.9, 0.75, 0.55, 0.3]})
    assert result.scores.query("model_id == 'baseline' and target == 'weekly_cases'")["mae"].max() < 300
