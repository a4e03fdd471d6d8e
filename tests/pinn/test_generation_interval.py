import numpy as np
import pandas as pd
import pytest
from epidemics import noisy_reports, renew

import pinn_sir
from pinn_sir.classical.cori import cross_check

PMF = [0, 0.05, 0.1, 0.3, 0.1, 0.05, 0.1, 0.3]
COVID, MEASLES = {"mean": 5, "sd": 2}, {"mean": 12, "sd": 3}
DAYS, INNER = np.arange(119), slice(21, -7)
WAVE = 1.05 * np.exp(0.3 * np.sin(DAYS / 14))


def fitted(table, population=None, generation=None, **options):
    cases = pinn_sir.read_cases(table, population=population)
    return pinn_sir.fit(cases, generation=generation or {"pmf": PMF}, **options)


def error(fit, truth):
    estimate = (
        fit.curves().set_index("date")["r_effective"].reindex(pd.date_range("2021-03-01", periods=len(truth)))
    )
    return np.sqrt(np.mean(np.log(estimate.to_numpy() / truth)[INNER] ** 2))


@pytest.fixture(scope="module")
def case(shared_data):
    return lambda name, **options: pinn_sir.read_cases(
        shared_data.parent / "cases" / f"{name}.csv", **options
    )


@pytest.fixture(scope="module")
def wave():
    table = noisy_reports(renew(WAVE, PMF)[0], seed=0, dispersion=200)
    return table, fitted(table)


def test_an_interval_of_any_shape_gives_its_number_with_no_population(wave):
    fit = wave[1]
    curves = fit.curves()
    assert fit.verdict.passed and fit.warnings == () and error(fit, WAVE) < 0.03
    assert ((curves["r_effective_q05"] < WAVE) & (curves["r_effective_q95"] > WAVE)).mean() > 0.85
    assert "S_net" not in curves and fit.beta(50) / fit.gamma(50) == pytest.approx(curves["r_effective"][50])


def test_the_solved_column_obeys_the_renewal_equation_and_cori_has_the_same_interval(wave):
    table, fit = wave
    curves, mean = fit.curves(), DAYS[:8] @ PMF
    infections = curves["beta"] * curves["I_rk4"]
    assert curves["I_rk4"][7:].tolist() == pytest.approx(
        mean * np.convolve(infections, PMF, "valid"), rel=1e-5
    )
    pressure = np.convolve(table["new_cases"], PMF)[47:54].sum()
    cori = cross_check(fit).set_index("date")["r_cori"][table["date"][50]]
    assert cori == pytest.approx((1 + table["new_cases"][47:54].sum()) / (0.2 + pressure))


def test_the_fit_comes_back_whole_and_draws(wave, tmp_path):
    wave[1].save(tmp_path / "model.pt")
    loaded = pinn_sir.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.curves(), wave[1].curves(), check_exact=True)
    assert loaded.summary() == wave[1].summary() and loaded.plot("compartments").axes


def test_weekly_counts_and_a_delay_give_the_same_number(wave):
    assert error(fitted(wave[0].resample("W", on="date").sum().reset_index()), WAVE) < 0.04
    rng = np.random.default_rng(0)
    lags = np.bincount(np.floor(rng.uniform(size=100_000) + rng.gamma(9, 8 / 9, 100_000)).astype(int))
    delayed = np.convolve(np.append([200] * 30, renew(WAVE, PMF)[0]), lags / lags.sum())[30:][:119]
    fit = fitted(noisy_reports(delayed, seed=1, dispersion=200), loss={"delay_mean": 8, "delay_sd": 8 / 3})
    marked = fit.curves()["rests_on_prior"]
    assert error(fit, WAVE) < 0.05 and marked[-6:].all() and not marked[:-10].any()
    assert fit.summary()["last_day"]["rests_on_prior"] and "rests on the prior" in fit.warnings[0]


@pytest.mark.parametrize(("model", "omega"), [("sir", 0.0), ("sirs", 0.02)])
def test_susceptibles_run_out_and_return(model, omega):
    infections, effective = renew(np.full(119, 1.5), PMF, population=500_000, omega=omega, level=20)
    rates = {"omega": omega} if omega else {}
    fit = fitted(noisy_reports(infections, seed=0, dispersion=200), 500_000, model=model, rates=rates)
    assert fit.verdict.passed and error(fit, effective) < 0.03 and effective.min() < 0.95
    assert fit.curves()["r_td"][INNER].tolist() == pytest.approx([1.5] * 91, rel=0.06)


def test_imports_infect_others_and_are_not_local_cases():
    imports = np.random.default_rng(0).poisson(100 * (DAYS > 50) + 20)
    table = noisy_reports(renew(np.full(119, 0.7), PMF, imports, level=60)[0], seed=0).assign(
        new_imported=imports
    )
    assert error(fitted(table), np.full(119, 0.7)) < 0.04
    other = pinn_sir.fit(
        pinn_sir.read_cases(table, population=1e7), model="seir", rates={"sigma": 1, "gamma": 0.2}
    )
    assert "imported cases are left out" in other.warnings[0]


