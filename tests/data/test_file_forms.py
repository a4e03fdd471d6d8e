import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from data.case_files import assert_reads_as, epidemic, write_in_random_form

from pinn_sir import InputError, read_cases
from pinn_sir.data.parsing import decoding, files


@pytest.mark.parametrize("seed", range(60))
def test_a_known_series_in_a_random_form_reads_back(seed, tmp_path):
    truth = epidemic(seed, days=45)
    path = write_in_random_form(truth, tmp_path, np.random.default_rng(seed))
    assert_reads_as(read_cases(path), truth)


@pytest.mark.parametrize("seed", range(12))
def test_the_reader_of_large_files_agrees(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "LARGE_TEXT", 0)
    truth = epidemic(seed, days=400, size=30)
    path = write_in_random_form(truth, tmp_path, np.random.default_rng(seed))
    assert_reads_as(read_cases(path, repair=False), truth)


def test_thousands_points_far_down_a_large_file_are_not_fractions(write, monkeypatch):
    monkeypatch.setattr(files, "LARGE_TEXT", 0)
    rows = "".join(f"{day};{f'{2 * day:,}'.replace(',', '.')}\n" for day in range(1, 601))
    assert read_cases(write(f"day;confirmed\n{rows}")).series("confirmed")[-1] == 1200


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["São Paulo", "Côte d’Ivoire"]),
        ("cp1252", ["REGIÃO", "Île-de-France"]),
        ("cp932", ["東京都", "大阪府"]),
        ("cp932", ["北海道", "Osaka"]),
        ("cp949", ["서울", "부산"]),
        ("cp949", ["대구", "Seoul"]),
        ("utf-16-be", ["서울", "Zürich"]),
    ],
)
def test_names_survive_their_encoding(encoding, names, truth, write):
    table = pd.concat([truth.assign(region=names[0]), epidemic(1).assign(region=names[1])])
    assert_reads_as(read_cases(write(table, encoding=encoding), region=names[0]), truth)


def test_any_other_encoding_can_be_named(truth, write):
    path = write(truth.assign(region="Москва"), encoding="cp1251")
    assert read_cases(path, encoding="cp1251").name == "Москва"
    with pytest.raises(InputError, match="line 2: the text is not utf-8"):
        read_cases(path, encoding="utf-8")


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "#N/A", "-", "..", "null", "NaN", "?", "<5", "-999"])
def test_a_missing_value_is_unknown(mark, truth, write):
    table = truth.astype({"confirmed": object})
    table.loc[20, "confirmed"] = mark
    confirmed = read_cases(write(table)).series("confirmed")
    np.testing.assert_array_equal(confirmed, truth.confirmed.where(truth.index != 20))


def test_fractional_counts_keep_their_decimal_comma(truth, write):
    truth = truth.assign(confirmed=truth.confirmed + 0.125)
    assert_reads_as(read_cases(write(truth.to_csv(index=False, sep=";", decimal=","))), truth)


def test_a_point_that_nothing_settles_is_asked_about(write):
    path = write("date,confirmed\n2020-03-01,1.234\n2020-03-02,1.567\n2020-03-03,2.001\n")
    with pytest.raises(InputError, match=r"1\.234 could be 1234 or a fraction.*data\.decimal"):
        read_cases(path)
    assert read_cases(path, decimal="comma").series("confirmed")[0] == 1234
    assert read_cases(path, decimal="point").series("confirmed")[0] == 1.234


def test_columns_aligned_with_spaces_and_r_row_names(truth, write):
    assert_reads_as(read_cases(write(truth.to_string(index=False))), truth)
    assert_reads_as(read_cases(write(truth.set_axis(truth.index + 1).to_csv(sep=" ").lstrip())), truth)


def test_units_repeated_headers_and_a_total_line_are_left_out(truth, write):
    header, *rows = truth.to_csv(index=False).splitlines()
    lines = [header, ",people,people,people", *rows[:30], header, *rows[30:], "Total,1,2,3"]
    cases = read_cases(write("\n".join(lines)))
    assert_reads_as(cases, truth)
    assert any("left out" in note for note in cases.notes)


