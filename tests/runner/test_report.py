import os
import shutil
import warnings
from dataclasses import replace
from io import BytesIO
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright

from pinn_sir import read_cases
from pinn_sir.data.text import tidy
from pinn_sir.reporting.fonts import supply_fonts
from pinn_sir.reporting.rendering import render, render_all
from pinn_sir.reporting.run_folder import Outcome, write_run
from pinn_sir.reporting.style import date_axis, house_style, new_figure
from pinn_sir.text_tables import aligned, cells_of

HOSTILE = "=1+1</title><script>alert(1)</script><img src=x onerror=alert(2)>{{7*7}} $\\frac{$ \"'&amp; 서울"


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome") or lacking("Chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


def open_alone(browser, run, tmp_path):
    """The report, away from its folder as if it had been mailed, and all that it then did."""
    copy = shutil.copy(run.folder / "report.html", tmp_path / "mailed.html")
    # The page forbids scripts as a second defence. Without that, escaping alone must hold.
    page = browser.new_page(viewport={"width": 400, "height": 800}, bypass_csp=True)
    events = []
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == copy.as_uri() or events.append(request.url))
    page.goto(copy.as_uri())
    return page, events


def test_hostile_text_stays_text_in_a_real_browser(browser, cli, regions_file, tmp_path):
    words = [f"data.path={regions_file(HOSTILE, 'b')}", f"data.region={HOSTILE}", "data.population=1e7"]
    fit = cli("fit", *words, "vector_format=null")
    comparison = cli("compare", fit.folder)
    for run in (fit, comparison):
        assert run.status == 0
        page, events = open_alone(browser, run, tmp_path)
        assert events == []
        assert page.locator("script, [onerror]").count() == 0
        assert HOSTILE in page.inner_text("#verdict")
        assert page.inner_text("#command") == run.summary["command_line"]
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == len(list(run.folder.glob("figures/*.png")))
        assert min(widths) > 1000
        assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    assert comparison.table("comparison")["run"][0].startswith("'=1+1")


def test_the_verdict_comes_first_and_the_command_after_repairs_and_warnings(browser, cli, tmp_path):
    run = cli("read", "data=seoul", "vector_format=null")
    page, _ = open_alone(browser, run, tmp_path)
    sections = page.evaluate("[...document.querySelectorAll('section')].map(section => section.id)")
    assert sections[:5] == ["verdict", "figures", "repairs", "warnings", "reproduce"]
    assert run.summary["repairs"][0]["date"] in page.inner_text("#repairs")


def report_of(headline, folder, **more):
    write_run(folder, Outcome(headline, **more), {"command": "read", "config": {}})
    return SimpleNamespace(folder=folder)


def test_a_table_has_a_head_only_if_it_was_printed_with_one_and_none_scrolls_on_a_phone(browser, tmp_path):
    head = ["Region", "Trend", "R_t", "90% band", "Chance of growth", "Doubt"]
    row = ["District of Columbia (11)", "likely declining", "0.96", "0.89 to 1.02", "14%", "reporting lapsed"]
    coefficients = ["  intercept: 9.6 (-114 to 133)", "  active: 0.02 (-0.37 to 0.41)"]
    outlook = [f"  {name:<25}  77%  from {730:>9} to {810:>11}  (623 to 1,052)" for name in ("Ohio", row[0])]
    run = report_of([*aligned([head, row]), *coefficients, *outlook], tmp_path)
    page, _ = open_alone(browser, run, tmp_path)
    assert page.locator("#verdict th").all_text_contents() == head
    fits = "table => table.scrollWidth <= table.clientWidth"
    assert page.evaluate(f"[...document.querySelectorAll('#verdict .scroll')].map({fits})") == [True, True]


def test_a_small_figure_is_not_stretched(browser, tmp_path, monkeypatch):
    drawn = render_all({"observations": lambda: titled("a")}, ["png"])
    monkeypatch.setattr("pinn_sir.reporting.run_folder._rendered", lambda *_: drawn)
    page, _ = open_alone(browser, report_of([], tmp_path, drawn=read_cases("seoul")), tmp_path)
    page.set_viewport_size({"width": 1200, "height": 800})
    assert page.locator("img").bounding_box()["width"] < page.locator("figure").bounding_box()["width"] / 2


