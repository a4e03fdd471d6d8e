import copy
import json

import numpy as np
import pandas as pd
import pytest
from hubdata import connect_hub
from scipy.special import ndtri

import pinn_sir
from pinn_sir import InputError
from pinn_sir.forecasting.forecasters.pooled import INGREDIENTS
from pinn_sir.forecasting.hub.submission import check_submission
from pinn_sir.forecasting.hub.tasks import read_tasks
from pinn_sir.forecasting.quantiles import LEVELS, at_scores
from pinn_sir.forecasting.regression.growth import LOG_OFFSET, learn_paths
from pinn_sir.forecasting.regression.outlook import learn_outlook
from pinn_sir.forecasting.scores import weighted_interval_score

GENERATION = {"mean": 3, "sd": 1.5}
WEEKS = pd.date_range("2021-01-02", periods=160, freq="7D")
SIZES = {"01": 2000, "02": 600, "03": 20}
POOLED = {"forecaster": "pooled"}


def seasons(sizes, seed=0):
    """(week, region) means of a yearly wave with a one-week bump, and counts of them."""
    week, rng = np.arange(len(WEEKS)), np.random.default_rng(seed)
    logs = np.sin(2 * np.pi * week / 52) + 0.4 * (week % 52 == 20) + rng.normal(0, 0.03, len(week)).cumsum()
    means = np.outer(np.exp(logs), sizes)
    return means, rng.poisson(means)


def long_frame(counts, names):
    table = pd.DataFrame(counts, index=WEEKS[: len(counts)], columns=list(names))
    return table.rename_axis(index="date", columns="location").stack().rename("new_admissions").reset_index()


def together(frame):
    return pinn_sir.read_cases(frame, region="together")


MEANS, COUNTS = seasons(list(SIZES.values()))
FRAME = long_frame(COUNTS[:150], SIZES)


def days(dates):
    return {"required": None, "optional": [f"{day:%Y-%m-%d}" for day in dates]}


TASK = {
    "task_ids": {
        "reference_date": days(WEEKS[140:]),
        "target": {"required": None, "optional": ["wk inc hosp"]},
        "horizon": {"required": [0, 1], "optional": [-1, 4]},
        "location": {"required": None, "optional": ["US", *SIZES]},
        "target_end_date": days(WEEKS[135:]),
    },
    "output_type": {
        "quantile": {
            "output_type_id": {"required": [0.005, 0.33, 0.5, 0.9]},
            "is_required": True,
            "value": {"type": "integer", "minimum": 0},
        }
    },
    "target_metadata": [
        {"target_id": "wk inc hosp", "target_keys": {"target": "wk inc hosp"}, "time_unit": "week"}
    ],
}


def write_hub(folder, task=TASK):
    path = folder / "hub-config" / "tasks.json"
    path.parent.mkdir(exist_ok=True)
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}
    path.write_text(json.dumps({"rounds": [entry]}))
    return path


def read_back(folder, submission):
    (folder / "hub-config" / "admin.json").write_text(json.dumps({"file_format": ["csv"]}))
    target = folder / "model-output" / "team-model" / "2024-01-13-team-model.csv"
    target.parent.mkdir(parents=True)
    target.write_bytes(submission.read_bytes())
    return connect_hub(folder).to_table().to_pandas()


def outlook_of(counts, ingredients=INGREDIENTS):
    return learn_outlook(learn_paths(counts, ingredients))


def outlook_errors(counts, means):
    origins = range(110, 156, 3)
    centres = np.array([outlook_of(counts[:week]).centre[2] for week in origins])
    return np.abs(centres - np.log(means[np.add(origins, 1)] + LOG_OFFSET)).mean(axis=0)


def test_a_small_region_borrows_the_growth_of_large_ones():
    means, counts = seasons([8, 1000, 1000, 1000])
    assert outlook_errors(counts, means)[0] < 0.85 * outlook_errors(counts[:, :1], means[:, :1])[0]


def test_a_bump_that_comes_every_year_is_foreseen():
    bump = 2 * 52 + 20
    rises = [np.diff(outlook_of(COUNTS[:bump], used).centre[:3, 0]) for used in (["seasons"], [])]
    assert rises[0][0] > 0.15 > 0.05 > rises[1][0]
    assert rises[0][1] < -0.25


