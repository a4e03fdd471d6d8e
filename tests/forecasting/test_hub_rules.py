"""The rules of real hubs, and whole submissions."""

import copy
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from forecasting.test_regions_and_hubs import (
    COUNTS,
    FRAME,
    MEANS,
    POOLED,
    SIZES,
    TASK,
    WEEKS,
    long_frame,
    read_back,
    together,
    write_hub,
)
from scipy.stats import spearmanr

import pinn_sir
from pinn_sir import InputError
from pinn_sir.forecasting.hub.rate_change import CATEGORIES, RateChange
from pinn_sir.storage import write_csv

FLUSIGHT = {"stable": [0.3, 0.5, 0.7, 1], "large": [1.7, 3, 4, 5], "fewest": 10}
SAMPLE = {
    "output_type_id_params": {"type": "integer", "min_samples_per_task": 300, "max_samples_per_task": 300},
    "value": {"type": "integer", "minimum": 0},
}


@pytest.fixture(scope="module")
def regions():
    return together(FRAME)


def weeks_to(last, names, **options):
    """The first 30 weeks of the made-up regions, moved to end on `last`, with a share that follows them."""
    frame = long_frame(COUNTS[:30, : len(names)], names)
    frame["date"] += pd.Timestamp(last) - WEEKS[29]
    return pinn_sir.read_cases(
        frame.assign(share=frame["new_admissions"] / 1e5), region="together", **options
    )


def accepted(folder, tasks, result):
    """The submission as hubdata reads it under the hub's own schema."""
    write_hub(folder).write_bytes(tasks.read_bytes())
    write_csv(folder / "submission.csv", result.submission)
    table = read_back(folder, folder / "submission.csv")
    assert len(table) == len(result.submission)
    assert table["value"].notna().all()
    return table


def changed(**parts):
    task = copy.deepcopy(TASK)
    for name, change in parts.items():
        task[name] |= change
    return task


def test_flusight_gets_quantiles_categories_and_samples_but_no_peaks(tmp_path, shared_data):
    tasks = shared_data / "flusight" / "tasks.json"
    cases = weeks_to("2024-01-06", ["01", "02"], population={"01": 5e6, "02": 7e5})
    result = pinn_sir.forecast(cases, hub=tasks, target="all", rate_change=FLUSIGHT, total="US", **POOLED)
    table = accepted(tmp_path, tasks, result)
    assert table.groupby(["target", "output_type"]).size().to_dict() == {
        ("wk flu hosp rate change", "pmf"): 3 * 4 * 5,
        ("wk inc flu hosp", "quantile"): 3 * 4 * 23,
        ("wk inc flu hosp", "sample"): 3 * 4 * 100,
        ("wk inc flu prop ed visits", "quantile"): 2 * 4 * 23,
        ("wk inc flu prop ed visits", "sample"): 2 * 4 * 100,
    }
    assert (table.query("target == 'wk inc flu hosp'")["value"] % 1 == 0).all()
    # One sample is one location's path through the horizons.
    paths = table.query("output_type == 'sample'").groupby("output_type_id")
    assert (paths[["location", "target", "horizon"]].nunique() == [1, 1, 4]).all(axis=None)
    assert sum('leaves out "peak' in warning for warning in result.warnings) == 2
    # The categories agree with the quantiles: Alabama rises by 15 or more where it is not stable.
    own = table.query("location == '01' and horizon == 0").set_index("output_type_id")
    quantiles = own.query("target == 'wk inc flu hosp' and output_type == 'quantile'")["value"]
    below = np.interp(COUNTS[29, 0] + 15, quantiles, quantiles.index.astype(float))
    assert own["value"][["increase", "large_increase"]].sum() == pytest.approx(1 - below, abs=0.02)
    with pytest.raises(InputError, match='"peak inc flu hosp" has no horizon'):
        pinn_sir.forecast(cases, hub=tasks, target="peak inc flu hosp", **POOLED)
    with pytest.raises(InputError, match=r"rate_change\.stable"):
        pinn_sir.forecast(cases, hub=tasks, target="wk flu hosp rate change", **POOLED)


