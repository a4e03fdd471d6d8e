"""The cost of a fit: against its length, under each loss, as a whole command, and in memory."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import torch
from _timing import median_seconds

import pinn_sir

BARE_IMPORT = ["-c", "import torch, pandas, matplotlib.figure, hydra"]
FIRST_DAY = np.datetime64("2020-07-01")


def fit_with_curves(cases, options):
    """The table is part of the cost, since the bands are worked out for it."""
    pinn_sir.fit(cases, **options).curves()


def stretch(name, days, offset=0):
    start = FIRST_DAY + offset
    return pinn_sir.read_cases(name, start=str(start), end=str(start + days - 1))


def report_length(ways, repeats):
    """One long stretch of Italy against the mean of its tenths, so that both see the same data."""
    days = 60
    stretches = [stretch("italy", 10 * days), *(stretch("italy", days, days * tenth) for tenth in range(10))]
    for way, options in ways.items():
        long, *short = median_seconds([partial(fit_with_curves, s, options) for s in stretches], repeats)
        ratio = long / np.mean(short)
        print(f"{way}: {days} days {np.mean(short):.3f} s, {10 * days} days {long:.3f} s, ratio {ratio:.1f}")


def report_losses(ways, repeats):
    for name in ("italy", "japan"):
        jobs = [partial(fit_with_curves, stretch(name, 150), options) for options in ways.values()]
        times = dict(zip(ways, median_seconds(jobs, repeats), strict=True))
        figures = (
            f"{way} {seconds:.3f} s ({seconds / times['levels']:.1f})" for way, seconds in times.items()
        )
        print(f"150 days of {name}, and the ratio to levels: {'; '.join(figures)}")


def python(*arguments):
    """Run Python, and return its peak memory in MB."""
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(arguments)} failed.")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def seconds_of(*arguments):
    """Run Python, and return the seconds until its first line of output and until its exit."""
    begun = time.perf_counter()
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        first = time.perf_counter() - begun
        process.stdout.read()
    return first, time.perf_counter() - begun


def report_commands(repeats):
    with tempfile.TemporaryDirectory() as folder:
        fit = ["-m", "pinn_sir", "fit", f"hydra.run.dir={folder}"]
        command = partial(python, *fit)
        command()  # Fills the caches, and shows that the fit works.
        jobs = [BARE_IMPORT, fit, [*fit, "data.path=absent.csv"]]
        times = [[seconds_of(*job) for job in jobs] for _ in range(repeats)]
        (_, bare), (result, whole), (_, refusal) = np.median(times, axis=0)
        for name, seconds in {"its result": result, "its exit": whole, "refusing a file": refusal}.items():
            print(f"pinn-sir fit, to {name}: {seconds:.2f} s, {seconds / bare:.2f} times the bare import")
        bare = python(*BARE_IMPORT)
        for loss in ("levels", "counts"):
            peak = command("data=japan", f"loss={loss}")
            print(f"Peak memory of Japan, {loss}: {peak:.0f} MB, {peak / bare:.2f} times the bare import's")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="time everything once")
    repeats = 1 if parser.parse_args().quick else 5
    # First, since a child's peak memory is never reported as less than its parent's.
    report_commands(repeats)
    torch.set_num_threads(1)
    ways = {
        "levels": {"loss": "levels"},
        "counts, cases alone": {"loss": "counts", "rates": {"gamma": 0.2}},
        "counts, all series": {"loss": "counts"},
    }
    report_losses(ways, repeats)
    report_length(ways, repeats)


if __name__ == "__main__":
    main()
