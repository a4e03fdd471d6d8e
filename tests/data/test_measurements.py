import numpy as np
import pandas as pd
import pytest

from pinn_sir import InputError, fit, nowcast, read_cases
from pinn_sir.data.covariates import read_covariates
from pinn_sir.data.measurements.checks import doubts, floor_of
from pinn_sir.data.parsing import files
from pinn_sir.data.reading import as_cases
from pinn_sir.data.stored import from_record, to_record

WEEKS = pd.date_range("2024-01-06", periods=8, freq="7D")
PROPORTIONS = np.array([0.003, 0.008, 0.021, 0.048, 0.076, 0.061, 0.032, 0.0])
COUNTS = np.array([30, 80, 210, 480, 760, 610, 320, 90])
LEVELS = [812.5, 1290.1, 2633.8, 5021.4, 3977.2, 1866.6, 940.3, 655.9]


def weekly(**columns):
    return pd.DataFrame({"date": WEEKS, **columns})


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("ed_share", PROPORTIONS),
        ("percent_visits_influenza", (100 * PROPORTIONS).round(1)),
        ("Positivity", (100 * PROPORTIONS).round(1)),
        ("Positivenanteil", [f"{100 * x:.1f} %".replace(".", ",") for x in PROPORTIONS]),
        ("% WEIGHTED ILI", (100 * PROPORTIONS).round(1)),
    ],
)
def test_a_share_is_a_proportion_however_it_is_written(header, cells, write):
    cases = read_cases(write(weekly(**{header: cells})))
    rows = cases.readings["share"]
    np.testing.assert_allclose(rows.value, PROPORTIONS)
    assert (list(rows.date), set(rows.days)) == (list(WEEKS), {7})
    assert cases.readings_step["share"] == pytest.approx(0.001)
    assert cases.dates[0] == WEEKS[0] - pd.Timedelta(days=7)
    assert not cases.has("confirmed")


def test_small_percentages_of_one_region_stay_percentages():
    table = pd.concat(
        [weekly(positivity=100 * PROPORTIONS, region="A"), weekly(positivity=PROPORTIONS, region="B")]
    )
    np.testing.assert_allclose(read_cases(table, region="B").readings["share"].value, PROPORTIONS / 100)


def test_a_rate_keeps_its_unit_and_a_missed_week_is_not_covered():
    rows = read_cases(weekly(per_100k=COUNTS).drop(4), columns={"share": "per_100k"}).readings["share"]
    assert (list(rows.value), set(rows.days)) == (list(np.delete(COUNTS, 4)), {7})


def test_shares_are_pooled_by_their_denominators_and_never_added():
    table = pd.concat([weekly(share=0.1, visits=100, region="A"), weekly(share=0.2, visits=300, region="B")])
    with pytest.raises(InputError, match=r"cannot be added up without data\.columns\.denominator"):
        read_cases(table, region="all")
    rows = read_cases(table, region="all", columns={"denominator": "visits"}).readings["share"]
    np.testing.assert_allclose(rows[["value", "denominator"]], [[70 / 400, 400]] * 8)


def test_positives_are_divided_by_their_tests():
    cases = read_cases(
        weekly(positives=COUNTS, tests=1000), columns={"share": "positives", "denominator": "tests"}
    )
    np.testing.assert_allclose(cases.readings["share"].value, COUNTS / 1000)
    assert cases.coverage is None
    assert not cases.has("confirmed")


def test_positivity_beside_its_cases_is_only_pointed_out():
    cases = read_cases(weekly(new_cases=COUNTS, positivity=PROPORTIONS, tests=1000))
    assert not cases.readings
    assert all(
        f"data.columns.{key}" in " ".join(cases.notes) for key in ("share=positivity", "denominator=tests")
    )


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("cell", "others", "limit"),
    [
        ("<500", {}, 500),
        ("ND", {}, 655.9),
        ("Not detected", {"LOD": 400}, 400),
        ("0", {"lod_sewage": 400}, 400),
        ("200", {"detection limit": 400}, 400),
        ("", {"Result": ["Detected", "Not detected", *["Detected"] * 6]}, 655.9),
        ("17", {"below_lod": [0, 1, *[0] * 6]}, 655.9),
    ],
)
def test_non_detects_are_censored(cell, others, limit, large, write, monkeypatch):
    monkeypatch.setattr(files, "LARGE_TEXT", 10 if large else files.LARGE_TEXT)
    path = write(weekly(gc_per_l=[LEVELS[0], cell, *LEVELS[2:]], **others))
    rows = read_cases(path).readings["concentration"]
    np.testing.assert_allclose(rows.value, [LEVELS[0], np.nan, *LEVELS[2:]])
    np.testing.assert_allclose(rows.limit, [np.nan, limit, *[np.nan] * 6])


