"""Shares, concentrations and deaths per case."""

import numpy as np
import pandas as pd
import pytest
from benchmark_signals import score, simulate, zurich
from scipy import stats

import pinn_sir
from pinn_sir.observation.likelihoods.concentration import Concentration

INTERVAL = {"mean": 5, "sd": 2}
DATES = pd.date_range("2024-01-01", periods=70)
SHEDDING = {"series": {"concentration": {"delay_mean": 7, "delay_sd": 4}}}


def fitted(table, **options):
    return pinn_sir.fit(pinn_sir.read_cases(table), generation=INTERVAL, **options)


def growing(seed=0, noise=0.1):
    return np.exp(0.03 * np.arange(70) + np.random.default_rng(seed).normal(0, noise, 70))


def worst_error(fit):
    return np.abs(np.log(fit.curves()["r_effective"][7:-10] / fit.generation.reproduction_number(0.03))).max()


def test_a_steady_concentration_is_steady_however_often_it_is_sampled(shared_data):
    cases = pinn_sir.read_cases(shared_data.parent / "cases" / "wastewater-flat.csv")
    fit = pinn_sir.fit(cases, generation={"mean": 3, "sd": 1.5})
    assert fit.summary()["last_day"]["r_effective"] == pytest.approx(1, abs=0.02)
    assert "shedding profile" in fit.warnings[0] and not fit.curves().filter(regex="^[SI]_").size


@pytest.mark.parametrize(
    ("name", "series", "delay", "limit"),
    [("wastewater", "concentration", (7, 4), 0.055), ("ed-share", "share", (5, 2.5), 0.03)],
)
def test_the_true_number_is_found(shared_data, name, series, delay, limit):
    folder = shared_data.parent / "cases"
    loss = {"series": {series: {"delay_mean": delay[0], "delay_sd": delay[1]}}}
    fit = pinn_sir.fit(pinn_sir.read_cases(folder / f"{name}.csv"), generation=INTERVAL, loss=loss)
    both = fit.curves().merge(pd.read_csv(folder / "wastewater-truth.csv", parse_dates=["date"]))[14:-7]
    assert fit.verdict.passed and np.sqrt(np.mean(np.log(both["r_effective"] / both["true_r"]) ** 2)) < limit
    assert both["true_r"].between(both["r_effective_q05"], both["r_effective_q95"]).mean() > 0.85


def test_zurich_agrees_with_episewer(shared_data):
    _, distance, errors = zurich(shared_data / "zurich_wastewater")
    assert distance < 0.03 and len(errors) == 82 and errors.mean() < 1.03 * 0.209


def test_a_share_beside_admissions_lowers_the_error():
    alone, both = (score(*simulate(0), names)["RMSE"] for names in (["admissions"], ["admissions", "share"]))
    assert both < 0.8 * alone


def test_the_cost_of_samples_and_non_detects_is_students_and_its_slope_is_right():
    table = pd.DataFrame({"date": DATES[:4], "concentration": ["700", "<500", "20000", "<500"]})
    likelihood = Concentration(pinn_sir.read_cases(table).readings["concentration"])
    prediction, step = np.log([800, 900, 1000, 100]), 1e-6
    errors = (np.log([700, 500, 20000, 500]) - prediction) / 0.3
    exact = np.where(
        [1, 0, 1, 0], stats.t.logpdf(errors, 4) - stats.t.logpdf(0, 4), stats.t.logcdf(errors, 4)
    )
    assert likelihood.cost(prediction) == pytest.approx(-2 * exact)
    slope = (likelihood.cost(prediction + step) - likelihood.cost(prediction - step)) / (2 * step)
    assert 2 * np.prod(likelihood.linearise(prediction), axis=0) == pytest.approx(slope, rel=1e-4)


