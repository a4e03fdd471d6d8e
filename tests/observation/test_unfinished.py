import numpy as np
import pandas as pd
import pytest

import pinn_sir
from pinn_sir.observation.unfinished import unfinished_warning

WEEKDAYS = np.array([1.2, 1.3, 1.2, 1.1, 1.1, 0.7, 0.3])


def warning_for(counts, freq="D"):
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(counts), freq=freq)})
    return unfinished_warning(pinn_sir.read_cases(table.assign(new_cases=counts)), "confirmed")


def daily(days, growth=0.01):
    day = np.arange(days)
    return np.random.default_rng(days).poisson(2000 * np.exp(growth * day) * WEEKDAYS[day % 7])


def test_an_unfinished_week_is_named_with_its_cures(shared_data):
    cases = pinn_sir.read_cases(shared_data.parent / "cases" / "unfinished-last-week.csv")
    warning = unfinished_warning(cases, "confirmed")
    for part in ("2024-02-17 has 1,472", "data.end=2024-02-10", "loss.completeness", "report_date"):
        assert part in warning
    assert unfinished_warning(cases.until("2024-02-10"), "confirmed") is None


@pytest.mark.parametrize("days", range(56, 63))
def test_days_that_are_filling_in_are_told_from_a_weekend(days):
    counts = daily(days)
    assert warning_for(counts) is None
    counts[-3:] = counts[-3:] * np.array([0.7, 0.5, 0.25])
    assert f"data.end={pd.Timestamp('2024-01-01') + pd.Timedelta(days=days - 4):%Y-%m-%d}" in warning_for(
        counts
    )


def test_a_steep_steady_decline_is_no_alarm():
    assert warning_for(daily(40, growth=-0.1)) is None
    assert warning_for((1e6 * 0.45 ** np.arange(10)).round(), "7D") is None


def test_a_low_report_is_no_alarm_in_an_erratic_or_small_series():
    erratic = np.random.default_rng(0).lognormal(6, 0.9, 60).round()
    assert warning_for(np.append(erratic, 100)) is None
    assert warning_for([4, 6, 5, 3, 6, 5, 7, 1], "7D") is None


@pytest.mark.parametrize("reports", [2, 4, 9])
def test_a_short_series_is_no_alarm(reports):
    assert warning_for([*[500] * reports, 20]) is None
