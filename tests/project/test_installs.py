"""Install the project as its users do."""

import os
import signal
import subprocess
import sys

import pytest

# Stands in for Python, and for pip inside the environment that it makes. It logs each step.
FAKE_PYTHON = """#!/bin/sh
case "$2" in
venv) mkdir -p "$3/bin"; cp "$0" "$3/bin/python"; touch "$3/bin/pip"; ln -s /bin/echo "$3/bin/pinn-sir"
      echo venv >>"$LOG" ;;
pip)  echo pip >>"$LOG"; eval "${PIP_DOES:-}" ;;
esac
"""


def run(*command, cwd, **environment):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_environment_is_made_once_and_mended_when_it_must_be(checkout, tmp_path):
    python, log = tmp_path / "python", tmp_path / "log"
    python.write_text(FAKE_PYTHON)
    python.chmod(0o755)

    def steps(root, *arguments, pip_does=""):
        log.write_text("")
        environment = os.environ | {"PYTHON": str(python), "LOG": str(log), "PIP_DOES": pip_does}
        done = subprocess.run(
            [root / "scripts" / "run", *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        return log.read_text().split(), done.returncode, done.stdout

    assert steps(checkout, pip_does="kill -9 $PPID") == (["venv", "pip"], 128 + signal.SIGKILL, "")
    assert steps(checkout, pip_does="exit 1") == (["venv", "pip"], 1, "")
    assert steps(checkout) == (["pip"], 0, "fit\n")
    assert steps(checkout, "read", "a b") == ([], 0, "read a b\n")
    with (checkout / "constraints.txt").open("a") as constraints:
        constraints.write("six\n")
    assert steps(checkout)[0] == ["pip"]
    assert steps(checkout.rename(tmp_path / "moved"))[0] == ["venv", "pip"]


@pytest.mark.slow
def test_the_wheel_and_a_git_url_run_from_another_folder_with_no_extras(checkout, tmp_path, monkeypatch):
    tools, elsewhere = tmp_path / "venv" / "bin", tmp_path / "elsewhere"
    elsewhere.mkdir()
    run(sys.executable, "-m", "venv", tools.parent, cwd=tmp_path)
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", cwd=checkout)
    wheel = next((tmp_path / "dist").glob("*.whl"))
    # The commands compile what they import, which is a small part of torch.
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    run(
        tools / "pip",
        "install",
        "--no-compile",
        "--constraint",
        checkout / "constraints.txt",
        wheel,
        cwd=tmp_path,
    )
    assert "Verification passed" in run(tools / "pinn-sir", "fit", "hydra.run.dir=fit", cwd=elsewhere)
    for command in ("read", "estimate", "phases", "forecast"):
        run(tools / "pinn-sir", command, cwd=elsewhere)
    run(tools / "pinn-sir", "simulate", "experiment=boarding_school", cwd=elsewhere)
    run(tools / "pinn-sir", "compare", "fit", cwd=elsewhere)
    sweep = [tools / "pinn-sir", "read", "-m", "seed=0,1", "hydra/launcher=joblib"]
    refusal = subprocess.run(sweep, cwd=elsewhere, capture_output=True, text=True)
    assert refusal.returncode == 2
    assert "pip install hydra-joblib-launcher" in refusal.stderr

    run(tools / "pip", "uninstall", "--yes", "pinn-sir", cwd=tmp_path)
    source = checkout.rename(tmp_path / "source")
    run(tools / "pip", "install", f"git+{source.as_uri()}", cwd=tmp_path)
    source.rename(tmp_path / "gone")
    assert "Verification passed" in run(tools / "python", "-m", "pinn_sir", "fit", cwd=elsewhere)
