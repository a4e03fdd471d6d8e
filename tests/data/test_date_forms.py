import numpy as np
import pandas as pd
import pytest
from data.case_files import assert_reads_as, epidemic

from pinn_sir import InputError, read_cases


def dates_of(cells, header="date", **options):
    table = pd.DataFrame({header: cells, "confirmed": np.arange(len(cells)) + 1})
    return list(read_cases(table, **options).table.confirmed.dropna().index.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    "cell",
    [
        *("March 13th, 2020", "13 mars 2020", "13. März 2020", "13 de marzo de 2020", "2020年3月13日"),
        *(
            "2020년 3월 13일 (금)",
            "令和2年3月13日",
            "Fri Mar 13 18:00:00 UTC 2020",
            "2020-03-13T23:59:59.5-08:00",
        ),
        *("13MAR2020:00:00:00", "13032020", "２０２０/３/１３", "43903.75", "1584100000", 20200313, 43903),
        "2020-03-07 to 2020-03-13",
    ],
)
def test_spellings_of_one_day(cell):
    assert dates_of([cell]) == ["2020-03-13"]


def test_one_row_settles_the_order_for_the_whole_column():
    assert dates_of(["03/04/2020", "13/04/2020"]) == ["2020-04-03", "2020-04-13"]
    assert dates_of(["03/04/2020", "03/13/2020"]) == ["2020-03-04", "2020-03-13"]


@pytest.mark.parametrize("pattern", ["{:02}/03/2020", "03/{:02}/2020"])
def test_days_in_a_row_settle_the_order_with_a_warning(pattern):
    table = pd.DataFrame({"date": [pattern.format(day) for day in range(1, 11)], "confirmed": range(1, 11)})
    cases = read_cases(table)
    assert list(cases.dates) == list(pd.date_range("2020-03-01", "2020-03-10"))
    assert "data.date_format" in cases.warnings[0]


@pytest.mark.parametrize(
    "cells",
    [["03/04/2020"], ["03/04/2020", "04/03/2020", "05/06/2020"], [f"{n:02}/01/2020" for n in range(1, 9)]],
)
def test_a_truly_ambiguous_order_is_asked_about(cells):
    with pytest.raises(InputError, match=r"could be .* or .*data\.date_format=%[dm]/%[dm]/%Y"):
        dates_of(cells)
    assert dates_of(cells, date_format="%d/%m/%Y") == sorted(f"2020-{c[3:5]}-{c[:2]}" for c in cells)


def test_iso_dates_and_serials_may_stand_among_others():
    assert dates_of(["2020-03-12", "13/03/2020", "43904"]) == ["2020-03-12", "2020-03-13", "2020-03-14"]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["2020-02-28", "2020-02-30", "2020-03-01"], '"2020-02-30" is not a date'),
        (["2020-02-27", "2020-02-28", "2020-02-30"], '"2020-02-30" is not a date'),
        (["27 February 2020", "28 February 2020", "29 Febuary 2020"], "Febuary"),
        (["13/03/2020", "14/03/2020", "03/15/2020"], "another order"),
        (["13 Mar", "14 Mar"], "no year"),
        (["2020-03-01", "", "2020-03-03"], "no date"),
        ([0, 0.5, 1], "not a whole day"),
    ],
)
def test_a_bad_date_is_never_dropped_silently(cells, cause):
    with pytest.raises(InputError, match=cause):
        dates_of(cells)


def test_day_numbers_say_which_date_was_assumed(truth):
    table = truth.drop(columns="date").assign(t=range(len(truth)))
    assert any("Day 0 is assumed to be 2020-01-01" in note for note in read_cases(table).notes)
    assert_reads_as(read_cases(table, day_zero="2020-02-20"), truth)


def test_a_date_in_three_columns(truth):
    parts = {"Year": truth.date.dt.year, "Month": truth.date.dt.month, "Day": truth.date.dt.day}
    assert_reads_as(read_cases(truth.drop(columns="date").assign(**parts)), truth)


@pytest.mark.parametrize(
    "columns",
    [
        lambda iso: {"year": iso.year, "week": iso.week},
        lambda iso: {"date": iso.year.astype(str) + "-W" + iso.week.astype(str)},
        lambda iso: {"year_week": iso.year.astype(str) + "-" + iso.week.map("{:02}".format)},
        lambda iso: {"ISO week": iso.year * 100 + iso.week},
    ],
)
def test_iso_weeks_end_on_sunday_across_week_53(columns):
    truth = epidemic(days=140, start="2020-11-01").iloc[::7]
    table = truth.drop(columns="date").assign(**columns(truth.date.dt.isocalendar().set_axis(truth.index)))
    assert_reads_as(read_cases(table), truth)


