import numpy as np
import pandas as pd
import pytest
from late_reports import FIRST_DAY, report, snapshots, triangle_of

import pinn_sir
from pinn_sir.observation.completeness import Completeness, learn_completeness

DAYS = pd.date_range(FIRST_DAY, periods=140)
WEEKS = pd.date_range("2023-10-07", periods=40, freq="7D")


def learned(hazard, count=2000, days=140, seed=0):
    return learn_completeness(triangle_of(report(np.full(days, count), hazard, seed)), DAYS[:days])


def exact_shares(hazard, last_day, ages):
    missing = [np.prod([1 - hazard(last_day - age + d, d) for d in range(age + 1)]) for age in range(ages)]
    return 1 - np.array(missing[::-1])


def weekly_versions(shares, versions):
    """Every version holds the whole history, with its newest weeks at `shares`, newest first."""
    age = versions[None, :] - np.arange(len(WEEKS))[:, None]
    share = np.select([age < 0, *(age == a for a in range(len(shares)))], [0, *shares], 1)
    return pd.DataFrame((1000 * share).round(), WEEKS, WEEKS[versions] + pd.Timedelta(days=4))


def test_a_constant_hazard_gives_geometric_shares():
    found = learned(lambda day, delay: 0.25)
    assert found.share[::-1][:20] == pytest.approx(1 - 0.75 ** np.arange(1, 21), abs=0.01)
    assert (found.share[:100] == 1).all()
    assert not found.deviation[:100].any()
    assert not found.withdrawn.any()
    assert not found.warnings


@pytest.mark.parametrize("days", range(134, 141))
def test_shares_follow_the_weekday_when_nothing_is_reported_at_weekends(days):
    def hazard(day, delay):
        return np.where(day % 7 >= 5, 0, 0.3)

    assert learned(hazard, days=days).share[-10:] == pytest.approx(
        exact_shares(hazard, days - 1, 10), abs=0.02
    )


def test_a_date_that_is_never_reported_at_once_has_no_share():
    found = learned(lambda day, delay: 0.5 * (delay >= 2))
    assert found.share[-4:] == pytest.approx([0.75, 0.5, 0, 0], abs=0.01)
    assert not found.share[-2:].any()
    assert found.deviation.max() < 0.1


def test_shares_follow_a_drift_in_the_delays():
    def hazard(day, delay):
        return np.interp(day, [70, 120], [0.15, 0.35])

    assert learned(hazard).share[-7:] == pytest.approx(exact_shares(hazard, 139, 7), rel=0.06)


def test_errors_grow_with_how_erratic_reporting_has_been():
    pace = np.random.default_rng(1).lognormal(0, 0.35, 200)
    steady, erratic = learned(lambda day, delay: 0.2), learned(lambda day, delay: 0.2 * pace[day])
    assert steady.deviation[-1] < 0.05
    assert erratic.deviation[-1] == pytest.approx(0.35, rel=0.35)


def test_small_counts_give_sound_shares():
    last = np.array([learned(lambda day, delay: 0.25, 2, 60, seed).share[-3:] for seed in range(10)])
    assert last.mean(axis=0) == pytest.approx([0.578, 0.438, 0.25], abs=0.04)
    assert last.std(axis=0).max() < 0.1


@pytest.mark.parametrize("shares", [(0.7, 0.93), (1.2, 1.05), (0.8, 1.1)])
@pytest.mark.parametrize("versions", [[38, 39], range(30, 40), [10, 11, 12, 13, 36, 37, 39]])
def test_weekly_snapshots_give_their_shares_across_missing_versions(shares, versions):
    found = learn_completeness(snapshots(weekly_versions(shares, np.array(versions))), WEEKS)
    assert found.share[::-1][:3] == pytest.approx([*shares, 1], abs=0.005)
    assert (found.share[:-2] == 1).all()


def test_one_revision_of_the_whole_history_is_not_a_habit():
    table = weekly_versions((0.7, 0.93), np.arange(28, 40))
    table.iloc[:, 6:] *= 1.3
    assert learn_completeness(snapshots(table), WEEKS).share[-4:] == pytest.approx(
        [1, 1, 0.93, 0.7], abs=0.04
    )


def test_a_file_cut_by_report_date_does_not_learn_from_the_dates_before_the_cut():
    rows = report(np.full(140, 2000), lambda day, delay: 0.25)
    found = learn_completeness(triangle_of(rows[rows.report_date >= DAYS[115]]), DAYS)
    assert found.share[::-1][:14] == pytest.approx(1 - 0.75 ** np.arange(1, 15), abs=0.02)


@pytest.mark.parametrize("every", [7, 14, 28])
def test_daily_counts_published_seldom_have_a_share_for_each_day(every):
    rows = report(np.full(140, 2000), lambda day, delay: 0.2)
    rows["report_date"] += pd.to_timedelta((DAYS[-1] - rows.report_date).dt.days % every, unit="D")
    found = learn_completeness(triangle_of(rows, DAYS[every - 1 :: every]), DAYS)
    assert found.share[::-1][:14] == pytest.approx(1 - 0.8 ** np.arange(1, 15), abs=0.02)


def test_monthly_snapshots_give_their_shares():
    months = pd.date_range("2022-01-31", periods=24, freq="ME")
    age = np.arange(12, 24) - np.arange(24)[:, None]
    counts = np.select([age < 0, age == 0, age == 1], [0, 600, 900], 1000)
    triangle = snapshots(pd.DataFrame(counts, months, months[12:] + pd.Timedelta(days=10)))
    assert learn_completeness(triangle, months).share[-3:] == pytest.approx([1, 0.9, 0.6], abs=0.005)


def test_dates_long_before_the_last_version_are_complete():
    triangle = triangle_of(report(np.full(140, 500), lambda day, delay: 0.25)).until(DAYS[89])
    assert (learn_completeness(triangle, DAYS[:90]).share == 1).all()


def test_one_version_teaches_nothing_and_says_so():
    found = learn_completeness(snapshots(weekly_versions((0.7,), np.array([39]))), WEEKS)
    assert (found.share == 1).all()
    assert "loss.completeness" in found.warnings[0]


def test_a_series_younger_than_its_delays_gets_a_warning():
    assert "still growing" in learned(lambda day, delay: 0.08, days=14).warnings[0]


def test_stated_shares_belong_to_the_last_reports():
    stated = Completeness.from_shares([0.9, 0.6], DAYS[:5])
    assert stated.share.tolist() == [1, 1, 1, 0.9, 0.6]
    assert stated.deviation == pytest.approx([0, 0, 0, 0.015, 0.06])


@pytest.mark.parametrize("shares", [[93, 70], [-0.1], ["most"], [0.5] * 6])
def test_impossible_shares_are_refused(shares):
    with pytest.raises(pinn_sir.InputError, match=r"loss\.completeness"):
        Completeness.from_shares(shares, DAYS[:5])
