"""What Hydra's users expect of any Hydra program."""

import json
import shutil
from importlib.resources import files
from pathlib import Path

import pytest
import yaml

import pinn_sir
from pinn_sir.commands.cli import main

pytestmark = pytest.mark.usefixtures("no_figures")
CALLBACK = """
import json, os
from hydra.experimental.callback import Callback

class Log(Callback):
    def __init__(self, path):
        self.path = path

    def note(self, *entry):
        with open(self.path, "a") as log:
            print(json.dumps(entry), file=log)

    def on_run_start(self, config, config_name): self.note("run_start", config_name)
    def on_run_end(self, config, config_name, job_return): self.note("run_end", job_return.return_value)
    def on_multirun_start(self, config, **_): self.note("multirun_start")
    def on_multirun_end(self, config, **_): raise ValueError("no mail server")
    def on_job_start(self, config, task_function): self.note("job_start", os.getcwd(), os.environ.get("MINE"))
    def on_job_end(self, config, job_return): self.note("job_end", job_return.status.name)
"""


@pytest.fixture
def logged(cli, tmp_path):
    """Run a command with a callback from the working folder, and give what the callback saw too."""
    (tmp_path / "logging_callback.py").write_text(CALLBACK)
    callback = f"+hydra.callbacks.log={{_target_:logging_callback.Log,path:'{tmp_path / 'log'}'}}"

    def run(*words):
        done = cli(*words, callback, "vector_format=null")
        return done, [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]

    return run


def test_a_run_changes_folder_calls_back_returns_its_objective_and_leaves_hydras_files(logged, tmp_path):
    shutil.copy(str(files("pinn_sir.data") / "tables" / "busan.csv"), tmp_path / "my cases.csv")
    run, log = logged(
        "read",
        "data.path=my cases.csv",
        "objective=days",
        "hydra.job.chdir=true",
        "+hydra.job.env_set.MINE=x",
    )
    assert run.status == 0, run.err
    assert log == [
        ["run_start", "read"],
        ["job_start", str(run.folder), "x"],
        ["job_end", "COMPLETED"],
        ["run_end", 26],
    ]
    assert Path.cwd() == tmp_path
    stored = {path.stem: yaml.safe_load(path.read_bytes()) for path in run.folder.glob(".hydra/*.yaml")}
    assert stored["overrides"] == ['data.path="my cases.csv"', 'objective="days"', "vector_format=null"]
    assert stored["hydra"]["hydra"]["runtime"]["output_dir"] == str(run.folder)
    assert stored["config"]["data"]["path"] == run.summary["config"]["data"]["path"] == "my cases.csv"


def test_a_sweep_calls_back_for_each_job_and_a_callbacks_error_is_a_warning(logged, regions_file, tmp_path):
    # With chdir, a region must not be taken for the folder of the same name.
    (tmp_path / "a").mkdir()
    run, log = logged(
        "read", "-m", f"data.path={regions_file('a').name}", "data.region=a,b", "hydra.job.chdir=true"
    )
    assert run.table("sweep")["exit_status"].tolist() == [0, 2]
    assert log == [
        ["multirun_start"],
        ["job_start", str(run.folder / "0"), None],
        ["job_end", "COMPLETED"],
        ["job_start", str(run.folder / "1"), None],
        ["job_end", "FAILED"],
    ]
    assert "Log.on_multirun_end raised ValueError('no mail server')" in run.err
    assert 'data.region="b"' in yaml.safe_load((run.folder / "1" / ".hydra" / "overrides.yaml").read_bytes())


@pytest.mark.slow
def test_optuna_finds_the_recovery_rate_that_fits_best_and_resumes(cli, tmp_path):
    search = [
        "fit",
        "-m",
        "hydra/sweeper=optuna",
        "data=busan",
        "loss=levels",
        "vector_format=null",
        "hydra.sweeper.n_trials=6",
    ]
    run = cli(*search, "model.rates.gamma=tag(log,interval(0.02,0.2))", "objective=verdict.rk4_against_data")
    table, best = run.table("sweep"), yaml.safe_load((run.folder / "optimization_results.yaml").read_bytes())
    assert len(table) == table["job"].nunique() == 6
    assert best["best_value"] == pytest.approx(table["objective"].min())
    assert "best_params" in run.out
    (gamma,) = best["best_params"].values()
    alone = pinn_sir.fit(pinn_sir.read_cases("busan"), rates={"gamma": gamma}, loss="levels")
    assert alone.verdict.rk4_against_data == pytest.approx(best["best_value"])

    resumed = cli("fit", f"resume={run.folder}").table("sweep")
    assert resumed["job"].equals(table["job"])
    assert (resumed["outcome"] == "finished earlier").tolist() == (table["outcome"] == "finished").tolist()


@pytest.mark.slow
def test_a_search_goes_on_past_a_failed_job_and_explains_a_wrong_objective(cli, regions_file):
    search = [
        "read",
        "-m",
        "hydra/sweeper=optuna",
        f"data.path={regions_file('a', 'b, c')}",
        "vector_format=null",
    ]
    assert "objective=NAME" in cli(*search).err
    assert (
        "Did you mean days?"
        in cli(*search, "data.region=a", "objective=dais", "hydra.sweeper.n_trials=1").err
    )
    run = cli(
        *search,
        *("data.region=a,nowhere,b, c", "objective=series.confirmed.last_value"),
        *("hydra.sweeper.n_trials=5", "hydra.sweeper.direction=maximize"),
    )
    assert set(run.table("sweep")["exit_status"]) == {0, 2}
    assert "b, c" in run.out.partition("best_params")[2]


def test_folders_that_the_first_release_wrote_are_compared_resumed_and_continued(cli, tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "runs_0_1", tmp_path / "old")
    assert pinn_sir.compare(old).table["command"].tolist() == ["estimate", "fit"]
    assert "already finished" in cli("fit", f"resume={old / 'fit'}").out
    resumed = cli("estimate", f"resume={old / 'estimates'}")
    assert resumed.table("sweep")["outcome"].tolist() == ["finished earlier", "finished"]
    assert len(pinn_sir.simulate(start_from=old / "estimates" / "0", days=5).trajectory) == 6


def test_resume_runs_a_job_whose_folder_holds_another_sweeps_results(cli, tmp_path):
    words = ["simulate", "-m", "data.population=1e4", "vector_format=null", "hydra.run.dir=sweep"]
    words += ["model.rates.beta=0.3", "model.rates.gamma=0.1"]
    assert main(words) == 0
    # As if a second sweep, with one more key, had been stopped before its first job.
    record = tmp_path / "sweep" / ".hydra" / "command.json"
    content = json.loads(record.read_bytes())
    content["arguments"].append("simulate.initial.I=7")
    record.write_text(json.dumps(content))
    assert cli("simulate", "resume=sweep").table("sweep")["outcome"].tolist() == ["finished"]
