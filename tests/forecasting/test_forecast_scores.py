import numpy as np
import pandas as pd
import pytest
from forecasting.forecast_helpers import cases_of, frame_of
from hypothesis import given
from hypothesis import strategies as st

import pinn_sir
from pinn_sir.forecasting.quantiles import LEVELS, long_table
from pinn_sir.forecasting.scores import score_each, score_table, weighted_interval_score
from pinn_sir.forecasting.targets import observed


def test_wis_of_a_worked_example():
    # Median 10, 50% interval 8 to 12, 80% interval 6 to 16, outcome 15.
    # The interval scores are 4 + (2 / 0.5) * 3 = 16 and 10, so WIS = (5/2 + 16/4 + 10/10) / 2.5 = 3.
    levels = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
    assert weighted_interval_score(np.array([6, 8, 10, 12, 16]), 15.0, levels) == pytest.approx(3)


@given(st.lists(st.floats(0, 1e6), min_size=23, max_size=23), st.floats(0, 1e6))
def test_wis_is_the_weighted_sum_of_interval_scores(values, truth):
    quantiles = np.sort(values)
    total = abs(truth - quantiles[11]) / 2
    for index in range(11):
        alpha, lower, upper = 2 * LEVELS[index], quantiles[index], quantiles[-1 - index]
        total += alpha / 2 * (upper - lower + 2 / alpha * (max(lower - truth, 0) + max(truth - upper, 0)))
    assert weighted_interval_score(quantiles, truth) == pytest.approx(total / 11.5, abs=1e-6)


def test_scores_average_over_origins_and_skip_unknown_outcomes():
    days = pd.date_range("2021-01-01", periods=4)
    forecasts = {
        ("here", "baseline", "active"): np.full((1, 23), 10.0),
        ("here", "other", "active"): 100 * LEVELS[None],
    }
    table = pd.concat([long_table(forecasts, day) for day in days])
    reported = pd.DataFrame({"active": [0, 50, np.nan, 96]}, index=days)
    baseline, other = score_table(score_each(table, reported), "baseline").itertuples()
    assert (baseline.n, baseline.wis, baseline.relative_wis) == (2, pytest.approx(63), 1)
    assert (other.mae, other.coverage_50, other.coverage_90, other.coverage_95) == (23, 0.5, 0.5, 1)
    assert other.relative_wis == pytest.approx(other.wis / 63)


def test_a_weekly_report_settles_its_week_but_none_of_its_days():
    daily = np.arange(100, 129)
    truth = observed(pinn_sir.read_cases(frame_of(daily).iloc[::7]))
    assert truth["new_cases"].isna().all()
    assert truth["weekly_cases"].dropna().tolist() == daily[1:].reshape(4, 7).sum(axis=1).tolist()


def test_a_week_with_an_unreported_day_has_no_outcome():
    frame = frame_of(np.full(30, 50)).drop(columns="confirmed").assign(new_cases=50 + np.arange(30) % 3)
    weekly = observed(pinn_sir.read_cases(frame.drop(index=15)))["weekly_cases"]
    assert weekly.iloc[15:22].isna().all()
    assert weekly.iloc[[14, 23]].notna().all()


def test_trend_follows_its_definition():
    daily = 1000 * 1.02 ** np.arange(40)
    weekly = pinn_sir.forecast(cases_of(daily.round()), forecaster="trend").quantiles()
    last, growth = daily[-7:].sum(), 7 * np.log(1.02)
    assert weekly[0.5].iloc[[6, 13]].tolist() == pytest.approx(
        last * np.exp(growth * np.array([0.6, 0.96])), 1e-3
    )
    # The 95th percentile of Student's t with 5 degrees of freedom is 2.015.
    assert (weekly[0.95] / weekly[0.5]).iloc[13] == pytest.approx(np.exp(2 * 0.13 * 2.015), 1e-4)


def test_baseline_is_a_random_walk_of_past_weekly_changes():
    levels = 2000 + np.random.default_rng(0).normal(0, 30, 60).cumsum().round()
    weekly = pinn_sir.forecast(cases_of(np.repeat(levels, 7)), forecaster="baseline").quantiles()
    assert weekly[0.5].to_numpy() == pytest.approx(7 * levels[-1])
    changes = 7 * np.diff(levels[1:])
    walks = np.random.default_rng(1).choice(np.r_[changes, -changes], (100_000, 3)).cumsum(axis=1)
    offsets = (weekly[0.9] - weekly[0.5]).iloc[[6, 13, 20]]
    assert offsets.tolist() == pytest.approx(np.quantile(walks, 0.9, axis=0), rel=0.05)
