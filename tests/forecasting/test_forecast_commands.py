import pandas as pd
import pytest
from forecasting.forecast_helpers import assert_sound, frame_of, wave

import pinn_sir
from pinn_sir.commands.cli import main
from pinn_sir.forecasting import rounds

PLAIN = "vector_format=null"
COLUMNS = "model_id location reference_date target horizon target_end_date output_type output_type_id value"


def test_forecast_needs_no_settings(cli):
    run = cli("forecast", PLAIN)
    assert run.status == 0, run.err
    table = run.table("forecast")
    assert list(table.columns) == COLUMNS.split()
    assert_sound(table)
    assert len(table) == 4 * 28 * 23
    assert (table["reference_date"].iloc[0], table["target_end_date"].max()) == ("2020-03-30", "2020-04-27")
    library = pinn_sir.forecast(pinn_sir.read_cases("south_korea")).table
    assert table["value"].tolist() == pytest.approx(library["value"].tolist())
    assert "weekly_cases  2020-04-06" in run.out
    assert (run.folder / "figures" / "forecast.png").is_file()


def test_a_saved_fit_brings_its_own_data(cli, tmp_path):
    pinn_sir.fit(pinn_sir.read_cases("seoul")).save(tmp_path / "model.pt")
    run = cli("forecast", "forecast.fit=model.pt", "forecast.horizon=1", PLAIN)
    assert run.status == 0, run.err
    assert set(run.table("forecast")["location"]) == {"seoul"}
    assert any("no posterior" in warning for warning in run.summary["warnings"])
    refused = cli("forecast", "forecast.fit=model.pt", "data=busan")
    assert (refused.status, "its own data" in refused.err) == (2, True)


def test_backtest_needs_no_settings(cli):
    run = cli("backtest", PLAIN)
    assert run.status == 0, run.err
    scores, table = run.table("scores"), run.table("forecast")
    assert set(scores["model_id"]) == set(table["model_id"]) == {"damped", "baseline", "trend"}
    week = table.query("model_id == 'damped' and target == 'weekly_cases' and horizon == 7")
    medians = week[week["output_type_id"] == 0.5].set_index("target_end_date")["value"]
    reported = run.table("observations").set_index("date")["confirmed"].diff(7)
    row = scores.query("model_id == 'damped' and target == 'weekly_cases' and horizon == 7").iloc[0]
    assert (row["n"], row["mae"]) == (4, pytest.approx((medians - reported).abs().mean()))
    assert {path.name for path in (run.folder / "figures").iterdir()} == {"backtest.png", "scores.png"}


def test_a_stopped_backtest_goes_on_to_the_same_result_unless_the_data_changed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # The origins are counted in this process.
    frame_of(wave(50)).to_csv("cases.csv", index=False)
    settings = ["data.path=cases.csv", "data.population=1e6", "model.rates.gamma=0.2", "backtest.horizon=7"]
    computed, predict_all = [], rounds.predict_all

    def stop_once(forecasters, origin):
        computed.append(origin.date)
        if len(computed) == 3:
            raise KeyboardInterrupt
        return predict_all(forecasters, origin)

    monkeypatch.setattr(rounds, "predict_all", stop_once)
    assert main(["backtest", *settings, PLAIN, "hydra.run.dir=run"]) == 130
    first, _ = sorted((tmp_path / "run" / "origins").iterdir())
    first.write_bytes(first.read_bytes()[:100])
    assert main(["backtest", "resume=run"]) == 0
    # Of four origins, only the second was kept whole.
    assert len(computed) == 3 + 3
    whole = pinn_sir.backtest(
        pinn_sir.read_cases("cases.csv", population=1e6), rates={"gamma": 0.2}, horizon=7
    )
    assert pd.read_csv("run/forecast.csv")["value"].tolist() == pytest.approx(
        whole.table["value"].tolist(), 1e-12
    )

    frame_of(wave(50, seed=1)).to_csv("cases.csv", index=False)
    assert main(["backtest", *settings, PLAIN, "hydra.run.dir=run"]) == 0
    assert len(computed) == 6 + 4 + 4