def test_mmwr_weeks_end_on_saturday():
    # By the CDC's calendar, 2014 has a week 53, which ends on 3 January 2015.
    expected = ["2014-12-27", "2015-01-03", "2015-01-10"]
    assert dates_of([201452, 201453, 201501], "epiweek") == expected
    assert dates_of(["2014-52", "2014-53", "2015-01"], "week") == expected
    assert dates_of(["2020-W10"], date_format="mmwr_week") == ["2020-03-07"]


def test_a_week_named_by_its_start_is_dated_by_its_end():
    assert dates_of(["2020-03-02", "2020-03-09"], "Week commencing") == ["2020-03-08", "2020-03-15"]


def test_two_columns_of_dates_are_asked_about(truth):
    table = truth.rename(columns={"date": "onset"}).assign(reported=truth.date + pd.Timedelta(days=3))
    with pytest.raises(InputError, match='"onset", "reported" could each be the date'):
        read_cases(table)
    assert_reads_as(read_cases(table, columns={"date": "Onset"}), truth)


def test_rows_that_disagree_about_a_day_are_asked_about(truth):
    table = pd.concat([truth, truth.iloc[[30]].assign(confirmed=truth.confirmed[30] + 1)])
    with pytest.raises(InputError, match=r"2020-03-21 has duplicate rows.*data\.duplicates"):
        read_cases(table)
    assert_reads_as(read_cases(table, duplicates="first"), truth)
    assert read_cases(table, duplicates="last").series("confirmed")[30] == truth.confirmed[30] + 1


def test_the_days_last_update_of_a_total_counts(truth):
    mornings = truth.assign(date=truth.date + pd.Timedelta(hours=9), confirmed=truth.confirmed - 1)
    evenings = truth.assign(date=truth.date + pd.Timedelta(hours=18))
    assert_reads_as(read_cases(pd.concat([evenings, mornings])), truth)


def test_a_stray_year_is_pointed_out(truth):
    truth.loc[0, "date"] = pd.Timestamp("2002-02-20")
    assert "mistyped date" in read_cases(truth).warnings[0]


@pytest.mark.parametrize("options", [{"start": "03/04/2020"}, {"end": "2020"}, {"end": "soon"}])
def test_start_and_end_must_be_plain_dates(options):
    with pytest.raises(InputError, match="year first"):
        read_cases("seoul", **options)


def as_a_spreadsheet_leaves(dates):
    return [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in dates]


@pytest.mark.parametrize("start", ["2020-02-20", "2020-11-05"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_day_and_month_exchanged_in_some_rows_are_put_back(start, shuffled):
    truth = epidemic(start=start)
    table = truth.assign(date=as_a_spreadsheet_leaves(truth.date))
    table = table.sample(frac=1, random_state=0) if shuffled else table
    cases = read_cases(table)
    assert_reads_as(cases, truth)
    assert "data.skip_repairs=day_month" in cases.warnings[0]
    kept = read_cases(table, columns={"confirmed": "confirmed"}, repair=False)
    assert set(kept.table.confirmed.dropna().index) == set(table.date)


@pytest.mark.parametrize("rhythm", ["D", "B", "W", "2W", "SMS", "MS", "ME"])
@pytest.mark.parametrize("rows", [6, 15, 60])
def test_true_dates_are_never_exchanged(rhythm, rows):
    for start in pd.date_range("2020-01-01", periods=8, freq="47D"):
        dates = list(pd.date_range(start, periods=rows, freq=rhythm).strftime("%Y-%m-%d"))
        assert dates_of(dates) == dates


@pytest.mark.parametrize(
    ("form", "given"), [("2563-%m-%d", None), ("%d/%m/2563", None), ("%d/%m/2563", "%d/%m/%Y")]
)
def test_buddhist_years_are_converted_with_a_warning(truth, form, given):
    cases = read_cases(truth.assign(date=truth.date.dt.strftime(form)), date_format=given, end="2563-03-31")
    assert any("take 543" in warning for warning in cases.warnings)
    assert list(cases.dates) == list(truth.date[truth.date <= "2020-03-31"])


def test_the_day_a_row_was_stored_is_not_its_date(truth):
    table = truth.rename(columns={"date": "as at"}).assign(created_at=truth.date + pd.Timedelta(days=2))
    assert_reads_as(read_cases(table), truth)
