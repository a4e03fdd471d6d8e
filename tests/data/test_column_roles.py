import numpy as np
import pandas as pd
import pytest
from data.case_files import assert_reads_as, epidemic, per_report

from pinn_sir import InputError, read_cases

NEW = {"confirmed": "new_cases", "recovered": "new_recovered", "deaths": "new_deaths"}


def active_of(truth):
    return truth.confirmed - truth.recovered - truth.deaths


def test_cases_and_deaths_may_be_daily_and_the_choice_is_stated(truth):
    cases = read_cases(per_report(truth).rename(columns={"confirmed": "cases"}))
    assert_reads_as(cases, truth)
    assert any('"cases" is read as new cases per report' in note for note in cases.notes)


def test_one_column_may_be_daily_beside_cumulative_ones(truth):
    assert_reads_as(read_cases(truth.assign(deaths=per_report(truth).deaths)), truth)
    assert_reads_as(read_cases(truth.assign(confirmed=per_report(truth).confirmed)), truth)


def test_a_smooth_daily_curve_is_not_cumulative():
    new = 500 * np.exp(-(((np.arange(60) - 45) / 20) ** 2))
    cases = read_cases(pd.DataFrame({"day": range(60), "cases": new}))
    np.testing.assert_allclose(cases.series("confirmed"), new.cumsum())


def test_growing_daily_counts_follow_their_neighbours_or_are_asked_about(truth):
    early = truth[["date", "confirmed", "deaths"]][:28]
    daily = per_report(early).rename(columns={"confirmed": "cases"})
    assert_reads_as(read_cases(daily), early)
    with pytest.raises(InputError, match="growing counts per report"):
        read_cases(daily[["date", "cases"]])


def test_a_lone_total_is_current_only_if_it_is_smooth(truth):
    assert read_cases(pd.DataFrame({"date": truth.date, "total": active_of(truth)})).has("active")
    with pytest.raises(InputError, match="Say what it holds"):
        read_cases(pd.DataFrame({"date": truth.date, "total": per_report(truth).confirmed}))
    cases = read_cases(pd.DataFrame({"date": truth.date, "cases": active_of(truth)}))
    assert "data.columns.active=cases" in cases.warnings[0]


@pytest.mark.parametrize("names", [["S", "I", "R"], ["susceptible", "infected", "recovered"]])
def test_a_simulations_compartments(names, truth):
    early = truth.drop(columns="deaths")[:25]
    states = [10**6 - early.confirmed, early.confirmed - early.recovered, early.recovered]
    assert_reads_as(
        read_cases(pd.DataFrame({"date": early.date, **dict(zip(names, states, strict=True))})), early
    )


def test_a_series_can_be_left_out(truth):
    assert_reads_as(read_cases(truth, columns={"recovered": "none"}), truth.drop(columns="recovered"))
    assert not read_cases("seoul", columns={"recovered": "none"}).has("active")


def test_a_header_that_stands_twice_is_asked_about(truth, write):
    table = truth.assign(other=truth.confirmed + 5).rename(columns={"other": "confirmed"})
    with pytest.raises(InputError, match="could each be"):
        read_cases(write(table))


def test_a_list_of_single_cases_is_not_a_list_of_copies(truth):
    each_day = per_report(truth).confirmed
    table = pd.DataFrame({"date": truth.date.repeat(each_day), "cases": 1})
    with pytest.raises(InputError, match="duplicate rows"):
        read_cases(table)
    assert_reads_as(read_cases(table, duplicates="sum"), truth[["date", "confirmed"]])


def test_sparse_daily_deaths_are_not_cumulative(truth):
    deaths = np.isin(truth.index, [10, 40]).astype(int)
    cases = read_cases(truth.assign(deaths=deaths))
    np.testing.assert_array_equal(cases.series("deaths"), deaths.cumsum())


@pytest.mark.parametrize("header", ["total", "Total positive", "infected", "cases"])
def test_a_total_may_be_the_current_count(header, truth):
    current = truth.assign(**{header: active_of(truth)})
    assert_reads_as(read_cases(current), truth)
    assert_reads_as(read_cases(current.drop(columns="confirmed")), truth)


