"""The overall R_t of groups that infect each other: its error, its band, and the cost of more groups."""

import argparse
from functools import partial

import numpy as np
import torch
from _timing import median_seconds
from group_epidemics import GAMMA, simulate_groups

import pinn_sir


def overall_curves(table, sizes, contacts):
    groups, model = (
        pinn_sir.read_cases(table, columns={"group": "age"}),
        pinn_sir.stratify("sir", sizes, contacts),
    )
    fit = pinn_sir.fit(groups, model=model, rates={"gamma": GAMMA})
    return fit.curves().query("group == 'all'"), fit.verdict.passed


def report_accuracy(seeds, drift):
    rows = []
    for seed in seeds:
        table, sizes, contacts, truth = simulate_groups(3, seed, drift=drift)
        curves, passed = overall_curves(table, sizes, contacts)
        summed = pinn_sir.read_cases(
            table.groupby("date")["new_cases"].sum().reset_index(), population=sum(sizes.values())
        )
        plain = pinn_sir.fit(summed, rates={"gamma": GAMMA}).curves()
        covered = (curves["r_effective_q05"] < truth) & (truth < curves["r_effective_q95"])
        rows.append(
            [*(np.mean((x["r_effective"] - truth) ** 2) for x in (curves, plain)), covered.mean(), passed]
        )
    ours, summed, covered, passed = np.mean(rows, axis=0)
    print(f"Three groups, drift {drift}: RMSE {ours**0.5:.3f}, covered {covered:.1%}, passed {passed:.0%}")
    print(f"A plain fit of their sum: RMSE {summed**0.5:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument(
        "--quick", action="store_true", help="one seed, and two groups in the place of sixteen"
    )
    options = parser.parse_args()
    torch.set_num_threads(1)
    for drift in (0, 0.03):
        report_accuracy(range(options.first_seed, options.first_seed + (1 if options.quick else 12)), drift)
    many = 2 if options.quick else 16
    one, more = median_seconds(
        [partial(overall_curves, *simulate_groups(n, 0)[:3]) for n in (1, many)], 1 if options.quick else 3
    )
    print(f"{many} groups take {more:.2f} s, {more / one:.1f} times one")


if __name__ == "__main__":
    main()
