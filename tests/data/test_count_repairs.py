import numpy as np
import pandas as pd
import pytest
from data.case_files import SERIES, assert_reads_as, epidemic, per_report
from hypothesis import given
from hypothesis import strategies as st

from pinn_sir import InputError, read_cases

COUNTS = ["confirmed", "recovered", "deaths"]
NAMED = {"columns": {name: name for name in COUNTS}}
ONLY_CASES = {"columns": {"confirmed": "confirmed"}}


def spoil(truth, fault, day=35):
    table = truth.astype(dict.fromkeys(COUNTS, float))
    match fault:
        case "swap":
            table.loc[[day - 1, day], COUNTS] = table.loc[[day, day - 1], COUNTS].to_numpy()
        case "restart":
            table.loc[day:, COUNTS] -= table.loc[day - 1, COUNTS]
        case "dip":
            table.loc[day, "confirmed"] //= 2
        case "spike":
            table.loc[day - 1, "confirmed"] *= 10
        case "fall":
            table.loc[: day - 1, "confirmed"] = (1.2 * table.confirmed[:day]).round()
        case "backlog":
            table.loc[day:, "confirmed"] += 6000
        case "late_start":
            table.loc[:day, "recovered"] = 0
        case "stall":
            table.loc[day:, "recovered"] = table.recovered[day - 1]
        case "stop":
            table.loc[day:, "recovered"] = 0
        case "excess":
            table.loc[len(table) - 1, "recovered"] = table.confirmed.max() + 1 - table.deaths.max()
        case "balance":
            table["active"] = table.confirmed - table.recovered - table.deaths + 17 * (table.index == day)
        case "leading_zeros":
            table.loc[:4, COUNTS] = 0
    return table


DAY_OF = dict.fromkeys(["swap", "dip", "spike", "fall", "backlog", "stall", "stop", "balance"], 35)
DAY_OF |= {"restart": 35, "late_start": 0, "excess": 69, "leading_zeros": 0}


@pytest.mark.parametrize("fault", DAY_OF)
def test_each_repair_is_dated_keeps_the_raw_values_and_has_a_switch(fault, truth):
    table = spoil(truth, fault)
    cases = read_cases(table)
    assert (fault, f"{truth.date[DAY_OF[fault]]:%Y-%m-%d}") in [
        (each.kind, each.date) for each in cases.repairs
    ]
    raw = cases.table[[f"{name}_raw" for name in COUNTS]]
    np.testing.assert_array_equal(raw, table[COUNTS].tail(len(raw)))
    assert fault not in [each.kind for each in read_cases(table, skip_repairs=[fault]).repairs]
    untouched = read_cases(table, repair=False)
    assert not untouched.repairs
    np.testing.assert_array_equal(untouched.table[SERIES], untouched.table.drop(columns=SERIES))


@pytest.mark.parametrize("kept", [COUNTS, ["confirmed"]], ids=["three series", "one series"])
def test_swapped_rows_are_restored_exactly(kept, truth):
    assert_reads_as(read_cases(spoil(truth, "swap")[["date", *kept]]), truth[["date", *kept]])


@pytest.mark.parametrize("day", [20, 35, 60])
@pytest.mark.parametrize("kept", [COUNTS, ["confirmed"]], ids=["three series", "one series"])
def test_totals_that_begin_again_are_carried_on_exactly(kept, day, truth):
    assert_reads_as(read_cases(spoil(truth, "restart", day)[["date", *kept]]), truth[["date", *kept]])


