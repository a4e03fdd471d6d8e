"""Fit all 47 Japanese prefectures to March 2021 on each launcher, and compare the numbers.

    python scripts/benchmarks/benchmark_sweep.py [--quick] [--against CHECKOUT]

Each time is that of the whole command, with start-up, figures and reports. The workers of a sweep have one
thread each. It needs the joblib extra, and uses the ray extra if that is installed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

FIT = ["-m", "pinn_sir", "fit", "data=japan_prefectures", "data.end=2021-03-31"]
LAUNCHERS = {
    "one worker": [],
    "two workers": ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"],
    "Ray, two workers": ["hydra/launcher=ray", "+hydra.launcher.ray.init.num_cpus=2"],
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def timed(arguments: list[str], environment: dict[str, str], cwd: Path | None = None) -> float:
    begun = time.perf_counter()
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=os.environ | environment, cwd=cwd, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr)
    return time.perf_counter() - begun


def curves_in(folder: Path) -> dict[str, bytes]:
    return {path.parent.name: path.read_bytes() for path in folder.glob("*/curves.csv")}


def compare_commits(sweep: list[str], checkout: Path) -> None:
    """One worker with the threads that it has by default, here and in another checkout."""
    with tempfile.TemporaryDirectory() as scratch:
        here = timed([*sweep, f"hydra.run.dir={scratch}/here"], {})
        there = timed([*sweep, f"hydra.run.dir={scratch}/there"], {}, checkout)
    print(f"One worker: {here:.1f} s, {here / there:.2f} of the other commit's {there:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="two prefectures")
    parser.add_argument("--against", type=Path, help="time one worker against a checkout of another commit")
    options = parser.parse_args()
    sweep = [*FIT, "-m", "data.region=Tokyo,Osaka" if options.quick else "data.region=each"]
    if options.against:
        compare_commits(sweep, options.against)
        return
    print(f"{'':<18}{'seconds':>8}{'speed-up':>10}{'passed':>10}  curves.csv")
    with tempfile.TemporaryDirectory() as scratch:
        seconds, curves = [], []
        for name, words in LAUNCHERS.items():
            if "hydra/launcher=ray" in words and not find_spec("ray"):
                print(f"{name:<18}needs the ray extra")
                continue
            folder = Path(scratch) / name
            seconds.append(timed([*sweep, *words, f"hydra.run.dir={folder}"], ONE_THREAD))
            curves.append(curves_in(folder))
            passed = pd.read_csv(folder / "sweep.csv")["exit_status"] == 0
            share = f"{passed.sum()} of {len(passed)}"
            numbers = "same" if curves[-1] == curves[0] else "DIFFERENT"
            speed = f"{seconds[-1]:>8.1f}{seconds[0] / seconds[-1]:>10.2f}"
            print(f"{name:<18}{speed}{share:>10}  {numbers}", flush=True)
    if any(each != curves[0] for each in curves):
        raise SystemExit("The launchers gave different numbers.")


if __name__ == "__main__":
    main()
