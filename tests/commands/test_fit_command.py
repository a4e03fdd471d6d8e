import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

import pinn_sir

NUMBERS = ["beta", "gamma", "r_td", "r_effective", "rt_linear", "rt_exponential"]


def board(run):
    return EventAccumulator(str(run.folder / "tensorboard"), {"images": 0}).Reload()


def test_the_default_run_folder_keeps_the_contract(cli):
    run = cli("fit")
    assert run.status == 0 and "Verification passed" in run.out and str(run.folder.name) in run.out
    names = {path.name for path in run.folder.iterdir()}
    assert {"curves.csv", "observations.csv", "summary.json", "report.html", "model.pt", "figures"} <= names
    states = [f"{name}_{source}" for name in "SIR" for source in ("observed", "net", "rk4")]
    curves = run.table("curves")
    bands = [f"{name}_{end}" for name in (*"SIR", *NUMBERS) for end in ("q05", "q95")]
    assert list(curves.drop(columns=bands)) == ["date", "t", *states, *NUMBERS, "rests_on_prior"]
    pd.testing.assert_frame_equal(curves[NUMBERS], pinn_sir.load(run.folder).curves()[NUMBERS])

    events, steps = board(run), run.summary["results"]["verdict"]["steps"]
    for tag in ("loss/total", "loss_observed/active", "loss_ode/I", "loss_smoothness/beta"):
        assert [event.step for event in events.Scalars(tag)] == list(range(steps + 1))
    assert events.Scalars("loss/total")[-1].value < events.Scalars("loss/total")[0].value
    assert len(events.Images("training/curves")) >= 3 and events.Images("figures/rates")
    start = events.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    assert metadata.parse_session_start_info_plugin_data(start).hparams["loss.name"].string_value == "levels"
    error = run.summary["results"]["verdict"]["rk4_against_data"]
    assert events.Scalars("final/rk4_against_data")[0].value == pytest.approx(error)


def test_cases_alone_ask_for_gamma_and_then_give_bands_everywhere(cli, tmp_path):
    pinn_sir.read_cases("south_korea").observations()[["date", "confirmed"]].to_csv("own.csv", index=False)
    words = ["fit", "data.path=own.csv", "data.population=51000000", "vector_format=null"]
    refused = cli(*words)
    assert refused.status == 2 and "model.rates.gamma=0.2" in refused.err
    run = cli(*words, "model.rates.gamma=0.2")
    assert run.status == 0
    for phrase in ("Chose loss=counts", "90% band", "above 1", "predictive intervals"):
        assert phrase in run.out
    assert {f"{name}_q05" for name in ["S", "I", "R", *NUMBERS]} <= set(run.table("curves"))
    assert run.table("cori")["r_cori"].notna().any() and len(run.table("reports")) > 40
    last = run.summary["results"]["last_day"]
    assert board(run).Scalars("by_day/r_effective_q95")[-1].value == pytest.approx(last["r_effective_q95"])


def test_a_repair_of_days_outside_the_fit_is_left_out(cli, monkeypatch):
    monkeypatch.setattr("pinn_sir.reporting.run_folder._rendered", lambda *_: {})
    days = pd.date_range("2024-01-01", periods=50)
    totals = pd.DataFrame({"confirmed": range(500, 5500, 100), "recovered": range(100, 5100, 100)}, days)
    totals.loc[days[10] :, "recovered"] = 0
    totals.to_csv("own.csv", index_label="date")
    words = ["data.path=own.csv", "data.start=2024-01-25"]
    assert [repair["date"] for repair in cli("read", *words).summary["repairs"]] == ["2024-01-11"]
    assert cli("fit", *words, "generation.mean=5", "generation.sd=2").summary["repairs"] == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["optimizer.max_step=3"], "optimizer.max_steps"),
        (["data.path=absent.csv", "data.population=100"], "absent.csv"),
        (["data.population=500"], "population"),
        (["data.end=2020-02-09"], "too short"),
        (["warm_start=damaged.pt"], "is damaged"),
        (["network._target_=own_networks.Cosine", "optimizer=adam"], "Cosine"),
    ],
)
def test_bad_input_exits_2_with_a_short_message(cli, tmp_path, words, message):
    (tmp_path / "damaged.pt").write_bytes(b"PK")
    run = cli("fit", *words)
    assert run.status == 2 and message in run.err and "Traceback" not in run.err


@pytest.mark.parametrize("argument", ["network.options.width=5", "+network.hidden=5", "network=mine"])
def test_a_researchers_module_is_named_by_target(cli, tmp_path, argument):
    (tmp_path / "nets.py").write_text(
        "from torch import nn\n"
        "def tiny(hidden=2, width=None):\n"
        "    return nn.Sequential(nn.Linear(1, width or hidden), nn.Tanh(), nn.Linear(width or hidden, 1))\n"
    )
    (tmp_path / "conf" / "network").mkdir(parents=True)
    (tmp_path / "conf" / "network" / "mine.yaml").write_text("_target_: nets.tiny\nwidth: 5\n")
    target = [] if argument == "network=mine" else ["network._target_=nets.tiny"]
    words = ["data=busan", "optimizer=adam", "optimizer.max_steps=2", "vector_format=null"]
    run = cli("fit", "--config-dir", "conf", *target, argument, *words)
    assert run.status in (0, 3), run.err
    stored = pinn_sir.load(run.folder).beta_net.body.own_weights
    assert stored["module.0.weight"].shape == (5, 1)


@pytest.mark.slow
def test_the_papers_own_networks_reach_three_percent(cli):
    run = cli("fit", "experiment=jo2020")
    verdict = run.summary["results"]["verdict"]
    assert run.status == 0 and verdict["rk4_against_data"] < 0.03 and verdict["rk4_step"] <= 0.001


def test_terms_and_weights_come_from_the_config_and_have_their_own_curves(cli):
    terms = ["+loss.terms.a._target_=own_networks.near", "+loss.terms.a.rate=0.02", "loss.weights.ode=2"]
    terms += ["+loss.terms.b._target_=own_networks.Near", "+loss.terms.b.rate=0.04", "loss.weights.b=3"]
    run = cli("fit", "data=seoul", "vector_format=null", *terms)
    assert run.table("curves")["gamma"].tolist() == pytest.approx([0.035] * 26, rel=0.01)
    for name in "ab":
        last = board(run).Scalars(f"loss_terms/{name}")[-1].value
        assert last == pytest.approx(run.summary["results"]["losses"][name], rel=1e-5)
