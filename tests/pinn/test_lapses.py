"""Each made-up file of a lapse in reporting gives its right value."""

import numpy as np
import pandas as pd
import pytest

import pinn_sir
from pinn_sir.forecasting.late_reports import complete
from pinn_sir.forecasting.plausibility import implausible

GENERATION = {"mean": 5, "sd": 2}


@pytest.fixture
def case(shared_data):
    return lambda name, **options: pinn_sir.read_cases(
        shared_data.parent / "cases" / f"{name}.csv", **options
    )


@pytest.mark.parametrize(
    ("name", "said", "marked"),
    [
        ("report-date-typo", 'line 680, column "report_date" is 2025-03-03', False),
        ("outage", "fell away after 2024-03-21", True),
        ("holiday-catch-up", "a dip and its catch-up: 2024-03-19 to 2024-03-24", False),
        ("old-backlog", "The last R_t depends on a repair", False),
    ],
)
def test_the_last_r_t_is_right_and_the_lapse_is_named(case, name, said, marked):
    cases = case(name)
    fit = pinn_sir.fit(cases, generation=GENERATION)
    last = fit.summary()["last_day"]
    assert (last["date"], last["rests_on_prior"]) == ("2024-03-24", marked)
    assert last["r_effective"] == pytest.approx(1.12, abs=0.07)
    assert last["r_effective_q05"] < 1.12 < last["r_effective_q95"]
    assert said in " ".join([*cases.warnings, *fit.notes, *fit.warnings])


@pytest.mark.parametrize("options", [{"generation": GENERATION}, {"rates": {"gamma": 0.2}}])
def test_a_dip_at_the_end_widens_the_band_and_stays_in_the_headline_of_a_saved_fit(case, options, tmp_path):
    cases = case("holiday-catch-up", end="2024-03-22", population=1e7)
    pinn_sir.fit(cases, **options).save(tmp_path / "model.pt")
    fit = pinn_sir.load(tmp_path / "model.pt")
    last = fit.summary()["last_day"]
    assert fit.summary()["rests_on_prior"] == [["2024-03-19", "2024-03-22"]]
    assert last["r_effective_q05"] < 0.9 and last["r_effective_q95"] > 1.12
    assert "looks incomplete" in " ".join(fit.headline()) and "looks incomplete" in fit.warnings[0]
    as_reported = pinn_sir.fit(cases, loss={"completeness": 1}, **options)
    assert as_reported.summary()["last_day"]["r_effective"] < 0.9 and as_reported.lapse is None


def test_a_forecast_starts_from_the_level_before_a_lapse(case):
    dip = complete(case("holiday-catch-up", end="2024-03-22"), "confirmed", None)
    assert dip.daily[-4:] == pytest.approx(400, rel=0.2) and dip.weekly_error > 0.15
    silent = complete(case("group-falls-silent", where={"age": "old"}), "confirmed", None)
    assert silent.lapse.silent and silent.daily[-7:].sum() == 177 + 170 + 157 + 129 + 177 + 206 + 155


@pytest.mark.slow
def test_a_region_that_the_newest_snapshot_lacks_keeps_its_own_age(case):
    result = pinn_sir.nowcast(case("region-missing-from-snapshot", region="together"))
    last = result.summary().query("region == '02'").iloc[-1]
    assert last["median"] == pytest.approx(361, rel=0.06) and last["q05"] < 361 < last["q95"]
    assert result.warnings == (
        "02 is missing from the newest version, so it is nowcast as it stood on 2024-04-24.",
    )


def test_a_few_small_snapshots_give_tens_at_most_and_a_warning(case):
    cases = case("few-small-snapshots", population=1.8e6)
    result = pinn_sir.nowcast(cases)
    assert 11 <= result.summary()["median"].iloc[-1] <= result.summary()["q95"].iloc[-1] < 100
    assert "Little is known of the reporting delays" in result.warnings[0]
    assert np.nansum(complete(cases, "admissions", None).daily[-7:]) < 50


def test_a_count_that_comes_sooner_than_ever_is_not_multiplied():
    weeks = pd.date_range("2024-01-06", periods=20, freq="7D")
    rows = [
        (version, week, 300 * (week < version)) for version in weeks[5:] for week in weeks[weeks <= version]
    ]
    table = pd.DataFrame(rows, columns=["as_of", "date", "new_cases"])
    table.iloc[-1, -1] = 280
    result = pinn_sir.nowcast(pinn_sir.read_cases(table))
    assert 280 <= result.summary()["median"].iloc[-1] < 1000
    assert "far more of the last counts is in" in result.warnings[0]


def test_an_absurd_count_is_named(case):
    cases = case("few-small-snapshots", population=2000)
    assert implausible(cases, "admissions", "It", 7, 40, 300) == []
    assert "the most in 7 days so far, 11" in implausible(cases, "admissions", "It", 7, 400, 900)[0]
    assert "population of 2,000" in implausible(cases, "admissions", "It", 7, 40, 3000)[0]


