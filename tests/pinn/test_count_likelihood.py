import numpy as np
import pandas as pd
import pytest
from epidemics import POPULATION, exact_cases, noisy_reports, solve
from scipy import stats

import pinn_sir
from pinn_sir.classical.cori import cori, generation_interval
from pinn_sir.dynamics.catalogue import SEIR, SIR
from pinn_sir.observation.periods import reporting_periods

WEEKDAY = (1.2, 1.3, 1.1, 1.1, 1.0, 0.8, 0.5)
INNER = slice(14, -7)


def epidemic(beta, days=126):
    """The expected daily cases, and the true effective number on each of those days."""
    truth = solve(SIR, {"beta": beta, "gamma": 0.2}, {"I": 1000}, days)
    return np.diff(truth["confirmed"]), (truth["beta"] / 0.2 * truth["S"] / POPULATION).to_numpy()[1:]


def from_cases(table, **loss):
    cases = pinn_sir.read_cases(table, population=POPULATION)
    return pinn_sir.fit(cases, rates={"gamma": 0.2}, loss=loss)


def rmse(estimate, truth):
    return np.sqrt(np.mean((np.asarray(estimate) - np.asarray(truth))[INNER] ** 2))


@pytest.fixture(scope="module")
def wave():
    expected, truth = epidemic(lambda t: 0.205 + 0.05 * np.sin(t / 15))
    table = noisy_reports(expected, seed=1, weekday=WEEKDAY)
    return expected, truth, table, from_cases(table)


def test_cases_alone_choose_counts_and_give_the_effective_number(wave):
    _, truth, _, fit = wave
    curves = fit.curves()
    assert fit.verdict.passed and "loss=counts" in " ".join(fit.notes)
    assert rmse(curves["r_effective"], truth) < 0.04
    assert ((curves["r_effective_q05"] < truth) & (truth < curves["r_effective_q95"])).mean() > 0.85


def test_dispersion_and_weekdays_are_learned(wave):
    expected, _, table, fit = wave
    noise, mean = fit.noise["confirmed"], expected * np.resize(WEEKDAY, len(expected))
    # The sample's own dispersion about the true mean, which differs from the 50 that it was drawn with.
    sampled = 1 / np.mean(((table["new_cases"] - mean) ** 2 - mean) / mean**2)
    assert noise.dispersion == pytest.approx(sampled, rel=0.2)
    assert noise.weekday == pytest.approx(WEEKDAY, rel=0.1)


def test_predictive_intervals_are_scipys_and_the_verdict_counts_them(wave):
    fit = wave[-1]
    reports, size = fit.reports(), fit.noise["confirmed"].fitted[:, -1]
    low, high = stats.nbinom.interval(0.9, size, size / (size + reports["expected"]))
    assert np.array_equal(reports["q05"], low) and np.array_equal(reports["q95"], high)
    assert fit.verdict.coverage["confirmed"] == reports["reported"].between(low, high).mean()


def test_every_curve_has_a_band_and_samples_fill_it(wave):
    fit = wave[-1]
    curves, draws = fit.curves(), fit.sample(2000, seed=1)
    for name in ("S", "I", "R", "beta", "gamma", "r_td", "r_effective", "rt_linear", "rt_exponential"):
        centre = curves[name if name in curves else f"{name}_net"]
        assert ((curves[f"{name}_q05"] <= centre) & (centre <= curves[f"{name}_q95"])).all()
    inside = (draws["beta"] > curves["beta_q05"].to_numpy()) & (draws["beta"] < curves["beta_q95"].to_numpy())
    assert inside.mean() == pytest.approx(0.9, abs=0.02)
    final = draws["beta"][:, -1] / 0.2 * draws["S"][:, -1] / POPULATION
    assert fit.summary()["last_day"]["probability_above_1"] == pytest.approx(np.mean(final > 1), abs=0.05)


@pytest.mark.parametrize("factor", [0.1, 8])
def test_one_outlying_day_does_not_bend_the_estimate(wave, factor):
    _, _, table, fit = wave
    spoiled = table.assign(new_cases=np.where(table.index == 60, factor, 1) * table["new_cases"]).round(
        {"new_cases": 0}
    )
    cases = pinn_sir.read_cases(spoiled, population=POPULATION, repair=False)
    bent = pinn_sir.fit(cases, rates={"gamma": 0.2}).curves()
    assert (bent["r_effective"] - fit.curves()["r_effective"]).abs().max() < 0.03


def test_weekly_sums_give_nearly_the_same_number(wave):
    _, _, table, fit = wave
    weekly = table.resample("W", on="date").sum().reset_index()
    both = fit.curves().merge(from_cases(weekly).curves(), on="date")
    assert rmse(both["r_effective_x"], both["r_effective_y"]) < 0.03


def test_bands_widen_over_a_gap_and_at_the_end(wave):
    _, _, table, fit = wave

    def width(fit):
        return fit.curves().eval("beta_q95 / beta_q05 - 1")

    gapped = table.assign(new_cases=table["new_cases"].mask(table.index.isin(range(50, 80))))
    assert width(from_cases(gapped))[65] > 1.2 * width(fit)[65]
    assert width(fit).iloc[-1] > 1.2 * width(fit).median()


