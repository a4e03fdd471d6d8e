import numpy as np
import pandas as pd
import pytest

from pinn_sir import InputError, read_cases
from pinn_sir.data.parsing import files
from pinn_sir.data.stored import to_record

SIZE, UNDATED = 240, [0, 1, 2, 3, 5, 100]


def people():
    """The first rows have neither a date nor a number, as a header has not."""
    random = np.random.default_rng(0)
    onset = pd.Timestamp("2024-02-20") + pd.to_timedelta(
        np.sort(random.binomial(90, 0.3, SIZE) * 2 - 30), "D"
    )
    table = pd.DataFrame(
        {
            "case_id": [f"Zq{number}" for number in range(SIZE)],
            "name": [f"Zq{first}{last} Roe" for first in "abcdefghijklmnop" for last in "abcdefghijklmno"],
            "date_of_birth": pd.Timestamp("1950-01-01")
            + pd.to_timedelta(random.integers(20_000, size=SIZE), "D"),
            "date_onset": onset + pd.to_timedelta(random.integers(2, size=SIZE), "D"),
            "date_report": onset + pd.to_timedelta(1 + random.poisson(2, SIZE), "D"),
            "date_of_outcome": onset + pd.Timedelta(days=14),
            "status": random.choice(["Confirmed", "Recovered", "Died"], SIZE),
            "county": random.choice(["North", "South", "Islet"], SIZE, p=[0.49, 0.49, 0.02]),
            "weight": random.normal(70, 9, SIZE).round(1),
            "died": random.integers(2, size=SIZE),
        }
    )
    table.iloc[UNDATED, [2, 3, 4, 5, 8]] = np.nan
    return table.assign(died=table.died.mask(table.index.isin(UNDATED)))


PEOPLE = people()


def assert_counts(cases, dates, series="confirmed", last=None):
    days = pd.date_range(dates.min(), last or dates.max())
    assert list(cases.dates) == list(days)
    np.testing.assert_array_equal(
        cases.series(series), dates.value_counts().reindex(days, fill_value=0).cumsum()
    )


def renamed(*names):
    return PEOPLE[["case_id", "name", "date_onset", "date_report", "weight"]].set_axis(names, axis=1)


