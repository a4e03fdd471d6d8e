import numpy as np
import pandas as pd
import pytest

from pinn_sir import InputError, read_cases
from pinn_sir.data.covariates import read_covariates
from pinn_sir.data.reading import list_regions
from pinn_sir.data.sources import published_phases

SERIES = ["confirmed", "recovered", "deaths", "active"]


@pytest.fixture(scope="module")
def read(shared_data):
    """The whole of a published series, read once."""
    known = {}

    def whole(name, region=None):
        if (name, region) not in known:
            known[name, region] = read_cases(name, region=region, end="2030-01-01")
        return known[name, region]

    return whole


@pytest.mark.parametrize("name", ["south_korea", "seoul", "busan", "daegu", "japan_early", "boarding_school"])
def test_the_bundled_series_come_through_unchanged(name):
    cases = read_cases(name)
    used, raw = cases.table[SERIES].to_numpy(), cases.table.drop(columns=SERIES).to_numpy()
    np.testing.assert_allclose(used, raw, atol=1 if name == "seoul" else 0)
    assert [each.kind for each in cases.repairs] == (["fall"] if name == "seoul" else [])
    assert not cases.warnings


def test_a_path_inherits_nothing_from_the_data_set(write, truth):
    assert read_cases(name="south_korea", path=write(truth)).population is None


def test_the_published_phases_follow_each_other():
    phases = published_phases()
    assert len(phases) == 24
    assert (phases.start[1:].to_numpy() - phases.end[:-1].to_numpy() == pd.Timedelta(days=1)).all()


def test_japan_is_the_sum_of_its_three_locations(shared_data, read):
    cases = read_cases("japan")
    assert len(cases.dates) == 788
    for table in (cases.table, read("japan").table):
        assert list(table.loc["2022-03-30", SERIES]) == [6_452_108, 6_008_253, 27_913, 415_942]
        assert list(table.loc["2022-04-03", SERIES]) == [6_653_841, 6_164_792, 28_248, 460_801]
    missing = cases.dates[cases.table.confirmed.isna()].strftime("%m-%d")
    assert list(missing) == ["02-08", "02-09", "02-11", "02-15", "02-16"]


def test_japans_recoveries_end_and_its_returnees_vanish(read):
    cases = read("japan")
    assert cases.table.recovered["2022-09-26"] == 20_321_911
    assert cases.table.loc["2022-09-27":, ["recovered", "active"]].isna().all(axis=None)
    assert any('"Returnee" drops to zero' in note and "2022-09-27" in note for note in cases.notes)


QUIRKS = {
    ("japan", None): """
        2022-03-17 all swap, 2021-06-09 deaths dip, 2021-10-14 recovered dip, 2023-03-13 confirmed dip,
        2020-02-25 recovered, 2023-01-19 deaths, 2023-04-22 deaths, 2023-05-02 confirmed,
        2020-04-22 deaths backlog, 2020-05-09 recovered backlog, 2021-10-30 confirmed backlog,
        2021-10-30 recovered backlog, 2022-09-27 recovered stop""",
    ("japan_prefectures", "Tokyo"): """
        2020-05-08 recovered backlog, 2020-11-09 confirmed, 2021-10-29 confirmed backlog, 2022-03-16 all swap,
        2022-09-27 recovered stall""",
    ("japan_mhlw", None): """
        2020-02-17 recovered, 2020-04-22 recovered backlog, 2020-05-08 recovered backlog,
        2020-04-22 deaths backlog, 2020-02-14 active balance""",
    ("italy", None): """
        2020-06-19 confirmed, 2020-06-24 deaths, 2024-01-05 deaths, 2024-02-23 deaths, 2023-07-01 recovered,
        2024-02-23 recovered, 2024-06-13 recovered, 2020-08-15 deaths backlog, 2024-04-10 recovered backlog,
        2025-01-02 recovered backlog, 2020-11-04 active balance""",
    ("jhu", "France"): "2020-04-04 confirmed fall, 2020-04-12 confirmed backlog",
    ("jhu", "Spain"): "2021-03-02 confirmed fall, 2020-05-25 deaths fall",
    ("jhu", "Italy"): "2021-06-15 recovered backlog, 2021-08-05 recovered stop",
    ("jhu", "Japan"): "2020-10-31 recovered, 2020-11-15 recovered dip",
    ("jhu", "United Kingdom"): "2020-04-13 recovered stop",
    ("jhu", "Belgium"): "2020-11-12 recovered stop",
    ("jhu", "US"): "2020-12-14 recovered stop",
    ("jhu", "Sweden"): "2020-02-01 recovered late_start",
}


