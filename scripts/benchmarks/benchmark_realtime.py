"""How often the band of the last day's R_t holds the value of hindsight, on FluSight's weekly snapshots.

Each state is fitted as it stood in each round of a season, and once more on its final counts.

python scripts/benchmarks/benchmark_realtime.py              every state, in 2024-25
python scripts/benchmarks/benchmark_realtime.py --every 4    every fourth state
python scripts/benchmarks/benchmark_realtime.py --final      with the final counts in each round: no revisions
"""

import argparse
import os
from pathlib import Path

import pandas as pd
import torch

import pinn_sir

DATA = Path(os.environ.get("PINN_SIR_DATA") or Path(__file__).parents[3] / "shared" / "data") / "flusight"
GENERATION = {"mean": 3.0, "sd": 1.5}
# The first day fitted, and the first and last round. Hindsight reaches at least eight weeks further.
SEASONS = {
    "2023-24": ("2023-06-01", "2023-10-11", "2024-03-06"),
    "2024-25": ("2024-06-01", "2024-11-20", "2025-04-30"),
}


def curves_of(regions, together):
    """R_t and its band by state and date."""
    if together:
        fits = pinn_sir.fit(regions, generation=GENERATION)
    else:
        fits = {name: pinn_sir.fit(cases, generation=GENERATION) for name, cases in regions.items()}
    return {name: fit.curves().set_index("date") for name, fit in fits.items()}


def read(name, start, every, **options):
    regions = pinn_sir.read_cases(DATA / name, region="together", start=start, **options)
    return type(regions)({state: regions[state] for state in sorted(regions)[::every]})


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--season", choices=list(SEASONS), default="2024-25")
    parser.add_argument("--every", type=int, default=1, help="take one state in this many")
    parser.add_argument("--weeks", type=int, default=1, help="take one round in this many")
    parser.add_argument("--together", action="store_true", help="let the states learn from each other")
    parser.add_argument("--final", action="store_true", help="cut the final counts at each round")
    parser.add_argument("--quick", action="store_true", help="a few fits, to see that it runs")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    every, weeks = (30, 12) if arguments.quick else (arguments.every, arguments.weeks)
    start, first, last = SEASONS[arguments.season]
    final = read("final.csv", start, every, end=pd.Timestamp(last) + pd.Timedelta(weeks=8))
    hindsight, snapshots = curves_of(final, arguments.together), read("vintages.csv.gz", start, every)
    versions = max((cases.triangles["confirmed"].versions for cases in snapshots.values()), key=len)
    rows = []
    for day in versions[(versions >= first) & (versions <= last)][::weeks]:
        known = (final if arguments.final else snapshots).known_on(day)
        for state, curves in curves_of(known, arguments.together).items():
            date = curves.index[-1]
            low, high, marked = curves.loc[date, ["r_effective_q05", "r_effective_q95", "rests_on_prior"]]
            truth = hindsight[state]["r_effective"][date]
            rows.append((day, low <= truth <= high, truth > high, high - low, marked))
    table = pd.DataFrame(rows, columns=["round", "held", "too low", "width", "marked"]).set_index("round")
    by_round = table.astype(float).groupby("round").mean()
    print(by_round.round(2).to_string())
    print(
        f"Of {len(table):,} bands, {table['held'].mean():.1%} held hindsight, and "
        f"{by_round['held'].min():.0%} in the worst week. Their mean width is {table['width'].mean():.2f}."
    )


if __name__ == "__main__":
    main()
