import numpy as np
import pandas as pd
import pytest
from forecasting.forecast_helpers import GAMMA, assert_sound, cases_of, frame_of, wave

import pinn_sir
from pinn_sir.pinn.fit import fit

ORIGIN = "2021-03-04"
EVERYONE = {"against": ["trend", "esn", "ensemble"], "rates": GAMMA, "draws": 200}


def test_later_data_leave_a_forecast_identical_even_where_they_change_the_repairs():
    daily = wave(80)
    changed = np.r_[daily[:60], -5000, 3 * daily[61:70], 90_000, daily[71:]]
    first, second = cases_of(daily), cases_of(changed)
    assert not first.table["confirmed"][:ORIGIN].equals(second.table["confirmed"][:ORIGIN])
    tables = [
        pinn_sir.backtest(cases, first_origin=ORIGIN, last_origin=ORIGIN, **EVERYONE).table
        for cases in (first, second)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert_sound(tables[0])
    on_the_day = pinn_sir.forecast(cases_of(daily[:60]), rates=GAMMA, draws=200).table
    pd.testing.assert_frame_equal(tables[0].iloc[: len(on_the_day)], on_the_day, check_exact=True)


def test_an_origin_makes_one_fit_of_the_window_however_long_the_history(monkeypatch):
    lengths = []

    def counted(cases, **options):
        lengths.append(len(cases.dates))
        return fit(cases, **options)

    monkeypatch.setattr("pinn_sir.pinn.fit.fit", counted)
    pinn_sir.backtest(cases_of(wave(2000)), first_origin="2021-06-01", every=1500, window=30, **EVERYONE)
    assert lengths == [31, 31]


def test_origins_between_weekly_reports_fall_back_on_the_last_report():
    cases = pinn_sir.read_cases(frame_of(wave(71)).iloc[::7])
    result = pinn_sir.backtest(cases, forecaster="trend", first_origin="2021-02-03", every=3)
    assert set(result.table["reference_date"].dt.day_name()) == {"Monday"}
    assert_sound(result.table)
    assert set(result.scores["horizon"]) == {7, 14, 21, 28}


def test_origins_out_of_order_are_refused():
    with pytest.raises(pinn_sir.InputError, match="no origin from 2021-02-20 to 2021-02-10"):
        pinn_sir.backtest(cases_of(wave(60)), first_origin="2021-02-20", last_origin="2021-02-10")


def test_the_default_beats_both_baselines_on_japan(shared_data):
    cases = pinn_sir.read_cases("jhu", region="Japan")
    span = {"first_origin": "2020-07-04", "last_origin": "2021-07-03", "every": 14, "horizon": 14}
    scores = pinn_sir.backtest(cases, rates=GAMMA, **span).scores.query("target == 'weekly_cases'")
    for _, rows in scores.query("horizon in (7, 14)").set_index("model_id").groupby("horizon"):
        assert rows.at["damped", "wis"] < 0.93 * rows.at["trend", "wis"] < rows.at["baseline", "wis"]
        assert rows.at["damped", "coverage_90"] > 0.8