def test_replicates_and_sites_stay_apart_and_are_not_repaired():
    spike = np.array(LEVELS) * [1, 1, 1, 1000, 1, 1, 1, 1]
    parts = [("North", spike), ("North", LEVELS), ("South", LEVELS)]
    table = pd.concat([weekly(concentration=values, wwtp=site, flow=3e11) for site, values in parts])
    cases = read_cases(table)
    rows = cases.readings["concentration"]
    assert rows.groupby("site").size().to_dict() == {"North": 16, "South": 8}
    assert (rows.value.max(), set(rows.water_flow), set(rows.days), cases.repairs) == (
        spike[3],
        {3e11},
        {1},
        (),
    )
    assert list(read_cases(table, region="together")) == ["North", "South"]


def test_other_pathogens_are_no_replicates():
    table = pd.concat([weekly(concentration=LEVELS, pcr_target=name) for name in ("rsv", "flu")])
    with pytest.raises(InputError, match=r"\+data\.where\.pcr_target=rsv"):
        read_cases(table)


def test_powers_of_ten_are_undone():
    rows = read_cases(weekly(log10_concentration=np.log10(LEVELS))).readings["concentration"]
    np.testing.assert_allclose(rows.value, LEVELS)


@pytest.mark.parametrize(("header", "key"), [("gc_per_l", "concentration"), ("ed_share", "share")])
def test_a_reading_given_as_cases_is_refused(header, key):
    with pytest.raises(InputError, match=rf"data\.columns\.{key}={header}"):
        read_cases(weekly(**{header: LEVELS}), columns={"new_cases": header})


@pytest.mark.parametrize("role", ["water_flow", "detection_limit", "site"])
def test_a_companion_without_its_series_is_refused(role):
    with pytest.raises(InputError, match="goes with a"):
        read_cases(weekly(new_cases=COUNTS, x=1), columns={role: "x"})


@pytest.fixture
def snapshots():
    """Each week is first published with half of its admissions, of its share and of its hospitals."""
    versions = []
    for weeks in range(3, 9):
        part = np.append(np.ones(weeks - 1), 0.5)
        versions.append(
            weekly()[:weeks].assign(
                as_of=WEEKS[weeks - 1] + pd.Timedelta(days=4),
                new_admissions=np.where(np.arange(weeks) < 2, np.nan, COUNTS[:weeks] * part),
                ed_share=PROPORTIONS[:weeks] * part,
                percent_reporting=90 * part,
            )
        )
    return read_cases(pd.concat(versions), columns={"coverage": "percent_reporting"})


def test_snapshots_wind_back_shares_and_coverage(snapshots):
    np.testing.assert_allclose(snapshots.readings["share"].value, PROPORTIONS)
    for cases in (snapshots, from_record(to_record(snapshots))):
        then = cases.known_on("2024-01-31")
        np.testing.assert_allclose(then.readings["share"].value, [*PROPORTIONS[:3], PROPORTIONS[3] / 2])
        np.testing.assert_allclose(then.coverage[7::7], [0.9, 0.9, 0.9, 0.45])
        assert (then.dates[-1], then.series("admissions")[-1]) == (WEEKS[3], 210 + 240)
    assert list(snapshots.until(WEEKS[3]).readings["share"].value) == list(PROPORTIONS[:4])
    assert list(snapshots.between(WEEKS[3]).readings["share"].date) == list(WEEKS[4:])


def test_coverage_of_several_regions_corrects_their_sum():
    table = pd.concat(
        [weekly(new_cases=50, coverage=0.5, region="A"), weekly(new_cases=300, coverage=1, region="B")]
    )
    cases = read_cases(table, region="all", columns={"coverage": "coverage"})
    np.testing.assert_allclose(350 / cases.coverage[::7], 400)


def _read_two(folder, first, second, role="coverage"):
    for name, table in {"a.csv": first, "b.csv": second}.items():
        table.to_csv(folder / name, index=False)
    return read_cases([folder / "a.csv", folder / "b.csv"], columns={role: role})


def test_coverage_is_joined_over_files(tmp_path):
    table = weekly(new_cases=COUNTS, coverage=np.linspace(0.3, 1, 8))
    deaths = table.rename(columns={"new_cases": "new_deaths"})
    for pair in ((table[:4], table[4:]), (table[3:], table[:5]), (table, deaths)):
        np.testing.assert_allclose(_read_two(tmp_path, *pair).coverage[::7], table["coverage"])


