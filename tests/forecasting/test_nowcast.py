import numpy as np
import pandas as pd
import pytest
from late_reports import report

import pinn_sir
from pinn_sir.forecasting.quantiles import LEVELS

DAYS, GROWTH = 70, 0.03


def epidemic(seed=0, start=100.0, growth=GROWTH, days=DAYS, hazard=lambda day, delay: 0.25):
    """The final counts, and the rows known on the last day."""
    final = np.random.default_rng(seed).poisson(start * np.exp(growth * np.arange(days)))
    rows = report(final, hazard, seed)
    return final, rows[rows.report_date <= rows.date.max()]


def held(result, final):
    rows = result.summary().tail(len(final))
    return (rows["q05"] <= final) & (final <= rows["q95"])


@pytest.fixture(scope="module")
def growing():
    final, rows = epidemic()
    return final, rows, pinn_sir.nowcast(pinn_sir.read_cases(rows))


def test_a_triangle_alone_gives_the_final_counts_and_no_reproduction_number(growing):
    final, _, result = growing
    assert result.summary()["median"].tail(14).to_numpy() == pytest.approx(final[-14:], rel=0.08)
    assert held(result, final[-14:]).mean() >= 0.8
    assert (result.fit, result.passed, result.warnings) == (None, True, ())


def test_the_table_has_rising_quantiles_from_the_count_so_far(growing):
    _, rows, result = growing
    table = result.table
    assert list(table) == ["date", "reported", "output_type_id", "value"]
    assert table["output_type_id"].tolist() == LEVELS.tolist() * table["date"].nunique()
    assert (table.groupby("date")["value"].diff().dropna() >= 0).all()
    assert (table["value"] >= table["reported"]).all()
    assert table["reported"].tolist() == rows.groupby("date")["new_cases"].sum()[table["date"]].tolist()


def test_the_seed_repeats_a_nowcast(growing):
    _, rows, result = growing
    assert pinn_sir.nowcast(pinn_sir.read_cases(rows)).table.equals(result.table)


def test_a_growing_epidemic_is_not_called_shrinking(growing):
    result = pinn_sir.nowcast(pinn_sir.read_cases(growing[1]), generation={"pmf": [0, 0, 0, 0.5, 0.5]})
    today, truth = result.fit.curves().iloc[-1], 2 / (np.exp(-3 * GROWTH) + np.exp(-4 * GROWTH))
    assert 1 < today["r_effective_q05"] < truth < today["r_effective_q95"]


def test_days_of_which_nothing_is_in_yet_follow_the_trend():
    final, rows = epidemic(hazard=lambda day, delay: 0.4 * (delay >= 2))
    last = pinn_sir.nowcast(pinn_sir.read_cases(rows)).summary().tail(2)
    assert last["reported"].tolist() == [0, 0]
    assert last["median"].to_numpy() == pytest.approx(final[-2:], rel=0.12)


def test_weekly_snapshots_are_completed(shared_data):
    last = pinn_sir.nowcast(pinn_sir.read_cases(shared_data.parent / "cases" / "snapshots.csv")).summary()
    assert last["median"].tail(3).to_numpy() == pytest.approx([807, 841 / 0.93, 658 / 0.7], rel=0.02)


def weekly_cases(counts):
    dates = pd.date_range("2024-01-06", periods=len(counts), freq="7D")
    return pinn_sir.read_cases(pd.DataFrame({"date": dates, "new_cases": counts}))


@pytest.mark.parametrize("shares", [[0.9, 0.5], [1.1, 1.25], [1, 1]])
def test_stated_shares_correct_one_snapshot_in_either_direction(shares):
    cases = weekly_cases([*[1000] * 10, *(1000 * np.array(shares)).round()])
    last = pinn_sir.nowcast(cases, loss={"completeness": shares}).summary().tail(3)
    assert last["median"].to_numpy() == pytest.approx(1000, rel=0.02)
    assert (last["q95"] > last["q05"]).tolist() == [False, shares[0] != 1, shares[1] != 1]


def test_too_few_reports_for_a_trend_still_give_a_nowcast():
    result = pinn_sir.nowcast(weekly_cases([900, 1000, 500]), loss={"completeness": 0.5})
    assert result.summary()["median"].iloc[-1] == pytest.approx(1000, rel=0.03)
    assert "No trend could be fitted" in result.warnings[0]


def test_one_snapshot_without_shares_is_refused_with_the_cures():
    with pytest.raises(pinn_sir.InputError, match=r"data\.columns\.report_date.*loss\.completeness"):
        pinn_sir.nowcast(weekly_cases([1000] * 10))


def test_each_series_has_its_own_delays(growing):
    deaths, slow = epidemic(1, start=50, hazard=lambda day, delay: 0.12)
    rows = growing[1].assign(new_deaths=slow["new_cases"])
    last = pinn_sir.nowcast(pinn_sir.read_cases(rows)).summary().groupby("series").last()
    assert last["completeness"].tolist() == pytest.approx([0.25, 0.12], abs=0.02)
    assert last["median"].tolist() == pytest.approx([growing[0][-1], deaths[-1]], rel=0.15)


def test_a_failed_region_is_named_and_the_rest_finish():
    parts = {"north": epidemic(1)[1], "south": epidemic(2, start=0)[1]}
    rows = pd.concat(parts, names=["region"]).reset_index(level=0)
    result = pinn_sir.nowcast(pinn_sir.read_cases(rows, region="together"), generation={"mean": 4, "sd": 2})
    assert set(result.table["region"]) == {"north"}
    assert list(result.failures) == ["south"]
    assert any(text.startswith("south has no nowcast") for text in result.warnings)
    assert [axes.get_title("left") for axes in result.plot().axes] == ["north"]


def test_the_command_writes_the_table_and_the_figure(cli, tmp_path, growing):
    growing[1].to_csv(tmp_path / "reports.csv", index=False)
    run = cli("nowcast", "data.path=reports.csv", "vector_format=null")
    assert run.status == 0, run.err
    assert run.table("nowcast")["value"].tolist() == growing[2].table["value"].tolist()
    assert (run.folder / "figures" / "nowcast.png").exists()
    assert "reproduction" not in run.out
    assert "last_day" not in run.summary["results"]


@pytest.mark.slow
@pytest.mark.parametrize("hazards", [(0.12, 0.3), (0.3, 0.12)])
def test_intervals_cover_while_delays_drift(hazards):
    covered = []
    for seed in range(30):
        pace = np.random.default_rng(seed).lognormal(0, 0.15, 250) * np.interp(range(250), [60, 160], hazards)
        final, rows = epidemic(seed, 200, 0.005, 80 + 3 * seed, lambda day, delay, pace=pace: pace[day])
        covered += held(pinn_sir.nowcast(pinn_sir.read_cases(rows)), final[-14:]).tolist()
    assert 0.83 <= np.mean(covered) <= 0.97
