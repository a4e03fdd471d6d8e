"""Lapses are told from the epidemic by the reports alone, with no fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from late_reports import FIRST_DAY, report

import pinn_sir
from pinn_sir.data.cases import Increments
from pinn_sir.forecasting.late_reports import complete
from pinn_sir.observation.breaks import find_break
from pinn_sir.observation.reports import series_reports

WEEKDAYS = np.array([1.2, 1.3, 1.2, 1.1, 1.1, 0.7, 0.3])


def reports_of(counts, freq="D", shares=None):
    table = pd.DataFrame({"date": pd.date_range(FIRST_DAY, periods=len(counts), freq=freq)})
    return series_reports(pinn_sir.read_cases(table.assign(new_cases=counts)), "confirmed", shares)


def daily(days, growth=0.01, size=2000):
    day = np.arange(days)
    return np.random.default_rng(days).poisson(size * np.exp(growth * day) * WEEKDAYS[day % 7])


def test_an_unfinished_week_is_named_with_its_cures(shared_data):
    cases = pinn_sir.read_cases(shared_data.parent / "cases" / "unfinished-last-week.csv")
    warning = series_reports(cases, "confirmed").open_lapse.message
    for part in ("2024-02-17 has 1,472", "data.end=2024-02-10", "loss.completeness", "report_date"):
        assert part in warning
    assert series_reports(cases.until("2024-02-10"), "confirmed").lapse is None


@pytest.mark.parametrize("days", range(56, 63))
def test_days_that_are_filling_in_are_told_from_a_weekend(days):
    counts = daily(days)
    assert reports_of(counts).lapse is None
    counts[-3:] = counts[-3:] * np.array([0.7, 0.5, 0.25])
    found = reports_of(counts)
    assert f"data.end={FIRST_DAY + pd.Timedelta(days=days - 4):%Y-%m-%d}" in found.open_lapse.cure
    assert found.completeness.share[-4:] == pytest.approx([1, 0.7, 0.5, 0.25], abs=0.06)
    assert reports_of(counts, shares=[1]).lapse is None


@pytest.mark.parametrize(("freq", "dip", "after"), [("D", 4, 2), ("D", 2, 1), ("7D", 1, 1)])
def test_a_dip_and_its_catch_up_become_one_report(freq, dip, after):
    counts = np.random.default_rng(0).poisson(np.full(40, 500))
    held = counts[-dip - after : -after] * 0.6 // after
    counts[-dip - after : -after] -= (held * after).astype(int)
    counts[-after:] += int(held.sum())
    found = reports_of(counts, freq)
    assert found.lapse.over and not found.late
    assert found.periods.counts[-2:].tolist() == [counts[-dip - after - 1], counts[-dip - after :].sum()]


def test_a_dip_that_is_over_loses_its_weight_and_does_not_hide_the_next():
    counts = daily(60)
    counts[-12:-9] //= 3
    found = reports_of(counts)
    assert found.lapse.over and np.flatnonzero(found.completeness.overdispersion).tolist() == [47, 48, 49]
    counts[-2:] //= 3
    assert reports_of(counts).open_lapse.since == FIRST_DAY + pd.Timedelta(days=58)


def test_a_surge_at_the_end_stays_as_reported_but_is_in_doubt():
    counts = daily(60)
    counts[-1] *= 4
    found = reports_of(counts)
    assert "backlog" in found.open_lapse.summary
    assert (found.completeness.share == 1).all() and found.completeness.deviation[-1] > 0.5


@pytest.mark.parametrize("size", [6, 300])
def test_a_silence_is_a_lapse_unless_the_series_often_pauses(size):
    counts = np.random.default_rng(0).poisson(size, 60) + 1
    found = reports_of(np.append(counts, [0] * 20))
    assert found.open_lapse.silent and found.periods.end[-1] == 59
    weekly = np.resize([7 * size, 0, 0, 0, 0, 0, 0], 61)
    assert reports_of(weekly).lapse is None


def test_an_outbreak_that_peters_out_keeps_its_zeros():
    found = reports_of([1, 0, 2, 5, 8, 9, 7, 8, 4, 3, 3, 1, 2, 0, 1, *[0] * 30])
    assert found.lapse is None and found.periods.end[-1] == 44


def test_a_steep_steady_decline_is_no_alarm():
    assert reports_of(daily(40, growth=-0.1)).lapse is None
    assert reports_of((1e6 * 0.45 ** np.arange(10)).round(), "7D").lapse is None


@pytest.mark.parametrize("age", [1, 3, 5, 8, 12])
@pytest.mark.parametrize(("before", "after"), [(1.3, 0.85), (0.8, 1.35)])
def test_a_real_step_in_transmission_is_no_alarm(before, after, age):
    counts, interval = [300.0] * 7, np.array([0.15, 0.2, 0.25, 0.2, 0.1, 0.07, 0.03])
    for r in np.repeat([1, before, after], [30, 25, age]):
        counts.append(r * interval @ counts[-7:])
    assert reports_of(np.random.default_rng(age).poisson(counts)).lapse is None


@pytest.mark.parametrize("name", ["fast-waves", "rough"])
def test_fast_real_changes_are_no_alarm_at_any_end_date(name, shared_data):
    counts = pd.read_csv(shared_data.parent / "cases" / f"{name}.csv")["new_cases"].to_numpy(float)
    series = (Increments(np.arange(days), np.arange(days) + 1, counts[:days]) for days in range(20, 121))
    assert not any(map(find_break, series))


def test_a_low_report_is_no_alarm_in_an_erratic_or_small_series():
    erratic = np.random.default_rng(0).lognormal(6, 0.9, 60).round()
    assert reports_of(np.append(erratic, 100)).lapse is None
    assert reports_of([4, 6, 5, 3, 6, 5, 7, 1], "7D").lapse is None


@pytest.mark.parametrize("reports", [2, 4, 9])
def test_a_short_series_is_no_alarm(reports):
    assert reports_of([*[500] * reports, 20]).lapse is None


@given(st.lists(st.sampled_from([0, 0, 3, 40, 100, 110, 900]), min_size=1, max_size=9), st.sampled_from("DW"))
def test_no_ending_loses_a_case_or_gives_an_impossible_share(ending, freq):
    found = reports_of([*[100, 105, 95] * 10, *ending], freq)
    assert found.periods.counts.sum() == 2900 + sum(ending)
    assert (found.periods.start[1:] == found.periods.end[:-1]).all()
    assert np.isfinite(found.completeness.deviation).all()
    assert ((found.completeness.share > 0) | (found.periods.counts == 0)).all()


@pytest.mark.parametrize(("days", "left"), [(2, 0.3), (4, 0.01), (25, 0)])
def test_after_an_outage_the_counts_are_judged_as_they_stood_before(days, left):
    rows = report(np.full(90, 1000), lambda day, delay: np.where(day >= 90 - days, 0.25 * left, 0.25), 0, 60)
    cases = pinn_sir.read_cases(rows[rows.report_date < FIRST_DAY + pd.Timedelta(days=90)])
    found = series_reports(cases, "confirmed")
    assert f"data.as_of={FIRST_DAY + pd.Timedelta(days=89 - days):%Y-%m-%d}" in found.open_lapse.cure
    assert found.open_lapse.silent == (left < 0.1)
    assert found.periods.counts[-40:] == pytest.approx(1000 * found.completeness.share[-40:], abs=60)


def test_a_silence_may_have_begun_before_the_first_day_kept():
    rows = report(np.full(90, 1000), lambda day, delay: np.where(day >= 50, 0, 0.25), 0, 60)
    cases = pinn_sir.read_cases(
        rows[rows.report_date < FIRST_DAY + pd.Timedelta(days=90)], start="2024-03-01"
    )
    completed = complete(cases, "confirmed", None)
    assert completed.lapse.silent and completed.lapse.since == cases.dates[1]
    assert np.isfinite(completed.daily[1:]).all()


@pytest.mark.parametrize(("last", "lapsed"), [(500, False), (60, True)])
def test_a_weekly_version_that_comes_late_neither_makes_nor_hides_an_outage(last, lapsed):
    weeks = pd.date_range("2024-01-06", periods=20, freq="7D")
    table = pd.DataFrame({"date": weeks, "new_cases": [*[500] * 19, last]})
    # One version is five days late, and so the next follows it after two.
    published = weeks + pd.to_timedelta([*[4] * 17, 9, 4, 4], unit="D")
    versions = [table[: count + 1].assign(as_of=published[count]) for count in range(5, 20)]
    found = series_reports(pinn_sir.read_cases(pd.concat(versions)), "confirmed")
    assert (found.lapse is not None) == lapsed
