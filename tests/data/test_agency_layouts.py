import numpy as np
import pandas as pd
import pytest

from pinn_sir import InputError, fit, read_cases

COUNTS = [93, 120, 166, 151, 210, 188, 140, 132, 90, 71, 77, 42]


@pytest.mark.parametrize(
    ("name", "options", "total", "last"),
    [
        ("continents-and-world", {"region": "all"}, 8_864, "2024-02-29"),
        ("three-levels", {"region": "all"}, 11_699, "2024-05-25"),
        ("week-start-portuguese", {}, 5_823, "2024-05-25"),
        ("denominator", {}, 34_980, "2023-07-30"),
        ("year-and-value", {}, 4_811, "2024-01-29"),
        ("finished-outbreak", {"end": "2026-12-20"}, 11, "2026-12-20"),
        ("finished-outbreak", {"as_of": "2026-12-20"}, 11, "2026-12-20"),
    ],
)
def test_each_layout_gives_its_right_value(name, options, total, last, shared_data):
    cases = read_cases(shared_data.parent / "cases" / f"{name}.csv", **options)
    assert (cases.series("confirmed")[-1], cases.dates[-1]) == (total, pd.Timestamp(last))


def nested(seed, sizes, days):
    """Towns, their provinces and the nation, in one column and with no hint in their names."""
    random = np.random.default_rng(seed)
    wave = 1 + np.sin(np.arange(days) / days * 3)
    towns = {
        f"t{p}-{n}": random.poisson(random.lognormal(2.5, 1) * wave)
        for p, size in enumerate(sizes)
        for n in range(size)
    }
    provinces = {f"p{p}": sum(towns[f"t{p}-{n}"] for n in range(size)) for p, size in enumerate(sizes)}
    wide = pd.DataFrame(
        towns | provinces | {"n": sum(towns.values())}, pd.date_range("2024-01-01", periods=days)
    )
    return wide.rename_axis("date").reset_index().melt("date", var_name="location", value_name="new_cases")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("levels", ["tpn", "tp", "t"])
def test_nested_places_are_counted_once(seed, levels):
    table = nested(seed, [1, 3, 5, 8], 40)
    total = table.new_cases[table.location == "n"].sum()
    table = table[table.location.str[0].isin(list(levels))]
    assert read_cases(table, region="all", repair=False).series("confirmed")[-1] == total
    regions = read_cases(table, region="together", repair=False)
    assert (len(regions), sum(cases.series("confirmed")[-1] for cases in regions.values())) == (17, total)


def test_provinces_are_found_among_hundreds_of_towns():
    table = nested(1, [50] * 10, 30)
    cases = read_cases(table[table.location != "n"], region="all")
    assert cases.series("confirmed")[-1] == table.new_cases[table.location == "n"].sum()


def test_a_region_that_matches_the_rest_only_by_chance_is_added():
    random, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=30)
    means = {"A": 8000, "B": 2000, "C": 2500, "D": 1500, "E": 2000}
    table = pd.concat(
        pd.DataFrame({"date": days, "region": name, "new_cases": random.poisson(mean, 30)})
        for name, mean in means.items()
    )
    assert read_cases(table, region="all").series("confirmed")[-1] == table.new_cases.sum()


def test_too_few_days_to_find_the_parts_need_a_column_of_levels():
    table = nested(0, [20] * 10, 8)
    total = table.new_cases[table.location == "n"].sum()
    assert read_cases(table, region="all").series("confirmed")[-1] == total
    with pytest.raises(InputError, match="lie within others"):
        read_cases(table, region="together")
    table["Ebene"] = table.location.str[0].map({"t": "Landkreis", "p": "Bundesland", "n": "Bund"})
    assert read_cases(table[table.location != "n"], region="all").series("confirmed")[-1] == total
    with pytest.raises(InputError, match=r"\+data\.where\.Ebene="):
        read_cases(table[~table.location.str.match("n|t[0-4]")], region="all")


def test_a_line_list_says_that_it_ends_at_its_last_case(shared_data):
    cases = read_cases(shared_data.parent / "cases" / "finished-outbreak.csv")
    assert "ends at its last case, on 2026-11-09. If none has come since, set data.end" in cases.warnings[0]


def people():
    onset = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.repeat(np.arange(10), 2), "D")
    table = pd.DataFrame({"id": range(101, 121), "onset": onset, "report date": onset + pd.Timedelta(days=2)})
    return table.assign(contacts=[1, 1, 3, 0] * 5, secondary_cases=[0, 1, 2, 0] * 5)


