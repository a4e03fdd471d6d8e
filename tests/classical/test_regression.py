"""The regression against statsmodels, known coefficients and the published analysis."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from statsmodels.stats.outliers_influence import variance_inflation_factor

import pinn_sir
from pinn_sir import InputError
from pinn_sir.classical.linear.least_squares import least_squares

DATES = pd.date_range("2021-01-01", periods=130)
HISTORY = 30


def active_cases(values):
    """Cases on all but the first days of the covariates."""
    table = pd.DataFrame({"date": DATES, "active": np.round(values)})[HISTORY:]
    return pinn_sir.read_cases(table.dropna(), repair=False)


@pytest.fixture(scope="module")
def covariates():
    x, z = np.random.default_rng(0).integers(0, 100, (2, len(DATES)))
    return pd.DataFrame({"date": DATES, "x": x, "z": z + x // 2})


@pytest.fixture(scope="module")
def cases(covariates):
    noise = np.random.default_rng(1).normal(0, 20, len(DATES))
    return active_cases(1000 + 3 * covariates["x"] - 2 * covariates["z"] + noise)


def test_coefficients_and_scores_agree_with_statsmodels(cases, covariates):
    result = pinn_sir.regress(cases, target="active", covariates=covariates)
    design, target = sm.add_constant(covariates[["x", "z"]][HISTORY:].to_numpy(float)), cases.series("active")
    peer = sm.OLS(target[:70], design[:70]).fit()
    assert result.coefficients["value"].to_numpy() == pytest.approx(peer.params)
    assert result.coefficients.loc[1, "vif"] == pytest.approx(variance_inflation_factor(design[:70], 1))
    errors, scores = target[70:] - peer.predict(design[70:]), result.scores.set_index("split")
    assert scores.loc["train", "r2"] == pytest.approx(peer.rsquared)
    expected = [
        30,
        1 - np.mean(errors**2) / target[70:].var(),
        np.abs(errors).mean(),
        np.mean(errors**2) ** 0.5,
    ]
    assert scores.loc["test"].tolist() == pytest.approx(expected)


@settings(max_examples=6)
@given(st.integers(1, HISTORY))
def test_a_lag_looks_back_even_before_the_first_case(covariates, lag):
    cases = active_cases(50 + 4 * covariates["x"].shift(lag))
    result = pinn_sir.regress(cases, target="active", covariates=covariates, lags={"x": [0, lag]})
    values = result.coefficients.set_index("name")["value"].to_dict()
    assert values == pytest.approx({"intercept": 50, "x": 0, f"x_lag{lag}": 4, "z": 0}, abs=1e-8)
    assert len(result.predictions) == 100


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_intervals_hold_the_truth_whether_or_not_errors_persist(correlation):
    generator, covered = np.random.default_rng(2), []
    for _ in range(100):
        x, errors = (lfilter([1], [1, -c], generator.normal(size=330))[200:] for c in (0.95, correlation))
        fit = least_squares(pd.Series(2 * x + errors, DATES), pd.DataFrame({"x": x}, DATES))
        covered.append(fit.coefficients.loc["x", "q05"] <= 2 <= fit.coefficients.loc["x", "q95"])
    assert 0.84 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("kind", ["hidden memory", "smooth", "growing"])
def test_intervals_are_calibrated_for_errors_that_are_not_ar1(kind):
    generator, covered = np.random.default_rng(3), []
    for _ in range(100):
        x, slow, daily = (lfilter([1], [1, -c], generator.normal(size=330))[200:] for c in (0.95, 0.95, 0))
        errors = {
            "hidden memory": slow + 3 * daily,
            "smooth": np.convolve(daily, np.ones(7), "same"),
            "growing": daily * np.geomspace(1, 30, len(daily)),
        }[kind]
        term = least_squares(pd.Series(2 * x + errors, DATES), pd.DataFrame({"x": x}, DATES)).coefficients
        covered.append(term.loc["x", "q05"] <= 2 <= term.loc["x", "q95"])
    assert 0.84 <= np.mean(covered) <= 0.97


def test_collinear_and_constant_columns_are_named_and_left_out(cases, covariates):
    more = covariates.assign(both=5 + covariates["x"] - covariates["z"], flat=3)
    result = pinn_sir.regress(cases, target="active", covariates=more)
    assert result.collinear == {"both": ["x", "z"], "flat": []}
    assert "both is exactly collinear with x and z" in result.warnings[0]
    plain = pinn_sir.regress(cases, target="active", covariates=covariates)
    pd.testing.assert_frame_equal(result.predictions, plain.predictions)


def test_nearly_collinear_columns_are_named(cases, covariates):
    more = covariates.assign(twin=covariates["x"] + np.arange(len(DATES)) % 3)
    warning = pinn_sir.regress(cases, target="active", covariates=more).warnings[0]
    assert "x (" in warning and "twin (" in warning and "z (" not in warning


def test_the_random_split_follows_the_seed_and_warns(cases, covariates):
    first, again, other = (
        pinn_sir.regress(cases, target="active", covariates=covariates, split="random", seed=seed)
        for seed in (0, 0, 1)
    )
    assert first.predictions.equals(again.predictions)
    assert not first.predictions["split"].equals(other.predictions["split"])
    assert "leaks" in first.warnings[0]


def test_days_without_a_covariate_are_counted_not_filled(cases, covariates):
    result = pinn_sir.regress(cases, target="active", covariates=covariates.drop([50, 51]), holdout=0)
    assert result.scores["days"].tolist() == [98]
    assert result.warnings[0].startswith("2 of 100 days are left out")


def test_new_reports_are_per_day_and_can_be_covariates():
    new = np.random.default_rng(3).integers(100, 200, 30) * 70
    table = pd.DataFrame({"confirmed": new.cumsum(), "deaths": np.r_[0, 0, new[:-2] // 10].cumsum()})
    cases = pinn_sir.read_cases(
        table.assign(date=pd.date_range("2021-01-03", periods=30, freq="7D")), repair=False
    )
    result = pinn_sir.regress(cases, target="new_deaths", columns="new_cases", lags=14)
    assert result.coefficients.loc[1, "value"] == pytest.approx(0.1)
    assert result.design["new_cases_lag14"].iloc[0] == new[1] / 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": None}, "nothing to regress on"),
        ({"target": "beta"}, "regress.fit=DIR"),
        ({"target": "deaths"}, "does not report deaths"),
        ({"columns": ["xx"]}, "Did you mean x"),
        ({"columns": ["active"]}, "both sides"),
        ({"lags": -1}, "regress.lags"),
        ({"lags": {"y": 1}}, "column in regress.lags"),
        ({"lags": 500}, "None of the 100 days"),
        ({"lags": list(range(10)), "holdout": 0.9}, "21 coefficients need 24"),
        ({"split": "shuffled"}, "regress.split"),
        ({"fit": "somewhere"}, "brings its own cases"),
    ],
)
def test_bad_settings_are_explained(cases, covariates, options, message):
    with pytest.raises(InputError, match=message):
        pinn_sir.regress(cases, **{"target": "active", "covariates": covariates, **options})


def test_a_cure_for_the_covariates_names_their_own_key(cases):
    unclear = pd.DataFrame({"date": ["01/02/2021", "03/04/2021", "05/07/2021"], "x": [1, 2, 3]})
    with pytest.raises(InputError, match=r"regress\.read\.date_format"):
        pinn_sir.regress(cases, target="active", covariates=unclear)