def test_a_region_chosen_by_its_code_is_titled_with_its_name(cli, tmp_path, no_figures):
    rows = [f"2024-01-0{day},{place},5" for place in ("36,New York", "01,Alabama") for day in range(1, 9)]
    (tmp_path / "states.csv").write_text("\n".join(["date,location,location_name,new_cases", *rows]))
    run = cli("read", "data.path=states.csv", "data.region=36")
    assert run.out.startswith("New York (36): 8 days")
    assert "<bdi>New York (36)</bdi></h1>" in (run.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ([], ["compartments", "rates", "reproduction"]),
        (["generation.mean=5", "generation.sd=2"], ["reports", "reproduction"]),
    ],
)
def test_a_fit_leads_with_its_trend_and_shows_the_figures_of_its_kind(browser, cli, tmp_path, words, shown):
    run = cli("fit", *words, "vector_format=null")
    page, _ = open_alone(browser, run, tmp_path)
    trend = run.summary["results"]["last_day"]["trend"].capitalize()
    assert run.out.startswith(f"{trend}: R_t is") and page.inner_text("#verdict").split("\n")[0].endswith(
        trend
    )
    captions = page.locator("figcaption:visible").all_inner_texts()
    assert [caption.rpartition("/")[2] for caption in captions] == [f"{name}.png)" for name in shown]


@given(
    st.lists(
        st.lists(st.text("ab =<", min_size=1).map(tidy).filter(bool), min_size=3, max_size=3), min_size=2
    )
)
def test_a_table_for_the_terminal_comes_back_cell_by_cell(rows):
    assert cells_of(aligned(rows)) == rows


@house_style()
def titled(text):
    figure, axes = new_figure(size=(3, 1))
    axes[0, 0].set_title(text)
    return figure


@pytest.mark.parametrize("text", ["서울특별시", "東京都 さいたま"])
def test_korean_and_japanese_labels_are_drawn(text):
    figure = titled(text)
    if supply_fonts(figure):
        lacking("A CJK font")
    with warnings.catch_warnings(action="error"):
        figure.savefig(BytesIO(), format="png")
    assert render(figure, "pdf").startswith(b"%PDF")


def test_a_character_that_no_font_has_gives_one_warning(tmp_path):
    outcome = Outcome([], drawn=replace(read_cases("boarding_school"), name="a\U000e0fff\x1b"))
    with warnings.catch_warnings(action="error"):
        summary = write_run(tmp_path, outcome, {"command": "read", "config": {}}, "pdf")
    assert len(summary["warnings"]) == 1
    assert "No font on this machine has \U000e0fff," in summary["warnings"][0]


@pytest.mark.parametrize(
    ("start", "end", "labels"),
    [
        ("2020-12-10", "2021-02-05", ["15\nDec 2020", "1\nJan 2021", "15\n", "1\nFeb"]),
        ("2020-09-20", "2021-02-05", ["Oct\n2020", "Nov\n", "Dec\n", "Jan\n2021", "Feb\n"]),
        ("2019-06-01", "2024-02-05", ["2020", "2021", "2022", "2023", "2024"]),
    ],
)
def test_a_date_axis_names_each_month_and_year_where_it_begins(start, end, labels):
    _, axes = new_figure(size=(3, 1))
    axes[0, 0].set_xlim(pd.to_datetime([start, end]))
    date_axis(axes[0, 0])
    assert [label.get_text() for label in axes[0, 0].get_xticklabels() if label.get_text()] == labels


def test_a_second_core_renders_the_same_files(monkeypatch):
    def files(threads):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        return render_all({"a": lambda: titled("β"), "b": lambda: titled("γ")}, ["png", "pdf"])

    alone = files("1")
    assert files("2") == alone
    assert b"/FontFile2" in alone["b"][0]["pdf"]  # TrueType
