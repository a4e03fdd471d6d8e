import numpy as np
import pandas as pd
import pytest

import pinn_sir


def fitted(name, **options):
    return pinn_sir.fit(pinn_sir.read_cases(name), **options)


def mean_error(curves):
    return (curves["I_rk4"] / curves["I_observed"] - 1).abs().mean()


def network_gap(curves):
    return (curves["I_rk4"] / curves["I_net"] - 1).abs().max()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", ["south_korea", "seoul", "busan", "daegu"])
def test_rk4_follows_the_korean_data_and_the_networks(name, seed):
    fit = fitted(name, seed=seed)
    assert fit.verdict.passed
    assert mean_error(fit.curves()) <= 0.02
    assert network_gap(fit.curves()) <= 0.005


@pytest.mark.parametrize("seed", range(5))
def test_rk4_follows_788_days_of_japan(shared_data, seed):
    curves = fitted("japan", seed=seed).curves()
    assert len(curves) == 788
    assert mean_error(curves) <= 0.015
    assert network_gap(curves) <= 0.005


@pytest.mark.parametrize("loss", ["levels", "counts"])
def test_a_seed_gives_the_same_numbers_twice_and_another_does_not(loss):
    first, again, other = (fitted("seoul", loss=loss, seed=seed).curves() for seed in (3, 3, 4))
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert not first["beta"].equals(other["beta"])


@pytest.mark.parametrize(
    ("name", "rate", "published"),
    [
        ("seoul", "beta", 0.0705),
        ("seoul", "gamma", 0.0140),
        ("daegu", "beta", 0.0191),
        ("daegu", "gamma", 0.0387),
        ("busan", "gamma", 0.0670),
    ],
)
def test_mean_rates_match_jo_2020(name, rate, published):
    assert fitted(name).curves()[rate].mean() == pytest.approx(published, rel=0.1)


def test_korea_peaks_and_falls_below_one_on_the_published_days():
    fit, days = fitted("south_korea"), np.arange(0, 52, 0.1)
    ratio = fit.beta(days) / fit.gamma(days)
    peak = days[ratio.argmax()]
    assert peak == pytest.approx(20.3, abs=1.5)
    assert days[(days > peak) & (ratio < 1)][0] == pytest.approx(34.6, abs=1.5)
    assert any("near zero" in warning for warning in fit.warnings)


def test_the_boarding_school_fits_from_its_active_counts():
    fit = fitted("boarding_school", rates={"gamma": 0.44})
    curves = fit.curves()
    assert fit.verdict.passed and fit.loss.name == "counts"
    # Least squares with constant rates gives β = 0.002188 a pupil, of 763.
    assert curves["beta_q05"][3] < 0.002188 * 763 * 1.1 and curves["beta_q95"][3] > 0.002188 * 763
    assert curves["I_net"].idxmax() == curves["I_observed"].idxmax()


@pytest.mark.parametrize("country", ["Iceland", "Botswana"])
def test_spiky_rates_settle_obey_the_model_and_do_not_dive_at_the_first_day(shared_data, country):
    fit = pinn_sir.fit(pinn_sir.read_cases("jhu", region=country, end="2021-08-04"))
    assert fit.verdict.passed and fit.verdict.stopped == "the curves settled"
    assert fit.gamma(0) > fit.gamma(2) / 10


def test_all_1781_days_of_italy_pass(shared_data):
    fit = pinn_sir.fit(pinn_sir.read_cases("italy"))
    assert fit.verdict.passed and len(fit.dates) == 1781
