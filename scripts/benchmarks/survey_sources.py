"""Fit Italy, and every Johns Hopkins country with usable recoveries, and report the share that pass.

With --cases-only, fit every country to its last day from its confirmed cases and a recovery rate of 0.2.
"""

import argparse
import sys
from collections import Counter

import numpy as np
import torch

import pinn_sir
from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import list_regions

LAST_DAY_OF_RECOVERIES = "2021-08-04"
FEWEST_DAYS = 30


def why_unusable(cases: Cases) -> str | None:
    """Decided from the data alone, before any fit."""
    if cases.population is None:
        return "no population"
    recovering = np.isfinite(cases.series("active")) & (cases.series("recovered") > 0)
    if recovering.sum() < FEWEST_DAYS:
        return f"recoveries known on fewer than {FEWEST_DAYS} days"
    return None


def survey(cases: Cases, rates: dict[str, float]) -> str:
    """Fit with the default settings, print a line, and return the outcome."""
    try:
        verdict = pinn_sir.fit(cases, rates=rates).verdict
    except pinn_sir.InputError as error:
        print(f"{cases.name}: refused: {error}", flush=True)
        return "refused"
    outcome = "passed" if verdict.passed else "failed"
    miss = "" if verdict.rk4_against_data is None else f", {verdict.rk4_against_data:.1%} from the data"
    reasons = "".join(f"\n    {failure}" for failure in verdict.failures)
    print(
        f"{cases.name}: {outcome}, {len(cases.dates)} days{miss}, {verdict.steps} steps{reasons}", flush=True
    )
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("countries", nargs="*", help="only these, and not Italy's own series")
    parser.add_argument("--quick", action="store_true", help="one country, for 100 days")
    parser.add_argument("--cases-only", action="store_true", help="leave the recoveries out")
    arguments = parser.parse_args()
    rates = {"gamma": 0.2} if arguments.cases_only else {}
    end = "2020-05-05" if arguments.quick else None if rates else LAST_DAY_OF_RECOVERIES
    torch.set_num_threads(1)
    countries = ["Germany"] if arguments.quick else arguments.countries
    if not countries:
        survey(pinn_sir.read_cases("italy"), rates)
    outcomes: Counter[str] = Counter()
    for country in countries or list_regions("jhu"):
        cases = pinn_sir.read_cases("jhu", region=country, end=end)
        if reason := None if rates else why_unusable(cases):
            print(f"{country}: left out: {reason}", flush=True)
        outcomes["left out" if reason else survey(cases, rates)] += 1
    usable = outcomes.total() - outcomes["left out"]
    print(
        f"{outcomes['passed']} of {usable} pass ({outcomes['passed'] / max(usable, 1):.1%}): {dict(outcomes)}"
    )


if __name__ == "__main__":
    try:
        main()
    except pinn_sir.InputError as error:
        sys.exit(f"Error: {error}")