@pytest.mark.parametrize(("name", "region"), QUIRKS)
def test_each_known_quirk_is_reported_and_no_total_falls(name, region, read):
    cases = read(name, region)
    reported = [f"{each.date} {each.series} {each.kind}" for each in cases.repairs]
    quirks = [quirk.strip() for quirk in QUIRKS[name, region].split(",")]
    assert [quirk for quirk in quirks if not any(line.startswith(quirk) for line in reported)] == []
    assert all((cases.increments(series).counts >= 0).all() for series in SERIES[:3])


def test_the_prefectures_add_up_to_the_next_days_domestic_deaths(read):
    cases = read("japan_prefectures", "all")
    domestic = read("japan", "Domestic").table.deaths_raw.shift(-1).reindex(cases.dates)
    assert (cases.table.deaths_raw == domestic).sum() >= 1100
    assert np.isnan(cases.table.confirmed["2023-01-02"])
    assert any("one day earlier" in note for note in cases.notes)
    assert len(list_regions("japan_prefectures")) == 47
    assert read("japan_prefectures", "Tokyo").population == 13_920_663


def test_the_ministrys_four_files_join(read):
    last = read("japan_mhlw").table.loc["2020-10-31"]
    assert list(last[[*SERIES, "active_raw"]]) == [100_762, 91_877, 1_765, 7_120, 6_246]
    assert read("japan_mhlw").table.deaths.first_valid_index() == pd.Timestamp("2020-02-14")


def test_italys_total_of_positives_is_the_active_count(read, shared_data):
    cases = read("italy")
    published = pd.read_csv(next((shared_data / "italy").glob("*.csv")))
    np.testing.assert_array_equal(cases.table.active_raw, published.totale_positivi)
    np.testing.assert_array_equal(cases.table.confirmed_raw, published.totale_casi)
    assert any("on 13 of the days" in each.message for each in cases.repairs)


@pytest.mark.parametrize(
    ("region", "population"), [("Japan", 126_476_458), ("Italy", 60_461_828), ("Nauru", None), ("Niue", None)]
)
def test_populations_come_from_the_countrys_own_row(region, population, read):
    assert read("jhu", region).population == population


def test_johns_hopkins_countries_are_their_own_row_or_the_sum_of_their_provinces(read, shared_data):
    rows = pd.read_csv(shared_data / "jhu" / "time_series_covid19_confirmed_global.csv", index_col=[1, 0])
    last = rows["3/9/23"]
    for country in ("Canada", "Australia", "China", "Korea, South", "Taiwan*", "Namibia"):
        assert read("jhu", country).table.confirmed.iloc[-1] == last[country].sum()
        assert read("jhu", country).has("recovered")
        assert read("jhu", country).population > 2e6
    assert read("jhu", "France").table.confirmed.iloc[-1] == last["France"].max()
    assert read("jhu", "Japan").table.confirmed["2022-03-30"] == 6_513_370
    assert len(list_regions("jhu")) == 201


def test_guyanas_withdrawn_cases_are_a_correction_and_no_restart(read):
    cases = read("jhu", "Guyana")
    assert cases.table.confirmed.iloc[-1] == cases.table.confirmed_raw.iloc[-1]


def test_johns_hopkins_recoveries_end_everywhere(read):
    for region in ("Japan", "Pitcairn Islands", "all"):
        assert read("jhu", region).table.recovered["2021-08-05":].isna().all()
    assert not read("jhu", "Sweden").has("active")


def test_a_province_without_recoveries_is_read_from_the_other_files(read):
    assert read("jhu", "Ontario").has("deaths")
    assert not read("jhu", "Ontario").has("recovered")


def test_the_publishers_files_read_as_a_users_own(read, shared_data):
    own = read_cases(shared_data / "jhu" / "time_series*", region="Italy")
    pd.testing.assert_frame_equal(own.table, read("jhu", "Italy").table)
    own = read_cases(shared_data / "japan" / "covid_jpn_total.csv", region="all")
    pd.testing.assert_frame_equal(own.table, read("japan").table)


def test_a_simulation_with_day_numbers_and_look_alikes(shared_data):
    path = shared_data / "gostic2020" / "gostic_toy_rt.csv"
    with pytest.raises(InputError, match='"incidence", "obs_cases", "obs_incidence"'):
        read_cases(path)
    cases = read_cases(path, columns={"new_cases": "obs_cases"})
    np.testing.assert_array_equal(cases.series("confirmed"), pd.read_csv(path).obs_cases.cumsum())
    assert not cases.has("active")


def test_stringency_is_the_countrys_own_row_and_tests_are_summed(shared_data):
    rows = pd.read_csv(next((shared_data / "oxcgrt").glob("*.csv")), usecols=[1, 6, 207], index_col=[0, 1])
    stringency = read_covariates("oxcgrt", region="US").stringency
    assert stringency["2020-07-19"] == rows.loc[("United States", "NAT_TOTAL"), "19Jul2020"].item()
    assert read_covariates("japan", ["Tested"]).Tested["2020-02-06"] == 132 + 566
