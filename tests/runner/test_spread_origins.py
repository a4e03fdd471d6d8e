import os

import pandas as pd
import pytest

import pinn_sir

PLAIN = "vector_format=null"


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local", "ray"])
def test_origins_spread_over_a_launcher_give_the_same_forecasts(spawn, tmp_path, launcher):
    (tmp_path / "noting.py").write_text(
        "import os, pathlib\n"
        "def term(curves):\n"
        "    pathlib.Path(f'fitted-in-{os.getpid()}').touch()\n"
        "    return curves['beta'] / 10\n"
    )
    words = "+loss.terms.small._target_=noting.term", "backtest.every=14", "backtest.draws=100", PLAIN
    limits = {"RAY_ADDRESS": None, "OMP_NUM_THREADS": "1"}
    started = spawn("backtest", *words, f"hydra/launcher={launcher}", "hydra.run.dir=run", environment=limits)
    run = started.finish()
    assert run.status == 0, run.err
    fitters = {path.name for path in tmp_path.glob("fitted-in-*")}
    assert fitters
    assert f"fitted-in-{started.popen.pid}" not in fitters or os.cpu_count() == 1
    terms = {"small": lambda curves: curves["beta"] / 10}
    alone = pinn_sir.backtest(pinn_sir.read_cases("south_korea"), terms=terms, every=14, draws=100).table
    spread = pd.read_csv(tmp_path / "run" / "forecast.csv")
    assert spread["value"].tolist() == pytest.approx(alone["value"].tolist(), rel=1e-9)
