"""The time of this checkout as a ratio to that of an earlier commit, which take turns in one run.

It needs git, and the public files in PINN_SIR_DATA.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "a4c7427a60ccb11467daed5aa7d0257d6b8fd212"
# Prints the median seconds of a fit of 150 days, after one that pays for the imports.
FIT = """
import timeit, numpy as np, pandas as pd, pinn_sir
mean = 1000 * np.exp(np.sin(np.arange(150) / 12))
counts = np.random.default_rng(0).negative_binomial(30, 30 / (30 + mean))
dates = pd.date_range("2024-01-01", periods=150)
cases = pinn_sir.read_cases(pd.DataFrame({"date": dates, "new_cases": counts}))
print(np.median(timeit.repeat(lambda: pinn_sir.fit(cases, %s), number=1, repeat=16)[1:]))
"""
PREFECTURES = ["fit", "data=japan_prefectures", "data.region=together", "data.end=2021-03-31"]
ADMISSIONS = ["forecast", "experiment=flusight", "data.as_of=2025-01-08"]
HUB = Path(os.environ.get("PINN_SIR_DATA", "")) / "covid_hub"
BOTH_SIGNALS = ["forecast", f"forecast.hub={HUB}", "forecast.target=all", "data.as_of=2026-01-07"]
BOTH_SIGNALS += ["generation.mean=3", "generation.sd=1.5"]
# What the earlier commit and this checkout run: a command's words, or a program that times itself.
JOBS = {
    "150 days under a generation interval": 2 * [FIT % "generation={'mean': 5, 'sd': 2}"],
    "The default command": 2 * [["fit"]],
    "47 prefectures together": 2 * [PREFECTURES],
    "A hub round with both signals, against admissions alone": [ADMISSIONS, BOTH_SIGNALS],
}


def seconds(code, job):
    with tempfile.TemporaryDirectory() as folder:
        words = ["-c", job] if isinstance(job, str) else ["-m", "pinn_sir", *job]
        start, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(code)}
        run = subprocess.run(
            [sys.executable, *words], cwd=folder, env=environment, capture_output=True, check=True
        )
        return float(run.stdout) if isinstance(job, str) else time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--quick", action="store_true", help="only the first job, once, against HEAD")
    options = parser.parse_args()
    commit = "HEAD" if options.quick else options.commit  # A shallow clone lacks the release.
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        for code in (earlier, ROOT):
            subprocess.run([sys.executable, "-m", "compileall", "-q", f"{code}/pinn_sir"], check=True)
        for index, (name, jobs) in enumerate(list(JOBS.items())[: 1 if options.quick else None]):
            # The first two jobs are short, so one busy moment of the machine can add half to a turn.
            turns = range(1 if options.quick else options.repeats * (3 if index < 2 else 1))
            times = [[seconds(*pair) for pair in zip((earlier, ROOT), jobs, strict=True)] for _ in turns]
            before, now = np.median(times, axis=0)
            each = ", ".join(f"{new / old:.2f}" for old, new in times)
            print(
                f"{name}: {now:.2f} s, {now / before:.2f} times the {before:.2f} s before ({each})",
                flush=True,
            )


if __name__ == "__main__":
    main()