def test_look_alikes_are_listed_and_naming_one_settles_it(truth):
    table = truth.assign(total_cases=truth.confirmed + 40)
    with pytest.raises(InputError, match=r'"confirmed", "total_cases".*data\.columns\.confirmed='):
        read_cases(table)
    assert_reads_as(read_cases(table, columns={"confirmed": "CONFIRMED"}), truth)


def test_rates_averages_and_daily_twins_are_no_rivals(truth):
    new = per_report(truth).confirmed
    extra = {"new_cases": new, "new_cases_smoothed": new / 2, "total_cases_per_million": truth.confirmed / 9}
    assert_reads_as(read_cases(truth.assign(**extra, tests=truth.confirmed * 9)), truth)


def test_unusual_headers_are_taken_by_name(truth):
    names = {"date": "giorno", "confirmed": "casi (totale)", "recovered": "parantuneet", "deaths": "死亡者数"}
    table = truth.rename(columns=names)
    with pytest.raises(InputError, match=r'"parantuneet".*data\.columns\.confirmed='):
        read_cases(table[["giorno", "parantuneet"]])
    assert_reads_as(read_cases(table, columns=names), truth)
    with pytest.raises(InputError, match='Did you mean "parantuneet"'):
        read_cases(table, columns={"recovered": "parantunut"})


def test_a_daily_column_named_as_cumulative_is_refused(truth):
    with pytest.raises(InputError, match=r"(?s)not cumulative.*data\.columns\.new_cases=confirmed"):
        read_cases(per_report(truth), columns={"confirmed": "confirmed"})


def test_a_total_called_new_is_warned_of(truth):
    assert "never falls" in read_cases(truth.rename(columns={"confirmed": "new_cases"})).warnings[0]


@pytest.mark.parametrize(
    "kept", [["confirmed"], ["deaths"], ["confirmed", "deaths"], ["confirmed", "recovered"]], ids="+".join
)
def test_any_subset_of_the_series(kept, truth):
    assert_reads_as(read_cases(truth[["date", *kept]]), truth[["date", *kept]])


def test_active_is_kept_alone_or_beside_confirmed(truth):
    table = truth.assign(active=active_of(truth))
    assert not read_cases(table[["date", "active"]]).has("confirmed")
    for kept in (["confirmed"], ["confirmed", "recovered"], ["confirmed", "deaths"]):
        cases = read_cases(table[["date", "active", *kept]])
        np.testing.assert_array_equal(cases.series("active"), table.active)
        np.testing.assert_array_equal(cases.series("removed"), truth.recovered + truth.deaths)


def test_a_population_column_is_used_and_a_small_population_refused(truth):
    assert read_cases(truth.assign(population=500_000)).population == 500_000
    assert read_cases(truth).population is None
    with pytest.raises(InputError, match="population, 100, is below"):
        read_cases(truth, population=100)


def reports_on(days, truth):
    return per_report(truth.iloc[days][["date", "confirmed"]]).rename(columns=NEW)


@pytest.mark.parametrize(
    "days",
    [
        np.arange(0, 200, 7),
        np.cumsum([0, *np.random.default_rng(0).integers(1, 6, 50)]),
        np.cumsum([0, *np.random.default_rng(1).integers(3, 12, 20)]),
        np.flatnonzero(np.arange(200) % 7 < 5),
        np.array([*range(100), *range(106, 200, 7)]),
    ],
    ids=["weekly", "irregular", "sparse", "weekdays", "daily then weekly"],
)
def test_each_report_covers_the_days_since_the_last(days):
    truth = epidemic(days=200)
    cases = read_cases(reports_on(days, truth))
    assert_reads_as(cases, truth.iloc[days][["date", "confirmed"]])
    start, end, _ = cases.increments("confirmed")
    np.testing.assert_array_equal(end - start, np.diff(days))
    assert not cases.warnings