def test_coverage_that_cannot_be_joined_is_refused(tmp_path):
    cases, deaths = weekly(new_cases=COUNTS, coverage=0.5), weekly(new_deaths=3, coverage=0.9)
    with pytest.raises(InputError, match="both give the coverage, and disagree on 2024-01-06"):
        _read_two(tmp_path, cases, deaths)
    tested = weekly(new_cases=COUNTS, denominator=np.arange(1, 9) * 1000)
    with pytest.raises(InputError, match="each file scales by itself"):
        _read_two(tmp_path, tested[:4], tested[4:], "denominator")


def test_coverage_is_pointed_out_and_used_only_if_named(shared_data):
    path = shared_data.parent / "cases" / "fewer-hospitals-reporting.csv"
    cases = read_cases(path)
    assert cases.coverage is None
    assert "data.columns.coverage=percent_hospitals_reporting" in cases.warnings[0]
    assert list(read_cases(path, columns={"coverage": "percent_hospitals_reporting"}).coverage[[0, -1]]) == [
        0.95,
        0.5,
    ]


def test_new_zealand_by_region(shared_data):
    folder = shared_data / "nz_wastewater"
    rows = read_cases(folder / "samples.csv").readings["concentration"]
    assert (len(rows), rows.site.nunique(), rows.limit.count()) == (19_184, 135, 3_793 + 1_343)
    regions = read_cases([folder / "samples.csv", folder / "sites.csv"], region="together")
    people = pd.read_csv(folder / "sites.csv").groupby("Region").Population.sum()
    assert {name: cases.population for name, cases in regions.items()} == people.to_dict()


def test_a_bare_value_is_a_share_if_its_file_says_so(shared_data):
    folder = shared_data / "flusight"
    regions = read_cases(folder / "ed_shares.csv", region="together", population=folder / "populations.csv")
    assert regions["01"].readings["share"].value[0] == 0.0126
    assert regions.names["36"] == "New York"


def test_read_shows_the_readings(cli, write):
    run = cli("read", f"data.path={write(weekly(gc_per_l=['<500', *LEVELS[1:]]))}", "vector_format=null")
    assert "8 readings up to 2024-02-24, 1 of them non-detects" in run.out
    assert pd.read_csv(run.folder / "readings.csv").limit[0] == 500


def test_arrays_need_no_dates():
    for data in (COUNTS, list(COUNTS), pd.Series(COUNTS), (np.arange(8), COUNTS), {"new_cases": COUNTS}):
        assert list(as_cases(data).series("confirmed")) == list(COUNTS.cumsum())
    states = {"S": 5000 - COUNTS.cumsum(), "I": COUNTS, "R": COUNTS.cumsum() - COUNTS}
    shares = {name: values / 5000 for name, values in states.items()}
    for cases in (
        as_cases({"t": 2 * np.arange(8), **states}),
        as_cases({"t": 2 * np.arange(8), **shares}, 5000),
    ):
        assert (cases.population, list(cases.series("active")[::2])) == (5000, list(COUNTS))
    with pytest.raises(InputError, match="equally long"):
        as_cases({"t": [0, 1], "I": COUNTS})


def test_covariates_keep_their_signs_and_flags_and_serve_every_region(write):
    table = weekly(holiday=COUNTS > 300, mobility=-PROPORTIONS)
    for source in (write(table), table.set_index("date")):
        found = read_covariates(source, region="North").dropna()
        np.testing.assert_allclose(found, table[["holiday", "mobility"]].astype(float))
    assert read_covariates({"x": COUNTS}).index.equals(as_cases(COUNTS).dates)


def test_a_moving_mean_is_read_once_a_week():
    table = pd.DataFrame(
        {"date": pd.date_range("2024-01-01", periods=30), "metric_value": np.linspace(2, 31, 30)}
    )
    rows = read_cases(table.assign(metric="testing_positivity7DayRolling")).readings["share"]
    assert (list(rows.value), set(rows.days)) == ([0.03, 0.1, 0.17, 0.24, 0.31], {7})


def test_a_sample_is_dated_by_when_it_was_taken():
    later = {"Date_of_report": "2024-05-01", "test_result_date": WEEKS + pd.Timedelta(days=2)}
    table = pd.DataFrame({**later, "sample_collect_date": WEEKS, "concentration": LEVELS})
    assert list(read_cases(table).readings["concentration"].date) == list(WEEKS)


