"""`phases` and `regress` as users run them."""

import numpy as np
import pandas as pd
import pytest

import pinn_sir
from pinn_sir.reporting.figures.phase_figures import Overlay, phase_figures

QUICK = "vector_format=null"


@pytest.fixture(scope="module")
def saved_fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "model.pt"
    pinn_sir.fit(pinn_sir.read_cases("south_korea")).save(path)
    return path


def figures(run):
    return {path.stem for path in (run.folder / "figures").glob("*.png")}


def test_phases_writes_its_tables_and_hands_over_to_simulate(cli, saved_fit):
    marks = "overlay.interventions=[2020-02-23:Red alert,2021-01-01]"
    run = cli(
        "phases",
        "phases.change_points=[2020-02-19,2020-03-01,2020-03-12]",
        f"overlay.fit={saved_fit}",
        marks,
        QUICK,
    )
    assert run.status == 0
    assert run.table("phases")["end"].tolist() == ["2020-02-18", "2020-02-29", "2020-03-11", "2020-03-30"]
    assert figures(run) == {"phase_fit", "phase_rates", "phase_rates_relative", "sr_plane"}
    assert any("2021-01-01 is outside" in text for text in run.summary["warnings"])
    onward = pinn_sir.simulate(start_from=run.folder, days=14).trajectory
    assert onward["I"].to_numpy() == pytest.approx(run.table("projection")["I"].to_numpy(), rel=1e-5)
    again = pinn_sir.phases(pinn_sir.read_cases("south_korea"), reference=run.folder / "phases.csv")
    assert again.reference_rmsle == pytest.approx(run.summary["results"]["rmsle"])


def test_the_rates_figure_shows_the_network_and_the_interventions():
    cases = pinn_sir.read_cases("seoul")
    overlay = Overlay({pd.Timestamp("2020-03-22"): "Distancing"}, pd.Series(0.123, cases.dates))
    axes = phase_figures(pinn_sir.phases(cases), overlay)["phase_rates"]().axes[0]
    lines = {line.get_label(): line for line in axes.lines}
    assert set(lines["network fit"].get_ydata()) == {0.123}
    assert lines["intervention"].get_xdata()[0] == pd.Timestamp("2020-03-22")
    assert [text.get_text() for text in axes.texts] == ["Distancing"]


def test_an_overlay_of_other_days_is_refused(cli, saved_fit):
    run = cli("phases", "data=boarding_school", f"overlay.fit={saved_fit}")
    assert run.status == 2
    assert "shares no day" in run.err


def test_japan_sirf_experiment(cli, shared_data):
    results = cli("phases", "experiment=japan_sirf", QUICK).summary["results"]
    assert results["phases"] == 24
    assert results["median_rmsle"] < results["reference"]["median_rmsle"]
    assert results["projection"]["date"] == "2022-04-10"


def test_japan_regression_experiment(cli, shared_data):
    run = cli("regress", "experiment=japan_regression", QUICK)
    results = run.summary["results"]
    assert results["test"]["r2"] == pytest.approx(0.978, abs=0.004)
    assert results["collinear"] == {"susceptible": ["confirmed"]}
    assert "held out instead, R² is -" in run.out
    assert figures(run) == {"regression_fit", "residuals", "correlations", "pairs"}


def test_a_saved_fits_rate_is_regressed_on_a_file(cli, saved_fit, tmp_path):
    fit = pinn_sir.load(saved_fit)
    mobility = 10 * fit.beta(np.arange(len(fit.dates))) - 1
    pd.DataFrame({"Day": fit.dates - pd.Timedelta(days=3), "mobility": mobility}).to_csv(
        tmp_path / "m.csv", index=False
    )
    run = cli(
        "regress", f"regress.fit={saved_fit}", "regress.covariates=m.csv", "regress.lags={mobility:3}", QUICK
    )
    assert run.status == 0
    assert run.summary["results"]["coefficients"] == pytest.approx({"intercept": 0.1, "mobility_lag3": 0.1})
