"""Our effects of measures against COVID-19, and of school holidays on measles, beside the published ones.

The data are read from the folders brauner2021 and measles_london of PINN_SIR_DATA.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import pinn_sir

# The measures of Brauner et al., by the names in their table of effects.
MEASURES = {
    "gatherings_1000": "Gatherings <1000",
    "gatherings_100": "Gatherings <100",
    "gatherings_10": "Gatherings <10",
    "some_businesses": "Some Businesses Suspended",
    "most_businesses": "Most Businesses Suspended",
    "schools_and_universities": "School Closure",
    "stay_home": "Stay Home Order",
}
COMBINATIONS = {
    "Gatherings of at most 1000": list(MEASURES)[:1],
    "Gatherings of at most 100": list(MEASURES)[:2],
    "Gatherings of at most 10": list(MEASURES)[:3],
    "Some businesses closed": list(MEASURES)[3:4],
    "Most businesses closed": list(MEASURES)[3:5],
    "Schools and universities closed": list(MEASURES)[5:6],
    "All of these": list(MEASURES)[:6],
}
# A country's series begins with this many cases in all.
FIRST_CASES = 30


def countries(folder, count):
    """Each country's rows, up to the first day on which it lifted a measure."""
    table = pd.read_csv(folder / "daily.csv")
    table["School Closure"] = table[["School Closure", "University Closure"]].mean(axis=1)
    names = {"Date": "date", "Region Name": "region", "Confirmed": "confirmed", "Deaths": "deaths"}
    names |= {header: name for name, header in MEASURES.items()}
    table = table[list(names)].rename(columns=names)
    lifted = (
        (table.groupby("region")[list(MEASURES)].diff() < 0).any(axis=1).groupby(table["region"]).cummax()
    )
    chosen = table["region"].isin(table["region"].unique()[:count])
    return table[chosen & ~lifted & (table["confirmed"] >= FIRST_CASES)]


def falls_in_r(table):
    """The per cent by which each combination lowers R, with its 95% limits."""
    delays = {"cases": {"delay_mean": 10.9}, "deaths": {"delay_mean": 21.8}}
    fits = pinn_sir.fit(
        pinn_sir.read_cases(table[["date", "region", "confirmed", "deaths"]], region="together"),
        generation={"mean": 5.06, "sd": 2.11},
        loss={"series": delays},
        covariates=table[["date", "region", *MEASURES]],
        inputs={"beta": [*MEASURES, "t"]},
        form="linear",
    )
    print(
        f"{len(fits)} countries were fitted, and {sum(fit.passed for fit in fits.values())} passed.",
        fits.failures,
    )
    fit = next(iter(fits.values()))
    law, found = fit.networks.laws["beta"], {}
    for label, names in COMBINATIONS.items():
        inputs = {name: np.array([[0.0, name in names]]) for name in MEASURES}
        (value,), draws = (np.diff(np.log(law.factor(inputs, x)))[:, 0] for x in (None, fit.deviations))
        found[label] = -100 * np.expm1(value + np.array([0, 1.96, -1.96]) * draws.std())
    return found


def measures(folder, quick):
    table, published = countries(folder, 3 if quick else None), pd.read_csv(folder / "published_effects.csv")
    ours = falls_in_r(table)
    print("| Fall in R, % | Published | Ours |\n|---|---|---|")
    for label, names in COMBINATIONS.items():
        row = published[(published.iloc[:, :6] == published.columns[:6].isin(names)).all(axis=1)].iloc[0, 6:]
        cells = ("{:.0f} ({:.0f} to {:.0f})".format(*x) for x in (row, ours[label]))
        print(f"| {label} | {' | '.join(cells)} |")


def measles(folder, quick):
    reports, terms = pd.read_csv(folder / "biweekly.csv"), pd.read_csv(folder / "school_terms.csv")
    # The rows are 14 days apart, and the first is in the first week of 1944.
    reports["date"] = pd.date_range("1944-01-07", periods=len(reports), freq="14D")
    days = pd.date_range("1949-12-01", "1956-01-31")
    in_term = sum(
        (first <= days.day_of_year) & (days.day_of_year <= last) for first, last in terms.to_numpy()
    )
    holidays = pd.DataFrame({"date": days, "holiday": 1 - in_term})
    print(
        "| Days latent and infectious | Transmission in holidays over that in term, 90% interval |\n|---|---|"
    )
    # A long interval makes a fit slow, so it gets fewer years.
    for *stages, last_year in [(8, 5, 1951)] if quick else [(8, 5, 1955), (12.6, 12, 1952)]:
        chosen = reports.loc[reports["date"].dt.year.between(1950, last_year), ["date", "cases"]]
        # Two exponential stages, with the report at the end of the second. A delay may spread by 15 days.
        mean, deviation = sum(stages), np.hypot(*stages)
        fit = pinn_sir.fit(
            pinn_sir.read_cases(chosen, columns={"new_cases": "cases"}),
            generation={"mean": mean, "sd": deviation},
            loss={"delay_mean": mean, "delay_sd": min(deviation, 15)},
            covariates=holidays,
            inputs={"beta": ["holiday", "t"]},
            form="linear",
        )
        ratio = np.exp(fit.estimates.set_index("name").loc["beta.holiday"].astype(float))
        print(
            "| {} and {} | {:.2f} ({:.2f} to {:.2f}) |".format(*stages, *ratio),
            *fit.verdict.failures,
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["brauner2021", "measles_london"])
    parser.add_argument("--quick", action="store_true", help="three countries, or two years")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    study = measures if arguments.study == "brauner2021" else measles
    study(Path(os.environ["PINN_SIR_DATA"]) / arguments.study, arguments.quick)


if __name__ == "__main__":
    main()