@pytest.mark.parametrize("lost", [[30], [30, 31, 32], list(range(3, 66, 4))], ids=["one", "three", "many"])
def test_a_missing_day_is_neither_zero_nor_part_of_the_next(lost, truth):
    daily = reports_on(truth.index, truth).drop(index=lost)
    cases = read_cases(daily)
    assert np.isnan(cases.series("confirmed")[lost]).all()
    start, end, counts = cases.increments("confirmed")
    assert (end - start == 1).all()
    np.testing.assert_array_equal(counts, daily.new_cases[1:])
    assert "is missing on" in cases.warnings[0]


def test_missing_reports_are_found_on_both_sides_of_a_change_of_rhythm():
    reports = reports_on([*range(100), *range(106, 200, 7)], epidemic(days=200)).drop(index=[50, 148])
    start, end, _ = read_cases(reports).increments("confirmed")
    np.testing.assert_array_equal(end - start, np.where(end < 100, 1, 7))


def test_report_days_says_that_a_gap_is_covered(truth):
    start, end, _ = read_cases(reports_on(truth.index.drop(30), truth), report_days=2).increments("confirmed")
    assert (end - start).max() == 2


def test_a_rolling_weekly_sum_is_not_taken_for_daily(truth):
    weekly = per_report(truth).confirmed.rolling(7).sum()
    with pytest.raises(InputError, match="weeks overlap"):
        read_cases(pd.DataFrame({"date": truth.date, "weekly_cases": weekly}))


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        *((f"Cases {words}", 1e3) for words in ("(thousands)", "in thousands", "('000)", "(000s)", "x1000")),
        ("total_cases_in_millions", 1e6),
    ],
)
def test_counts_in_thousands_or_millions_are_multiplied_out(header, unit, truth, write):
    cases = read_cases(write(pd.DataFrame({"date": truth.date, header: truth.confirmed / unit})))
    assert_reads_as(cases, truth[["date", "confirmed"]])
    assert any(f"multiplied by {unit:,.0f}" in note for note in cases.notes)


def test_a_population_in_thousands(truth):
    assert read_cases(truth.assign(**{"Population (thousands)": 9776.5})).population == 9_776_500
    assert read_cases(truth.assign(**{"Population / thousands": 51_800})).population is None


@pytest.mark.parametrize(
    "header", ["log_cases", "ln(cases)", "cases_normalized", "predicted cases", "cases per thousands"]
)
def test_what_is_made_from_the_counts_is_not_taken_for_them(header, truth):
    with pytest.raises(InputError, match="usual name for case counts"):
        read_cases(pd.DataFrame({"date": truth.date, header: np.log(truth.confirmed)}))


def test_shares_of_the_population_are_refused(truth):
    with pytest.raises(InputError, match="less than one person"):
        read_cases(pd.DataFrame({"date": truth.date, "confirmed": truth.confirmed / 1e6}))


@pytest.mark.parametrize(
    "names",
    [
        ["confirm", "recover", "dead"],
        ["cumCasesByPublishDate", "recovered", "cumDeaths28DaysByDeathDate"],
    ],
)
def test_headers_of_agencies(names, truth):
    assert_reads_as(read_cases(truth.set_axis(["date", *names], axis=1)), truth)


def test_counts_copied_with_their_citations(truth):
    assert_reads_as(read_cases(truth.assign(confirmed=truth.confirmed.map("{:,}[4][a]".format))), truth)


def test_a_list_of_cases_is_not_offered_its_ages_as_counts(truth):
    table = pd.DataFrame({"case_id": range(70), "date": truth.date, "age": 20 + truth.index % 9})
    assert read_cases(table).series("confirmed").tolist() == list(range(1, 71))
    with pytest.raises(InputError, match="no column of counts"):
        read_cases(table, line_list=False)


@pytest.mark.parametrize(
    ("role", "blank_days", "warned"),
    [
        ("new_cases", 1, True),
        ("new_recovered", 30, True),
        ("new_recovered", 5, False),
        ("new_deaths", 30, False),
    ],
)
def test_counts_per_report_that_begin_late_get_a_warning(role, blank_days, warned, truth):
    table = per_report(truth).rename(columns=NEW)
    table[role] = table[role].where(table.index >= blank_days)
    expected = f"{role} is blank before {truth.date[blank_days]:%Y-%m-%d}"
    assert any(expected in warning for warning in read_cases(table).warnings) == warned