def test_a_table_of_facts_above_the_data_is_passed_over(truth, write):
    facts = "Key,Value\nUpdated,2020-05-01\n" + "".join(f"fact {name},1\n" for name in "abcdefghij")
    assert_reads_as(read_cases(write(f"{facts}\n{truth.to_csv(index=False)}")), truth)


def test_a_stray_byte_in_utf8_is_pointed_out(truth, write):
    content = truth.assign(region="Zürich").to_csv(index=False).encode().replace("ü".encode(), b"\xfc", 1)
    with pytest.raises(InputError, match="line 2: the text is not"):
        read_cases(write(content))


def test_a_workbook_needs_a_sheet_only_if_several_hold_tables(truth, tmp_path):
    path = tmp_path / "report.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Counts of cases", "Provisional"]}).to_excel(book, sheet_name="Notes")
        truth.to_excel(book, sheet_name="Daily", startrow=3, startcol=1, index=False)
    assert_reads_as(read_cases(path), truth)
    with pd.ExcelWriter(path, mode="a") as book:
        epidemic(1).to_excel(book, sheet_name="Other", index=False)
    with pytest.raises(InputError, match=r'"Daily", "Other".*data\.sheet=Daily'):
        read_cases(path)
    assert_reads_as(read_cases(path, sheet="other"), epidemic(1))
    assert_reads_as(read_cases(path, sheet=2), truth)
    with pytest.raises(InputError, match='no sheet "Weekly"'):
        read_cases(path, sheet="Weekly")


@pytest.mark.parametrize(
    "reshape",
    [
        lambda table: table,
        lambda table: table.set_index("date").rename_axis(None),
        lambda table: table.set_index("date").to_period("D"),
        lambda table: table.assign(date=table.date.dt.tz_localize("Asia/Tokyo")),
        lambda table: table.assign(date=table.date.dt.date).convert_dtypes(),
        lambda table: table.astype(str),
        lambda table: table.set_index("date").T,
    ],
)
def test_a_dataframe_reads_and_is_left_as_it_was(reshape, truth):
    frame = reshape(truth)
    before = frame.copy()
    assert_reads_as(read_cases(frame), truth)
    pd.testing.assert_frame_equal(frame, before)


def test_packed_files_read(truth, write, tmp_path):
    text = truth.to_csv(index=False)
    with zipfile.ZipFile(tmp_path / "cases.zip", "w") as archive:
        archive.writestr("cases.csv", text)
    assert_reads_as(read_cases(tmp_path / "cases.zip"), truth)
    assert_reads_as(read_cases(write(gzip.compress(text.encode()), "cases.csv.gz")), truth)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b"date,confirmed\n", "no rows"),
        (bytes(range(256)) * 20, "binary"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"\xd0\xcf\x11\xe0 and so on", r"\.xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"<!DOCTYPE html><p>Not found", "HTML"),
        (b'[{"date": "2020-03-01"}]', "JSON"),
        (b"date,confirmed\n2020-03-01,987\n2020-03-02,1,234\n", "line 3: the row has 3 cells"),
        (b'date,confirmed\n2020-03-01,"5\n2020-03-02,6\n', "line 2: a quotation mark"),
        (b"date,confirmed\n2020-03-01,5\n2020-03-02,6 or 7\n", 'line 3, column "confirmed": "6 or 7"'),
        (b"date,confirmed\n2020-03-01,5\n2020-03-02,inf\n", "not a usable number"),
        (b"date,confirmed\n2020-03-01,\n2020-03-02,\n", "no column of counts"),
        (b"date,confirmed\n1920-03-01,5\n2020-03-02,6\n", "20,000 days"),
        (b"name,confirmed\nA,5\nB,6\n", "no column holds dates"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(content, cause, write):
    with pytest.raises(InputError, match=cause):
        read_cases(write(content))


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(decoding.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_cases(tmp_path / "huge.csv")


def test_the_limit_counts_the_unpacked_size(truth, write, tmp_path, monkeypatch):
    truth.to_excel(tmp_path / "cases.xlsx")
    monkeypatch.setattr(decoding, "MAX_BYTES", (tmp_path / "cases.xlsx").stat().st_size + 1)
    for path in (tmp_path / "cases.xlsx", write(gzip.compress(b"0,0\n" * 100_000), "cases.csv.gz")):
        with pytest.raises(InputError, match="unpacked"):
            read_cases(path)