def test_an_id_and_two_dates_make_a_line_list_beside_numbers():
    assert list(read_cases(people()).series("confirmed")) == list(range(2, 21, 2))


def test_a_line_list_with_report_dates_is_kept_up_to_as_of():
    cases = read_cases(people(), as_of="2024-03-31")
    assert (cases.as_of, cases.series("confirmed")[-1]) == (pd.Timestamp("2024-03-31"), 20)
    assert cases.dates[-1] >= pd.Timestamp("2024-03-29")


def test_cures_name_the_counts_in_any_language():
    weeks = pd.date_range("2024-01-07", periods=12, freq="7D")
    table = pd.DataFrame(
        {
            "rivi": range(7, 19),
            "pvm": weeks,
            "vuosi": 2024,
            "viikko": range(1, 13),
            "tests": 900,
            "tapaukset": COUNTS,
        }
    )
    with pytest.raises(InputError, match=r'columns "tapaukset" has .* data\.columns\.new_cases=tapaukset'):
        read_cases(table)
    for header, kind in [("vuosi", "a year"), ("viikko", "a week number")]:
        with pytest.raises(InputError, match=f'holds {kind} .* "tapaukset"'):
            read_cases(table, columns={"new_cases": header})
    assert "names a denominator" in read_cases(table, columns={"new_cases": "tests"}).warnings[0]


@pytest.mark.parametrize(
    ("header", "first", "numbers", "shift"),
    [
        ("inizio_settimana", "2024-01-08", {}, 6),
        ("Wochenbeginn", "2024-01-08", {}, 6),
        ("period_start", "2024-01-07", {}, 6),
        ("date", "2024-01-08", {"tydzien": range(2, 14)}, 6),
        ("date", "2024-01-07", {"epiweek": range(202402, 202414)}, 6),
        ("date", "2026-01-04", {"MMWR week": range(1, 13)}, 6),
        ("date", "2024-01-07", {"week": range(1, 13)}, 0),
        ("date", "2024-01-06", {"epiweek": range(1, 13)}, 0),
        # Published on the Monday after the week.
        ("date", "2024-01-08", {"week": range(1, 13)}, 0),
        ("date", "2024-01-01", {"id": range(1, 13)}, 0),
    ],
)
def test_weeks_named_by_their_first_day_move_to_their_last(header, first, numbers, shift):
    weeks = pd.date_range(first, periods=12, freq="7D")
    cases = read_cases(pd.DataFrame({header: weeks, **numbers, "new_cases": COUNTS}))
    assert (cases.dates[-1] - weeks[-1]).days == shift


def test_a_sunday_that_could_end_or_begin_its_week_gets_a_warning():
    weeks = pd.date_range("2026-01-04", periods=12, freq="7D")
    cases = read_cases(pd.DataFrame({"date": weeks, "week": range(1, 13), "new_cases": COUNTS}))
    assert "data.dated_by" in cases.warnings[0]


@pytest.mark.parametrize("growth", [-0.08, 0, 0.05, 0.2])
@pytest.mark.parametrize("weeks", [1, 2])
def test_weekly_totals_after_daily_rows_are_told_from_single_days(growth, weeks):
    days = pd.date_range("2024-01-01", periods=28 + 7 * weeks)
    daily = pd.Series(
        np.random.default_rng(weeks).poisson(200 * np.exp(growth * np.arange(-28, 7 * weeks))), days
    )
    for late, covered in ((daily.rolling(7).sum(), 7), (daily, 1)):
        table = pd.concat([daily[:28], late[34::7]]).rename("new_cases")
        reports = read_cases(table).increments("confirmed")
        assert list((reports.end - reports.start)[-weeks:]) == [covered] * weeks


def test_daily_to_weekly(shared_data):
    reports = read_cases(shared_data.parent / "cases" / "daily-to-weekly.csv").increments("confirmed")
    assert list((reports.end - reports.start)[-3:]) == [1, 7, 7]


def test_a_dashboards_metric_says_what_its_value_is():
    table = pd.DataFrame(
        {
            "theme": "infectious_disease",
            "date": pd.date_range("2024-01-01", periods=12),
            "metric_value": COUNTS,
        }
    )
    assert read_cases(table.assign(metric="COVID-19_deaths_ONSByDay")).series("deaths")[-1] == sum(COUNTS)
    with pytest.raises(InputError, match="usual name"):
        read_cases(table.assign(metric="COVID-19_healthcare_occupiedBedsByDay"))


