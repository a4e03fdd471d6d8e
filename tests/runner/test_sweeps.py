import json
import os
from pathlib import Path

import pandas as pd
import pytest

import pinn_sir

pytestmark = pytest.mark.usefixtures("no_figures")
THREAD_LIMITS = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"))
# A user's own model, which notes how many threads its worker has.
COUNTING_MODEL = """
import os, pathlib, torch
from pinn_sir.dynamics.catalogue import SIR

def model():
    pathlib.Path(f"threads-{os.getpid()}").write_text(str(torch.get_num_threads()))
    return SIR
"""


def summaries(folder):
    return [json.loads(path.read_bytes()) for path in sorted(folder.glob("*/summary.json"))]


def test_each_region_is_a_job_whatever_its_name(cli, regions_file):
    names = ["Korea, South", "東京 [23区]", "each", '"${seed}"']
    run = cli("read", f"data.path={regions_file(*names)}", "data.region=each", "vector_format=null")
    assert run.status == 0
    assert sorted(summary["config"]["data"]["region"] for summary in summaries(run.folder)) == sorted(names)


def test_a_failing_job_is_listed_at_the_end_and_resume_runs_only_that_one(cli, regions_file, tmp_path):
    regions_file("a", name="first.csv"), regions_file("a", name="last.csv")
    run = cli("read", "-m", "data.path=first.csv,late.csv,last.csv", "vector_format=null")
    assert run.status == 2
    assert "2 of 3 jobs succeeded" in run.out
    assert "data.path=late.csv (folder 1)" in run.err
    assert run.table("sweep")["exit_status"].tolist() == [0, 2, 0]

    regions_file("a", name="late.csv")
    (tmp_path / "first.csv").unlink()
    resumed = cli("read", f"resume={run.folder}")
    assert resumed.status == 0
    assert resumed.table("sweep")["outcome"].tolist() == ["finished earlier", "finished", "finished earlier"]


def test_a_crash_in_one_job_does_not_stop_the_next(cli, monkeypatch):
    from pinn_sir.commands import read

    run_read = read.run
    monkeypatch.setattr(
        read, "run", lambda config, folder: run_read(config, folder) if config.seed else 1 / 0
    )
    run = cli("read", "-m", "seed=0,1", "vector_format=null")
    assert run.status == 1
    assert run.table("sweep")["outcome"].tolist() == ["crashed", "finished"]
    assert "ZeroDivisionError" in run.err


def test_an_experiment_file_can_hold_a_sweep(cli, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "seeds.yaml").write_text(
        "# @package _global_\nhydra: {mode: MULTIRUN, sweeper: {params: {seed: '3,4'}}}"
    )
    run = cli("read", "--config-dir", tmp_path, "experiment=seeds", "vector_format=null")
    assert [summary["seed"] for summary in summaries(run.folder)] == [3, 4]


@pytest.mark.parametrize(
    "launcher",
    ["joblib", *(pytest.param(name, marks=pytest.mark.slow) for name in ("submitit_local", "ray"))],
)
def test_a_launcher_shares_the_threads_survives_a_bad_region_and_gives_the_same_numbers(
    spawn, regions_file, tmp_path, launcher
):
    (tmp_path / "counting.py").write_text(COUNTING_MODEL)
    path = regions_file("서울, 1", "b")
    words = [f"data.path={path.name}", "data.population=1e7", "model._target_=counting.model"]
    # Two cores, so that each of two workers must keep to one thread.
    cores = sorted(os.sched_getaffinity(0))[:2] if hasattr(os, "sched_getaffinity") else None
    run = spawn(
        *("fit", "-m", *words, "data.region=nowhere,서울, 1", f"hydra/launcher={launcher}"),
        *("hydra.sweep.dir=my sweep", "vector_format=null"),
        environment=THREAD_LIMITS | {"RAY_ADDRESS": None},
        preexec_fn=cores and (lambda: os.sched_setaffinity(0, cores)),
    ).finish()
    assert run.status == 2, run.err
    assert "data.region=nowhere (folder 0)" in run.err
    assert "Traceback" not in run.err
    assert not cores or {path.read_text() for path in tmp_path.glob("threads-*")} == {"1"}
    swept = pd.read_csv(tmp_path / "my sweep" / "1" / "curves.csv")
    alone = pinn_sir.fit(pinn_sir.read_cases(path, region="서울, 1", population=1e7)).curves()
    assert swept["beta"].tolist() == pytest.approx(alone["beta"].tolist(), rel=1e-9)


@pytest.mark.slow
def test_a_local_ray_listens_on_loopback_only_and_starts_no_dashboard(monkeypatch):
    import psutil

    from pinn_sir.commands.runner.workers import ray_session

    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    with ray_session({"address": None, "num_cpus": 1}):
        children = psutil.Process().children(recursive=True)
        programs = {Path(word).name for child in children for word in child.cmdline()[:3]}
        sockets = [socket for child in children for socket in child.net_connections()]
    assert "raylet" in programs
    assert "dashboard.py" not in programs
    addresses = {end.ip for socket in sockets for end in (socket.laddr, socket.raddr) if end}
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