@pytest.mark.parametrize(
    ("change", "population", "category"),
    [(29, 1e7, 2), (30, 1e7, 3), (-169, 1e7, 1), (-170, 1e7, 0), (9, 1e5, 2), (10, 1e5, 4)],
)
def test_a_change_falls_into_flusights_category(change, population, category):
    chances = RateChange(**FLUSIGHT).chances(np.array([change]), 0, population)
    assert (chances.argmax(), chances.sum(), len(chances)) == (category, pytest.approx(1), len(CATEGORIES))


def test_respicast_gets_the_open_round_and_its_own_end_dates(tmp_path, shared_data):
    folder, cases = shared_data / "other_hubs", weeks_to("2025-01-12", ["AT", "BE"])
    tasks = folder / "respicast_tasks.json"
    result = pinn_sir.forecast(cases, hub=tasks, **POOLED)
    ends = accepted(tmp_path, tasks, result)[["origin_date", "horizon", "target_end_date"]].drop_duplicates()
    theirs = pd.read_csv(folder / "respicast_forecasting_weeks.csv").query("origin_date == '2025-01-22'")
    assert ends.astype(str).to_numpy().tolist() == (
        theirs.query("horizon > 0").sort_values("horizon")[ends.columns].astype(str).to_numpy().tolist()
    )
    # tasks.json alone does not settle them.
    with pytest.raises(InputError, match=r"which week a horizon is.*end_offset.*-10"):
        pinn_sir.forecast(cases, hub=tmp_path, **POOLED)
    by_key = pinn_sir.forecast(cases, hub=tmp_path, end_offset=-10, **POOLED)
    (tmp_path / "supporting-files").mkdir()
    shutil.copy(
        folder / "respicast_forecasting_weeks.csv", tmp_path / "supporting-files/forecasting_weeks.csv"
    )
    for other in (by_key, pinn_sir.forecast(cases, hub=tmp_path, **POOLED)):
        pd.testing.assert_frame_equal(other.submission, result.submission)


