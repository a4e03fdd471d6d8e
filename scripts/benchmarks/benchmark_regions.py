"""What regions gain by being fitted together, and what it costs.

python scripts/benchmarks/benchmark_regions.py [--quick] [accuracy] [total] [scaling] [command]

`command` needs the Japanese prefectures, from PINN_SIR_DATA or the network.
"""

import argparse
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
from scipy.stats import gamma

import pinn_sir

DAYS, FIRST_SCORED, DISPERSION, FIRST_SEED = 120, 10, 30, 1000
DATES = pd.date_range("2021-03-01", periods=DAYS, unit="us")
# A generation interval of 5 ± 2 days.
PMF = np.append(0, np.diff(gamma.cdf(np.arange(0.5, 20), 6.25, scale=0.8)))
GENERATION = {"pmf": list(PMF / PMF.sum())}
# Each kind of region, and the typical daily cases of its members.
KINDS = {
    "large": (600, 300, 100, 40),
    "small": (12, 8, 5, 3),
    "large, differs": (200,),
    "small, differs": (15,),
}
SHAPES = ("wave", "lockdown", "drift")
IMPORTS = "import torch, pandas, matplotlib.figure, hydra"
JAPAN = ["fit", "data=japan_prefectures", "data.region=together"]


def log_number(shape, generator):
    days = np.arange(DAYS)
    if shape == "wave":
        return 0.25 * np.sin(2 * np.pi * (days / generator.uniform(45, 80) + generator.uniform()))
    if shape == "lockdown":
        return np.select(
            [days < generator.integers(25, 40), days < generator.integers(70, 90)], [0.25, -0.25], 0.15
        )
    drift = np.convolve(generator.normal(size=DAYS + 30), np.hanning(31), "valid")
    return 0.17 * (drift - drift.mean()) / drift.std()


def infections(log_numbers, first, generator=None):
    """By the renewal equation. With a generator, people are infected one at a time."""
    daily = [first] * len(PMF)
    for number in np.exp(log_numbers):
        expected = number * np.dot(GENERATION["pmf"][1:], daily[: -len(PMF) : -1])
        daily.append(generator.poisson(expected) if generator else expected)
    return np.array(daily[len(PMF) :], float)


def simulate(seed, kinds=KINDS):
    """Regions with a common curve and slight departures, bar those that differ, and their true log R_t."""
    generator, tables, truth = np.random.default_rng(seed), [], {}
    new, infectivity = np.zeros((2, DAYS))
    common = log_number(SHAPES[seed % 3], generator)
    for kind, sizes in kinds.items():
        for index, size in enumerate(sizes):
            own = common + 0.18 * log_number("drift", generator) + generator.normal(0, 0.02)
            if "differs" in kind:
                # The mirror image, an unrelated curve, or a lockdown of its own.
                lockdown = np.where(np.arange(DAYS) > DAYS / 2, -0.3, 0.1)
                own = (-common, log_number("drift", generator), common + lockdown)[generator.integers(3)]
            first = size / np.exp(np.log(infections(own, 1.0)).mean())
            mean = infections(own, first, generator if seed // 3 % 2 else None)
            earlier = np.convolve(np.r_[np.full(len(PMF), first), mean], GENERATION["pmf"])[len(PMF) :][:DAYS]
            new, infectivity = new + np.exp(own) * earlier, infectivity + earlier
            counts = generator.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + mean + 1e-9))
            truth[name := f"{kind}: {index}"] = pd.Series(own, DATES)
            tables.append(pd.DataFrame({"date": DATES, "region": name, "new_cases": counts}))
    truth["total"] = pd.Series(np.log(new / infectivity), DATES)
    return pinn_sir.read_cases(pd.concat(tables), region="together"), truth


def score(fit, truth):
    return score_curves(fit.curves(), truth)


def score_curves(curves, truth):
    numbers = np.log(curves.set_index("date").filter(like="r_effective")).loc[DATES[FIRST_SCORED] :]
    truth, low, high = truth[numbers.index], numbers["r_effective_q05"], numbers["r_effective_q95"]
    return {
        "error": ((numbers["r_effective"] - truth) ** 2).mean(),
        "coverage": truth.between(low, high).mean(),
        "width": (high - low).mean(),
    }


def accuracy(quick):
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + (1 if quick else 24)):
        regions, truth = simulate(seed)
        for name, together in pinn_sir.fit(regions, generation=GENERATION).items():
            fits = {"apart": pinn_sir.fit(regions[name], generation=GENERATION), "together": together}
            kind = {"kind": name.split(":")[0], "infections": "by chance" if seed // 3 % 2 else "expected"}
            rows += [{**kind, "fit": how, **score(x, truth[name])} for how, x in fits.items()]
    scores = pd.DataFrame(rows).assign(rmse=lambda x: x["error"] ** 0.5)
    print("The RMSE of log R_t, over all days (error) and by series (rmse), and the 90% bands")
    for keys in (["kind"], ["infections", "kind"]):
        table = scores.groupby([*keys, "fit"], sort=False).mean(numeric_only=True).unstack()
        table["error"] **= 0.5
        for name in ("error", "rmse"):
            table[name, "ratio"] = table[name, "together"] / table[name, "apart"]
        print(table.sort_index(axis=1).round(3).to_string())


def total(quick):
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + (1 if quick else 12)):
        regions, truth = simulate(seed)
        summed = (
            regions.observations().groupby("date")[["confirmed_raw"]].sum().set_axis(["confirmed"], axis=1)
        )
        curves = {
            "total.csv": pinn_sir.fit(regions, generation=GENERATION).total(),
            "a fit of the sum": pinn_sir.fit(
                pinn_sir.read_cases(summed.reset_index()), generation=GENERATION
            ).curves(),
        }
        rows += [{"from": name, **score_curves(table, truth["total"])} for name, table in curves.items()]
    scores = pd.DataFrame(rows).groupby("from").mean()
    print("R_t of all regions together: the RMSE of its log, and its 90% band")
    print(scores.assign(error=scores["error"] ** 0.5).round(3).to_string())


def scaling(quick):
    def seconds(count):
        regions, _ = simulate(FIRST_SEED, {"any": np.resize(KINDS["large"] + KINDS["small"], count)})
        start = time.process_time()
        pinn_sir.fit(regions, generation=GENERATION)
        return time.process_time() - start

    few = 2 if quick else 8
    _, short, long = seconds(2), seconds(few), seconds(10 * few)
    print(
        f"{few} regions: {short:.1f} s. {10 * few} regions: {long:.1f} s, {long / short:.1f} times as long."
    )


def command(quick):
    def seconds(*words):
        start = time.perf_counter()
        subprocess.run([sys.executable, *words], check=False, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    end = "2020-04-30" if quick else "2021-03-31"
    imports = np.median([seconds("-c", IMPORTS) for _ in range(1 if quick else 3)])
    with tempfile.TemporaryDirectory() as folder:
        whole = seconds("-m", "pinn_sir", *JAPAN, f"data.end={end}", f"hydra.run.dir={folder}")
        count = len(pinn_sir.load(folder))
    print(
        f"{count} regions to {end}: {whole:.1f} s, {whole / imports:.1f} times the imports' {imports:.1f} s."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, total, scaling, command)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    arguments = parser.parse_args()
    for name in arguments.parts or (["accuracy", "scaling"] if arguments.quick else parts):
        parts[name](arguments.quick)