def test_the_total_keeps_its_own_share():
    parts = {"A": COUNTS, "B": COUNTS[::-1] + 7, "C": COUNTS**2 // 900}
    parts["US"] = sum(parts.values())
    table = pd.concat(weekly(location=name, new_cases=x, share=x / 1e4) for name, x in parts.items())
    regions = read_cases(table, region="together").known_on(WEEKS[2])
    assert list(regions) == ["A", "B", "C"]
    np.testing.assert_allclose(regions.total["US"].readings["share"].value, parts["US"][:3] / 1e4)


@pytest.mark.parametrize("header", ["copias_por_litro", "SARS-CoV-2 N1 (cp/mL)", "Kopien pro Liter"])
def test_copies_in_a_volume_are_a_concentration_in_any_language(header):
    rows = read_cases(weekly(**{header: ["DNQ", *LEVELS[1:]]})).readings["concentration"]
    np.testing.assert_allclose(rows.value, [np.nan, *LEVELS[1:]])


def test_one_slip_does_not_turn_percentages_into_rates():
    table = pd.DataFrame(
        {"date": pd.date_range("2024-01-01", periods=20), "Positivrate": [12.5] * 19 + [999]}
    )
    with pytest.raises(InputError, match=r"999.*is above 100%"):
        read_cases(table)


def test_a_suppressed_share_is_left_out_with_a_note():
    cases = read_cases(weekly(percent_visits=["<0.5", *(100 * PROPORTIONS[1:])]))
    assert len(cases.readings["share"]) == 7 and "1 cell with only an upper limit" in " ".join(cases.notes)


def test_positives_beside_tests_are_offered_as_a_share():
    with pytest.raises(InputError, match=r"columns\.share=positive_tests data\.columns\.denominator=tests"):
        read_cases(weekly(positive_tests=COUNTS, tests=COUNTS + 2000))


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"gc_per_l": LEVELS}, ""),
        ({"gc_per_l": [*LEVELS[:-1], 1e7]}, ""),
        ({"gc_per_l": np.multiply(LEVELS, [1] * 5 + [1000] * 3)}, "leaps from 3.98e+03 to 1.87e+06"),
        ({"gc_per_l": np.log10(LEVELS)}, "as logarithms would"),
        ({"gc_per_l": LEVELS, "site": [*"aaaabbbb"]}, 'Site "b" begins on 2024-02-03'),
        ({"gc_per_l": LEVELS, "site": [*"aaababbb"]}, ""),
        ({"ed_share": PROPORTIONS}, ""),
        ({"ed_share": [*PROPORTIONS[:-1], 0.9]}, "leaps from 0.032 to 0.9 on 2024-02-24"),
    ],
)
def test_readings_that_would_mislead_a_fit_are_doubted(columns, doubt):
    found = " ".join(doubts(*next(iter(read_cases(weekly(**columns)).readings.items()))))
    assert doubt in found and bool(found) == bool(doubt)


def test_the_last_share_is_revised_as_the_earlier_ones_were():
    snapshots = [
        weekly(ed_share=0.05, as_of=WEEKS[last] + pd.Timedelta(days=3))[: last + 1] for last in range(8)
    ]
    table = pd.concat(snapshots)
    table["ed_share"] = table.ed_share.where(table.as_of - table.date > pd.Timedelta(days=3), 0.035)
    cases = read_cases(table)
    assert cases.readings["share"].value.iloc[-1] == 0.035
    np.testing.assert_allclose(cases.as_revised().as_revised().readings["share"].value, 0.05)


def test_a_floor_is_told_from_the_trough_between_two_waves():
    weeks, dates = np.arange(40), pd.date_range("2024-01-06", periods=40, freq="7D")
    season, waves = 0.01 + 0.05 * np.exp(-(((weeks - 20) / 4) ** 2)), 0.02 * np.exp(np.sin(weeks / 3))
    found = [read_cases(pd.DataFrame({"date": dates, "ed_share": x})) for x in (season, waves, 0.02)]
    assert [floor_of(x.readings["share"]) for x in found] == [pytest.approx(0.01, rel=0.01), None, None]
    assert "background=0.01;" in " ".join(fit(found[0], generation={"mean": 3, "sd": 1.5}).warnings)


def test_a_blank_beside_a_limit_is_not_dropped_silently():
    cases = read_cases(weekly(gc_per_l=[np.nan, *LEVELS[1:]], BG=500))
    assert len(cases.readings["concentration"]) == 7 and "write ND" in cases.warnings[0]


def test_a_nowcast_of_readings_offers_only_a_cure_that_works():
    with pytest.raises(InputError, match=r"as_of\. loss\.completeness is only for counts"):
        nowcast(read_cases(weekly(ed_share=PROPORTIONS)), loss={"completeness": [0.5]})
