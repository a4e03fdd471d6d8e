"""Interrupt and kill real runs, and fill their disk."""

import errno
import json
import os
import resource
import shlex
import signal
import time
from contextlib import suppress

import pandas as pd
import pytest
from PIL import Image

import pinn_sir
from pinn_sir.commands.cli import main
from pinn_sir.commands.runner.lease import Lease
from pinn_sir.pinn.training.checkpoint import Checkpoint

# A user's own model. It also waits SLOW seconds a step, so that no machine finishes before the signal.
SLOW_MODEL = """
import os, pathlib, time
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.pinn.training.checkpoint import Checkpoint

def remember(self, training, original=Checkpoint.remember):
    original(self, training)
    if training.position.steps >= 2:
        (self.path.parent / "training").write_text(str(os.getpid()))
        for _ in range(20 * int(os.environ["SLOW"])):
            time.sleep(0.05)

if "SLOW" in os.environ:
    Checkpoint.remember = remember
"""
FIT = ("fit", "data=seoul", "model._target_=slow_model.SIR", "vector_format=null")


@pytest.fixture(autouse=True)
def slow_model(tmp_path, monkeypatch):
    (tmp_path / "slow_model.py").write_text(SLOW_MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def steps_seen(monkeypatch, no_figures):
    """The steps at which training in this process has been."""
    steps, remember = [], Checkpoint.remember

    def spy(self, training):
        steps.append(training.position.steps)
        remember(self, training)

    monkeypatch.setattr(Checkpoint, "remember", spy)
    return steps


def assert_whole(folder):
    readers = {
        ".csv": lambda path: path.read_bytes().endswith(b"\n"),
        ".json": lambda path: json.loads(path.read_bytes()),
        ".html": lambda path: path.read_bytes().rstrip().endswith(b"</html>"),
        ".png": lambda path: Image.open(path).tobytes(),
    }
    for path in folder.rglob("*"):
        assert readers.get(path.suffix, bool)(path), path
        assert path.suffix != ".partial"
    if (folder / "model.pt").exists():
        assert len(pinn_sir.load(folder).curves())


def assert_same_as_unbroken(folder, **options):
    resumed, unbroken = pinn_sir.load(folder), pinn_sir.fit(pinn_sir.read_cases("seoul"), **options)
    pd.testing.assert_frame_equal(resumed.curves(), unbroken.curves(), check_exact=True)
    assert not (folder / "checkpoint.pt").exists()


@pytest.mark.parametrize(
    ("number", "status", "words", "options"),
    [
        (signal.SIGINT, 130, [], {}),
        (signal.SIGTERM, 143, ["loss=counts"], {"loss": "counts"}),
    ],
)
def test_a_signal_leaves_a_checkpoint_and_the_printed_command_goes_on_to_the_same_result(
    spawn, tmp_path, monkeypatch, steps_seen, number, status, words, options
):
    folder = tmp_path / "my run"
    process = spawn(*FIT, *words, "hydra.run.dir=my run", environment={"SLOW": "600"})
    process.wait_until((folder / "training").exists)
    process.signal(number)
    assert process.finish().status == status
    assert "Traceback" not in process.err
    assert (folder / "checkpoint.pt").exists()
    assert not (folder / "summary.json").exists()

    monkeypatch.chdir(folder / "tensorboard")
    assert main(shlex.split(process.err.partition("To go on: pinn-sir ")[2])) == 0
    assert steps_seen[0] >= 2
    assert_same_as_unbroken(folder, **options)


@pytest.mark.parametrize(("key", "stop_at"), [("data.region=together", 3), ("data.columns.group=region", 1)])
def test_regions_and_groups_go_on_from_those_that_were_finished(
    regions_file, tmp_path, monkeypatch, no_figures, key, stop_at
):
    words = ["fit", f"data.path={regions_file('a', 'b')}", key, "generation.mean=5", "generation.sd=2"]
    pieces, keep = [], Checkpoint.keep

    def keep_and_stop(self, name, value):
        keep(self, name, value)
        pieces.append(name)
        if len(pieces) == stop_at:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", keep_and_stop)
    assert main([*words, "hydra.run.dir=run"]) == 130 and (tmp_path / "run" / "checkpoint.pt").exists()
    assert main(["fit", "resume=run"]) == 0
    assert len(pieces) == len(set(pieces)) == 4 and not (tmp_path / "run" / "checkpoint.pt").exists()
    assert main([*words, "hydra.run.dir=unbroken"]) == 0
    assert (tmp_path / "run" / "curves.csv").read_text() == (tmp_path / "unbroken" / "curves.csv").read_text()


@pytest.mark.slow
def test_a_second_run_into_a_folder_in_use_is_refused_and_harms_nothing(spawn, tmp_path, capsys):
    first = spawn(*FIT, "hydra.run.dir=run", environment={"SLOW": "600"})
    first.wait_until((tmp_path / "run" / "training").exists)
    command = (tmp_path / "run" / ".hydra" / "command.json").read_text()
    assert main(["read", "data=busan", "hydra.run.dir=run"]) == 2
    assert "Another run is writing to" in capsys.readouterr().err
    assert (tmp_path / "run" / ".hydra" / "command.json").read_text() == command
    first.signal(signal.SIGKILL)
    first.finish()
    assert main(["read", "data=busan", "vector_format=null", "hydra.run.dir=run"]) == 0


def test_a_kill_spares_the_earlier_model_and_resume_goes_on_from_the_last_checkpoint(
    spawn, tmp_path, steps_seen
):
    folder, adam = tmp_path / "run", {"name": "adam", "max_steps": 150}
    assert main(["read", "data=busan", "vector_format=null", "hydra.run.dir=run"]) == 0
    pinn_sir.fit(pinn_sir.read_cases("busan")).save(folder / "model.pt")
    words = ["optimizer=adam", "optimizer.max_steps=150", "hydra.run.dir=run"]
    # The time between checkpoints, so that one is due after the first wait on any machine.
    process = spawn(*FIT, *words, environment={"SLOW": "5"})
    process.wait_until((folder / "checkpoint.pt").exists)
    process.signal(signal.SIGKILL)
    assert process.finish().status == -signal.SIGKILL
    assert_whole(folder)
    assert pinn_sir.load(folder).cases.name == "busan"
    assert not [*folder.glob("summary.json"), *folder.glob("report.html"), *folder.glob("figures/*")]

    steps_seen.clear()
    assert main(["fit", "resume=run"]) in (0, 3)
    assert steps_seen[0] >= 1
    assert_same_as_unbroken(folder, optimizer=adam)


@pytest.mark.parametrize(
    ("launcher", "number", "whole_group"),
    [
        ("joblib", signal.SIGTERM, False),
        pytest.param("joblib", signal.SIGINT, True, marks=pytest.mark.slow),
        pytest.param("basic", signal.SIGTERM, False, marks=pytest.mark.slow),
        pytest.param("submitit_local", signal.SIGINT, True, marks=pytest.mark.slow),
        pytest.param("ray", signal.SIGTERM, False, marks=pytest.mark.slow),
    ],
)
def test_an_interrupted_sweep_keeps_its_workers_progress(
    spawn, tmp_path, steps_seen, launcher, number, whole_group
):
    folder = tmp_path / "sweep"
    words = ["-m", "seed=0,1", f"hydra/launcher={launcher}", "hydra.run.dir=sweep"]
    process = spawn(*FIT, *words, environment={"SLOW": "600", "RAY_ADDRESS": None})
    process.wait_until((folder / "0" / "training").exists)
    process.signal(number, whole_group=whole_group)
    assert process.finish().status == 128 + number
    assert f"resume={folder}" in process.err
    assert (folder / "0" / "checkpoint.pt").exists()

    assert main(["fit", "resume=sweep", "hydra/launcher=basic"]) == 0
    assert steps_seen[0] >= 2
    for seed in (0, 1):
        assert_same_as_unbroken(folder / str(seed), seed=seed)


@pytest.mark.slow
def test_under_submitit_sigterm_is_left_alone_and_a_time_limit_requeues_and_is_then_named(spawn, tmp_path):
    marker = tmp_path / "sweep" / "0" / "training"
    words = ["-m", "hydra/launcher=submitit_local", "hydra.launcher.timeout_min=10", "hydra.run.dir=sweep"]
    process = spawn(*FIT, *words, "optimizer=adam", environment={"SLOW": "600"})
    # submitit's local mode requeues three times, and takes its signal for a time limit if that is so short.
    for _ in range(4):
        process.wait_until(lambda: marker.exists() and marker.read_text())
        worker = int(marker.read_text())
        marker.unlink()
        os.kill(worker, signal.SIGTERM)
        time.sleep(0.5)
        os.kill(worker, signal.SIGUSR2)
    assert process.finish().status == 143, process.err
    assert "hydra.launcher.timeout_min" in process.err
    assert pd.read_csv(tmp_path / "sweep" / "sweep.csv")["outcome"].tolist() == ["timed out"]
    assert (marker.parent / "checkpoint.pt").exists()


@pytest.mark.slow
def test_resuming_stops_the_jobs_that_outlived_their_sweep(spawn, tmp_path, steps_seen):
    folder = tmp_path / "sweep"
    process = spawn(
        *FIT, "-m", "hydra/launcher=submitit_local", "hydra.run.dir=sweep", environment={"SLOW": "600"}
    )
    process.wait_until((folder / "0" / "training").exists)
    process.signal(signal.SIGKILL)
    assert main(["fit", "resume=sweep", "hydra/launcher=basic"]) == 0
    process.finish()  # The old job's controller holds the pipes until that job ends.
    assert steps_seen[0] >= 2
    assert_same_as_unbroken(folder / "0")


def test_a_job_that_was_queued_for_an_earlier_sweep_does_not_start(tmp_path):
    earlier, later = Lease.take(tmp_path), Lease.take(tmp_path)
    started = []
    for lease in (earlier, later):
        with suppress(KeyboardInterrupt), lease.watched(0):
            started.append(lease)
    assert started == [later]
    assert list(tmp_path.glob("lease-*")) == [later.folder]


def test_a_signal_while_results_are_written_lets_them_finish(cli, monkeypatch):
    from pinn_sir.reporting import run_folder

    write_csv = run_folder.write_csv
    monkeypatch.setattr(run_folder, "write_csv", lambda *given: (signal.raise_signal(15), write_csv(*given)))
    run = cli("read", "vector_format=null")
    assert run.status == 143
    assert run.summary["command"] == "read"


def test_a_model_that_does_not_fit_on_the_disk_leaves_the_earlier_one(tmp_path, capsys):
    folder = tmp_path / "run"
    folder.mkdir()
    pinn_sir.fit(pinn_sir.read_cases("busan")).save(folder / "model.pt")
    earlier, limits = (folder / "model.pt").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    # The system itself cuts each write short, as on a full disk.
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(earlier) // 2, limits[1]))
    try:
        status = main([*FIT, "hydra.run.dir=run"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2
    message = capsys.readouterr().err
    assert "Could not write" in message
    assert f"resume={folder}" in message
    assert (folder / "model.pt").read_bytes() == earlier
    assert_whole(folder)


@pytest.mark.parametrize("room", range(6))
def test_a_disk_that_fills_at_any_file_leaves_the_rest_whole_and_the_run_unfinished(cli, monkeypatch, room):
    left = iter(range(room))

    def fsync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    run = cli("read", "vector_format=svg")
    assert run.status == 2
    assert "No space left on device" in run.err
    assert not (run.folder / "summary.json").exists()
    assert_whole(run.folder)


def test_reusing_a_folder_sets_aside_the_earlier_results_and_nothing_else(tmp_path):
    folder = tmp_path / "run"
    assert (
        main(["simulate", "model.rates={beta:0.3,gamma:0.1}", "data.population=1e4", "hydra.run.dir=run"])
        == 0
    )
    mine = [folder / "notes.csv", folder / "figures" / "mine.png"]
    for path in (*mine, folder / f".{'0' * 32}.partial"):
        path.write_text("mine")

    assert main(["read", "data.path=absent.csv", "hydra.run.dir=run"]) == 2
    assert not (folder / "summary.json").exists()
    assert (folder / ".previous" / "summary.json").exists()

    assert main(["read", "vector_format=null", "hydra.run.dir=run"]) == 0
    listed = json.loads((folder / "summary.json").read_bytes())["files"]
    present = {*folder.glob("*.*"), *folder.glob("figures/*")} - {folder / ".hydra", folder / ".previous"}
    assert present == {*mine, *(folder / name for name in ("summary.json", *listed))}
    assert (folder / ".previous" / "trajectory.csv").exists()
    assert main(["compare", "run", "hydra.run.dir=run"]) == 2
    assert (folder / "summary.json").exists()

    assert main(["read", "vector_format=null", "hydra.run.dir=run"]) == 0
    assert not (folder / ".previous").exists()


def test_resume_keeps_the_stored_config_and_refuses_another(cli, tmp_path, no_figures):
    option = tmp_path / "data" / "town.yaml"
    option.parent.mkdir()
    option.write_text("name: seoul\npopulation: 111111")
    first = cli("read", "--config-dir", ".", "data=town", "vector_format=null")
    option.write_text("name: seoul\npopulation: 222222")
    assert "already finished" in cli("read", f"resume={first.folder}").out
    (first.folder / "summary.json").unlink()
    assert cli("read", f"resume={first.folder}", "data=town").summary["data"]["population"] == 111111
    assert "seed=1 cannot be added" in cli("read", f"resume={first.folder}", "seed=1").err
    assert "holds a run of read" in cli("fit", f"resume={first.folder}").err
    (first.folder / ".hydra" / "command.json").write_text("{")
    assert "damaged" in cli("read", f"resume={first.folder}").err


def test_yesterdays_fit_starts_todays_in_the_same_folder(tmp_path, no_figures):
    pinn_sir.fit(pinn_sir.read_cases("south_korea", end="2020-03-29")).save(tmp_path / "daily" / "model.pt")
    assert main(["fit", "warm_start=daily", "hydra.run.dir=daily", "vector_format=null"]) == 0
    warm, cold = pinn_sir.load(tmp_path / "daily"), pinn_sir.fit(pinn_sir.read_cases("south_korea"))
    assert warm.dates.equals(cold.dates)
    assert warm.curves()["I_rk4"].tolist() == pytest.approx(cold.curves()["I_rk4"].tolist(), rel=0.02)
    assert warm.verdict.steps <= cold.verdict.steps
