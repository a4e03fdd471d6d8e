import numpy as np
import pandas as pd
import pytest
from data.case_files import assert_reads_as, epidemic, per_report

from pinn_sir import InputError, read_cases
from pinn_sir.data.covariates import read_covariates
from pinn_sir.data.reading import list_regions

PARTS = {"São Paulo": epidemic(1), "Korea, South": epidemic(2, size=400), "NA": epidemic(3, size=250)}
COUNTS = ["confirmed", "recovered", "deaths"]


def added(*tables):
    return pd.concat(tables).groupby("date", as_index=False)[COUNTS].sum()


def long(parts, header="region"):
    return pd.concat([table.assign(**{header: name}) for name, table in parts.items()], ignore_index=True)


def wide(series):
    table = long(PARTS).pivot(index="region", columns="date", values=series)
    return table.rename(columns=lambda day: f"{day.month}/{day.day}/{day:%y}").reset_index().assign(Lat=1.5)


WHOLE = added(*PARTS.values())


@pytest.mark.parametrize(
    ("asked", "name"), [("sao paulo", "São Paulo"), ("South Korea", "Korea, South"), ("NA", "NA")]
)
def test_a_region_is_found_in_any_spelling(asked, name, write):
    cases = read_cases(write(long(PARTS)), region=asked)
    assert cases.name == name
    assert_reads_as(cases, PARTS[name])


def test_a_missing_or_unknown_region_lists_names():
    with pytest.raises(InputError, match=r'3 regions: "São Paulo".*data\.region=all'):
        read_cases(long(PARTS))
    with pytest.raises(InputError, match='nearest names are "São Paulo"'):
        read_cases(long(PARTS), region="San Paolo")


@pytest.mark.parametrize("name", [None, "Total", "ALL", "全国", "Grand total", "Brazil", ""])
def test_all_never_counts_a_total_row_twice(name, write):
    table = long(PARTS if name is None else {name: WHOLE} | PARTS)
    assert_reads_as(read_cases(write(table), region="all"), WHOLE)
    if name != "Brazil":
        assert list_regions(table) == list(PARTS)


def test_subtotals_and_groups_are_counted_once():
    one, two, three = PARTS.values()
    assert_reads_as(read_cases(long(PARTS | {"North total": added(one, two)}), region="all"), WHOLE)
    by_sex = long({"F": one, "M": two, "Both sexes": added(one, two)}, "sex").assign(country="A")
    table = pd.concat([by_sex, three.assign(country="B", sex="F")])
    assert_reads_as(read_cases(table, region="all"), WHOLE)
    assert_reads_as(read_cases(table, region="A"), added(one, two))


def test_a_region_as_large_as_the_rest_is_still_added(truth):
    parts = {
        name: truth.assign(**(truth[COUNTS] * share).astype(int))
        for name, share in zip("ABC", (0.5, 0.3, 0.2), strict=True)
    }
    assert_reads_as(read_cases(long(parts), region="all"), added(*parts.values()))


def test_regions_can_be_added_by_name_or_picked_within_their_country():
    one, two, three = PARTS.values()
    assert_reads_as(read_cases(long(PARTS), region="São Paulo+NA"), added(one, three))
    table = long({"A": one, "B": two}, "country").assign(province="North")
    with pytest.raises(InputError, match='"A/North", "B/North"'):
        read_cases(table, region="North")
    assert_reads_as(read_cases(table, region="B/North"), two)


def test_an_unusual_region_header_is_never_taken_for_duplicates():
    table = long(PARTS, "Bundesland")
    with pytest.raises(InputError, match=r"data\.columns\.region=Bundesland"):
        read_cases(table)
    assert_reads_as(read_cases(table, region="NA"), PARTS["NA"])
    assert_reads_as(read_cases(table, region="all"), WHOLE)


@pytest.mark.parametrize("blank", [np.nan, 0])
@pytest.mark.parametrize("days", [[40], list(range(50, 70))], ids=["one day", "to the end"])
def test_a_regions_blank_does_not_make_the_total_fall(blank, days):
    table = long(PARTS).astype({"confirmed": float})
    table.loc[days, "confirmed"] = blank
    confirmed = read_cases(table, region="all", repair=False).series("confirmed")
    np.testing.assert_array_equal(confirmed, WHOLE.confirmed.mask(WHOLE.index.isin(days)))


