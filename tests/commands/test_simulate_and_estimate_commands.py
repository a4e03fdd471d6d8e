import pytest
from written_out_models import POPULATION, RATES, reports, solved

import pinn_sir
from pinn_sir import estimate, read_cases
from pinn_sir.commands.simulate import _headline

PNG_ONLY = "vector_format=null"
JAPAN = {
    "model": "seird_travel",
    "rates": {"sigma": 1 / 6, "gamma": 1 / 2.4, "fatality": 1e-4, "n_in": 70_000, "n_out": 40_000},
    "active_from": "confirmed",
    "initial": {"I": 1},
    "fit_initial": False,
}


def published(value):
    return pytest.approx(value, rel=1e-3)


def figures(run):
    return {path.stem for path in (run.folder / "figures").iterdir()}


@pytest.mark.parametrize(
    ("experiment", "day", "peak", "left"),
    [("boarding_school", 6.395, 285.79, 21.305), ("wuhan", 100.38, 3_833_109, 420_739)],
)
def test_the_forward_simulations_are_reproduced(cli, experiment, day, peak, left):
    run = cli("simulate", f"experiment={experiment}", PNG_ONLY)
    row = run.table("scenarios").iloc[0]
    assert [row.peak_day, row.peak_size, run.table("trajectory").S.iloc[-1]] == published([day, peak, left])
    assert list(run.table("trajectory"))[:5] == ["scenario", "t", "S", "I", "R"]
    assert figures(run) == {"curves", "phase_plane"}


def test_the_japanese_scenarios_are_reproduced(cli):
    run = cli("simulate", "experiment=japan_seird_scenarios", PNG_ONLY)
    table = run.table("scenarios").set_index("scenario").loc[["baseline", "no_inbound_travel"]]
    assert table.peak_date.tolist() == ["2020-05-04"] * 2
    assert table.peak_size.tolist() == published([10_472_000, 10_144_000])
    assert table.deaths["baseline"] == published(12_176)
    assert "scenarios" in figures(run)


def test_the_japanese_r0_is_reproduced(cli):
    run = cli("estimate", "experiment=japan_seird", PNG_ONLY)
    table = run.table("estimates")
    assert list(table) == ["name", "value", "q05", "q95"]
    assert table.set_index("name").value["r0"] == pytest.approx(2.88062, abs=1e-4)
    assert "cumulative confirmed count is compared" in run.summary["warnings"][0]


@pytest.mark.parametrize(
    ("objective", "r0"), [("least_absolute_deviation", 2.7435), ("least_squares", 2.7535)]
)
def test_the_other_japanese_objectives_are_reproduced(objective, r0):
    result = estimate(read_cases("japan_early"), objective=objective, **JAPAN)
    assert result.estimates.set_index("name").value["r0"] == pytest.approx(r0, abs=1e-4)


def test_the_boarding_school_fit_is_reproduced():
    rates = estimate(
        read_cases("boarding_school"), objective="least_squares", start="1978-01-21", initial={"I": 1}
    ).rates
    assert [rates["beta"] / 763, rates["gamma"]] == published([0.002188, 0.4435])


def test_stochastic_scenarios_are_given_on_the_command_line(cli):
    scenario = ["simulate.scenarios.jab.day=0", "simulate.scenarios.jab.vaccinate=0.5"]
    run = cli("simulate", "experiment=boarding_school", "simulate.method=exact", *scenario, PNG_ONLY)
    chances = [row["major_outbreak_chance"] for row in run.summary["results"]["scenarios"].values()]
    assert chances == pytest.approx([1 - 1 / 3.68, 1 - 2 / 3.68], abs=0.05)
    assert len(run.table("runs")) == 2000
    assert "outcomes" in figures(run)


def test_your_own_model_is_estimated_from_a_file_and_carried_on(cli, tmp_path):
    reports("sirs", 50).to_csv(tmp_path / "cases.csv", index=False)
    model = "model._target_=written_out_models.SIRS"
    fitted = cli("estimate", "data.path=cases.csv", f"data.population={POPULATION}", model, PNG_ONLY)
    assert fitted.summary["results"]["handover"]["rates"] == pytest.approx(RATES["sirs"], rel=0.01)
    later = cli("simulate", f"simulate.start_from={fitted.folder}", model, "simulate.days=30", PNG_ONLY)
    assert later.table("trajectory").I.iloc[-1] == pytest.approx(solved("sirs", 80).I.iloc[-1], rel=0.01)


def test_mcmc_writes_its_draws_and_diagnostics(cli):
    short = ["estimate.method=mcmc", "estimate.walkers=6", "estimate.max_steps=20", "estimate.initial.I=3"]
    run = cli("estimate", "data=boarding_school", "model.rates.gamma=0.5", *short, PNG_ONLY)
    assert run.table("draws").r0.median() == pytest.approx(run.summary["results"]["estimates"]["r0"]["value"])
    assert "did NOT converge" in run.out
    assert figures(run) == {"fit", "posterior"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulate"], "set model.rates.beta, model.rates.gamma, data.population"),
        (["simulate", "experiment=wuhan", "model.rates.gamma=-0.1"], "model.rates.gamma is -0.1"),
        (
            ["simulate", "experiment=boarding_school", "simulate.initial.I=800"],
            "more than the population of 763",
        ),
        (["simulate", "experiment=wuhan", "data.start=2020-01-01"], "set simulate.start"),
        (["estimate", "model.rates.gama=0.1"], "Did you mean gamma"),
    ],
)
def test_bad_input_exits_with_a_message(cli, words, message):
    run = cli(*words)
    assert run.status == 2
    assert message in run.err


def test_a_range_that_begins_at_zero_has_no_minus_sign():
    scenarios = {"open": {"day": 5, "r0": 4}}
    result = pinn_sir.simulate(r0=2, rates={"gamma": 0.2}, population=1000, days=20, scenarios=scenarios)
    result.scenarios[["averted", "averted_q05", "averted_q95"]] = -264.0, -381.0, 0.0
    assert "open adds 264 (0 to 381) to" in _headline(result, "ode")[-1]
