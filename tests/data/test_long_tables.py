import sys
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from data.case_files import assert_reads_as, per_report
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from pinn_sir import InputError, read_cases
from pinn_sir.data.covariates import read_covariates

WEEKS = pd.date_range("2023-10-07", periods=20, freq="7D")
MONTHS = pd.date_range("2021-09-01", periods=20, freq="MS")
COUNTS = np.random.default_rng(0).poisson(300 + 200 * np.sin(np.arange(20) / 2))
AGES = {"0-4": (COUNTS, 50_300), "5-64": (2 * COUNTS, 800_700), "65+": (COUNTS // 2, 149_000)}
BY_AGE = pd.concat(
    pd.DataFrame({"date": WEEKS, "age": age, "cases": counts, "population": people})
    for age, (counts, people) in (AGES | {"all ages": (3 * COUNTS + COUNTS // 2, 1_000_000)}).items()
)


def rates(header, decimals=1):
    return BY_AGE[["date", "age"]].assign(
        **{header: (1e5 * BY_AGE.cases / BY_AGE.population).round(decimals)}
    )


def assert_counts(cases, dates, counts):
    known = cases.table.confirmed.dropna()
    assert list(known.index) == list(dates)
    np.testing.assert_allclose(known, np.cumsum(counts), rtol=1e-3)


@pytest.fixture
def case_file(shared_data):
    return lambda name: shared_data.parent / "cases" / f"{name}.csv"


def test_rows_that_differ_are_offered_by_their_values():
    kinds = [
        (virus, kind) for virus in ("Grippe A", "Grippe B", "VRS") for kind in ("positifs", "prélèvements")
    ]
    table = pd.concat(
        pd.DataFrame({"valeur": COUNTS + number, "virus": virus, "mesure": kind, "date": WEEKS})
        for number, (virus, kind) in enumerate(kinds)
    )
    offer = r""""Grippe B", "VRS"\).*\+data\.where\.virus='Grippe A' \+data\.where\.mesure="""
    with pytest.raises(InputError, match=offer):
        read_cases(table)
    assert_counts(read_cases(table, where={"Virus": "vrs", "mesure": "positifs"}), WEEKS, COUNTS + 4)
    both = read_cases(table, where={"virus": ["Grippe A", "Grippe B"], "mesure": "positifs"})
    assert_counts(both, WEEKS, 2 * COUNTS + 2)
    with pytest.raises(InputError, match=r'has no "Grippe C".*"VRS"'):
        read_cases(table, where={"virus": ["Grippe A", "Grippe C"]})
    table.iloc[-25, 1] = "Ｖｒｓ."
    assert_counts(read_cases(table, where={"virus": "VRS", "mesure": "positifs"}), WEEKS, COUNTS + 4)
    with pytest.raises(InputError, match='Did you mean "virus"'):
        read_cases(table, where={"viruss": "VRS"})


def test_several_pathogens(case_file):
    with pytest.raises(InputError, match=r'"Influenza", "RSV".*\+data\.where\.pathogen=Influenza'):
        read_cases(case_file("several-pathogens"))
    cases = read_cases(
        case_file("several-pathogens"), where={"pathogen": "Influenza", "indicator": "detections"}
    )
    assert cases.series("confirmed")[-1] == 9385


@pytest.mark.parametrize(
    ("header", "decimals"),
    [
        ("incidence", 1),
        ("value", 9),
        ("cases", 0),
        ("Cases per 100,000", 0),
        ("Inzidenz", 2),
        ("发病率", 2),
        ("tasa", 1),
    ],
)
def test_rates_are_refused_and_converted_given_their_base(header, decimals):
    table = rates(header, decimals)
    with pytest.raises(InputError, match=r"data\.per=100000"):
        read_cases(table)
    with pytest.raises(InputError, match=r"data\.per=100000"):
        read_cases(table, columns={"new_cases": header})
    expected = table[header][table.age == "all ages"] * 10
    assert_counts(read_cases(table, per=100_000, population=1_000_000), WEEKS, expected)


def test_rates_of_groups_are_added_only_as_counts():
    parts = (BY_AGE.age != "all ages").to_numpy()
    table = rates("incidence", 3)[parts]
    with pytest.raises(InputError, match="never added up"):
        read_cases(table)
    with pytest.raises(InputError, match="each group's population"):
        read_cases(table, per=100_000, population=1_000_000)
    cases = read_cases(table.assign(population=BY_AGE.population[parts]), per=100_000)
    assert_counts(cases, WEEKS, 3 * COUNTS + COUNTS // 2)
    by_region = table.rename(columns={"age": "region"})
    people = {age: size for age, (_, size) in AGES.items()}
    assert_counts(
        read_cases(by_region, region="together", per=100_000, population=people)["0-4"], WEEKS, COUNTS
    )
    assert_counts(
        read_cases(by_region, region="all", per=100_000, population=people), WEEKS, 3 * COUNTS + COUNTS // 2
    )


def test_percentages_units_and_true_fractions():
    table = pd.DataFrame({"date": WEEKS, "value": COUNTS / 10})
    with pytest.raises(InputError, match=r"data\.columns\.share="):
        read_cases(table.rename(columns={"value": "% positive"}), columns={"new_cases": "% positive"})
    with pytest.raises(InputError, match=r"data\.per=1000 "):
        read_cases(table.assign(value=COUNTS, unit="per 1,000"))
    assert_counts(read_cases(table, per=0), WEEKS, COUNTS / 10)
    assert "data.per" in read_cases(table.rename(columns={"value": "new_cases"})).warnings[0]
    assert_counts(read_cases(BY_AGE), WEEKS, 3 * COUNTS + COUNTS // 2)


def test_rates_by_age(case_file):
    for where in ({}, {"age": "total"}):
        with pytest.raises(InputError, match=r"rates.*data\.per=100000"):
            read_cases(case_file("rates-by-age"), where=where)
    cases = read_cases(case_file("rates-by-age"), per=100_000, population=10_000_000)
    total = pd.read_csv(case_file("rates-by-age")).query("age == 'total'").incidence.sum()
    assert cases.series("confirmed")[-1] == pytest.approx(100 * total)


@pytest.mark.parametrize("step", [1, 7])
def test_missing_rows_among_small_counts_may_be_zeros(step):
    counts = np.array([9, 7, 8, 4, 5, 2, 0, 3, 1, 0, 0, 1, 0, 2, 0, 0, 0, 1, 0, 0])
    dates = pd.date_range("2024-01-06", periods=20, freq=f"{step}D")
    table = pd.DataFrame({"date": dates, "new_cases": counts})[counts > 0]
    assert "data.absent=zero" in read_cases(table).warnings[0]
    assert not any("data.absent" in warning for warning in read_cases(table, absent="unknown").warnings)
    assert_counts(read_cases(table, absent="zero"), dates[:18], counts[:18])
    assert_counts(read_cases(table, absent="zero", end=dates[-1]), dates, counts)
    totals = table.assign(confirmed=table.new_cases.cumsum()).drop(columns="new_cases")
    assert_counts(read_cases(totals, absent="zero"), dates[:18], counts[:18])
    large = table.assign(new_cases=table.new_cases * 50)
    assert not any("data.absent" in warning for warning in read_cases(large).warnings)


def test_no_row_for_zero(case_file):
    assert "data.absent=zero" in read_cases(case_file("no-row-for-zero")).warnings[0]
    reports = read_cases(case_file("no-row-for-zero"), absent="zero").increments("confirmed")
    assert (len(reports.counts), (reports.counts == 0).sum()) == (87, 26)


@pytest.mark.parametrize(
    ("header", "style"),
    [
        *(("month", style) for style in ("%Y-%m", "%Y%m", "%b-%y", "%Y-%m-%d")),
        *(("date", style) for style in ("%Y-%m", "%B %Y", "%Y-%m-%d")),
        *(("Monat", "%m.%Y"), ("kuukausi", "%m/%Y"), ("period", "%YM%m"), ("年月", "%Y年%m月")),
    ],
)
def test_a_monthly_count_covers_its_calendar_month(header, style, write):
    table = pd.DataFrame({"cases": COUNTS, header: [month.strftime(style) for month in MONTHS]})
    cases = read_cases(write(table.drop(index=5)))
    kept = MONTHS.delete(5)
    assert_counts(cases, kept + pd.offsets.MonthEnd(), np.delete(COUNTS, 5))
    reports = cases.increments("confirmed")
    np.testing.assert_array_equal(reports.end - reports.start, kept.days_in_month[1:])


def test_months_in_two_columns_in_headers_or_by_a_pattern(write):
    ends = MONTHS + pd.offsets.MonthEnd()
    for month in (MONTHS.month, MONTHS.strftime("%B")):
        assert_counts(
            read_cases(pd.DataFrame({"Year": MONTHS.year, "Month": month, "cases": COUNTS})), ends, COUNTS
        )
    wide = pd.DataFrame([["A", *COUNTS]], columns=["region", *MONTHS.strftime("%Y-%m")])
    assert_counts(read_cases(write(wide)), ends, COUNTS)
    table = pd.DataFrame({"date": MONTHS.strftime("%y|%m"), "cases": COUNTS})
    assert_counts(read_cases(table, date_format="%y|%m"), ends, COUNTS)
    assert_counts(read_cases(pd.DataFrame({"date": MONTHS, "confirmed": COUNTS.cumsum()})), MONTHS, COUNTS)


def test_three_years_of_months(case_file):
    table = pd.read_csv(case_file("monthly"))
    assert_counts(
        read_cases(case_file("monthly")), pd.date_range("2021-01", periods=36, freq="ME"), table.new_cases
    )


def test_dated_by_says_which_end_of_the_week_is_meant():
    table = pd.DataFrame({"date": WEEKS, "new_cases": COUNTS})
    assert_counts(read_cases(table, dated_by="start"), WEEKS + pd.Timedelta(days=6), COUNTS)
    assert_counts(read_cases(table.rename(columns={"date": "week starting"}), dated_by="end"), WEEKS, COUNTS)
    late = pd.concat([table.assign(report_date=WEEKS), table[:-1].assign(report_date=WEEKS[1:], new_cases=7)])
    changes = read_cases(late, dated_by="start").triangles["confirmed"].changes
    assert (changes.report_date - changes.date).dt.days.value_counts().to_dict() == {0: 20, 7: 19}


@pytest.mark.parametrize(
    ("written", "form", "last_day"),
    [("%Y-%W", "%Y-%W", 6), ("%Y-%U", "%Y-%U", 5), ("%G-W%V", "%G-W%V", 6), ("%G/%V", "%Y/%V", 6)],
)
def test_a_week_pattern_dates_each_week_by_its_last_day(written, form, last_day):
    ends = WEEKS + pd.Timedelta(days=last_day - 5)
    table = pd.DataFrame({"date": (ends - pd.Timedelta(days=6)).strftime(written), "new_cases": COUNTS})
    assert_counts(read_cases(table, date_format=form), ends, COUNTS)


def test_iso_weeks_under_another_pattern_name_the_key():
    table = pd.DataFrame({"date": ["2020-51", "2020-52", "2020-53", "2021-01"], "new_cases": [5, 3, 6, 2]})
    for options in ({}, {"date_format": "%Y-%W"}):
        with pytest.raises(InputError, match=r"data\.date_format=iso_week"):
            read_cases(table, **options)


def test_serial_dates_of_a_1904_workbook(truth, tmp_path):
    book = Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(list(truth))
    for day, *counts in truth.itertuples(index=False):
        book.active.append([(day - datetime(1904, 1, 1)).days, *counts])
    book.save(tmp_path / "mac.xlsx")
    assert_reads_as(read_cases(tmp_path / "mac.xlsx"), truth)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["日期", "新增确诊"]),
        ("gbk", ["日期", "病例"]),
        ("cp949", ["날짜", "신규 확진자"]),
        ("cp932", ["日付", "新規陽性者数"]),
    ],
)
def test_east_asian_files_need_no_options(encoding, names, truth, write):
    table = per_report(truth)[["date", "confirmed"]].set_axis(names, axis=1)
    assert_reads_as(read_cases(write(table, encoding=encoding)), truth[["date", "confirmed"]])


def test_parquet(truth, tmp_path, write, monkeypatch):
    pytest.importorskip("pyarrow")
    truth.assign(date=truth.date.dt.date).to_parquet(path := tmp_path / "flu.parquet")
    assert read_cases(path).name == "flu"
    assert_reads_as(read_cases(path), truth)
    with pytest.raises(InputError, match="not a readable Parquet"):
        read_cases(write(path.read_bytes()[:200], "cut.parquet"))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"\[parquet\]"):
        read_cases(path)


def test_johns_hopkins_names_are_found_in_oxcgrt(shared_data):
    table = pd.read_csv(next((shared_data / "oxcgrt").iterdir())).query("Jurisdiction == 'NAT_TOTAL'")
    for name, code in {
        "Congo (Kinshasa)": "COD",
        "Congo (Brazzaville)": "COG",
        "West Bank and Gaza": "PSE",
    }.items():
        expected = table.set_index("CountryCode")["01Jun2020"][code]
        assert read_covariates("oxcgrt", region=name).stringency["2020-06-01"] == expected