@pytest.mark.parametrize(
    "names", [["local", "imported"], ["Casos autóctonos", "Casos importados"], ["本土", "境外输入"]]
)
def test_local_and_imported_cases_are_kept_apart(names, truth):
    local, imported = per_report(truth).confirmed, per_report(truth).deaths
    table = pd.DataFrame({"dates": truth.date, "cases": local + imported, names[1]: imported})
    assert "data.columns.new_imported=" in read_cases(table).warnings[0]
    assert not read_cases(table).has("imported")
    cases = read_cases(table.assign(**{names[0]: local}))
    np.testing.assert_array_equal(cases.table[["confirmed", "imported"]], truth[["confirmed", "deaths"]])


@pytest.mark.parametrize(
    "header", ["admissions", "New hospital admissions", "Hospitalisierungen", "cumAdmissions"]
)
def test_admissions_alone_or_beside_cases(header, truth):
    table = truth[["date"]].assign(**{header: (truth if "cum" in header else per_report(truth)).confirmed})
    alone = read_cases(table)
    assert (alone.has("admissions"), alone.has("confirmed")) == (True, False)
    np.testing.assert_array_equal(alone.increments("admissions").counts, per_report(truth).confirmed[1:])
    assert list(read_cases(table.assign(confirmed=truth.confirmed * 9)).observations())[5] == "admissions"


@pytest.mark.parametrize(
    "header", ["hospitalized", "icu_admissions", "weekly_hosp_admissions", "admission rate"]
)
def test_other_hospital_figures_are_not_admissions(header, truth):
    cases = read_cases(truth.assign(**{header: per_report(truth).confirmed}))
    assert "admissions" not in cases.table
    assert not cases.has("admissions")


def test_epiestims_files(shared_data):
    flu = read_cases(shared_data / "epiestim" / "flu2009_incidence.csv")
    assert (len(flu.dates), flu.series("confirmed")[-1], flu.report_days) == (32, 129, {"confirmed": 1})
    path = shared_data.parent / "cases" / "imported.csv"
    totals = read_cases(path).table[["confirmed", "imported"]]
    np.testing.assert_array_equal(totals, pd.read_csv(path, index_col="date").cumsum())


def test_more_cases_than_people_need_a_model_with_reinfection(shared_data):
    path = shared_data.parent / "cases" / "reinfection.csv"
    cases = read_cases(path, population=20_000)
    assert cases.require_population(reinfection=True) == 20_000
    with pytest.raises(InputError, match=r"33,113 cases.*thousands.*reinfections, use model=sirs"):
        cases.require_population()
    with pytest.raises(InputError, match="not of thousands"):
        read_cases(path, population=20)


def test_only_a_share_of_earlier_cases_may_stay_immune(truth):
    start = truth.date[50]
    kept = read_cases(truth, start=start, population=100_000)
    assert f"Of the {truth.confirmed[49]:,} cases" in kept.warnings[0]
    waned = read_cases(truth, start=start, population=100_000, immune=0.25).until(truth.date[60])
    gone = round(0.75 * truth.recovered[50])
    assert_reads_as(
        waned, truth[50:61].assign(confirmed=truth.confirmed - gone, recovered=truth.recovered - gone)
    )
    assert waned.earlier("confirmed").iloc[-1] == truth.confirmed[49] - gone
    # Without recoveries, the cases of the last month may still be ill.
    alone = read_cases(truth[["date", "confirmed"]], start=start, immune=0)
    assert alone.series("confirmed")[0] == truth.confirmed[50] - truth.confirmed[20]


def test_deaths_beside_an_unknown_column_get_a_warning(truth):
    table = truth[["date", "deaths"]]
    assert read_cases(table).warnings == ()
    assert (
        "data.columns.new_cases=tapaukset" in read_cases(table.assign(tapaukset=truth.confirmed)).warnings[0]
    )
