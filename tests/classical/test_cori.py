import re

import numpy as np
import pandas as pd
import pytest
from epidemics import POPULATION, exact_cases, solve

import pinn_sir
from pinn_sir.classical.cori import cori, cross_check, generation_interval
from pinn_sir.dynamics.catalogue import SEIR, SIR
from pinn_sir.dynamics.generation import parametric_interval

COLUMNS = {"Mean(R)": "mean", "Std(R)": "sd", "Quantile.0.05(R)": "q05", "Quantile.0.95(R)": "q95"}


def printed_table(folder, example):
    """R prints a wide table as several, each with a header and 25 rows."""
    text = (folder / "estimate_R.md").read_text()
    lines = re.search(rf"# Example {example} .*?\$R\n(.*?)\n\s*\n", text, re.DOTALL)[1].splitlines()
    parts = [
        pd.DataFrame([line.split()[1:] for line in lines[at + 1 : at + 26]], columns=lines[at].split())
        for at in range(0, len(lines), 26)
    ]
    return pd.concat(parts, axis=1)[list(COLUMNS)].astype(float)


@pytest.mark.parametrize("example", [1, 3])
def test_epiestims_examples_are_matched(shared_data, example):
    folder = shared_data / "epiestim"
    incidence = pd.read_csv(folder / "flu2009_incidence.csv")["I"].to_numpy(float)
    given = pd.read_csv(folder / "flu2009_si_distr.csv")["probability"].to_numpy()
    ours = cori(incidence, given if example == 1 else parametric_interval(2.6, 1.5, len(incidence)))
    assert np.allclose(ours[list(COLUMNS.values())], printed_table(folder, example), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("model", "mean"), [(SIR, 5), (SEIR, 9)])
def test_the_generation_interval_lasts_the_models_stages(model, mean):
    interval = generation_interval(model, {"beta": 1, "sigma": 0.25, "gamma": 0.2}, POPULATION, 200)
    assert interval.sum() == pytest.approx(1)
    assert interval @ np.arange(len(interval)) == pytest.approx(mean, abs=0.12)


def test_the_cross_check_follows_the_true_number_on_the_same_dates():
    truth = solve(SIR, {"beta": lambda t: 0.26 - 0.0015 * t, "gamma": 0.2}, {"I": 1000}, 70)
    both = cross_check(pinn_sir.fit(exact_cases(truth))).merge(truth, on="date")[25:]
    assert (both["r_cori"] / (both["beta"] / 0.2 * both["S"] / POPULATION) - 1).abs().max() < 0.01
