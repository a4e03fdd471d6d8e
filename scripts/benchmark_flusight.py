"""Score the forecasts of all FluSight rounds against the hub's ensemble, or time one round.

python scripts/benchmark_flusight.py              the cost of a round, beside the default command's
python scripts/benchmark_flusight.py --accuracy   what each ingredient gains, over all 57 rounds
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

import pinn_sir
from pinn_sir.commands.kept_origins import KeptOrigins
from pinn_sir.data.regions import Regions
from pinn_sir.forecasting.forecasters.damped import Damped
from pinn_sir.forecasting.forecasters.pooled import Pooled

FOLDER = Path(os.environ.get("PINN_SIR_DATA", ".")) / "flusight"
GENERATION = {"mean": 3, "sd": 1.5}
ROUND = "2025-01-08"
STEPS = [
    "trend",
    Damped("damped, each region alone", learn_from=[]),
    Pooled("pooled, regions only", learn_from=["regions"]),
    Pooled("pooled, regions and seasons", learn_from=["regions", "seasons"]),
    "pooled",
]


def read(name: str, count: int | None = None, **options: str) -> Regions:
    regions = pinn_sir.read_cases(
        FOLDER / name,
        region="together",
        population=FOLDER / "populations.csv",
        columns={"new_admissions": "value"},
        **options,
    )
    return replace(regions, cases=dict(list(regions.items())[:count]))


def report_accuracy(quick: bool, keep: Path) -> None:
    count = 3 if quick else None
    regions = read("vintages.csv.gz", count)
    shared = {
        "truth": read("final.csv", count),
        "other_scores": FOLDER / "scores.csv.gz",
        **({"first_origin": ROUND, "last_origin": ROUND} if quick else {}),
    }
    kept = [KeptOrigins(keep / name, f"{STEPS}{count}") for name in ("full", "raw")]
    full = pinn_sir.backtest(
        regions, mapper=kept[0], generation=GENERATION, against=STEPS, total="US", **shared
    )
    # A stated share of 1 takes each last count at its word.
    unrevised = Pooled("pooled, no revisions")
    raw = pinn_sir.backtest(
        regions, mapper=kept[1], forecaster=unrevised, against=[], loss={"completeness": 1}, **shared
    )
    rows = pd.concat([full.comparison, raw.comparison[raw.comparison["model_id"] == unrevised.name]])
    columns = ["relative_wis", "relative_log_wis", "coverage_90", "n"]
    for rival, part in rows.groupby("against"):
        shown = part if rival == "FluSight-ensemble" else part[part["model_id"] == "damped"]
        table = shown.pivot(index="model_id", columns="season_from", values=columns)
        print(f"\nAgainst {rival}\n{table.swaplevel(axis=1).sort_index(axis=1).round(3).to_string()}")
    print("\nThe national total, by days ahead")
    national = full.scores.query("location == 'US' and model_id == 'damped'")
    print(national[["horizon", "n", "coverage_50", "coverage_90"]].round(2).to_string(index=False))


def run_command(*words: str) -> tuple[float, float]:
    """Its seconds, and its peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "pinn_sir", *words, f"hydra.run.dir={folder}"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, f"{words} failed"
        return time.perf_counter() - start, usage.ru_maxrss / 2**20


def report_cost(quick: bool) -> None:
    seconds, counts = [], (2, 2, 4) if quick else (2, 5, 50)
    # The first turn pays for the imports.
    for count in counts:
        regions, start = read("vintages.csv.gz", count, as_of=ROUND), time.perf_counter()
        pinn_sir.forecast(regions, generation=GENERATION)
        seconds.append(time.perf_counter() - start)
    print(f"{counts[2]} regions take {seconds[2] / seconds[1]:.1f} times as long as {counts[1]}")
    if not quick:
        default = min(run_command("fit")[0] for _ in range(2))
        whole, memory = run_command("forecast", "experiment=flusight", f"data.as_of={ROUND}")
        print(f"A round: {memory:.2f} GB and {whole:.1f} s, {whole / default:.1f} times the default command")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--accuracy", action="store_true", help="measure accuracy in place of cost")
    parser.add_argument("--quick", action="store_true", help="a few seconds: a few regions and one round")
    parser.add_argument("--keep", type=Path, help="a folder for finished rounds, to go on after a stop")
    arguments = parser.parse_args()
    if not arguments.accuracy:
        report_cost(arguments.quick)
        return
    with tempfile.TemporaryDirectory() as folder:
        report_accuracy(arguments.quick, arguments.keep or Path(folder))


if __name__ == "__main__":
    main()