def test_weekly_counts_with_daily_report_dates(case):
    last = pinn_sir.nowcast(case("weeks-reported-daily")).summary().iloc[-1]
    assert (last["date"], last["reported"]) == (pd.Timestamp("2024-03-09"), 2367)
    assert last["median"] == pytest.approx(2889, rel=0.03) and last["q05"] < 2889 < last["q95"]


def test_a_backlog_stays_within_its_outbreak(case):
    cases = case("new-outbreak-after-zeros")
    assert cases.repairs == () and cases.increments("confirmed").counts.max() == 120
    assert case("backlog-before-first-case").repairs[-1].message.endswith("from 2024-07-19")
    counts = np.array([*[50] * 40, *[0] * 30, *[20] * 20, 320, *[20] * 10])
    repaired = pinn_sir.read_cases(pd.DataFrame({"day": range(101), "new_cases": counts}))
    daily = repaired.increments("confirmed").counts
    assert daily == pytest.approx([*counts[1:70], *[34] * 21, *[20] * 10], abs=1)


def test_earlier_admissions_stand_for_more_people_at_their_fraction():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=90), "new_admissions": 50})
    cases = pinn_sir.read_cases(table, population=1e6, start="2024-03-01")
    fit = pinn_sir.fit(cases, generation=GENERATION, loss={"series": {"admissions": {"fraction": 0.01}}})
    assert "30.0% of the population no longer susceptible" in fit.warnings[0]
    assert fit.initial_state["S"] == pytest.approx(700_000, rel=0.02)


def test_counts_are_corrected_for_the_hospitals_that_reported(case):
    cases = case("fewer-hospitals-reporting", columns={"coverage": "percent_hospitals_reporting"})
    fit = pinn_sir.fit(cases, generation=GENERATION)
    assert fit.summary()["last_day"]["r_effective"] == pytest.approx(1.05, abs=0.03)
    assert fit.warnings == () and "corrected for coverage: 50%" in " ".join(fit.notes)
    completed = complete(cases, "admissions", None)
    assert completed.daily[-7:].sum() == pytest.approx(1326 / 0.5, rel=0.01)
    assert "full coverage" in completed.warnings[0]
    result = pinn_sir.nowcast(cases, loss={"completeness": 0.8})
    assert result.summary()["completeness"].iloc[-1] == pytest.approx(0.4)


def test_hospitals_that_report_late_are_not_allowed_for_twice():
    weeks = pd.date_range("2024-01-06", periods=20, freq="7D")
    rows = [(day, week, 60 if week == day else 90) for day in weeks[5:] for week in weeks[weeks <= day]]
    table = pd.DataFrame(rows, columns=["as_of", "date", "percent"]).eval("new_cases = 10 * percent")
    cases = pinn_sir.read_cases(table, columns={"coverage": "percent"})
    assert complete(cases, "confirmed", None).daily[-7:].sum() == pytest.approx(1000, rel=0.01)


def test_a_share_is_nowcast_by_its_past_revisions_and_refused_without_them():
    weeks = pd.date_range("2024-01-06", periods=20, freq="7D")
    rows = [(day, week, 0.016 if week == day else 0.02) for day in weeks[5:] for week in weeks[weeks <= day]]
    table = pd.DataFrame(rows, columns=["as_of", "date", "visits"])
    result = pinn_sir.nowcast(pinn_sir.read_cases(table, columns={"share": "visits"}), generation=GENERATION)
    last = result.summary().iloc[-1]
    assert (last["completeness"], last["median"]) == pytest.approx((0.8, 0.02)) and result.fit is not None
    latest = table[table.as_of == weeks[-1]].drop(columns="as_of")
    with pytest.raises(pinn_sir.InputError, match="when its share became known, so a nowcast has nothing"):
        pinn_sir.nowcast(pinn_sir.read_cases(latest, columns={"share": "visits"}))


def test_a_classical_tool_says_that_it_leaves_the_coverage_out():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=20), "new_cases": 50, "share": 0.8})
    cases = pinn_sir.read_cases(table, columns={"coverage": "share"}, population=1e6)
    assert "without their coverage" in " ".join(pinn_sir.estimate(cases, rates={"gamma": 0.2}).warnings)


@pytest.mark.parametrize("days", [14, 21])
def test_a_deep_dip_is_marked_in_a_series_of_two_or_three_weeks(days):
    counts = np.random.default_rng(0).poisson(300 * np.exp(0.02 * np.arange(days)))
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=days), "new_cases": counts})
    assert pinn_sir.fit(pinn_sir.read_cases(table), generation=GENERATION).lapse is None
    table.loc[days - 4 :, "new_cases"] //= 3
    assert pinn_sir.fit(pinn_sir.read_cases(table), generation=GENERATION).lapse.since == table.date[days - 4]


def test_a_full_last_count_that_would_be_trebled_gets_a_warning():
    weeks, first_seen = pd.date_range("2024-01-06", periods=16, freq="7D"), [0, 0, 1000, 1000]
    table = pd.concat(
        pd.DataFrame({"as_of": weeks[n], "date": weeks[: n + 1], "new_cases": [1000] * n + [count]})
        for n, count in enumerate(first_seen, 12)
    )
    assert "Little is known" in " ".join(complete(pinn_sir.read_cases(table), "confirmed", None).warnings)