def test_a_region_that_turns_to_zeros_within_a_sum_is_named():
    weeks = pd.date_range("2024-01-06", periods=12, freq="7D")
    parts = {"Steady": COUNTS, "Silent": [*COUNTS[:10], 0, 0], "Faded": [30, 20, 9, 4, 1, *[0] * 7]}
    table = pd.concat(
        pd.DataFrame({"date": weeks, "region": name, "new_cases": x}) for name, x in parts.items()
    )
    (warning,) = read_cases(table, region="all").warnings
    assert 'of "Silent" is zero on 2 days from 2024-03-16' in warning
    assert not read_cases(table, region="all", end="2024-03-09").warnings


@pytest.mark.slow
def test_the_last_reproduction_number_follows_from_the_right_reading(shared_data):
    folder = shared_data.parent / "cases"
    last = fit(read_cases(folder / "daily-to-weekly.csv"), generation={"mean": 5, "sd": 2}).curves().iloc[-1]
    assert last.r_td_q05 < 1.12 < last.r_td_q95 < 1.35
    finished = read_cases(folder / "finished-outbreak.csv", end="2026-12-20")
    assert fit(finished, generation={"mean": 11.7, "sd": 2}).curves().r_td.iloc[-1] < 1


@pytest.mark.parametrize("late", [20, 365, 36_500])
@pytest.mark.parametrize("reported", [False, True])
def test_a_stray_last_case_does_not_add_weeks_of_zeros(late, reported):
    days = pd.date_range("2024-01-01", periods=30)
    table = pd.DataFrame({"case_id": range(360), "onset": days.repeat([10, 14] * 15)})
    table.loc[359, "onset"] += pd.Timedelta(days=late)
    table = table.assign(report_date=table.onset) if reported else table
    cases = read_cases(table)
    assert (cases.dates[-1], cases.series("confirmed")[-1]) == (days[-1], 359)
    assert 'row 359, column "onset"' in cases.warnings[-1] and "ends on 2024-01-30" in cases.warnings[-1]
    if late < 400:
        assert read_cases(table, end=table.onset.max()).series("confirmed")[-1] == 360


def test_a_late_case_of_a_small_outbreak_is_kept():
    onsets = pd.Timestamp("2024-01-01") + pd.to_timedelta([*range(20), *range(5, 12), 60], "D")
    assert read_cases(pd.DataFrame({"case_id": range(28), "onset": onsets})).series("confirmed")[-1] == 28


@pytest.mark.parametrize(("count", "warned"), [(300, True), (2, False)])
def test_a_large_region_that_joins_late_is_named(count, warned):
    days = pd.date_range("2024-01-01", periods=40)
    parts = {"North": (days, 100), "South": (days[20:], count)}
    table = pd.concat(pd.DataFrame({"date": d, "region": x, "new_cases": n}) for x, (d, n) in parts.items())
    warnings = " ".join(read_cases(table, region="all").warnings)
    assert ('"South" is not yet given on 20 days' in warnings) == warned


def test_a_header_that_says_first_day_dates_weeks_by_it():
    weeks = pd.date_range("2024-01-01", periods=12, freq="7D")
    cases = read_cases(pd.DataFrame({"first_day_of_week": weeks, "new_cases": COUNTS}))
    assert cases.dates[-1] == weeks[-1] + pd.Timedelta(days=6)


@pytest.mark.parametrize("with_nation", [False, True])
def test_a_large_region_is_no_total_because_all_began_with_zeros(with_nation):
    days, sizes = pd.date_range("2024-01-01", periods=30, name="date"), [300, 100, 100, 100, 100]
    counts = np.random.default_rng(0).poisson(sizes, (30, 5)).astype(float)
    # Only the first three days have a row for every region.
    counts[:3], counts[3::2, 1], counts[4::2, 2] = 0, np.nan, np.nan
    wide = pd.DataFrame(counts, days, pd.Index(["City", *"ABCD"], name="region"))
    wide = wide.assign(Ruritania=wide.sum(axis=1)) if with_nation else wide
    cases = read_cases(wide.stack().dropna().reset_index(name="new_cases"), region="all")
    assert cases.table.confirmed.iloc[-1] == np.nansum(counts)
