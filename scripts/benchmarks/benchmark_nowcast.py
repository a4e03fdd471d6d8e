"""Measure the handling of late reports, on the files in PINN_SIR_DATA.

python benchmark_nowcast.py             score, rt and cost
python benchmark_nowcast.py score       German admissions, against baselinenowcast's stored scores
python benchmark_nowcast.py rt          the last day's R_t band, against hindsight
python benchmark_nowcast.py cost        a nowcast of 300 days, against a plain fit
python benchmark_nowcast.py weekly      US influenza snapshots, against taking counts as they stand
python benchmark_nowcast.py unfinished  how often a single German snapshot is seen to be unfinished
"""

import argparse
import os
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from _timing import median_seconds

import pinn_sir
from pinn_sir.forecasting.quantiles import LEVELS, interval
from pinn_sir.forecasting.scores import weighted_interval_score
from pinn_sir.observation.reports import series_reports

DATA = Path(os.environ.get("PINN_SIR_DATA") or Path(__file__).parents[3] / "shared" / "data")
GERMANY = DATA / "rki_hospitalisations"
SCORED_DAYS = 14
DISEASES = {"interval 4 ± 2": {"generation": {"mean": 4, "sd": 2}}, "gamma 0.2": {"rates": {"gamma": 0.2}}}


@cache
def german(age_group):
    where = {"age_group": age_group}
    return pinn_sir.read_cases(GERMANY / "triangle.csv.gz", where=where, population=83_200_000)


def peer_rows(quick):
    """Each age group, its origins and baselinenowcast's score. A quick run has too few origins to compare."""
    for row in pd.read_csv(GERMANY / "peer_scores.csv").head(1 if quick else None).itertuples():
        origins = pd.date_range(row.first_origin, row.last_origin, freq=f"{row.step_days}D")
        yield row.age_group, origins[: 2 if quick else None], row.mean_wis


def scored(cases, origin, final, reports):
    """The WIS, whether the 90% interval held, and the error of the count so far, for the last reports."""
    table = pinn_sir.nowcast(cases.known_on(origin)).table.tail(reports * len(LEVELS))
    quantiles, rows = table["value"].to_numpy().reshape(reports, -1), table.iloc[:: len(LEVELS)]
    truth, (low, high) = final[rows["date"]].to_numpy(), interval(quantiles, 90)
    held, as_it_stands = (low <= truth) & (truth <= high), np.abs(rows["reported"].to_numpy() - truth)
    return weighted_interval_score(quantiles, truth), held, as_it_stands


def score(quick):
    rows = {}
    for group, origins, peer in peer_rows(quick):
        cases = german(group)
        final = cases.triangles["confirmed"].counts()
        wis, held, _ = np.mean([scored(cases, day, final, SCORED_DAYS) for day in origins], axis=(0, 2))
        rows[group] = {"WIS": wis, "baselinenowcast": peer, "ratio": wis / peer, "90% coverage": held}
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string())
    print(f"Mean ratio {table['ratio'].mean():.3f}, coverage {table['90% coverage'].mean():.1%}")


def rt(quick):
    for name, disease in DISEASES.items():
        for group, origins, _ in peer_rows(quick):
            cases = german(group)
            hindsight = pinn_sir.fit(cases, **disease).curves().set_index("date")["r_effective"][origins]
            last = pd.DataFrame(
                [pinn_sir.fit(cases.known_on(x), **disease).curves().iloc[-1] for x in origins]
            )
            low, centre, high = (last[f"r_effective{end}"].to_numpy() for end in ("_q05", "", "_q95"))
            held = ((low <= hindsight) & (hindsight <= high)).sum()
            print(
                f"{name}, ages {group}: the band held hindsight at {held} of {len(origins)} origins. "
                f"Mean width {np.mean(high - low):.2f}, mean error {np.mean(centre - hindsight):+.3f}",
                flush=True,
            )


def cost(quick):
    cases = german("00+").known_on("2021-06-04" if quick else "2022-01-30")
    plain = replace(german("00+").until(cases.dates[-1]), triangles={})
    for name, disease in DISEASES.items():
        jobs = [partial(pinn_sir.fit, plain, **disease), partial(pinn_sir.nowcast, cases, **disease)]
        fit, described, neutral = median_seconds([*jobs, partial(pinn_sir.nowcast, cases)], 1 if quick else 5)
        print(
            f"{name}: a plain fit of {len(cases.dates)} days takes {fit:.2f} s. A nowcast takes "
            f"{described / fit:.2f} times that, and {neutral / fit:.2f} with no disease given."
        )


def weekly(quick):
    """Each location at every tenth round, against the counts as they stood at the end of that season."""
    regions = pinn_sir.read_cases(DATA / "flusight" / "vintages.csv.gz", region="together")
    results = []
    for place, cases in enumerate(list(regions.values())[: 1 if quick else None]):
        triangle = cases.triangles["confirmed"]
        for first, last in (("2023-10-25", "2024-05-01"), ("2024-11-20", "2025-05-28")):
            rounds = triangle.versions[(triangle.versions >= first) & (triangle.versions <= last)][:-4]
            final = triangle.known_on(last).counts()
            results += [scored(cases, day, final, 3) for day in rounds[place % 10 :: 10]]
    print(f"{len(results)} nowcasts")
    names, weeks = ["WIS", "90% coverage", "error as it stands"], ["two weeks old", "a week old", "newest"]
    print(pd.DataFrame(np.mean(results, axis=0), names, weeks).round(2).to_string())


def from_counts(counts, column="new_cases"):
    counts = counts.dropna()
    return pinn_sir.read_cases(pd.DataFrame({"date": counts.index, column: counts.to_numpy()}))


def unfinished(quick):
    for group, origins, _ in peer_rows(quick):
        days, triangle = (
            pd.date_range(origins[0], origins[-1], freq="2D"),
            german(group).triangles["confirmed"],
        )
        snapshots = (from_counts(triangle.known_on(day).counts()) for day in days)
        found = [bool(series_reports(cases, "confirmed").open_lapse) for cases in snapshots]
        print(f"Detected in German snapshots, ages {group}: {np.mean(found):.0%} of {len(days)} days")


def main():
    parts = {part.__name__: part for part in (score, rt, cost, weekly, unfinished)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=list(parts))
    parser.add_argument("--quick", action="store_true", help="a few cases, to see that it runs")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name in [arguments.part] if arguments.part else ["score", "rt", "cost"]:
        parts[name](arguments.quick)


if __name__ == "__main__":
    main()
