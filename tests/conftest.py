import json
import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
import torch
from hypothesis import settings

from pinn_sir.commands.cli import main

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
# Test workers share the cores.
torch.set_num_threads(1)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data files, which PINN_SIR_DATA then names."""
    folder = Path(os.environ.get("PINN_SIR_DATA") or Path(__file__).parents[2] / "shared" / "data").resolve()
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"the public data files are not in {folder}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PINN_SIR_DATA", str(folder))
        yield folder


@dataclass
class Run:
    status: int
    out: str
    err: str
    folder: Path

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv")

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text(encoding="utf-8"))


@pytest.fixture
def cli(tmp_path, capsys, monkeypatch):
    """Run `pinn-sir` in this process, in a temporary folder: cli("fit", "data=seoul")."""
    monkeypatch.chdir(tmp_path)
    folders = (tmp_path / f"run{number}" for number in range(1000))

    def run(*arguments):
        folder = next(folders)
        status = main([*map(str, arguments), f"hydra.run.dir={folder}"])
        printed = capsys.readouterr()
        return Run(status, printed.out, printed.err, folder)

    return run
