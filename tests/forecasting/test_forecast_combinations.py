"""Forecasts together with the other features."""

import numpy as np
import pandas as pd
import pytest
from forecasting.forecast_helpers import GAMMA, assert_sound, cases_of, frame_of, wave
from scipy.stats import gamma

import pinn_sir
from pinn_sir import Flow, InputError, Model, Rate

GENERATION = {"mean": 3, "sd": 1.5}


def test_a_loss_term_shapes_the_forecast_and_counts_days_from_the_first():
    lengths = set()

    def falling_at_the_end(curves):
        lengths.add(len(curves["beta"]))
        return (curves["beta"][-5:] - 0.1) / 0.001

    cases, options = cases_of(np.full(40, 20)), {"rates": GAMMA, "draws": 100, "window": 14}
    plain, pushed = (
        pinn_sir.forecast(cases, terms=terms, **options).quantiles()[0.5].iloc[13]
        for terms in (None, {"falling": falling_at_the_end})
    )
    assert pushed < 0.8 * plain
    assert lengths == {40}


def test_the_network_and_the_optimizer_reach_the_fit_of_every_origin(cli):
    keys = "optimizer.max_steps=1", "network.units=6", "backtest.draws=100", "backtest.every=14"
    run = cli("backtest", *keys, "vector_format=null")
    assert run.status == 0, run.err
    assert any("all of optimizer.max_steps" in warning for warning in run.summary["warnings"])


def test_options_that_have_no_effect_are_named():
    cases = pinn_sir.read_cases(frame_of(wave(30), beds=5), series={"beds": "beds"})
    said = pinn_sir.forecast(cases, forecaster="trend", optimizer="adam", network="windowed").warnings
    assert "beds is not forecast" in said[0]
    assert said[1].endswith("no use for optimizer.")
    with pytest.raises(InputError, match="Did you mean optimizer"):
        pinn_sir.backtest(cases, optimiser="adam")


def test_a_steady_ward_keeps_its_beds_and_its_discharges():
    flows = (
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I, reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I),
        Flow("I", "H", lambda y, k: k.admit * y.I),
        Flow("H", "R", lambda y, k: k.leave * y.H, reported_as=("discharges",)),
    )
    rates = Rate("beta"), Rate("gamma", default=0.18), Rate("admit"), Rate("leave", default=0.1)
    model = Model("ward", ("S", "I", "H", "R"), rates, flows, levels={"beds": ("H",)})
    frame = frame_of(np.full(30, 1000), beds=1000, out=100)
    cases = pinn_sir.read_cases(frame, population=1e9, series={"beds": "beds", "new_discharges": "out"})
    result = pinn_sir.forecast(cases, model=model, horizon=7, draws=200)
    for target, steady in {"beds": 1000, "weekly_discharges": 700}.items():
        assert result.quantiles(target)[0.5].iloc[-1] == pytest.approx(steady, rel=0.07)
        assert result.observed[target].iloc[-1] == steady
    scores = pinn_sir.backtest(cases, model=model, forecaster="trend", horizon=7).scores
    assert scores.query("target == 'beds'")["mae"].max() == 0


def test_regions_in_forks_get_the_same_forecasts_and_warnings(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    silent = frame_of(np.r_[wave(30), np.zeros(8)], region="02", name="Second")
    table = pd.concat([frame_of(wave(38, seed=1), region="01", name="First"), silent])
    regions = pinn_sir.read_cases(table, region="together")
    options = {"generation": GENERATION, "optimizer": {"max_steps": 1}, "draws": 100, "total": "both"}
    alone, forked = (pinn_sir.forecast(regions, cores=cores, **options) for cores in (1, 2))
    pd.testing.assert_frame_equal(forked.table, alone.table)
    assert (forked.warnings, forked.doubts) == (alone.warnings, alone.doubts)
    assert any("max_steps" in warning for warning in forked.warnings)
    assert forked.outlook().set_index("location").at["02", "name"] == "Second"


def test_a_region_with_fewer_reports_than_stated_shares_fails_alone():
    table = pd.concat([frame_of(wave(30), region="long"), frame_of(wave(30), region="short").iloc[-9:]])
    regions = pinn_sir.read_cases(table, region="together")
    result = pinn_sir.forecast(regions, forecaster="trend", loss={"completeness": [0.9] * 12})
    assert (list(result.expected), list(result.failures)) == (["long"], ["short"])


def test_saved_regions_are_forecast_without_a_new_fit(tmp_path, monkeypatch):
    weeks = pd.date_range("2024-01-06", periods=9, freq="7D")
    table = pd.DataFrame({"date": weeks, "a": 900, "b": 300}).melt("date", None, "region", "new_cases")
    pinn_sir.fit(pinn_sir.read_cases(table, region="together"), generation=GENERATION).save(tmp_path / "m.pt")
    monkeypatch.setattr("pinn_sir.pinn.fit.fit", None)
    result = pinn_sir.forecast(pinn_sir.load(tmp_path / "m.pt"), horizon=7, draws=200, total="both")
    ahead = result.outlook().set_index("location")["median"]
    assert ahead.to_dict() == pytest.approx({"a": 900, "b": 300, "both": 1200}, rel=0.06)


@pytest.mark.parametrize(("rhythm", "horizons"), [("ME", {28, 30, 31}), ("14D", {14, 28})])
def test_rare_reports_are_scored_on_their_own_periods(rhythm, horizons):
    ends = pd.date_range("2020-08-31", periods=9, freq=rhythm)
    cases = pinn_sir.read_cases(pd.DataFrame({"date": ends, "confirmed": 100 * (ends - ends[0]).days + 50}))
    result = pinn_sir.backtest(cases, forecaster="trend", against=[])
    assert_sound(result.table)
    assert result.target == "period_cases"
    assert set(result.scores["horizon"]) == horizons
    # At 100 a day, each period's count is known exactly if its length is right.
    assert result.scores["mae"].max() == pytest.approx(0, abs=1e-6)


def test_deaths_follow_the_cases_of_two_weeks_before():
    days = np.arange(100)
    cases = np.round(20_000 * np.exp(-(((days - 62) / 14) ** 2))) + 200
    deaths = np.round(0.02 * np.convolve(cases, np.diff(gamma(4, scale=4).cdf(np.arange(61) - 0.5)))[:100])
    known = cases_of(cases[:70], deaths=deaths[:70].cumsum())
    toll = pinn_sir.forecast(known, rates=GAMMA, horizon=14, draws=300).quantiles("deaths")[0.5].iloc[-1]
    assert toll - deaths[:70].sum() == pytest.approx(deaths[70:84].sum(), rel=0.1)


def test_ebola_has_no_more_deaths_than_cases(shared_data):
    columns = {"new_cases": "cases", "new_deaths": "deaths"}
    cases = pinn_sir.read_cases(
        shared_data / "ebola1976" / "ebola1976.csv", columns=columns, end="1976-09-23"
    )
    result = pinn_sir.forecast(cases, generation={"mean": 12, "sd": 5})
    highest = cases.series("confirmed")[-1] + result.quantiles()[0.95].iloc[6::7].sum()
    low, high = result.quantiles("deaths")[[0.05, 0.95]].iloc[-1]
    # By 21 October 1976, the file has 227 deaths.
    assert low < 227 < high < highest