def test_a_large_region_that_enters_late_leaves_the_total_unknown_before():
    cases = read_cases(long(PARTS).drop(index=range(40)), region="all")
    known = cases.table.confirmed["2020-03-20":].dropna()
    np.testing.assert_array_equal(known, WHOLE.confirmed[40:])


def test_a_merged_cell_names_the_rows_below_it():
    table = long(PARTS)
    table["region"] = table.region.mask(table.region.duplicated(), "")
    assert_reads_as(read_cases(table, region="NA"), PARTS["NA"])


def test_a_tiny_regions_blank_keeps_its_last_value(truth):
    village = truth.assign(confirmed=3, recovered=0, deaths=0)
    cases = read_cases(long({"City": truth, "Village": village.drop(index=40)}), region="all")
    assert_reads_as(cases, added(truth, village))


def test_daily_counts_of_regions_add_up():
    assert_reads_as(
        read_cases(long({name: per_report(part) for name, part in PARTS.items()}), region="all"), WHOLE
    )


def test_wide_files_by_list_pattern_or_folder(write, tmp_path):
    paths = [write(wide(series), f"series_{series}_global.csv") for series in COUNTS]
    for source in (paths, tmp_path, tmp_path / "series_*.csv", f"[{','.join(map(str, paths))}]"):
        assert_reads_as(read_cases(source, region="Korea, South"), PARTS["Korea, South"])
    assert_reads_as(read_cases(paths, region="all"), WHOLE)


def test_a_file_without_a_telling_name_is_given_its_role(write):
    paths = [write(wide("confirmed"), "a.csv"), write(wide("deaths"), "b.csv")]
    with pytest.raises(InputError, match="both give confirmed"):
        read_cases(paths, region="NA")
    cases = read_cases(paths, region="NA", columns={"confirmed": "a.csv", "deaths": "b.csv"})
    assert_reads_as(cases, PARTS["NA"].drop(columns="recovered"))


def test_a_column_for_each_region(write):
    table = long(PARTS | {"Total": WHOLE}).pivot(index="date", columns="region", values="confirmed")
    path = write(table.reset_index(), "total_cases.csv")
    assert_reads_as(read_cases(path, region="São Paulo"), PARTS["São Paulo"][["date", "confirmed"]])
    assert_reads_as(read_cases(path, region="all"), WHOLE[["date", "confirmed"]])
    assert sorted(list_regions(path)) == sorted(PARTS)
    with pytest.raises(InputError, match='nearest names are "São Paulo"'):
        read_cases(path, region="San Paolo")


def test_a_column_that_names_the_series():
    table = long(PARTS).melt(["date", "region"], var_name="indicator")
    assert_reads_as(read_cases(table, region="all"), WHOLE)


def test_files_split_by_series_period_or_region(truth, write):
    by_series = [
        write(truth[["date", name]].set_axis(["date", "value"], axis=1), f"{name}.csv") for name in COUNTS
    ]
    assert_reads_as(read_cases(by_series), truth)
    assert_reads_as(read_cases([write(truth[:40], "one.csv"), write(truth[35:], "two.csv")]), truth)
    by_region = [write(part.assign(region=name), f"{name}.csv") for name, part in PARTS.items()]
    assert_reads_as(read_cases(by_region, region="all"), WHOLE)


def test_covariates_come_through_the_same_reader(write):
    text = "Mobility report\nDatum;Land;Mobilität;Tests\n13.03.2020;A;-1,5;1.200\n15.03.2020;A;-20,25;900\n"
    table = read_covariates(write(text, encoding="cp1252"))
    assert list(table.index) == list(pd.date_range("2020-03-13", "2020-03-15"))
    np.testing.assert_array_equal(table, [[-1.5, 1200], [np.nan, np.nan], [-20.25, 900]])
    from_wide = read_covariates(write(wide("deaths"), "burials.csv"), region="NA")
    np.testing.assert_array_equal(from_wide["burials"], PARTS["NA"].deaths)
    with pytest.raises(InputError, match='Did you mean "Tests"'):
        read_covariates(write(text), ["Test"])
