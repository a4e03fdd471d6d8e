import datetime

import numpy as np
import pandas as pd
import pytest
import torch

from pinn_sir import InputError, read_cases
from pinn_sir.data.stored import from_record, to_record

DAYS = pd.date_range("2024-02-01", periods=30)
SHARES = np.array([0.35, 0.3, 0.2, 0.1, 0.04, 0.01])


def additions(seed=0, size=80):
    """What a growing epidemic's reports added to each date, up to the last date."""
    counts = np.random.default_rng(seed).poisson(size * np.outer(1.03 ** np.arange(len(DAYS)), SHARES))
    table = pd.DataFrame({"date": DAYS.repeat(len(SHARES)), "cases": counts.ravel()})
    table["report_date"] = table.date + pd.to_timedelta(np.tile(range(len(SHARES)), len(DAYS)), "D")
    return table[table.report_date <= DAYS[-1]]


def stood_on(table, day):
    return table[table.report_date <= day].groupby("date").cases.sum()


def snapshots(table):
    return pd.concat([stood_on(table, day).reset_index().assign(as_of=day) for day in DAYS[5:]])


def assert_stands_as(cases, counts, series="confirmed"):
    assert list(cases.dates) == list(counts.index)
    np.testing.assert_array_equal(cases.series(series), counts.cumsum())
    np.testing.assert_array_equal(cases.triangles[series].counts(), counts)