FORMS = {
    "as it is": PEOPLE,
    "reversed": PEOPLE.iloc[::-1, ::-1],
    "dates alone": PEOPLE[["status", "date_report", "date_onset"]],
    "numbered": PEOPLE.drop(columns="case_id").assign(case=range(SIZE)),
    "German": renamed("Fallnummer", "Nachname", "Erkrankungsbeginn", "Meldedatum", "Gewicht"),
    "Spanish": renamed(
        "ID de caso", "Nombre", "Fecha de inicio de síntomas", "Fecha de notificación", "Peso"
    ),
    "Chinese": renamed("编号", "姓名", "发病日期", "报告日期", "体重"),
    "unknown": renamed("tunnus", "nimi", "alkoi", "ilmoitettu", "paino"),
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_rows_are_counted_by_onset_and_nobody_is_named(form, large, write, monkeypatch):
    monkeypatch.setattr(files, "LARGE_TEXT", 0 if large else files.LARGE_TEXT)
    text = "Outbreak list\n\n" + FORMS[form].to_csv(index=False, date_format="%d/%m/%Y") + "\n\n"
    cases = read_cases(write(text, encoding="gbk" if form == "Chinese" else "utf-8"))
    assert_counts(cases, PEOPLE.date_onset)
    assert any(f"{len(UNDATED)} of the {SIZE} cases lack this date" in note for note in cases.notes)
    assert bool(cases.triangles) == (form != "unknown")
    assert "Zq" not in repr(to_record(cases))


def test_the_second_date_says_what_was_known():
    cases = read_cases(PEOPLE, as_of="2024-03-15")
    assert_counts(cases, PEOPLE.date_onset[PEOPLE.date_report <= "2024-03-15"], last="2024-03-15")
    assert_counts(read_cases(PEOPLE, columns={"date": "date_report"}), PEOPLE.date_report)
    some = PEOPLE.assign(date_report=PEOPLE.date_report.mask(PEOPLE.index % 50 == 10))
    assert_counts(read_cases(some), PEOPLE.date_onset)
    assert any("lacking for 5 cases" in note for note in read_cases(some).notes)


def test_a_list_by_the_date_of_admission_holds_admissions():
    table = PEOPLE[["case_id", "date_onset"]].rename(columns={"date_onset": "Admission date"})
    assert_counts(read_cases(table), PEOPLE.date_onset, "admissions")


def test_a_small_region_has_zeros_to_the_end_of_the_list():
    own, last = PEOPLE.date_onset[PEOPLE.county == "Islet"], PEOPLE.date_onset.max()
    assert own.max() < last
    assert_counts(read_cases(PEOPLE, region="Islet"), own, last=last)
    assert_counts(
        read_cases(PEOPLE, where={"county": "Islet"}, columns={"report_date": "none"}), own, last=last
    )
    assert_counts(read_cases(PEOPLE, where={"county": "Islet"}), own, last=last)
    assert_counts(read_cases(PEOPLE, region="together")["Islet"], own, last=last)
    assert_counts(read_cases(PEOPLE, region="all"), PEOPLE.date_onset)


def test_a_repeated_id_and_a_mistyped_date_are_warned_of():
    table = pd.concat([PEOPLE, PEOPLE[50:52]]).astype({"date_onset": str})
    table.iloc[0, 3] = "Zq 1"
    cases = read_cases(table)
    assert "data.duplicates" in cases.warnings[0]
    assert "cannot be read" in cases.warnings[1]
    assert "Zq" not in repr(to_record(cases))
    assert_counts(read_cases(table, duplicates="first"), PEOPLE.date_onset)


@pytest.mark.parametrize(
    "options",
    [
        {"region": "Roe"},
        {"where": {"name": "Roe"}},
        {"columns": {"date": "name"}},
        {"columns": {"report_date": "name"}},
        {"columns": {"date": "onset date"}},
        {"line_list": False, "region": "Roe"},
        {"line_list": False, "region": "all"},
    ],
)
def test_no_refusal_names_anybody(options, write):
    with pytest.raises(InputError) as refusal:
        read_cases(write(PEOPLE), **options)
    assert "Zq" not in str(refusal.value)


def test_counts_under_an_unknown_header_are_no_line_list():
    table = PEOPLE.groupby(["date_onset", "county"]).size().reset_index(name="tapaukset")
    for form in (table, table.assign(id=range(len(table)))):
        with pytest.raises(InputError, match=r"usual name.*data\.line_list=true"):
            read_cases(form, region="all")
    assert_counts(read_cases(table, line_list=True, columns={"new_cases": "tapaukset"}), PEOPLE.date_onset)


def test_the_run_folder_names_nobody(cli, write):
    run = cli("read", f"data.path={write(PEOPLE)}", "vector_format=null")
    assert run.status == 0
    texts = [file.read_text(errors="ignore") for file in run.folder.rglob("*") if file.is_file()]
    assert not any(" Roe" in text for text in [*texts, run.out, run.err])


def test_three_hundred_cases(shared_data):
    cases = read_cases(shared_data.parent / "cases" / "line-list.csv")
    assert cases.series("confirmed")[-1] == 285
    assert any('"date_onset": 15 of the 300' in note for note in cases.notes)


@pytest.mark.parametrize("labels", [("child", "adult"), (1, 2)])
def test_a_line_list_is_read_by_group(labels, write):
    table = PEOPLE.assign(band=np.resize([*labels, labels[0], ""], len(PEOPLE)).astype(str))
    groups = read_cases(write(table), columns={"group": "band"})
    dated = table.dropna(subset="date_onset")
    assert groups.kind == "Group"
    assert {name: cases.series("confirmed")[-1] for name, cases in groups.members.items()} == {
        str(label): (dated.band == str(label)).sum() for label in labels
    }
    assert any(f"blank in {(dated.band == '').sum()} rows" in warning for warning in groups.warnings)
