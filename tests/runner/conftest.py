import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from importlib.resources import files

import pandas as pd
import pytest


class Process:
    """A real `pinn-sir` process, in a process group of its own."""

    def __init__(self, arguments, folder, environment, **options):
        self.popen = subprocess.Popen(
            [sys.executable, "-m", "pinn_sir", *map(str, arguments)],
            cwd=folder,
            env={name: value for name, value in (os.environ | environment).items() if value is not None},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            **options,
        )

    def wait_until(self, condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert self.popen.poll() is None, self.popen.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def signal(self, number, *, whole_group=False):
        """A terminal sends Ctrl-C to the whole group. `kill` reaches one process."""
        (os.killpg if whole_group else os.kill)(self.popen.pid, number)

    def finish(self):
        self.out, self.err = self.popen.communicate(timeout=1200)
        self.status = self.popen.returncode
        return self


@pytest.fixture
def spawn(tmp_path):
    started = []

    def start(*arguments, environment=None, **options):
        started.append(Process(arguments, tmp_path, environment or {}, **options))
        return started[-1]

    yield start
    for process in started:
        if process.popen.returncode is None:
            with suppress(ProcessLookupError):
                process.signal(signal.SIGKILL, whole_group=True)
            process.popen.communicate()


@pytest.fixture
def regions_file(tmp_path):
    """Write a long file in which each named region has Seoul's counts, times its place in the list."""

    def write(*regions, name="regions.csv"):
        seoul = pd.read_csv(files("pinn_sir.data") / "tables" / "seoul.csv", index_col="date").cummax()
        scaled = [(seoul * place).assign(region=region) for place, region in enumerate(regions, 1)]
        pd.concat(scaled).to_csv(tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of how commands are run. Drawing would be most of their time."""
    monkeypatch.setattr("pinn_sir.reporting.run_folder._rendered", lambda *_: {})