def test_a_sudden_lockdown_is_followed_within_days():
    expected, truth = epidemic(lambda t: np.where(t < 40, 0.28, 0.15), days=80)
    estimate = from_cases(noisy_reports(expected, seed=2, weekday=WEEKDAY)).curves()["r_effective"]
    assert estimate[36] == pytest.approx(truth[36], abs=0.12)
    assert estimate[42] == pytest.approx(truth[42], abs=0.12)


def test_a_hard_lockdown_in_weekly_reports_is_not_taken_for_noise():
    truth = solve(SIR, {"beta": lambda t: np.where(t < 25, 0.55, 0.1), "gamma": 0.2}, {"I": 20}, 77)
    curves = from_cases(truth[["date", "confirmed"]][::7].round({"confirmed": 0})).curves()
    assert curves["r_td"][[10, 17]].tolist() == pytest.approx([2.75] * 2, rel=0.15)
    assert curves["r_td"][[35, 50, 70]].tolist() == pytest.approx([0.5] * 3, rel=0.1)
    assert curves["r_td_q95"][25] / curves["r_td_q05"][25] > 1.2


def test_a_delay_and_a_reported_fraction_date_the_number_by_infection(wave):
    expected, truth, _, _ = wave
    rng = np.random.default_rng(0)
    lags = np.floor(rng.uniform(size=200_000) + rng.gamma(9, 8 / 9, 200_000)).astype(int)
    delayed = np.convolve(np.append([expected[0]] * 30, expected), np.bincount(lags) / len(lags))[30:][:126]
    table = noisy_reports(0.25 * delayed, seed=3)
    corrected = from_cases(table, delay_mean=8, delay_sd=8 / 3, reported_fraction=0.25).curves()
    assert rmse(corrected["r_effective"], truth) < 0.5 * rmse(
        from_cases(table).curves()["r_effective"], truth
    )
    assert corrected["S_net"].iloc[-1] == pytest.approx(POPULATION - expected.sum(), abs=0.1 * expected.sum())


def test_days_without_a_report_join_the_next_one_but_true_zeros_stay():
    counts = [30, 31, 0, 0, 95, 33, 2, 0, 1, 40, 45, 50, 48, 0, 0]
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=len(counts)), "new_cases": counts})
    reports = reporting_periods(pinn_sir.read_cases(table, repair=False), "confirmed")
    assert (1, 4, 95) in zip(*reports, strict=True) and (6, 7, 0) in zip(*reports, strict=True)
    assert reports.end[-1] == 12


def test_recoveries_that_stop_end_a_levels_fit_with_a_warning_but_not_a_counts_fit():
    truth = solve(SIR, {"beta": 0.25, "gamma": 0.2}, {"I": 1000}, 60)
    cases = exact_cases(truth.assign(recovered=truth["recovered"].where(truth.index < 40)))
    levels, counts = (pinn_sir.fit(cases, loss=loss) for loss in ("auto", "counts"))
    assert len(levels.dates) == 40 and "model.rates.gamma" in levels.warnings[0]
    spread = counts.curves().eval("gamma_q95 - gamma_q05")
    assert len(spread) == 61 and spread[60] > 2 * spread[20]


def test_we_beat_cori_on_gostics_epidemic(shared_data):
    table = pd.read_csv(shared_data / "gostic2020" / "gostic_toy_rt.csv")
    rates = {"sigma": 0.25, "gamma": 0.25}
    reports = pd.DataFrame(
        {"date": pd.date_range("2020-01-01", periods=len(table)), "new_cases": table["obs_cases"]}
    )
    fit = pinn_sir.fit(pinn_sir.read_cases(reports, population=2_000_000), model="seir", rates=rates)
    ours = fit.curves().set_index("date")["r_effective"].reindex(reports["date"])
    interval = generation_interval(SEIR, {"beta": 0.5, **rates}, 2_000_000, len(table))
    theirs = cori(table["obs_cases"].to_numpy(float), interval)["mean"].reindex(table.index)
    # Three days centre the window, and four more undo the latent period.
    assert rmse(ours, table["true_rt"]) < min(
        rmse(theirs.shift(-lag).ffill(), table["true_rt"]) for lag in (3, 7)
    )


@pytest.mark.parametrize(
    ("name", "rates"), [("italy", {"gamma": 0.2}), ("japan", {"gamma": 0.2}), ("japan", {})]
)
def test_real_series_show_no_weekly_ripple(shared_data, name, rates):
    cases = pinn_sir.read_cases(name, start="2020-07-01", end="2021-06-30")
    fit = pinn_sir.fit(cases, rates=rates, loss="counts")
    log_number = np.log(fit.curves().set_index("date")["r_effective"])
    wiggle = log_number - log_number.rolling(7, center=True).mean()
    assert fit.verdict.passed
    assert np.ptp(wiggle.groupby(wiggle.index.day_of_week).mean()) < 0.02


def test_jumps_that_come_and_go_settle_before_the_limit_of_adaptations(shared_data):
    cases = pinn_sir.read_cases("japan", start="2020-07-01", end="2020-11-27")
    assert pinn_sir.fit(cases, loss="counts").verdict.steps < 12