def test_totals_of_several_seasons_are_carried_on():
    truth = epidemic(days=200)[["date", "confirmed"]]
    seasons = per_report(truth).confirmed.groupby(truth.index // 70).cumsum()
    assert_reads_as(read_cases(truth.assign(confirmed=seasons)), truth)


@pytest.mark.parametrize("fault", ["dip", "spike", "fall", "stop"])
def test_no_other_collapse_is_a_restart(fault, truth):
    assert "restart" not in [each.kind for each in read_cases(spoil(truth, fault)).repairs]


@pytest.mark.parametrize(
    "totals",
    [
        [600, 600, 650, 650, 650, 1800, 1900, 700, 400, 400, 700, 700, 1100, 1700, 2200],
        [600, 600, 650, 650, 650, 1800, 1900, 400, 400, 400, 700, 700, 1100, 1700, 2200],
        [8, 9, 11, 12, 14, 16, 17, 4, 5, 5, 7, 10, 13, 16, 20],
    ],
    ids=["in two steps", "after a leap", "among a few"],
)
def test_cases_that_are_withdrawn_are_not_added_back(totals):
    cases = read_cases(pd.DataFrame({"day": range(len(totals)), "confirmed": totals}), **ONLY_CASES)
    assert cases.series("confirmed")[-1] == totals[-1]


def test_a_jump_in_the_last_row_is_kept_with_a_warning(truth):
    assert not read_cases(truth).warnings
    truth.loc[69, "confirmed"] *= 10
    cases = read_cases(truth)
    assert cases.series("confirmed")[-1] == truth.confirmed[69]
    assert any(f"data.end={truth.date[68]:%Y-%m-%d}" in warning for warning in cases.warnings)


@pytest.mark.parametrize("fault", ["dip", "spike"])
def test_a_blip_changes_only_its_own_day(fault, truth):
    error = read_cases(spoil(truth, fault)).series("confirmed") / truth.confirmed - 1
    assert np.count_nonzero(error) == 1
    assert error.abs().max() < 0.01


@pytest.mark.parametrize("fault", ["fall", "backlog"])
def test_revisions_and_backlogs_leave_later_totals_and_even_days(fault, truth):
    table = spoil(truth, fault)
    confirmed = read_cases(table).series("confirmed")
    np.testing.assert_array_equal(confirmed[35:], table.confirmed[35:])
    ratio = np.diff(confirmed) / np.diff(truth.confirmed)
    assert 0.7 < ratio.min() <= ratio.max() < 1.6


def test_a_backlog_of_recoveries_is_spread_back(truth):
    held = (
        truth.recovered
        - (truth.recovered - truth.recovered[24]).where(truth.index.isin(range(25, 40)), 0) // 2
    )
    cases = read_cases(truth.assign(recovered=held))
    assert [each.kind for each in cases.repairs] == ["backlog"]
    assert np.abs(cases.series("recovered") - truth.recovered).max() < 0.3 * (truth.recovered - held).max()


def test_a_fall_in_the_last_row_does_not_rewrite_the_past(truth):
    confirmed = read_cases(spoil(truth, "dip", day=69)).series("confirmed")
    np.testing.assert_array_equal(confirmed, [*truth.confirmed[:-1], np.nan])


@pytest.mark.parametrize(
    ("fault", "days"), [("late_start", range(36)), ("stall", range(35, 70)), ("stop", range(35, 70))]
)
def test_unreported_recoveries_are_unknown_and_so_are_the_active(fault, days, truth):
    assert_reads_as(
        read_cases(spoil(truth, fault)), truth.assign(recovered=truth.recovered.mask(truth.index.isin(days)))
    )


def test_recoveries_that_cannot_belong_to_the_cases_are_unknown(truth):
    cases = read_cases(per_report(truth).add_prefix("new_").rename(columns={"new_date": "date"})[45:])
    assert not cases.has("active")
    assert "excess" in [each.kind for each in cases.repairs]


def test_recoveries_too_few_to_be_true_are_warned_of():
    truth = epidemic(days=400)
    assert "recoveries" in read_cases(truth.assign(recovered=truth.recovered // 20 + truth.index)).warnings[0]
    assert not read_cases(truth).warnings


@pytest.mark.parametrize(
    "weekday_factors",
    [[1] * 7, [3, 1, 1, 1, 1, 0, 0], [7, 0, 0, 0, 0, 0, 0], [6, 0.2, 0.2, 0.2, 0.2, 0.1, 0.1]],
)
def test_noise_surges_and_weekly_rhythms_are_not_backlogs(weekday_factors):
    mean = np.repeat([20, 300, 3000, 200], 35) * np.resize(weekday_factors, 140)
    new = np.random.default_rng(0).negative_binomial(10, 10 / (10 + mean))
    assert not read_cases(pd.DataFrame({"day": range(140), "confirmed": new.cumsum()})).repairs


@given(
    st.lists(st.tuples(st.sampled_from(list(DAY_OF)), st.integers(8, 68)), max_size=5), st.integers(10, 69)
)
def test_any_mix_of_faults_gives_a_consistent_table_that_ignores_later_rows(faults, last):
    table = epidemic()
    for fault, day in faults:
        table = spoil(table, fault, day)
    cases = read_cases(table, **NAMED)
    for name in COUNTS:
        assert (cases.increments(name).counts >= 0).all()
    assert not (cases.series("active") < 0).any()
    balance = cases.table.confirmed - cases.table.recovered - cases.table.deaths - cases.table.active
    assert not (balance.abs() > 1e-6).any()
    then, cut = read_cases(table[: last + 1], **NAMED), cases.until(table.date[last])
    pd.testing.assert_frame_equal(cut.table[: len(then.table)], then.table, check_freq=False)
    assert cut.repairs == then.repairs


def test_start_only_slices_and_until_still_sees_the_earlier_rows(truth):
    table = spoil(truth, "backlog")
    whole, late = read_cases(table), read_cases(table, start="2020-03-20")
    pd.testing.assert_frame_equal(late.table, whole.between("2020-03-20").table)
    ended = read_cases(table, start="2020-03-20", end="2020-04-05")
    pd.testing.assert_frame_equal(late.until("2020-04-05").table, ended.table, check_freq=False)
    with pytest.raises(InputError, match="runs from 2020-02-20 to 2020-04-29"):
        read_cases(table, start="2021-01-01")
