import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from epidemics import renew
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pinn_sir
from pinn_sir import InputError, cores
from pinn_sir.pinn.regions.pooling import SharedCurve
from pinn_sir.pinn.results import posterior

TESTS = Path(__file__).parents[1]
BENCHMARK = runpy.run_path(str(TESTS.parent / "scripts" / "benchmarks" / "benchmark_regions.py"))
FLU = {"mean": 3, "sd": 1.5}
WEEKS = pd.date_range("2024-01-06", periods=8, freq="7D")
COUNTS = {
    "01": [900, 1200, 1700, 2100, 2000, 1600, 1100, 800],
    "02": [4, 3, 9, 8, 11, 6, 7, 2],
    "03": [0] * 8,
    "04": [None, None, 160, 220, None, 150, 120, 70],
    "=5": [10, 20, 40, 80, 160, 320, 640, 1280],
}


def weekly_table(column="new_admissions"):
    return pd.DataFrame(COUNTS).assign(date=WEEKS).melt("date", None, "region", column).dropna()


@pytest.fixture(scope="module")
def regions():
    return pinn_sir.read_cases(weekly_table(), region="together", population=dict.fromkeys(COUNTS, 1e6))


@pytest.fixture(scope="module")
def fits(regions):
    return pinn_sir.fit(regions, generation=FLU)


def test_small_regions_gain_a_third_and_one_that_differs_keeps_its_coverage():
    kinds = {"large": (600, 100), "small": (8, 5, 3), "differs": (60,)}
    generation, errors, coverage = BENCHMARK["GENERATION"], [], []
    for seed in (0, 2):
        regions, truth = BENCHMARK["simulate"](seed, kinds)
        for name, fit in pinn_sir.fit(regions, generation=generation).items():
            assert fit.verdict.passed
            score = BENCHMARK["score"](fit, truth[name])
            if name.startswith("small"):
                apart = BENCHMARK["score"](pinn_sir.fit(regions[name], generation=generation), truth[name])
                errors.append((score["error"], apart["error"], score["coverage"]))
            coverage += [score["coverage"]] * name.startswith("differs")
    together, apart, covered = np.mean(errors, axis=0)
    assert np.sqrt(together / apart) < 2 / 3 and covered > 0.85 and np.mean(coverage) > 0.85


def test_a_gap_is_filled_from_the_others_and_their_doubt_is_in_the_band(monkeypatch):
    number, dates = np.exp(0.3 * np.sin(np.arange(84) / 6)), pd.date_range("2021-03-01", periods=84)
    counts = np.random.default_rng(0).poisson(renew(number, BENCHMARK["PMF"])[0], (4, 84)).astype(float)
    counts[:, 77:] = counts[3, 30:58] = np.nan
    table = pd.DataFrame(counts.T).assign(date=dates).melt("date", None, "region", "new_cases").dropna()
    regions = pinn_sir.read_cases(table, region="together", absent="unknown")

    def curves(cases):
        fit = pinn_sir.fit(cases, generation=BENCHMARK["GENERATION"])
        return np.log(
            (fit["3"] if cases is regions else fit).curves().set_index("date").filter(like="r_effective")
        )

    # With the usual draws, a band's width varies by a quarter of the effect that is measured here.
    monkeypatch.setattr(posterior, "DRAWS", 10_000)
    together, apart = curves(regions), curves(regions["3"])
    errors = [(x["r_effective"][dates[35:53]] - np.log(number[35:53])).abs().max() for x in (together, apart)]
    assert errors[0] < errors[1] / 2
    between = SharedCurve.between
    monkeypatch.setattr(
        SharedCurve, "between", lambda x, *span: between(x._replace(errors=0 * x.errors), *span)
    )
    widths = [(x["r_effective_q95"] - x["r_effective_q05"]).iloc[-1] for x in (together, curves(regions))]
    assert widths[0] / widths[1] == pytest.approx(1.2, abs=0.04)


def test_a_region_of_zeros_is_named_and_the_rest_finish(fits):
    assert list(fits) == ["01", "02", "04", "=5"] and not fits.unverified
    assert "no new admissions" in fits.failures["03"] and fits.warnings[0].startswith("03 is left out: there")
    assert fits["04"].dates[0] > fits["01"].dates[0]
    with pytest.raises(KeyError, match="left out"):
        fits["03"]


def test_the_ranking_leads_with_the_region_that_grows_against_the_rest(fits):
    ranking = fits.ranking()
    assert ranking["region"][0] == "=5" and ranking["probability_above_1"].is_monotonic_decreasing
    # It doubles each week, so R is about 1.33 under this interval.
    assert ranking["r_effective"][0] == pytest.approx(1.33, abs=0.06)
    assert (ranking["r_effective"][1:] < 1).all()
    assert list(fits.summary()["regions"]) == list(ranking["region"])