FORMS = {
    "additions": lambda table: table,
    "without zeros": lambda table: table[table.cases > 0],
    "snapshots": snapshots,
    "changed rows only": lambda table: snapshots(table).drop_duplicates(["date", "cases"]),
    "running totals": lambda table: snapshots(table).assign(
        cases=lambda t: t.groupby("as_of").cases.cumsum()
    ),
    "snapshots called reports": lambda table: snapshots(table).rename(columns={"as_of": "report_date"}),
    "in German": lambda table: table.set_axis(["Erkrankungsbeginn", "Fälle", "Meldedatum"], axis=1),
    "unknown additions": lambda table: table.set_axis(["päivä", "n", "ilmoitettu"], axis=1),
    "unknown snapshots": lambda table: snapshots(table).set_axis(["päivä", "n", "versio"], axis=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_counts_as_they_stood(form, write):
    table = additions()
    written = FORMS[form](table).sample(frac=1, random_state=0)
    path = write(written[written.columns[::-1]])
    cases = read_cases(path)
    assert (cases.as_of, cases.repairs, cases.warnings) == (DAYS[-1], (), ())
    assert_stands_as(cases, stood_on(table, DAYS[-1]))
    for earlier in (cases.known_on(DAYS[17]), read_cases(path, as_of="2024-02-18")):
        assert earlier.as_of == DAYS[17]
        assert_stands_as(earlier, stood_on(table, DAYS[17]))


def test_a_day_with_nothing_reported_yet_is_zero_and_a_revision_may_be_downward():
    table = additions()
    table = table[(table.date != DAYS[17]) | (table.report_date > DAYS[17])].copy()
    table.loc[(table.date == DAYS[3]) & (table.report_date == DAYS[7]), "cases"] = -20
    for form in (table, snapshots(table)):
        assert read_cases(form).triangles["confirmed"].changes["count"].min() == -20
    assert read_cases(table).known_on(DAYS[17]).increments("confirmed").counts[-1] == 0
    assert read_cases(snapshots(table)).known_on(DAYS[17]).dates[-1] == DAYS[16]


def test_start_and_end_keep_hindsight_and_known_on_removes_it():
    table = additions()
    cases = read_cases(table, start="2024-02-10", end="2024-02-20")
    np.testing.assert_array_equal(cases.series("confirmed"), stood_on(table, DAYS[-1]).cumsum()[9:20])
    assert cases.triangles["confirmed"].changes.date.max() == DAYS[19]
    np.testing.assert_array_equal(
        cases.known_on(DAYS[15]).series("confirmed"), stood_on(table, DAYS[15]).cumsum()[9:]
    )
    with pytest.raises(InputError, match="first became known on 2024-02-01"):
        cases.known_on("2024-01-01")


def test_a_second_date_that_tells_no_rows_apart_is_no_revision(truth):
    for second in (truth.date.max(), truth.date + pd.Timedelta(days=1)):
        cases = read_cases(truth.assign(as_of=second), as_of="2020-03-31")
        assert (cases.triangles, cases.as_of, cases.dates[-1]) == ({}, None, pd.Timestamp("2020-03-31"))
        assert "only ends the series" in cases.warnings[0]


def test_hidden_groups_and_wrong_roles_are_not_passed_over():
    table = pd.concat([additions().assign(virus="A"), additions(1).assign(virus="B")])
    with pytest.raises(InputError, match=r"\+data\.where\.virus=A"):
        read_cases(table)
    assert_stands_as(read_cases(table, duplicates="sum"), stood_on(table, DAYS[-1]))
    assert (
        "data.columns.report_date=" in read_cases(additions(), columns={"as_of": "report_date"}).warnings[0]
    )
    with pytest.raises(InputError, match="mostly before the date"):
        read_cases(additions(), columns={"date": "report_date", "report_date": "date"})
    with pytest.raises(InputError, match="no column of counts"):
        read_cases(snapshots(additions()).assign(cases=""))
    with pytest.raises(InputError, match="cannot hold cumulative"):
        read_cases(additions(), columns={"confirmed": "cases"})


def test_a_surge_before_unfinished_counts_is_no_backlog():
    weeks = pd.date_range("2023-10-07", periods=12, freq="7D")
    table = pd.DataFrame({"date": weeks, "new_cases": [*[100, 110] * 5, 600, 90], "as_of": weeks[-1]})
    assert [repair.kind for repair in read_cases(table).repairs] == ["backlog"]
    assert read_cases(table, columns={"as_of": "as_of"}).repairs == ()


def test_cases_survive_being_stored(tmp_path):
    cases = read_cases(
        additions().rename(columns={"cases": "admissions"}), start="2024-02-05", population=1e5
    )
    torch.save(to_record(cases, torch.from_numpy), tmp_path / "cases.pt")
    record = torch.load(tmp_path / "cases.pt", weights_only=True)
    pd.testing.assert_frame_equal(
        from_record(record).known_on(DAYS[20]).table, cases.known_on(DAYS[20]).table
    )
    assert from_record(record).as_of == cases.as_of
    del record["triangles"]
    pd.testing.assert_frame_equal(from_record(record).table, cases.table, check_freq=False)


def test_the_stack_of_weekly_snapshots(shared_data):
    path = shared_data.parent / "cases" / "snapshots.csv"
    assert read_cases(path, as_of="2023-12-23").series("confirmed")[-1] == 1537
    assert (
        read_cases(path).series("confirmed")[-1]
        == pd.read_csv(path).query("as_of == as_of.max()").new_cases.sum()
    )


@pytest.mark.parametrize("where", [{}, {"age_group": "05-14"}])
def test_german_admissions_by_age(where, shared_data):
    path = shared_data / "rki_hospitalisations" / "triangle.csv.gz"
    table = pd.read_csv(path, parse_dates=[0, 1]).set_axis(["date", "report_date", "age", "cases"], axis=1)
    expected = stood_on(table[table.age == where.get("age_group", "00+")], "2021-11-03")
    cases = read_cases(
        path,
        where=where,
        as_of="2021-11-03",
        columns={"new_admissions": "count"},
        skip_repairs="leading_zeros",
    )
    assert_stands_as(cases, expected, "admissions")


@pytest.mark.parametrize("days", [2, 3, 30, 365, 73_000])
@pytest.mark.parametrize("form", ["additions", "snapshots", "line list"])
def test_a_stray_report_date_is_named_and_does_not_move_the_present(form, days):
    table = additions(size=20)
    forms = {"additions": table, "snapshots": snapshots(table)}
    forms["line list"] = table.loc[table.index.repeat(table.cases), ["date", "report_date"]]
    table, stray = forms[form].reset_index(drop=True), DAYS[-1].date() + datetime.timedelta(days)
    second = "as_of" if form == "snapshots" else "report_date"
    table[second] = table[second].dt.strftime("%Y-%m-%d").mask(table.index == 40, stray.isoformat())
    cases = read_cases(table)
    assert cases.as_of == DAYS[-1]
    assert f"is {stray}, but the bulk of the reports ends on 2024-03-01" in cases.warnings[0]


def test_the_last_reports_of_a_finished_outbreak_are_no_strays():
    rng = np.random.default_rng(0)
    dates = DAYS[rng.binomial(29, 0.4, 400)]
    delays = pd.to_timedelta(rng.geometric(0.2, 400), "D")
    cases = read_cases(pd.DataFrame({"onset": dates, "report_date": dates + delays}))
    assert (cases.as_of, cases.series("confirmed")[-1]) == ((dates + delays).max(), 400)


def test_a_report_date_a_year_early_counts_from_its_own_date():
    table = additions()
    table.loc[40, "report_date"] -= pd.Timedelta(days=365)
    cases = read_cases(table)
    assert_stands_as(cases, stood_on(table, DAYS[-1]))
    assert (
        list(cases.triangles["confirmed"].versions) == list(DAYS) and "before the date" in cases.warnings[0]
    )
