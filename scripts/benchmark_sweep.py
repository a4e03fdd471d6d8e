"""Fit all 47 Japanese prefectures on one single-threaded worker, on two, and on Ray, and compare the numbers.

    python scripts/benchmark_sweep.py [--quick]

Each time is that of the whole command, with start-up, PNG figures and reports. It needs the joblib extra, and
uses the ray extra if that is installed.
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

SWEEP = ["fit", "-m", "data=japan_prefectures", "vector_format=null"]
LAUNCHERS = {
    "one worker": [],
    "two workers": ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"],
    "Ray, two workers": ["hydra/launcher=ray", "+hydra.launcher.ray.init.num_cpus=2"],
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def timed_sweep(words: list[str], folder: Path) -> float:
    command = [sys.executable, "-m", "pinn_sir", *SWEEP, *words, f"hydra.run.dir={folder}"]
    begun = time.perf_counter()
    done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr)
    return time.perf_counter() - begun


def curves_in(folder: Path) -> dict[str, bytes]:
    return {path.parent.name: path.read_bytes() for path in folder.glob("*/curves.csv")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="two prefectures, in 2020 only")
    quick = parser.parse_args().quick
    regions = ["data.region=Tokyo,Osaka", "data.end=2020-12-31"] if quick else ["data.region=each"]
    print(f"{'':<18}{'seconds':>8}{'speed-up':>10}{'passed':>10}  curves.csv")
    with tempfile.TemporaryDirectory() as scratch:
        seconds, curves = [], []
        for name, words in LAUNCHERS.items():
            if "hydra/launcher=ray" in words and not find_spec("ray"):
                print(f"{name:<18}needs the ray extra")
                continue
            folder = Path(scratch) / name
            seconds.append(timed_sweep(regions + words, folder))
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
