"""The answer that a fit leads with."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import pinn_sir
from pinn_sir.pinn.results.headline import chance_from_band, trend_of

INTERVAL = {"mean": 5, "sd": 2}


def headline(counts, **options):
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(counts)), "new_cases": counts})
    return pinn_sir.fit(
        pinn_sir.read_cases(table.round({"new_cases": 0})), generation=INTERVAL, **options
    ).headline()


def test_the_trend_goes_by_the_chance_of_growth():
    trends = {0.95: "growing", 0.8: "likely growing", 0.7: "unclear", 0.3: "unclear", 0.2: "likely declining"}
    assert {chance: trend_of(chance) for chance in trends} == trends
    assert [trend_of(0.05), trend_of(np.nan), trend_of(0.99, in_doubt=True)] == [
        "declining",
        "unclear",
        "unclear",
    ]


@pytest.mark.parametrize("median", [0.8, 1.1])
def test_the_chance_from_a_band_is_that_of_a_lognormal(median):
    number = lognorm(0.15, scale=median)
    assert chance_from_band(median, *number.interval(0.9)) == pytest.approx(number.sf(1))


def test_the_answer_comes_first_and_the_verdict_follows():
    first, pace, verdict, *_ = headline(100 * 1.03 ** np.arange(40))
    assert first.startswith("Growing: R_t is 1.1") and "on 2024-02-09 (90% band" in first
    assert "doubles in 2" in pace and verdict.startswith("Verification passed.")


def test_a_lapse_in_reporting_stands_in_the_headline_itself():
    first = headline(np.append(100 * 1.03 ** np.arange(40), np.zeros(10)))[0]
    assert first.startswith("Unclear: ") and "after 2024-02-09" in first and first.endswith("growing.")


def test_a_fit_that_failed_gives_no_trend():
    first = headline(100 * 1.03 ** np.arange(40), loss={"weights": {"ode": 1e-9}})[0]
    assert first.startswith("Unclear: The fit failed its verification")
