import pandas as pd
from data.case_files import SERIES, epidemic

from pinn_sir import read_cases
from pinn_sir.reporting.figures.data_figures import observations_figure
from pinn_sir.reporting.rendering import render

HOSTILE = r"=SUM(A1) $\frac{$ <script>alert(1)</script>"


def test_read_lists_each_repair_in_the_terminal_and_the_summary(cli):
    run = cli("read", "data=seoul", "vector_format=null")
    assert run.status == 0
    assert "2020-03-30 (recovered): falls by 1" in run.out
    assert [(each["date"], each["kind"]) for each in run.summary["repairs"]] == [("2020-03-30", "fall")]
    table = run.table("observations")
    assert list(table) == ["date", *SERIES, *(f"{name}_raw" for name in SERIES)]
    assert table.loc[24, ["recovered", "recovered_raw"]].tolist() == [92, 93]


def test_awkward_paths_headers_and_regions_need_only_shell_quoting(cli, write, truth):
    table = pd.concat([truth.assign(region=HOSTILE), epidemic(1).assign(region="서울, 중구")])
    path = write(table.rename(columns={"confirmed": "casi [totale], né"}), "données (2020), v2.csv")
    run = cli(
        "read",
        f"data.path={path}",
        f"data.region={HOSTILE}",
        "data.columns.confirmed=casi [totale], né",
        "data.skip_repairs=[backlog,dip]",
        "vector_format=null",
    )
    assert run.status == 0, run.err
    assert run.table("observations").confirmed.tolist() == truth.confirmed.tolist()
    assert run.summary["data"]["name"] == HOSTILE
    assert run.summary["data"]["population"] is None
    assert "<script>alert" not in (run.folder / "report.html").read_text(encoding="utf-8")


def test_a_name_in_a_figure_is_not_mathtext(truth):
    figure = observations_figure(read_cases(truth[["date", "confirmed"]].assign(region=HOSTILE)))
    assert render(figure).startswith(b"\x89PNG")
    assert [(text.get_text(), text.get_parse_math()) for text in figure.texts] == [(HOSTILE, False)]


def test_a_missing_file_exits_2_with_its_name(cli):
    run = cli("read", "data.path=nowhere.csv")
    assert run.status == 2
    assert "nowhere.csv was not found" in run.err
