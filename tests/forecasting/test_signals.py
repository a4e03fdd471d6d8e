"""Forecasts of shares and concentrations, and of counts with their help."""

import numpy as np
import pandas as pd
import pytest
from forecasting.forecast_helpers import assert_sound
from forecasting.test_regions_and_hubs import POOLED, WEEKS, seasons, together

import pinn_sir
from pinn_sir.forecasting.forecasters.pooled import INGREDIENTS
from pinn_sir.forecasting.readings import Reading, weekly_means
from pinn_sir.forecasting.regression.growth import LOG_OFFSET, learn_paths
from pinn_sir.forecasting.regression.outlook import learn_outlook


def test_a_clear_signal_helps_and_a_false_one_loses_its_weight():
    means, counts = seasons([10] * 6)
    rng = np.random.default_rng(1)
    clear, false = rng.poisson(100 * means), 1000 * np.exp(rng.normal(0, 0.3, means.shape).cumsum(axis=0) / 2)

    def error(*signals):
        others = [(learn_paths(signal, INGREDIENTS), 0.6) for signal in signals]
        paths = learn_outlook(learn_paths(counts, INGREDIENTS), others).paths
        return np.abs(paths.predicted[0, 60:-1] - np.log(means[61:] + LOG_OFFSET)).mean()

    assert error(clear) < 0.8 * error()
    assert error(false) < 1.05 * error()


def test_a_share_that_is_a_week_ahead_moves_the_forecast_and_a_region_without_one_follows():
    frame = pd.DataFrame({"date": np.tile(WEEKS[:21], 2), "region": np.repeat(["a", "b"], 21)})
    frame["new_admissions"] = np.tile([*[500] * 20, np.nan], 2)
    frame["share"] = [*[0.01] * 20, 0.02, *[np.nan] * 21]
    result = pinn_sir.forecast(together(frame), horizon=7, **POOLED)
    assert result.reference_date == WEEKS[20]
    assert (result.outlook()["median"] > 800).all()
    assert result.quantiles("weekly_share").index.unique("location").tolist() == ["a"]


@pytest.mark.parametrize("name", ["share", "concentration"])
def test_readings_alone_are_forecast_and_scored_without_any_people(name):
    unit = {"share": 1e-5, "concentration": 50}[name]
    means, counts = seasons([500])
    cases = pinn_sir.read_cases(pd.DataFrame({"date": WEEKS[:60], name: unit * counts[:60, 0]}))
    result = pinn_sir.forecast(cases)
    assert_sound(result.table)
    assert set(result.table["target"]) == {f"weekly_{name}"}
    assert result.quantiles()[0.5].iloc[6] == pytest.approx(unit * means[60, 0], rel=0.15)
    scores = pinn_sir.backtest(cases, every=28, horizon=7).scores.query("model_id == 'damped'")
    assert scores["relative_wis"].item() < 1
    assert len(result.plot().axes) == 1


@pytest.mark.parametrize("counts", [{}, {"new_cases": 1}])
def test_a_short_series_of_samples_is_forecast_through_the_fit(counts):
    rng, level = np.random.default_rng(0), 300 * np.exp(0.03 * np.arange(63))
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=56)})
    frame = frame.assign(concentration=100 * level[:56] * rng.lognormal(0, 0.3, 56))
    cases = pinn_sir.read_cases(frame.assign(**{name: rng.poisson(level[:56]) for name in counts}))
    result = pinn_sir.forecast(cases, generation={"mean": 3, "sd": 1.5}, horizon=7, draws=200)
    low, median, high = result.quantiles("weekly_concentration")[[0.05, 0.5, 0.95]].iloc[-1]
    assert low < 100 * level[59] < high < 3 * low
    assert median == pytest.approx(100 * level[59], rel=0.2)
    assert "shedding profile" in " ".join(result.warnings)


def test_sites_flows_and_non_detects_leave_a_steady_concentration_steady():
    days = pd.date_range("2024-01-01", periods=28)
    small = pd.DataFrame({"date": days, "site": "a", "value": 100.0, "water_flow": 1.0})
    small.loc[20, ["value", "water_flow"]] = 25, 4
    small.loc[22, ["value", "limit"]] = np.nan, 200
    large = pd.DataFrame({"date": days[14:], "site": "b", "value": 9000.0})
    rows = pd.concat([small, large]).assign(days=1).sort_values("date", kind="stable", ignore_index=True)
    np.testing.assert_allclose(weekly_means(rows, "concentration").dropna(), 100, rtol=1e-3)


def test_a_share_that_is_always_revised_upwards_is_corrected():
    versions = [
        pd.DataFrame({"date": WEEKS[:weeks], "share": [*[0.02] * (weeks - 1), 0.016]}).assign(
            as_of=WEEKS[weeks - 1] + pd.Timedelta(days=4)
        )
        for weeks in range(10, 16)
    ]
    reading = Reading.of(pinn_sir.read_cases(pd.concat(versions)), "share")
    np.testing.assert_allclose(reading.weekly.iloc[-8:], 0.02)


def test_a_silent_region_is_not_ranked_and_does_not_inflate_the_total():
    days = pd.date_range("2024-01-01", periods=50)
    growing = np.round(40 * np.exp(0.06 * np.arange(50)))
    table = pd.DataFrame({"date": days, "a": 300, "b": np.where(np.arange(50) < 36, growing, 0)})
    regions = together(table.melt("date", None, "region", "new_cases"))
    result = pinn_sir.forecast(regions, generation={"mean": 5, "sd": 2}, horizon=7, draws=100, total="both")
    outlook = result.outlook().set_index("location")
    assert (outlook.index[-1], np.isnan(outlook.at["b", "chance_of_rise"])) == ("b", True)
    assert "stop dead" in outlook.at["b", "doubt"]
    assert outlook.at["both", "median"] == pytest.approx(2100 + growing[29:36].sum(), rel=0.1)


def test_a_forecast_far_beyond_the_past_says_so():
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=21)})
    cases = pinn_sir.read_cases(frame.assign(new_cases=np.round(np.exp(0.4 * np.arange(21)))))
    assert "do not rely on it" in pinn_sir.forecast(cases, forecaster="trend").warnings[-1]