def test_a_saved_file_gives_the_same_results_and_each_regions_networks(fits, regions, tmp_path):
    fits.save(tmp_path / "model.pt")
    torch.load(tmp_path / "model.pt", weights_only=True)
    loaded = pinn_sir.load(tmp_path)
    for table in ("curves", "reports", "ranking", "shared", "total"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fits, table)(), check_dtype=False)
    assert (loaded.warnings, loaded.summary()) == (fits.warnings, fits.summary())
    assert loaded["02"].beta_net(torch.tensor(9.0)).item() == pytest.approx(fits["02"].curves()["beta"][9])
    for start in (tmp_path, fits):
        with pytest.raises(InputError, match="REGION"):
            pinn_sir.fit(regions["01"], generation=FLU, warm_start=start)
    again = pinn_sir.fit(regions, generation=FLU, warm_start=tmp_path)
    assert again.curves()["beta"].to_numpy() == pytest.approx(fits.curves()["beta"].to_numpy(), rel=0.03)


def test_a_stored_file_still_opens():
    stored = pinn_sir.load(TESTS / "fixtures" / "format_2" / "regions.pt")
    assert list(stored) == ["01", "02"] and list(stored.failures) == ["03"]
    assert stored.ranking()["r_effective"].tolist() == pytest.approx([1.414526, 1.592727], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "levels"}, "Set loss=counts"),
        ({"rates": {"beta": 0.3, "gamma": 0.3}}, "Leave model.rates.beta out"),
        ({}, "No region could be fitted.*gamma"),
    ],
)
def test_what_no_region_can_do_is_refused(regions, options, message):
    with pytest.raises(InputError, match=message):
        pinn_sir.fit(regions, **options)


def test_files_with_recoveries_are_pooled_by_their_counts():
    cities = pinn_sir.read_cases("seoul"), pinn_sir.read_cases("busan")
    tables = [each.table[["confirmed", "recovered"]].assign(region=each.name) for each in cities]
    populations = {each.name: each.population for each in cities}
    fits = pinn_sir.fit(
        pinn_sir.read_cases(pd.concat(tables).reset_index(), region="together", population=populations)
    )
    assert not fits.unverified and all(fit.loss.name == "counts" and not fit.fixed for fit in fits.values())


def test_late_reports_are_allowed_for_in_each_region():
    days, generator, tables = pd.date_range("2021-03-01", periods=45), np.random.default_rng(0), []
    for region, level in (("large", 500), ("small", 10)):
        for delay, share in enumerate((0.3, 0.3, 0.2, 0.2)):
            counts = generator.poisson(level * share, len(days))
            dated = {"date": days, "report_date": days + pd.Timedelta(days=delay)}
            tables.append(pd.DataFrame({**dated, "region": region, "new_cases": counts}))
    regions = pinn_sir.read_cases(pd.concat(tables), region="together", as_of=days[-1])
    for fit in pinn_sir.fit(regions, generation=FLU).values():
        assert fit.reports()["completeness"].iloc[-1] == pytest.approx(0.3, abs=0.1)
        assert fit.curves()["r_effective"].iloc[-1] == pytest.approx(1, abs=0.07)


def test_the_command_writes_one_report_and_forks_give_the_librarys_numbers(
    cli, regions, tmp_path, monkeypatch
):
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)
    weekly_table().to_csv(tmp_path / "flu.csv", index=False)
    pd.DataFrame({"region": list(COUNTS), "population": 1e6}).to_csv(tmp_path / "people.csv", index=False)
    keys = "data.path=flu.csv", "data.population=people.csv", "model.rates.gamma=0.3", "vector_format=null"
    run = cli("fit", "data.region=together", *keys)
    assert run.status == 0 and 'Left out, as the warnings explain: "03"' in run.out
    expected = pinn_sir.fit(regions, rates={"gamma": 0.3})
    assert run.table("curves")["beta"].to_numpy() == pytest.approx(expected.curves()["beta"].to_numpy())
    for name in ("regions", "curves", "reports", "observations", "remarks"):
        assert "02" in set(pd.read_csv(run.folder / f"{name}.csv", dtype=str)["region"])
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    places = [page.index(f"<td>{name}</td>") for name in expected.ranking()["region"]]
    assert places == sorted(places) and page.count("<img") == 4
    tags = EventAccumulator(str(run.folder / "tensorboard")).Reload().Tags()["scalars"]
    assert {"by_day/shared/factor", "by_day/r_effective/01", "final/loss_total"} <= set(tags)
    assert list(pinn_sir.load(run.folder)) == list(expected)
    compared = pinn_sir.compare([run.folder])
    assert compared.curves["rt"].tolist() == pytest.approx(expected.total()["r_effective"].tolist())
    assert compared.places["place"].tolist() == expected.ranking()["region"].tolist()


def test_a_region_that_fails_its_verification_is_named(cli, tmp_path):
    weekly_table("new_cases").to_csv(tmp_path / "flu.csv", index=False)
    keys = "data.path=flu.csv", "data.population=1000000", "model.rates.gamma=0.3", "vector_format=null"
    run = cli("fit", "data.region=together", "loss.weights.ode=1e-6", *keys)
    failed = run.summary["results"]["verdict"]["failed"]
    assert run.status == 3 and f'Verification FAILED for "{failed[0]}"' in run.out
    assert (~run.table("regions")["passed"]).sum() == len(failed)
