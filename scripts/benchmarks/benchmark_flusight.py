"""Score the forecasts of a hub's past rounds against its ensemble, or time one round.

python benchmark_flusight.py                            the cost of a round
python benchmark_flusight.py --accuracy                 FluSight: what each ingredient gains
python benchmark_flusight.py --accuracy --hub covid     the same on the COVID-19 hub
python benchmark_flusight.py --accuracy --fits 4        with the networks too, in every fourth round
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
from pinn_sir.forecasting.forecasters.pooled import Pooled
from pinn_sir.forecasting.hub.target_data import read_hub
from pinn_sir.forecasting.scores import compare_scores, read_other_scores, score_each

DATA = Path(os.environ.get("PINN_SIR_DATA", "."))
FLUSIGHT, COVID = DATA / "flusight", DATA / "covid_hub"
GENERATION = {"mean": 3, "sd": 1.5}
ROUND = "2025-08-13"
STEPS = [
    Pooled("pooled, from regions", learn_from=["regions"]),
    Pooled("pooled, and seasons", learn_from=["regions", "seasons"]),
    Pooled("pooled, and levels", learn_from=["regions", "seasons", "levels"]),
]
# The first and last origin of each span of rounds.
SPANS = {
    "flusight": {"2023-24": ("2023-10-01", "2024-06-01"), "2024-25": ("2024-11-01", "2025-06-01")},
    "covid": {
        "June to September 2025 (tuned)": ("2025-06-01", "2025-10-01"),
        "November 2025 to May 2026 (held out)": ("2025-11-01", "2026-05-24"),
        "June 2025 to May 2026": ("2025-06-01", "2026-05-24"),
    },
}


def first(regions: Regions, count: int | None) -> Regions:
    return replace(regions, cases=dict(list(regions.items())[:count]))


def read_flusight(counts: str) -> Regions:
    """The shares have no versions, so they are a little better than those of the day."""
    tables = [pd.read_csv(FLUSIGHT / name, dtype={"location": str}) for name in (counts, "ed_shares.csv")]
    named = [x.rename(columns={"value": y}) for x, y in zip(tables, ("new_admissions", "share"), strict=True)]
    return pinn_sir.read_cases(named, region="together", population=FLUSIGHT / "populations.csv")


def report_accuracy(hub: str, fits: int, quick: bool, keep: Path) -> None:
    if hub == "covid":
        regions = truth = read_hub(COVID)
        span = {"first_origin": "2025-06-04", "last_origin": "2026-05-27"}
    else:
        regions, truth, span = read_flusight("vintages.csv.gz"), read_flusight("final.csv"), {}
    if quick:
        regions, truth = first(regions, 3), first(truth, 3)
        span = {"first_origin": "2025-01-08", "last_origin": "2025-01-08"}
    options = {"forecaster": "pooled", "against": ["trend", *STEPS]}
    if fits:
        options = {"generation": GENERATION, "against": ["pooled"], "total": "US", "every": 7 * fits}
    kept = KeptOrigins(keep, f"{hub}{options}{quick}")
    result = pinn_sir.backtest(regions, truth=truth, mapper=kept, **options, **span)
    scored = score_each(result.table, result.observed)
    others = read_other_scores((COVID if hub == "covid" else FLUSIGHT) / "scores.csv.gz")
    for name, (since, until) in SPANS[hub].items():
        part = scored[scored["reference_date"].between(since, until)]
        if len(part):
            rows = compare_scores(part, others, by_season=False).drop(columns="season_from")
            shown = rows["against"].str.endswith("-ensemble") | (rows["model_id"] == result.forecaster)
            print(f"\n{name}\n{rows[shown].round(3).to_string(index=False)}")
    if not fits:
        return
    print("\nThe nation, by days ahead")
    national = result.scores.query(f"location == 'US' and model_id == '{result.forecaster}'")
    print(national[["target", "horizon", "n", "coverage_50", "coverage_90"]].round(2).to_string(index=False))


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
    known = read_flusight("final.csv").known_on("2025-01-08")
    seconds, counts = [], (2, 2, 4) if quick else (2, 5, 50)
    # The first turn pays for the imports.
    for count in counts:
        start = time.perf_counter()
        pinn_sir.forecast(first(known, count), generation=GENERATION)
        seconds.append(time.perf_counter() - start)
    print(f"{counts[2]} regions take {seconds[2] / seconds[1]:.1f} times as long as {counts[1]}")
    if quick:
        return
    default = min(run_command("fit")[0] for _ in range(2))
    both = f"forecast.hub={COVID}", "forecast.target=all", "generation.mean=3", "generation.sd=1.5"
    rounds = {
        "FluSight, admissions": ("experiment=flusight", "data.as_of=2025-01-08"),
        "COVID-19 hub, both signals": (*both, f"data.as_of={ROUND}"),
    }
    for name, words in rounds.items():
        whole, memory = run_command("forecast", *words)
        print(f"{name}: {memory:.2f} GB and {whole:.1f} s, {whole / default:.1f} times the default command")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--accuracy", action="store_true", help="measure accuracy in place of cost")
    parser.add_argument("--hub", choices=SPANS, default="flusight")
    parser.add_argument("--fits", type=int, default=0, help="score damped, in every so many rounds")
    parser.add_argument("--quick", action="store_true", help="a few seconds: a few regions and one round")
    parser.add_argument("--keep", type=Path, help="a folder for finished rounds, to go on after a stop")
    arguments = parser.parse_args()
    if not arguments.accuracy:
        report_cost(arguments.quick)
        return
    with tempfile.TemporaryDirectory() as folder:
        report_accuracy(arguments.hub, arguments.fits, arguments.quick, arguments.keep or Path(folder))


if __name__ == "__main__":
    main()