def test_the_spread_and_the_shared_part_are_those_of_the_past_errors():
    rng = np.random.default_rng(0)
    steps = rng.normal(0, 0.1, (300, 1)) + rng.normal(0, 0.1, (300, 20))
    outlook = outlook_of(1e6 * np.exp(steps.cumsum(axis=0)))
    # Student's t with 5 degrees of freedom has its 95% quantile at 2.015 scales, and the normal at 1.645.
    ends = 2.015 * np.median(outlook.scale[[1, 4]], axis=1)
    assert ends == pytest.approx(1.645 * np.sqrt([0.02, 0.08]), rel=0.2)
    # A random walk's errors at h and h + 1 weeks correlate by the root of h / (h + 1).
    assert outlook.persistence == pytest.approx(np.mean(np.sqrt(np.arange(1, 6) / np.arange(2, 7))), abs=0.03)
    assert outlook.shared[1] == pytest.approx(0.5, abs=0.1)


def test_other_levels_of_a_normal_forecast_are_exact():
    levels = np.array([0.001, 0.33, 0.5, 0.999])
    found = at_scores(100 + 10 * ndtri(LEVELS)[None], ndtri(levels))
    np.testing.assert_allclose(found[0], 100 + 10 * ndtri(levels))


def test_through_the_model_each_region_follows_the_pooled_outlook():
    regions = together(FRAME)
    fitted = pinn_sir.forecast(regions, generation=GENERATION, draws=400).quantiles().iloc[6::7]
    pooled = pinn_sir.forecast(regions, **POOLED).quantiles().iloc[6::7]
    np.testing.assert_allclose(fitted[0.5], pooled[0.5], rtol=0.15)
    truth = MEANS[150:154].T.ravel()
    assert ((fitted[0.05] < truth) & (truth < fitted[0.95])).all()


def test_one_short_series_is_forecast_without_pooling():
    cases = pinn_sir.read_cases(FRAME.query("location == '01'").tail(40))
    tables = [
        pinn_sir.forecast(cases, generation=GENERATION, forecaster=options, draws=100).table
        for options in ({}, {"learn_from": []})
    ]
    pd.testing.assert_frame_equal(*tables)


def test_awkward_regions_finish_and_one_that_fails_is_named():
    counts = np.tile(COUNTS[:150, :1], 7).astype(float)
    counts[:140, 1] = counts[-1:, 2] = counts[-10:, 3] = counts[100:103, 4] = np.nan
    counts[:, 5], counts[-1, 6] = 0, 3
    names = ["whole", "late", "behind", "stopped", "gap", "zeros", "lapse"]
    result = pinn_sir.forecast(
        together(long_frame(counts, names).dropna()), generation=GENERATION, draws=100, horizon=7, total="all"
    )
    assert list(result.failures) == ["stopped"]
    ahead = result.quantiles().xs(WEEKS[150], level=1)[0.5]
    assert ahead.pop("zeros") == 0
    assert set(ahead.index) == {"whole", "late", "behind", "gap", "lapse"}
    np.testing.assert_allclose(ahead, MEANS[150, 0], rtol=0.3)
    said = "\n".join(result.warnings)
    for words in ("Region stopped: Not forecast", "Region lapse: Reporting of", "total, all, is left out"):
        assert words in said


def test_a_total_is_narrower_than_the_sum_of_quantiles_and_wider_than_independent_regions():
    rng = np.random.default_rng(1)
    logs = (rng.normal(0, 0.1, (150, 1)) + rng.normal(0, 0.1, (150, 12))).cumsum(axis=0)
    counts = np.round(1e4 * np.exp(logs - logs[-1]))
    frame = long_frame(np.c_[counts, counts.sum(axis=1)], [*"abcdefghijkl", "US"])
    ahead = pinn_sir.forecast(together(frame), total="US", **POOLED).quantiles().xs(WEEKS[150], level=1)
    widths = ahead[0.95] - ahead[0.05]
    # With half the variance shared, twelve like regions add up to sqrt(0.5 + 0.5 / 12) of their widths.
    assert widths.pop("US") / widths.sum() == pytest.approx(0.74, abs=0.08)


def test_the_command_writes_a_submission_that_the_hubverse_reads(cli, tmp_path):
    FRAME.to_csv("weeks.csv", index=False)
    run = cli(
        *(
            "forecast",
            "data.path=weeks.csv",
            "data.region=together",
            "generation.mean=3",
            "generation.sd=1.5",
        ),
        *(f"forecast.hub={write_hub(tmp_path)}", "forecast.draws=100", "vector_format=null"),
    )
    assert run.status == 0, run.err
    table = read_back(tmp_path, run.folder / "submission.csv")
    assert set(table["location"]) == {"US", *SIZES}
    assert set(table["reference_date"]) == {WEEKS[150].date()}
    ends = table.groupby("horizon")["target_end_date"].first()
    assert ends.to_dict() == {horizon: WEEKS[150 + horizon].date() for horizon in (0, 1, 4)}
    assert (len(table), table["value"].dtype.kind) == (4 * 3 * 4, "i")
    medians = table.query("horizon == 0 and output_type_id == 0.5").set_index("location")["value"]
    assert medians["US"] == pytest.approx(MEANS[150].sum(), rel=0.15)
    assert run.table("outlook")["chance_of_rise"].is_monotonic_decreasing
    assert "<th>Location</th><th>Chance of a rise</th>" in (run.folder / "report.html").read_text()


