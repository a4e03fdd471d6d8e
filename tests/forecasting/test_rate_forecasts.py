import numpy as np
import pandas as pd
import pytest
from forecasting.forecast_helpers import GAMMA, assert_sound, cases_of, frame_of, wave
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import pinn_sir
from pinn_sir import Flow, InputError, Model, Rate
from pinn_sir.dynamics.catalogue import SEIR
from pinn_sir.forecasting.forecasters.damped import robust_smoother
from pinn_sir.forecasting.projection.flows import project, steer
from pinn_sir.forecasting.projection.recent_state import RecentState

UNDAMPED = {"damping": 1, "saturation": 0}


@pytest.fixture(scope="module")
def korea():
    return pinn_sir.read_cases("south_korea")


@pytest.fixture
def seir_present():
    people = {"S": 1e9, "E": 400, "I": 1000, "R": 0}
    rates = {"beta": 0.4, "sigma": 0.25, "gamma": 0.2}
    people, rates = (
        {name: np.full((1, 2), float(x)) for name, x in part.items()} for part in (people, rates)
    )
    return RecentState(SEIR, 1e9, people, rates, ("beta",), {}, np.zeros(1))


def test_the_projection_agrees_with_scipy(seir_present):
    def seir(_, y):
        infections = 0.6 * y[0] * y[2] / 1e9
        return [-infections, infections - 0.25 * y[1], 0.25 * y[1] - 0.2 * y[2], 0.2 * y[2]]

    exact = solve_ivp(seir, (0, 28), [1e9, 400, 1000, 0], t_eval=range(1, 29), rtol=1e-10).y
    future = project(seir_present, {"beta": np.full((28, 2), 0.6)}, 28)
    np.testing.assert_allclose(future.people[..., 0], exact, rtol=2e-3)
    np.testing.assert_allclose(future.moved[2, :, 0].cumsum(), exact[3], rtol=2e-3)


def test_the_steered_rate_gives_the_wanted_infections(seir_present):
    wanted = 400 * np.exp(np.outer(np.arange(28), [0.05, -0.1]))
    future = project(seir_present, {"beta": steer(seir_present, {}, wanted)}, 28)
    np.testing.assert_allclose(future.moved[0], wanted, rtol=0.01)


def test_the_trend_ignores_weekdays_and_a_holiday():
    line = 0.03 * np.arange(43)
    values = line + 0.3 * np.cos(2 * np.pi * np.arange(43) / 7)
    values[-3] -= 1
    np.testing.assert_allclose(robust_smoother(values) @ values, line, atol=0.02)


@pytest.mark.parametrize("growth", [0.04, -0.04])
def test_undamped_growth_is_carried_on_and_damped_growth_fades(growth):
    daily = 3000 * np.exp(growth * np.arange(64))
    fit = pinn_sir.fit(cases_of(daily[:50].round()), rates=GAMMA)
    carried, damped = (pinn_sir.forecast(fit, forecaster=f).quantiles()[0.5].iloc[13] for f in (UNDAMPED, {}))
    assert carried == pytest.approx(daily[57:].sum(), rel=0.04)
    assert 0.2 < np.log(damped / daily[43:50].sum()) / (14 * growth) < 0.8


def test_daily_forecasts_keep_the_weekday_pattern_and_the_noise():
    rng = np.random.default_rng(0)
    mean = 1000 * np.resize([0.4, 1.2, 1.2, 1.2, 1.2, 1.0, 0.8], 66)
    counts = rng.negative_binomial(25, 25 / (25 + mean))
    result = pinn_sir.forecast(cases_of(counts[:59]), rates=GAMMA, horizon=7, forecaster={"spread": 0})
    daily = result.quantiles("new_cases")
    np.testing.assert_allclose(daily[0.5], mean[59:], rtol=0.25)
    # A negative binomial of size 25 has a 90% range of about a factor of 1.9.
    assert 1.6 < (daily[0.95] / daily[0.05]).median() < 2.8
    # The week that ends tomorrow is six reported days and one forecast day.
    np.testing.assert_allclose(result.quantiles().iloc[0], counts[53:59].sum() + daily.iloc[0])


