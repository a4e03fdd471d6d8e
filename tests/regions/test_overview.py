"""The total of regions and of groups, their table by trend, and members that fall silent."""

import numpy as np
import pandas as pd
import pytest

import pinn_sir

INTERVAL = {"pmf": [0, 0, 0, 0, 0, 1]}
DAYS = pd.date_range("2024-01-01", periods=50)


def growing(first, number):
    """Daily counts with this R_t, when every generation takes five days."""
    return first * number ** (np.arange(len(DAYS)) / 5)


def long_table(counts, column="region"):
    return pd.DataFrame(counts).round().assign(date=DAYS).melt("date", None, column, "new_cases").dropna()


def fit_regions(table, **options):
    return pinn_sir.fit(pinn_sir.read_cases(table, region="together"), generation=INTERVAL, **options)


def test_the_total_is_all_infections_over_those_of_a_generation_before():
    counts = {"06": growing(100, 1.2), "36": growing(2000, 0.9)}
    table = long_table(counts)
    table["location_name"] = table["region"].map({"06": "California", "36": "New York"})
    earlier = fit_regions(table[table["date"] <= DAYS[-8]])
    fits, both = fit_regions(table, warm_start=earlier), sum(counts.values())
    total = fits.total().set_index("date")["r_effective"]
    assert total[DAYS[10:]].tolist() == pytest.approx(both[10:] / both[5:-5], abs=0.015)
    ranking = fits.ranking()
    assert ranking[["name", "trend"]].to_numpy().tolist() == [
        ["California", "growing"],
        ["New York", "declining"],
    ]
    assert ranking["change"].tolist() == pytest.approx(
        (ranking["r_effective"] - earlier.ranking()["r_effective"]).tolist()
    )
    printed = "\n".join(fits.headline())
    assert (
        "New York (36)" in printed
        and f"In the earlier run it was {earlier.total()['r_effective'].iloc[-1]:.2f}" in printed
    )


@pytest.mark.parametrize("silence", [0, np.nan], ids=["zeros", "no rows"])
def test_a_silent_region_is_ranked_last_and_stays_out_of_the_total(silence):
    counts = {"quiet": growing(20, 1.6), "a": growing(3000, 0.9), "b": growing(2000, 0.9)}
    counts["quiet"][30:] = silence
    fits = fit_regions(long_table(counts))
    last = fits.ranking().iloc[-1]
    assert (last["region"], last["trend"]) == ("quiet", "unclear") and "2024-01-30" in last["lapse"]
    assert fits.summary()["last_day"]["r_effective"] == pytest.approx(0.9, abs=0.02)
    assert fits.headline()[0].startswith("Declining") and "2 of the 3 regions" in fits.headline()[0]


def test_a_region_that_stopped_at_its_peak_does_not_outweigh_those_that_have_since_fallen():
    counts = {"stopped": growing(2e4, 0.6), "a": growing(3e4, 0.6), "b": growing(3e4, 0.6)}
    counts["stopped"][25:] = np.nan
    last = fit_regions(long_table(counts)).total().iloc[-1]
    assert (last["date"], last["regions"], last["rests_on_prior"]) == (DAYS[-1], 2, 0)
    assert last["r_effective"] == pytest.approx(0.6, abs=0.03)


def test_a_silent_group_inflates_neither_the_overall_number_nor_the_total():
    counts = {"young": growing(300, 1.1), "mid": growing(200, 1.1), "old": growing(20, 1.5)}
    counts["old"][25:] = 0
    fit = pinn_sir.fit(
        pinn_sir.read_cases(long_table(counts, "age"), columns={"group": "age"}), generation=INTERVAL
    )
    overall = fit.by_day()
    assert overall["r_effective"].iloc[-1] == pytest.approx(1.1, abs=0.03)
    assert overall["I_net"].iloc[-1] / overall["I_net"].iloc[-21] == pytest.approx(1.1**4, rel=0.05)
    assert fit.headline()[0].startswith("Unclear: Group old") and overall["rests_on_prior"].iloc[-1] == 1


def test_the_made_up_group_that_falls_silent_leaves_the_others_number(shared_data):
    groups = pinn_sir.read_cases(
        shared_data.parent / "cases" / "group-falls-silent.csv", columns={"group": "age"}
    )
    today = pinn_sir.fit(groups, generation={"mean": 5, "sd": 2}).summary()["last_day"]
    assert today["r_effective"] == pytest.approx(1.12, abs=0.05) and today["rests_on_prior"]


@pytest.mark.parametrize("key", ["data.region=together", "data.columns.group=region"])
def test_compare_gives_the_change_of_each_place_and_takes_none_for_a_seed(cli, monkeypatch, key):
    monkeypatch.setattr("pinn_sir.reporting.run_folder._rendered", lambda *_: {})
    long_table({"01": growing(100, 1.2), "=2": growing(900, 0.9)}).to_csv("cases.csv", index=False)
    words = ["fit", "data.path=cases.csv", key, "generation.mean=5", "generation.sd=1"]
    later, earlier = cli(*words), cli(*words, "data.end=2024-02-05")
    run = cli("compare", later.folder, earlier.folder)
    assert run.status == 0 and "between seeds" not in run.out and "Earlier trend" in run.out
    comparison = pinn_sir.compare(later.folder, earlier.folder)
    last_days = [each.summary["results"]["last_day"]["r_effective"] for each in (later, earlier)]
    assert comparison.table["rt_last"].tolist() == pytest.approx(last_days)
    then, now = (rows.set_index("place") for _, rows in comparison.places.groupby("date"))
    assert list(now.index) == ["01", "=2"] and then["change"].isna().all()
    assert now["change"].tolist() == pytest.approx((now["r_effective"] - then["r_effective"]).tolist())
    assert [axes.get_title("left") for axes in comparison.plot("places").axes] == ["01", "=2"]