def test_a_site_that_joins_late_and_rain_are_not_transmission():
    flow = np.where(np.arange(70) // 10 % 2, 3e5, 1e5)
    first = pd.DataFrame({"date": DATES, "site": "a", "concentration": 1e8 * growing() / flow, "flow": flow})
    second = pd.DataFrame({"date": DATES, "site": "b", "concentration": 2e4 * growing(1, 0.5), "flow": 1e4})
    fit = fitted(pd.concat([first, second[35:], second[35:]]), loss=SHEDDING)
    assert fit.verdict.passed and worst_error(fit) < 0.05


def test_a_share_may_be_zero_and_has_the_binomial_noise_of_its_denominator():
    positive = np.random.default_rng(0).binomial(200, 0.01 * growing(noise=0))
    table = pd.DataFrame({"date": DATES, "share": positive / 200, "tests": 200})
    fit = pinn_sir.fit(pinn_sir.read_cases(table, columns={"denominator": "tests"}), generation=INTERVAL)
    last = fit.reports().iloc[-1]
    assert (positive == 0).any() and fit.verdict.passed and worst_error(fit) < 0.1
    assert [last["q05"], last["q95"]] == pytest.approx(
        stats.binom.ppf([0.05, 0.95], 200, last["expected"]) / 200, abs=0.015
    )


def test_a_drifting_ratio_is_named_and_a_saved_fit_keeps_everything(tmp_path):
    cases = (100 * growing() * np.where(np.arange(70) < 35, 1, 0.4)).round()
    loss = {
        "delay_mean": 7,
        "series": {"concentration": {"delay_pmf": [0, 0, 0, 0, 0, 0.25, 0, 0.5, 0, 0.25]}},
    }
    fit = fitted(
        pd.DataFrame({"date": DATES, "new_cases": cases, "concentration": 500 * growing(1)}), loss=loss
    )
    assert "Beside the concentration, the cases for each infection" in " ".join(fit.warnings)
    assert worst_error(fit) < 0.1 and "I_net" in fit.curves()
    fit.save(tmp_path / "model.pt")
    saved = pinn_sir.load(tmp_path / "model.pt")
    assert saved.reports().equals(fit.reports()) and saved.observed == fit.observed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": {"gamma": 0.2}}, "share alone.*generation.mean"),
        ({"generation": INTERVAL, "loss": "levels"}, "loss=levels.*share"),
        ({"generation": INTERVAL, "loss": SHEDDING}, "has no concentration"),
        ({"generation": INTERVAL, "loss": {"reported_fraction": 0.5}}, "no reported fraction"),
    ],
)
def test_what_a_share_cannot_do_is_refused(options, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        pinn_sir.fit(pinn_sir.read_cases(pd.DataFrame({"date": DATES, "share": growing() / 100})), **options)


def test_deaths_per_case_in_the_first_month_of_ebola_are_within_cfrs_limits(shared_data):
    cases = pinn_sir.read_cases(shared_data / "ebola1976" / "ebola1976.csv", end="1976-09-23")
    deaths = {"delay_mean": 2.4 * 3.33, "delay_sd": 2.4**0.5 * 3.33}
    fit = pinn_sir.fit(cases, generation={"mean": 15, "sd": 9}, loss={"series": {"deaths": deaths}})
    ((name, value, low, high),) = fit.estimates.itertuples(index=False)
    assert name == "deaths_per_case" and 0.870 < value < 0.982 and low < 0.942 < high <= 1


def test_deaths_per_case_allow_for_both_delays_in_a_growing_epidemic():
    rng, days = np.random.default_rng(0), np.arange(70)

    def reports(level, mean, deviation):
        lags = rng.gamma((mean / deviation) ** 2, deviation**2 / mean, 10**5)
        return rng.poisson(level * np.exp(0.04 * days) * np.exp(-0.04 * lags).mean())

    table = pd.DataFrame({"date": DATES, "new_cases": reports(2000, 5, 2), "new_deaths": reports(40, 18, 6)})
    loss = {"delay_mean": 5, "delay_sd": 2, "series": {"deaths": {"delay_mean": 18, "delay_sd": 6}}}
    assert fitted(table, loss=loss).estimates["value"][0] == pytest.approx(0.02, rel=0.05)


def test_a_levels_fit_still_takes_a_file_that_also_has_a_share():
    table = (
        pinn_sir.read_cases("daegu").observations()[["date", "confirmed", "recovered"]].assign(ed_share=0.01)
    )
    fit = pinn_sir.fit(pinn_sir.read_cases(table, population=2.4e6), loss="levels")
    assert "loss=levels leaves out the share" in " ".join(fit.warnings)


def test_a_large_background_is_allowed_for_once_it_is_given():
    table = pd.DataFrame({"date": DATES, "ed_share": 0.02 + 0.005 * growing(noise=0.02)})
    assumed, given = fitted(table), fitted(table, loss={"series": {"share": {"background": 0.02}}})
    assert "loss.series.share.background" in " ".join(assumed.headline())
    assert worst_error(given) < 0.04 < worst_error(assumed)
    with pytest.raises(pinn_sir.InputError, match="percentage as a proportion"):
        fitted(table, loss={"series": {"share": {"background": 2}}})


def test_a_share_that_is_always_first_reported_low_is_not_taken_for_a_fall():
    weeks = pd.DataFrame({"date": DATES, "ed_share": 0.005 * growing(noise=0.02)})[6::7]
    table = pd.concat(weeks[weeks["date"] <= day].assign(as_of=day) for day in weeks["date"])
    table["ed_share"] = table["ed_share"].where(table["as_of"] > table["date"], 0.7 * table["ed_share"])
    fit = fitted(table)
    assert fit.summary()["last_day"]["r_effective"] == pytest.approx(1.16, abs=0.05)
    assert "multiplied by 1.43" in " ".join(fit.headline())


def test_a_region_or_a_window_that_lacks_a_described_series_goes_without_it():
    table = pd.DataFrame({"date": DATES, "new_cases": (50 * growing()).round(), "gc_per_l": 900 * growing(1)})
    regions = pd.concat([table.assign(region="North"), table.assign(region="South", gc_per_l=np.nan)])
    cases, options = (
        pinn_sir.read_cases(regions, region="together"),
        {"generation": INTERVAL, "loss": SHEDDING},
    )
    assert set(pinn_sir.fit(cases, **options)) == {"North", "South"}
    assert set(pinn_sir.forecast(cases, draws=100, **options).table["location"]) == {"North", "South"}
    table.loc[10:, "gc_per_l"] = np.nan
    assert len(pinn_sir.forecast(pinn_sir.read_cases(table), draws=100, **options).table)


def test_a_rise_from_a_floor_is_not_flattened_by_it():
    days = np.arange(140)
    shares = (0.006 + 0.06 * np.exp(0.0555 * (days - 139))) * np.random.default_rng(0).lognormal(0, 0.04, 140)
    fit = fitted(pd.DataFrame({"date": pd.date_range("2024-01-01", periods=140), "ed_share": shares})[6::7])
    truth = fit.generation.reproduction_number(0.0555)
    day = fit.curves().iloc[100]
    assert day["r_effective_q05"] < truth < day["r_effective_q95"] < day["r_effective_q05"] + 0.2


def test_a_forecast_from_rare_samples_leaves_no_days_out():
    cases = pinn_sir.read_cases(pd.DataFrame({"date": DATES, "gc_per_l": 900 * growing()})[::4])
    assert not pinn_sir.forecast(cases, generation=INTERVAL, loss=SHEDDING, draws=100).warnings


def test_wastewater_is_fitted_where_no_case_has_been_found():
    table = pd.DataFrame({"date": DATES, "new_cases": 0, "gc_per_l": 900 * growing()})
    fit = fitted(table, loss=SHEDDING)
    assert worst_error(fit) < 0.05 and "counts are all zero" in " ".join(fit.warnings)
    with pytest.raises(pinn_sir.InputError, match="completeness is for counts, not for the concentration"):
        fitted(table.drop(columns="new_cases"), loss={"completeness": [0.5]})