@pytest.mark.slow
def test_a_flusight_round_is_valid(cli, tmp_path, shared_data):
    run = cli("forecast", "experiment=flusight", "data.as_of=2024-01-10", "forecast.draws=200")
    assert run.status == 0, run.err
    write_hub(tmp_path).write_bytes((shared_data / "flusight" / "tasks.json").read_bytes())
    table = read_back(tmp_path, run.folder / "submission.csv")
    assert len(table) == 53 * 4 * 23
    assert {str(day) for day in table["reference_date"]} == {"2024-01-13"}
    assert table["value"].notna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"target": "flu"}, 'no target "flu". Its targets are: "wk inc hosp"'),
        ({"location": {"required": ["01", "09"]}}, {}, "requires the location 09"),
        ({"location": {"optional": ["DE", "FR"]}}, {}, "knows none of the regions 01, 02, 03"),
        ({"age": {"optional": ["0-4", "5+"]}}, {}, "split by age"),
        ({"reference_date": days(WEEKS[:3])}, {}, "no round .* after the last report"),
        ({"horizon": 3}, {}, "not a hubverse tasks.json"),
    ],
)
def test_a_hub_that_cannot_be_served_is_refused_with_the_cause(tmp_path, change, options, message):
    task = copy.deepcopy(TASK)
    task["task_ids"] |= change
    with pytest.raises(InputError, match=message):
        pinn_sir.forecast(together(FRAME), hub=write_hub(tmp_path, task), **POOLED, **options)


def test_a_missing_region_is_not_taken_for_the_total(tmp_path):
    task = copy.deepcopy(TASK)
    task["task_ids"]["location"]["optional"] = [*SIZES, "04"]
    result = pinn_sir.forecast(together(FRAME), hub=write_hub(tmp_path, task), **POOLED)
    assert set(result.submission["location"]) == set(SIZES)
    assert "no forecast for the hub's 04" in result.warnings[-1]
    task = read_tasks(tmp_path)[0]
    with pytest.raises(InputError, match="must not fall"):
        check_submission(task, result.submission.assign(value=result.submission["value"].to_numpy()[::-1]))


def test_a_backtest_on_snapshots_sees_each_as_it_stood_and_compares_with_others():
    def snapshot(weeks):
        counts = COUNTS[:weeks].astype(float)
        counts[-1] = np.round(0.8 * counts[-1])
        return long_frame(counts, SIZES).assign(as_of=WEEKS[weeks - 1] + pd.Timedelta(days=4))

    snapshots = pd.concat([snapshot(weeks) for weeks in (145, 146, 147, 149, 150)])
    others = pd.DataFrame(
        {"model": "theirs", "reference_date": WEEKS[[150, 150, 148]], "location": "02", "horizon": [0, 2, 0]}
    ).assign(wis=[10, 30, 1000])
    result = pinn_sir.backtest(
        together(snapshots),
        truth=together(long_frame(COUNTS, SIZES)),
        other_scores=others,
        against=[],
        **POOLED,
    )
    assert list(result.table["reference_date"].unique()) == list(WEEKS[[144, 145, 146, 148, 149]])
    own = result.table.query("model_id == 'pooled' and location == '02'").set_index("reference_date")["value"]
    early = together(snapshots[snapshots["as_of"] < WEEKS[147]])
    then = pinn_sir.forecast(early, **POOLED).quantiles(location="02").iloc[6::7]
    np.testing.assert_allclose(own[WEEKS[146]].to_numpy().reshape(4, 23), then)
    # The third of their forecasts is for a round that had no snapshot.
    scores = weighted_interval_score(own[WEEKS[149]].to_numpy().reshape(4, 23), COUNTS[150:154, 1])
    row = result.comparison.query("model_id == 'pooled'").iloc[0]
    assert (row["n"], row["relative_wis"]) == (2, pytest.approx(scores[[0, 2]].sum() / 40))
    assert len(result.plot().axes) == 1
