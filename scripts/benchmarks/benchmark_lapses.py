"""Measure how lapses in reporting are handled, on fresh simulations and on the files in PINN_SIR_DATA.

python benchmark_lapses.py lapses   the share of fits whose last R_t is right or marked
python benchmark_lapses.py alarms   the share of end dates with a warning, where nothing was spoilt
python benchmark_lapses.py turns    how often a real step in R_t is taken for a lapse, by its age
"""

import argparse
import os
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from lapse_series import (
    BY_REPORT_DATE,
    DAILY,
    FAMILIES,
    GENERATION,
    WEEKLY,
    by_week,
    epidemic,
    spoil,
    table_of,
    true_r,
)

import pinn_sir
from pinn_sir.observation.reports import series_reports

DATA = Path(os.environ.get("PINN_SIR_DATA") or Path(__file__).parents[3] / "shared" / "data")
SIZES = (20, 200, 2000)


def outcome(table, truth):
    """A fit is right if its band holds the truth."""
    fit = pinn_sir.fit(pinn_sir.read_cases(table), generation=GENERATION)
    last = fit.summary()["last_day"]
    if last["rests_on_prior"] and fit.warnings:
        return "marked"
    return "right" if last["r_effective_q05"] <= truth <= last["r_effective_q95"] else "wrong"


def lapses(rng, draws):
    rows, sizes = {}, SIZES if draws > 1 else SIZES[1:2]
    for step, kinds in ((1, ("none", *DAILY, *BY_REPORT_DATE)), (7, ("none", *WEEKLY))):
        for kind in kinds:
            found = {size: [] for size in sizes}
            for size in np.repeat(sizes, draws):
                r = true_r("steady", 84 if step == 1 else 140, rng)
                found[size].append(outcome(spoil(epidemic(r, size, rng), kind, step, rng), r[-1]))
            marked = np.mean([x == "marked" for each in found.values() for x in each])
            shares = {f"{size} a day": 1 - each.count("wrong") / draws for size, each in found.items()}
            rows["daily" if step == 1 else "weekly", kind] = shares | {"marked": marked}
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string())
    spoilt = table.drop("none", level=1).drop(columns="marked")
    print(f"Right or marked: {spoilt.mean(axis=None):.1%} of {spoilt.size * draws} spoilt series")


def unspoilt(rng):
    """The name of a data set, and its series."""
    for family in FAMILIES:
        series = [epidemic(true_r(family, 140, rng), size, rng) for size in (5, *SIZES) * 10]
        yield f"{family}, daily", [pinn_sir.read_cases(table_of(counts)) for counts in series]
        yield f"{family}, weekly", [pinn_sir.read_cases(table_of(by_week(counts), 7)) for counts in series]
    renewal = pd.read_csv(DATA / "renewal" / "epidemics.csv").groupby(["disease", "shape", "draw"])
    yield "renewal", [pinn_sir.read_cases(table_of(rows["new_cases"].to_numpy())) for _, rows in renewal]
    for name in ("italy", "japan", "japan_mhlw"):
        yield name, [pinn_sir.read_cases(name)]
    for name in ("japan_prefectures", "jhu", DATA / "flusight" / "final.csv"):
        yield Path(name).name, list(pinn_sir.read_cases(name, region="together").values())
    path = DATA / "rki_hospitalisations" / "triangle.csv.gz"
    ages = pd.read_csv(path).groupby(["age_group", "reference_date"])["count"].sum().unstack()
    yield "German admissions", [pinn_sir.read_cases(table_of(counts)) for counts in ages.to_numpy()]
    yield "the same, as known then", [pinn_sir.read_cases(path, where={"age_group": x}) for x in ages.index]
    snapshots = pinn_sir.read_cases(DATA / "flusight" / "vintages.csv.gz", region="together")
    yield "FluSight, as known then", list(snapshots.values())


def alarms(rng, draws):
    """Each end date sees only the reports up to it. No fit is needed."""
    for name, series in islice(unspoilt(rng), None if draws > 1 else 2):
        found, ends = Counter(), (10 if series[0].triangles else 30) * draws
        for cases in (series[index] for index in rng.integers(len(series), size=ends)):
            reported = cases.dates[cases.increments("confirmed").end]
            days = cases.triangles["confirmed"].versions[1:] if cases.triangles else reported
            days = days[
                (days >= min(cases.dates[0] + pd.Timedelta(days=35), days[-1])) & (days <= reported[-1])
            ]
            lapse = series_reports(cases.known_on(rng.choice(days)), "confirmed").open_lapse
            found[lapse and ("silent" if lapse.silent else "other")] += 1
        print(
            f"{name}: {1 - found[None] / ends:.1%} of {ends}, silent {found['silent'] / ends:.1%}", flush=True
        )


def turns(rng, draws):
    rows = {}
    for before, after in ((1.3, 0.9), (1.3, 0.75), (2.0, 0.7), (0.8, 1.3)):
        for age in (1, 3, 5, 7, 10, 14):
            r = np.repeat([before, after], [60, age])
            series = (pinn_sir.read_cases(table_of(epidemic(r, 500, rng))) for _ in range(2 * draws))
            found = [series_reports(cases, "confirmed").lapse is not None for cases in series]
            rows.setdefault(f"{before} to {after}", {})[f"day {age}"] = np.mean(found)
    print(pd.DataFrame(rows).T.round(2).to_string())


def main():
    parts = {part.__name__: part for part in (lapses, alarms, turns)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--seed", type=int, help="fresh unless given")
    parser.add_argument("--draws", type=int, default=20, help="series for each lapse and size")
    parser.add_argument("--quick", action="store_true", help="one draw, to see that it runs")
    arguments = parser.parse_args()
    seed = np.random.default_rng().integers(10**6) if arguments.seed is None else arguments.seed
    print(f"Seed {seed}")
    torch.set_num_threads(1)
    parts[arguments.part](np.random.default_rng(seed), 1 if arguments.quick else arguments.draws)


if __name__ == "__main__":
    main()
