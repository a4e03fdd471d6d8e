"""Admissions and deaths, alone and beside cases, and counts that are still filling in."""

import numpy as np
import pandas as pd
import pytest
from epidemics import noisy_reports, renew

import pinn_sir

PMF = np.append(0, 0.2 * 0.8 ** np.arange(40))
DAYS, INNER = np.arange(126), slice(14, -14)
NUMBER = 1.03 * np.exp(0.15 * np.sin(DAYS / 16))
INFECTIONS = renew(NUMBER, PMF, level=5000)[0]
TRUE = {
    "cases": {"delay_mean": 3, "delay_sd": 1.5, "fraction": 0.4},
    "admissions": {"delay_mean": 7, "delay_sd": 2.5, "fraction": 0.03},
    "deaths": {"delay_mean": 12, "delay_sd": 4, "fraction": 0.01},
}
WAYS = [{"generation": {"pmf": PMF.tolist()}}, {"rates": {"gamma": 0.2}}]


def reported(names, detection=1.0):
    table, rng = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=126)}), np.random.default_rng(0)
    for seed, name in enumerate(names):
        mean, deviation, fraction = TRUE[name].values()
        waits = rng.uniform(size=100_000) + rng.gamma((mean / deviation) ** 2, deviation**2 / mean, 100_000)
        delayed = np.convolve(np.append([5000] * 50, INFECTIONS), np.bincount(waits.astype(int)) / len(waits))
        expected = fraction * delayed[50:176] * (detection if name == "cases" else 1)
        table[f"new_{name}"] = noisy_reports(expected, seed, dispersion=150)["new_cases"]
    return pinn_sir.read_cases(table, population=1e9)


def errors(fit):
    return np.log(fit.curves()["r_effective"] / NUMBER)[INNER].abs()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["admissions", "deaths"])
def test_one_series_alone_gives_the_number_and_the_infections(name, way):
    fit = pinn_sir.fit(reported([name]), loss={"series": {name: TRUE[name]}}, **way)
    assert fit.verdict.passed and list(fit.noise) == [name] and errors(fit).mean() < 0.035
    assert fit.curves().eval("beta * I_net")[60] == pytest.approx(INFECTIONS[60], rel=0.1)


def test_the_shared_keys_mean_the_only_series():
    cases, keys = reported(["admissions"]), {"delay_mean": 7, "delay_sd": 2.5, "reported_fraction": 0.03}
    first, second = (
        pinn_sir.fit(cases, loss=x, **WAYS[1]) for x in (keys, {"series": {"admissions": TRUE["admissions"]}})
    )
    pd.testing.assert_frame_equal(first.curves(), second.curves())
    assert "The curves count admissions" in pinn_sir.fit(cases, **WAYS[1]).notes[0]


@pytest.mark.parametrize("way", WAYS)
def test_admissions_rescue_the_number_when_detection_halves(way):
    cases = reported(["cases", "admissions"], detection=np.where(DAYS < 60, 1, 0.5))
    alone, both = (
        pinn_sir.fit(cases, loss={"series": {name: TRUE[name] for name in names}}, **way)
        for names in (["cases"], ["cases", "admissions"])
    )
    assert "admissions are not fitted" in alone.notes[0] and errors(alone).max() > 0.25
    assert both.verdict.passed and errors(both).max() < 0.08
    fraction = both.reports().query("series == 'confirmed'")["fraction"]
    assert [fraction[30], fraction[90]] == pytest.approx([0.4, 0.2], rel=0.1)
    assert "share of infections reported as cases moves" in both.warnings[0]


def test_three_series_learn_the_fractions_that_are_not_given(tmp_path):
    series = {name: keys | {"fraction": None} for name, keys in TRUE.items()} | {"deaths": TRUE["deaths"]}
    fit = pinn_sir.fit(reported(TRUE), loss={"series": series}, **WAYS[1])
    assert fit.verdict.passed and errors(fit).mean() < 0.02 and len(fit.noise) == 3
    assert fit.observed["admissions"].fraction == pytest.approx(0.03, rel=0.1)
    assert fit.noise["confirmed"].more["fraction"].mean() == pytest.approx(0.4, rel=0.1)
    fit.save(tmp_path / "model.pt")
    pd.testing.assert_frame_equal(pinn_sir.load(tmp_path).reports(), fit.reports())


def test_known_shares_correct_the_last_counts_and_widen_the_band():
    table, shares = noisy_reports(INFECTIONS, seed=0, dispersion=300), [0.9, 0.8, 0.7, 0.5, 0.3, 0.1, 0]
    late = table.assign(new_cases=(table["new_cases"] * np.append(np.ones(119), shares)).round())
    whole, corrected = (
        pinn_sir.fit(pinn_sir.read_cases(x), loss=loss, **WAYS[0]).curves().iloc[-1]
        for x, loss in ((table, {}), (late, {"completeness": shares}))
    )
    assert corrected["r_effective"] == pytest.approx(whole["r_effective"], abs=0.05)
    assert corrected["r_effective_q95"] - corrected["r_effective_q05"] > 1.1 * (
        whole["r_effective_q95"] - whole["r_effective_q05"]
    )


def test_the_unfinished_and_the_snapshot_case(shared_data):
    def fit(name, **loss):
        cases = pinn_sir.read_cases(shared_data.parent / "cases" / f"{name}.csv", population=1e7)
        return pinn_sir.fit(cases, loss=loss, **WAYS[1])

    assert "looks incomplete" in fit("unfinished-last-week").warnings[0]
    corrected = fit("unfinished-last-week", completeness=1 / 6)
    assert corrected.warnings == () and corrected.curves()["r_effective"].iloc[-1] == pytest.approx(
        1.055, abs=0.03
    )
    snapshots = fit("snapshots")
    assert snapshots.reports()["completeness"][-2:].tolist() == pytest.approx([0.93, 0.7], abs=0.02)
    assert snapshots.curves()["r_effective"].iloc[-1] > 1


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ({"series": {"admissions": {"delay_mean": 5}}}, "data.columns.new_admissions"),
        ({"series": {"admission": {}}}, "Did you mean admissions"),
        ({"series": {"cases": {"fraction": 2}}}, "loss.series.cases.fraction"),
        ({"series": {"cases": {"delay_mean": 2}}, "delay_mean": 3}, "Keep one"),
        ({"name": "levels", "completeness": [0.5]}, "loss=counts"),
    ],
)
def test_bad_keys_name_their_cure(loss, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        pinn_sir.fit(pinn_sir.read_cases("seoul"), loss=loss)
