import shutil

import numpy as np
import pandas as pd
import pytest

import pinn_sir
from pinn_sir.data.cases import Cases
from pinn_sir.reporting.plots import list_drawings
from pinn_sir.reporting.run_folder import Outcome, write_run

DATES = pd.date_range("2020-03-01", periods=3)


def write_fit(folder, name, rt, *, seed=0, passed=True, input_hash="a", **config):
    """A run folder with a known R_t."""
    curves = pd.DataFrame({"date": DATES, "r_effective": rt})
    cases = Cases(pd.DataFrame(index=DATES), name=name, input_hash=input_hash)
    outcome = Outcome([], {"mean": {"beta": np.mean(rt)}}, {"curves": curves}, cases=cases, passed=passed)
    provenance = {"command": "fit", "command_line": "", "seed": seed, "config": {"seed": seed, **config}}
    write_run(folder, outcome, provenance)


def test_the_spread_is_over_the_seeds_of_one_setting(tmp_path):
    for seed, last in enumerate([0.7, 0.8, 1.2]):
        write_fit(tmp_path / f"a{seed}", "a", [2, 3, last], seed=seed)
    shutil.copytree(tmp_path / "a0", tmp_path / "a0 again")
    write_fit(tmp_path / "b", "b", [5, 5, 5])
    comparison = pinn_sir.compare(tmp_path, tmp_path / "b")
    assert comparison.table["rt_peak"].tolist() == [3, 3, 3, 3, 5]
    assert comparison.table["run"].is_unique
    spread = comparison.spread.set_index(["group", "quantity"])
    assert spread.loc["a", "rt_last"].tolist() == pytest.approx([3, 0.9, 0.07**0.5, 0.7, 1.2])
    assert set(comparison.spread["group"]) == {"a"}
    assert comparison.seed_gaps()["gap"].tolist() == pytest.approx([0, 0, 0.5 / 0.9])


def test_runs_are_named_by_as_few_settings_as_tell_them_apart(tmp_path):
    write_fit(tmp_path / "1", "a", 1.0, optimizer={"name": "adam", "steps": 5, "rate": 1})
    write_fit(tmp_path / "2", "a", 1.0, optimizer={"name": "lbfgs", "steps": 9})
    write_fit(tmp_path / "10", "b", 1.0)
    write_fit(tmp_path / "11", "b", 1.0, input_hash="revised")
    table = pinn_sir.compare([tmp_path]).table
    assert table["run"].tolist() == ["a optimizer=adam", "a optimizer=lbfgs", "b input=a", "b input=revised"]
    assert table["optimizer.steps"].tolist()[:2] == [5, 9]


def test_failed_and_unfinished_runs_are_never_dropped_silently(tmp_path):
    write_fit(tmp_path / "sweep" / "0", "bad", 1.0, passed=False)
    write_fit(tmp_path / "sweep" / "2", "of an earlier sweep", 1.0)
    (tmp_path / "sweep" / "sweep.csv").write_text(
        "folder,job,outcome,message\n0,x,,\n1,data=y,error,No file\n"
    )
    (tmp_path / "stopped" / ".hydra").mkdir(parents=True)
    (tmp_path / "stopped" / ".hydra" / "config.yaml").touch()
    comparison = pinn_sir.compare(tmp_path)
    assert comparison.table[["run", "outcome"]].to_numpy().tolist() == [
        ["bad", "failed verification"],
        ["data=y", "error"],
    ]
    assert all(text in " ".join(comparison.warnings) for text in ("verification: bad", "No file", "stopped"))


def test_every_setting_gets_a_panel_however_many_there_are(tmp_path, monkeypatch):
    monkeypatch.setattr("pinn_sir.reporting.figures.comparison_figures._PANELS_A_PAGE", 2)
    for name in "abc":
        write_fit(tmp_path / name, name, [1, np.inf, np.nan])
    figures = {name: draw() for name, draw in list_drawings(pinn_sir.compare(tmp_path)).items()}
    titles = {name: [axes.get_title("left") for axes in figure.axes] for name, figure in figures.items()}
    assert titles == {"rt": ["a", "b"], "rt_2": ["c"]}


@pytest.mark.parametrize(
    ("content", "message"), [(None, "No finished run"), ("{", "cannot be read"), ("[]", "not written by")]
)
def test_a_folder_without_a_run_is_an_error(cli, tmp_path, content, message):
    if content:
        (tmp_path / "summary.json").write_text(content)
    run = cli("compare", tmp_path)
    assert run.status == 2
    assert message in run.err


def test_the_command_compares_a_real_sweep_with_a_run_of_another_command(cli, tmp_path):
    sweep = cli("fit", "-m", "data=seoul", "loss=counts", "seed=0,1", "vector_format=null")
    cli("read", "vector_format=null").folder.rename(tmp_path / "data=x, [y]")
    run = cli("compare", sweep.folder, "data=x, [y]", "vector_format=null")
    assert run.status == 0
    table, curves = run.table("comparison"), pd.read_csv(sweep.folder / "1" / "curves.csv")
    assert table["run"].tolist() == ["seoul seed=0", "seoul seed=1", "south_korea seed=0"]
    assert table.loc[1, "rt_last_q95"] == pytest.approx(curves["r_effective_q95"].iloc[-1])
    assert {"spread.csv", "figures/rt.png", "figures/seeds.png"} <= set(run.summary["files"])
    assert run.summary["command_line"] == f"pinn-sir compare {sweep.folder} 'data=x, [y]' vector_format=null"
