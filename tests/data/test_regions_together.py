import numpy as np
import pandas as pd
import pytest
from data.case_files import epidemic, per_report

from pinn_sir import InputError, read_cases
from pinn_sir.data.parsing import files

WAVE = per_report(epidemic(days=40))[["date", "confirmed"]].rename(columns={"confirmed": "value"})
PARTS = {
    "01": WAVE,
    "02": WAVE[25:31].assign(value=[1, 2, 4, 7, 9, 15]),
    "04": WAVE.drop(index=[10, 11]).assign(value=lambda table: table.value // 3),
    "10": WAVE.assign(value=0),
}
TABLE = pd.concat([part.assign(location=code) for code, part in PARTS.items()])
PEOPLE = """location,location_name,population
01,Alabama,500000
02,Alaska,70000
04,Arizona,750000
10,Delaware,100000
"""


@pytest.mark.parametrize("large", [False, True])
def test_regions_that_start_late_have_gaps_or_only_zeros(large, write, monkeypatch):
    monkeypatch.setattr(files, "LARGE_TEXT", 0 if large else files.LARGE_TEXT)
    regions = read_cases(write(TABLE), region="together", population=write(PEOPLE, "people.csv"))
    assert (list(regions), regions.failures) == (list(PARTS), {})
    assert [cases.population for cases in regions.values()] == [500_000, 70_000, 750_000, 100_000]
    for code, part in PARTS.items():
        # Alone, the few rising counts of 02 would pass for a total.
        np.testing.assert_array_equal(regions[code].table.confirmed.dropna(), part.value.cumsum())
        assert regions[code].name == code
    early = regions.known_on(WAVE.date[20])
    assert (list(early), list(early.failures)) == (["01", "04", "10"], ["02"])


def test_a_region_that_fails_is_named_and_the_rest_are_read():
    table = pd.concat([TABLE, WAVE[:1].assign(location="04", value=1)])
    regions = read_cases(table, region="together", population={"01": 5e5, "04": 7e5, "10": 1e5})
    assert list(regions) == ["01", "10"]
    assert 'no population for "02"' in regions.failures["02"]
    assert "duplicate rows" in regions.failures["04"]
    with pytest.raises(InputError, match="no column of regions"):
        read_cases(WAVE, region="together")


@pytest.mark.parametrize("name", ["US", "Total"])
def test_the_whole_is_not_one_of_the_regions(name, write):
    parts = TABLE[TABLE.location != "02"]
    table = pd.concat([parts, parts.groupby("date", as_index=False).value.sum().assign(location=name)])
    table = pd.concat([table, WAVE.assign(location="05", value=0)])
    table.loc[table.location.isin([name, "10"]), "value"] += 5
    assert list(read_cases(table, region="together")) == ["01", "04", "10", "05"]
    people = write(PEOPLE + "05,Arkansas,1\n", "people.csv")
    assert read_cases(table, region="all", population=people).population == 1_350_001


@pytest.mark.parametrize(
    "text",
    [PEOPLE, "Einwohner;Kennziffer\n500.000;1\n750.000;4\n", "code\tresidents\n04\t750,000\n01\t500,000\n"],
)
def test_a_table_of_populations_serves_one_region_or_a_sum(text, write):
    people = write(text, "people.csv")
    assert read_cases(TABLE, region="04", population=people).population == 750_000
    assert read_cases(TABLE, region="01+04", population=people).population == 1_250_000


def test_a_population_that_is_no_number_and_no_file():
    with pytest.raises(InputError, match="neither a number nor a file"):
        read_cases(WAVE, population="9 million")
    with pytest.raises(InputError, match="the cases name none"):
        read_cases(WAVE, population={"01": 5e5})


@pytest.mark.slow
def test_each_flusight_vintage_is_recovered(shared_data):
    folder = shared_data / "flusight"
    regions = read_cases(folder / "vintages.csv.gz", region="together", population=folder / "populations.csv")
    assert (len(regions), regions.failures, regions["06"].population) == (52, {}, 39_431_263)
    vintages = pd.read_csv(folder / "vintages.csv.gz", dtype={"location": str}).dropna()
    for day in ("2023-12-20", "2025-02-05"):
        known = regions.known_on(day)
        for code, rows in vintages[vintages.as_of == day].groupby("location"):
            np.testing.assert_array_equal(known[code].triangles["confirmed"].counts(), rows.value)
            assert known[code].series("confirmed")[-1] == rows.value.sum()


def test_read_shows_every_region_and_other_commands_take_one(cli, write):
    keys = [f"data.path={write(TABLE)}", "data.region=together", "vector_format=null"]
    run = cli("read", *keys, f"data.population={write(PEOPLE.replace('02,', '03,'), 'people.csv')}")
    assert run.status == 0
    assert (list(run.summary["results"]["regions"]), list(run.summary["results"]["failures"])) == (
        ["01", "04", "10"],
        ["02"],
    )
    assert run.table("observations").groupby("region").confirmed.max()[1] == WAVE.value.sum()
    assert "one region at a time" in cli("estimate", *keys).err


def test_a_region_that_is_named_like_a_total_is_not_dropped_silently():
    table = pd.DataFrame({"north": [4, 9, 2, 7], "south": [8, 3, 6, 1], "nation": [1, 0, 2, 1]})
    table = table.assign(date=pd.date_range("2024-01-01", periods=4)).melt(
        "date", None, "region", "new_cases"
    )
    regions = read_cases(table, region="together")
    assert list(regions) == ["north", "south"]
    assert any('"nation" are left out' in note for note in regions.notes)


def test_a_region_chosen_by_its_code_has_its_name_too(write):
    people = write(PEOPLE, "people.csv")
    cases = read_cases(TABLE, region="04", population=people)
    assert (cases.name, cases.title) == ("04", "Arizona (04)")
    assert read_cases(TABLE, region="all", population=people).full_name == ""