@pytest.mark.parametrize("model", ["sir", "sird"])
def test_a_steady_epidemic_keeps_its_active_count_and_its_pace_of_deaths(model):
    days = np.arange(1, 51)
    frame = frame_of(np.r_[11_000, np.full(49, 1000)], recovered=980 * days, deaths=20 * days)
    cases = pinn_sir.read_cases(frame, population=1e9)
    for rates in ({}, GAMMA):
        result = pinn_sir.forecast(cases, model=model, rates=rates, horizon=14)
        assert result.quantiles("active")[0.5].iloc[-1] == pytest.approx(10_000, rel=0.05)
        assert result.quantiles("deaths")[0.5].iloc[-1] == pytest.approx(20 * 64, abs=25)


AWKWARD = {
    "weekly": frame_of(wave(120)).iloc[::7],
    "monthly": frame_of(wave(130)).iloc[::30],
    "gaps": frame_of(wave(80)).sample(55, random_state=0),
    "one week": frame_of(wave(8)),
    "one case": frame_of(np.r_[1, np.zeros(70), 1, np.zeros(20)]),
    "restart": frame_of(np.r_[wave(20), np.zeros(70), 1, 3, 9]),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_reports_give_sound_quantiles(name):
    members = {"weights": dict.fromkeys(("damped", "trend", "baseline"), 1), "name": "ensemble"}
    cases = pinn_sir.read_cases(AWKWARD[name], population=1e6)
    assert_sound(pinn_sir.forecast(cases, rates=GAMMA, forecaster=members, draws=200).table)


@settings(max_examples=8)
@given(st.floats(-1, 5), st.floats(-0.15, 0.15), st.integers(8, 45), st.integers(0, 99))
def test_quantiles_never_cross_or_go_negative(size, growth, days, seed):
    rng = np.random.default_rng(seed)
    daily = 1 + rng.poisson(10**size * np.exp(growth * np.arange(-days, 0) / 2) * rng.gamma(3, 1 / 3, days))
    cases = cases_of(daily, deaths=rng.binomial(daily, 0.02).cumsum())
    for forecaster in ("damped", "baseline", "trend", {"name": "esn", "source": "differences", "runs": 3}):
        assert_sound(pinn_sir.forecast(cases, rates=GAMMA, forecaster=forecaster, draws=200).table)


def test_weekly_reports_give_nearly_the_daily_forecast():
    frame = frame_of(wave(99, size=2000))
    daily, weekly = (
        pinn_sir.forecast(pinn_sir.read_cases(rows, population=1e8), rates=GAMMA).quantiles()[0.5].iloc[6]
        for rows in (frame, frame.iloc[::7])
    )
    assert weekly == pytest.approx(daily, rel=0.1)


def test_months_without_a_case_forecast_none_and_say_why():
    result = pinn_sir.forecast(cases_of(np.r_[wave(20, size=3), np.zeros(70)]), rates=GAMMA)
    assert result.table["value"].max() == 0
    assert "no cases" in result.warnings[0]


def test_active_counts_alone_forecast_the_active_count():
    school = pinn_sir.read_cases("boarding_school")
    result = pinn_sir.forecast(school, rates={"gamma": 0.45}, origin="1978-01-30", horizon=5)
    assert set(result.table["target"]) == {"active"}
    assert result.quantiles("active")[0.5].is_monotonic_decreasing
    assert result.quantiles("active")[0.5].iloc[-1] < 50


def test_a_users_own_model_is_forecast():
    flows = (
        Flow("U", "C", lambda y, k: k.contact * y.U * y.C, reported_as=("confirmed",)),
        Flow("C", "M", lambda y, k: k.cure * y.C, reported_as=("removed",)),
        Flow("M", "U", lambda y, k: k.waning * y.M),
    )
    rates = (Rate("contact"), Rate("cure", default=0.2), Rate("waning", default=0.01))
    model = Model("sirs", ("U", "C", "M"), rates, flows, lambda k: k.contact / k.cure, ("C",), ("C",))
    cases = cases_of(wave(60))
    own, plain = (pinn_sir.forecast(cases, **given) for given in ({"model": model}, {"rates": GAMMA}))
    assert own.quantiles()[0.5].iloc[13] == pytest.approx(plain.quantiles()[0.5].iloc[13], rel=0.05)


def test_a_saved_count_fit_is_used_as_it_is(korea, tmp_path, monkeypatch):
    pinn_sir.fit(korea, loss="counts").save(tmp_path / "model.pt")
    direct = pinn_sir.forecast(korea, window=100)
    monkeypatch.setattr("pinn_sir.pinn.fit.fit", None)
    saved = pinn_sir.forecast(pinn_sir.load(tmp_path / "model.pt"), window=100)
    pd.testing.assert_frame_equal(saved.table, direct.table)


def test_a_saved_fit_that_saw_later_days_is_fitted_again(korea):
    saved = pinn_sir.forecast(pinn_sir.fit(korea, loss="counts"), origin="2020-03-15")
    pd.testing.assert_frame_equal(saved.table, pinn_sir.forecast(korea, origin="2020-03-15").table)
    assert "fitted again" in saved.warnings[0]


def test_a_delay_and_a_reported_fraction_are_carried_to_the_reports():
    daily = np.random.default_rng(0).poisson(2000, 60)
    fit = pinn_sir.fit(cases_of(daily), rates=GAMMA, loss={"delay_mean": 4, "reported_fraction": 0.25})
    assert pinn_sir.forecast(fit).quantiles()[0.5].iloc[6] == pytest.approx(14_000, rel=0.05)


def test_the_ensemble_averages_its_members_quantiles(korea):
    mixed = {"name": "ensemble", "weights": {"baseline": 1, "trend": 3}}
    ensemble, baseline, trend = (
        pinn_sir.forecast(korea, forecaster=choice).table["value"] for choice in (mixed, "baseline", "trend")
    )
    np.testing.assert_allclose(ensemble, (baseline + 3 * trend) / 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizn": 7}, "Did you mean horizon"),
        ({"forecaster": "dampd"}, "Did you mean damped"),
        ({"forecaster": {"damping": 2}}, "forecaster.damping"),
        ({"forecaster": {"name": "ensemble", "weights": {"trend": 0}}}, "all zero"),
        ({"forecaster": {"name": "esn", "source": "differences"}, "model": "sird"}, "source=networks"),
        ({"origin": "2020-02-10"}, "less than the week"),
        ({"origin": "2021-01-01"}, "outside the data"),
        ({"origin": "03/04/2020"}, "not a date"),
    ],
)
def test_bad_options_name_the_cause(korea, options, message):
    with pytest.raises(InputError, match=message):
        pinn_sir.forecast(korea, **options)


def test_cases_alone_ask_for_the_recovery_rate():
    with pytest.raises(InputError, match=r"model\.rates\.gamma=0\.2"):
        pinn_sir.forecast(cases_of(wave(40)))


def test_days_without_reports_stay_empty():
    daily = np.random.default_rng(0).poisson(500, 63) * np.resize([3, 1, 1, 1, 1, 0, 0], 63)
    result = pinn_sir.forecast(cases_of(daily), rates=GAMMA, horizon=7)
    np.testing.assert_allclose(result.quantiles("new_cases")[0.5], [1500, 500, 500, 500, 500, 0, 0], rtol=0.1)


def test_reports_that_stop_dead_are_pointed_out():
    result = pinn_sir.forecast(cases_of(np.r_[wave(50), np.zeros(10)]), rates=GAMMA, horizon=7)
    assert "stop dead after 2021-02-22" in result.warnings[-1]