def test_doubt_in_the_mean_widens_the_band_by_what_other_means_would_give(case):
    def last(**change):
        curves = pinn_sir.fit(case("long-interval"), generation=MEASLES | change).curves().iloc[-10]
        return curves["r_effective"], np.log(curves["r_effective_q95"] / curves["r_effective_q05"]) / 3.29

    (number, exact), (same, doubtful) = last(), last(mean_sd=1.5)
    assert number == same == pytest.approx(3.0, abs=0.1)
    assert doubtful == pytest.approx(
        np.hypot(exact, np.log(last(mean=13.5)[0] / last(mean=10.5)[0]) / 2), rel=0.15
    )


@pytest.mark.parametrize("options", [{"generation": COVID}, {"rates": {"gamma": 0.2}}])
def test_the_imported_case(case, options):
    fit = pinn_sir.fit(case("imported", population=1e7), **options)
    assert fit.verdict.passed and fit.curves()["r_effective"][20:].tolist() == pytest.approx(
        [0.6] * 60, abs=0.04
    )


@pytest.mark.parametrize("options", [{"generation": COVID}, {"rates": {"gamma": 0.2}}])
def test_zeros_at_the_end_are_flagged_or_taken_as_true(case, options):
    cases = case("zeros-at-the-end", population=1e7)
    fit = pinn_sir.fit(cases, **options)
    assert "Reporting may have stopped" in fit.warnings[0]
    assert fit.summary()["rests_on_prior"] == [["2024-02-10", "2024-03-10"]]
    assert "rests on the prior" in fit.plot().axes[0].get_legend_handles_labels()[1]
    assert pinn_sir.fit(cases, loss={"completeness": 1}, **options).curves()["r_effective"][45] < 0.3


def test_long_runs_of_zeros_between_outbreaks_rest_on_the_prior():
    outbreak = [1, 0, 2, 3, 2, 5, 7, 6, 9, 8, 5, 6, 3, 2, 2, 0, 1]
    counts = outbreak + [0] * 50 + outbreak
    fit = fitted(pd.DataFrame({"date": pd.date_range("2021-03-01", periods=84), "new_cases": counts}))
    marked = fit.curves()["rests_on_prior"]
    assert fit.verdict.passed and marked[22:63].all() and not marked[4:16].any() and not marked[71:].any()


def test_reinfection_fits_under_sirs_and_is_named_under_sir(case):
    cases = case("reinfection", population=20_000)
    assert pinn_sir.fit(cases, model="sirs", rates={"gamma": 0.2}).verdict.passed
    with pytest.raises(pinn_sir.InputError, match=r"reinfection.*model=sirs"):
        pinn_sir.fit(cases, rates={"gamma": 0.2})


def test_under_sirs_the_cases_before_the_start_have_waned(case):
    whole, cut = (
        pinn_sir.fit(
            case("reinfection", population=20_000, start=start, end="2023-09-01"),
            model="sirs",
            rates={"gamma": 0.2},
        )
        for start in (None, "2023-03-04")
    )
    expected = whole.curves().set_index("date")["S_net"]["2023-03-04"]
    assert cut.initial_state["S"] == pytest.approx(expected, rel=0.03)


def test_flu_2009_runs_from_its_two_files_and_agrees_with_epiestim(cli, shared_data):
    files = [shared_data / "epiestim" / f"flu2009_{name}.csv" for name in ("incidence", "si_distr")]
    run = cli("fit", f"data.path={files[0]}", f"generation.pmf={files[1]}", "vector_format=null")
    assert run.status == 0 and "generation interval 2.6 ± 1.5 days" in run.out
    both = run.table("curves").merge(run.table("cori").dropna(), on="date")
    # The first window of EpiEstim's own example.
    assert both["r_cori"][0] == pytest.approx(1.7356089, abs=1e-6)
    assert len(both) > 12 and both["r_effective"].between(both["r_cori_q05"], both["r_cori_q95"]).mean() > 0.8


def test_serial_interval_says_that_it_leaves_the_effective_number_alone():
    usual, other = (pinn_sir.fit(pinn_sir.read_cases("busan"), serial_interval=days) for days in (4, 12))
    assert usual.curves()["r_effective"].equals(other.curves()["r_effective"])
    assert "generation.mean" in other.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"), [({"model": "seir"}, "model=sir"), ({"loss": "levels"}, "loss=counts")]
)
def test_what_an_interval_cannot_go_with_is_refused(options, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        pinn_sir.fit(pinn_sir.read_cases("seoul"), generation=COVID, **options)