def test_a_schema_3_hub_gets_its_required_samples_for_weeks_that_end_on_saturday(tmp_path, shared_data):
    tasks = shared_data / "other_hubs" / "hopkins_rsv_tasks.json"
    result = pinn_sir.forecast(weeks_to("2025-01-11", ["01", "02"]), hub=tasks, target="inc hosp", **POOLED)
    table = accepted(tmp_path, tasks, result)
    assert set(table["output_type"]) == {"quantile", "sample"}
    assert (result.round, set(table["target"]), set(table["age_group"])) == (
        "2025-01-12",
        {"inc hosp"},
        {"0-130"},
    )
    first = table.query("location == '01' and horizon == 1 and output_type_id == 0.5")["value"].item()
    assert first == round(result.quantiles(location="01")[0.5]["2025-01-18"])
    assert any("ends on Saturday 2025-01-18" in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_covid_hub_is_read_and_answered_as_it_is_published(cli, tmp_path, shared_data):
    hub = shared_data / "covid_hub"
    keys = "forecast.target=all", "forecast.round=2025-08-16", "forecast.model_id=a-b", "forecaster=pooled"
    run = cli("forecast", f"forecast.hub={hub}", *keys, "vector_format=null")
    assert run.status == 0, run.err
    write_hub(tmp_path).write_bytes((hub / "hub-config" / "tasks.json").read_bytes())
    table = read_back(tmp_path, run.folder / "2025-08-16-a-b.csv")
    assert table.groupby("target")["location"].nunique().tolist() == [53, 51]
    assert run.summary["results"]["reference_date"] == "2025-08-09"


def test_a_hubs_folder_brings_its_data_and_a_past_round_sees_them_as_they_stood(tmp_path):
    versions = [
        long_frame(COUNTS[:weeks], SIZES).assign(as_of=WEEKS[weeks - 1] + pd.Timedelta(days=4))
        for weeks in (149, 150)
    ]
    names = {"date": "target_end_date", "new_admissions": "observation"}
    write_csv(
        tmp_path / "target-data" / "time-series.csv",
        pd.concat(versions).rename(columns=names).assign(target="wk inc hosp"),
    )
    write_hub(tmp_path)
    past = pinn_sir.forecast(hub=tmp_path, round=f"{WEEKS[149]:%Y-%m-%d}", **POOLED)
    then = pinn_sir.forecast(together(versions[0]), hub=tmp_path, **POOLED)
    pd.testing.assert_frame_equal(past.submission, then.submission)


def test_samples_are_joint_add_up_and_keep_to_the_quantiles(tmp_path, regions):
    hub = write_hub(tmp_path, changed(output_type={"sample": SAMPLE}))
    table = pinn_sir.forecast(regions, hub=hub, target="all", **POOLED).submission
    samples = table.query("output_type == 'sample'").pivot(
        index="output_type_id", columns=["horizon", "location"], values="value"
    )
    assert (samples[0]["US"] == samples[0][list(SIZES)].sum(axis=1)).all()
    assert spearmanr(samples[0, "01"], samples[1, "01"]).statistic > 0.3
    assert spearmanr(samples[4, "01"], samples[4, "02"]).statistic > 0.15
    median = table.query("location == '01' and horizon == 1 and output_type_id == 0.5")["value"].item()
    assert samples[1, "01"].median() == pytest.approx(median, abs=1)


@pytest.mark.parametrize(
    "output",
    [
        {"output_type_id": {"required": [10, 20]}},
        {"type_id": {"required": [10, 20]}},
        {"output_type_id": {"optional": [10]}, "is_required": True},
    ],
)
def test_a_required_output_type_is_seen_wherever_the_schema_marks_it(tmp_path, regions, output):
    hub = write_hub(tmp_path, changed(output_type={"cdf": output | {"value": {"type": "double"}}}))
    with pytest.raises(InputError, match="requires the output type cdf"):
        pinn_sir.forecast(regions, hub=hub, **POOLED)


def test_a_second_required_target_is_served_or_refused(tmp_path, regions):
    task = changed(task_ids={"target": {"required": ["wk inc hosp", "wk inc death"]}})
    task["target_metadata"].append(
        {"target_id": "wk inc death", "target_keys": {"target": ["wk inc death"]}, "time_unit": "week"}
    )
    options = {"hub": write_hub(tmp_path, task), "target": "wk inc hosp", **POOLED}
    with pytest.raises(InputError, match='"wk inc death", which it requires, has no series of its own'):
        pinn_sir.forecast(regions, **options)
    both = together(FRAME.assign(new_deaths=FRAME["new_admissions"] // 10))
    table = pinn_sir.forecast(both, **options).submission
    medians = table.query("location == '01' and horizon == 0 and output_type_id == 0.5")["value"]
    assert medians.tolist() == pytest.approx([MEANS[150, 0], MEANS[150, 0] / 10], rel=0.15)


def test_numbers_as_text_are_read_and_nulls_are_refused_before_any_forecast(tmp_path, regions):
    plain = pinn_sir.forecast(regions, hub=write_hub(tmp_path), **POOLED).submission
    text = json.dumps(TASK).replace("[0, 1]", '["0", "1"]').replace("0.33", '"0.33"')
    task = json.loads(text.replace('"minimum": 0', '"minimum": "0", "maximum": null'))
    read = pinn_sir.forecast(regions, hub=write_hub(tmp_path, task), **POOLED).submission
    pd.testing.assert_frame_equal(read, plain)
    for old, new, message in (
        ('"0.33"', "null", "quantile has null"),
        ('"1"]', '"one"]', 'horizon has "one"'),
    ):
        with pytest.raises(InputError, match=message):
            pinn_sir.forecast(regions, hub=write_hub(tmp_path, json.loads(text.replace(old, new))))
