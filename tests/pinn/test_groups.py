from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from group_epidemics import GAMMA, simulate_groups

import pinn_sir

RATES, BY_AGE = {"gamma": GAMMA}, {"group": "age"}


def overall(table):
    return table[table["group"] == "all"].reset_index(drop=True)


@pytest.fixture(scope="module")
def three():
    table, sizes, contacts, truth = simulate_groups(3, seed=0)
    model = pinn_sir.stratify("sir", sizes, contacts)
    return (
        pinn_sir.fit(pinn_sir.read_cases(table, columns=BY_AGE), model=model, rates=RATES),
        sizes,
        contacts,
        truth,
    )


def test_the_overall_number_is_the_true_one_and_its_band_holds_it(three):
    fit, _, _, truth = three
    curves = overall(fit.curves())
    assert fit.verdict.passed and fit.warnings == ()
    assert np.sqrt(np.mean((curves["r_effective"] - truth) ** 2)) < 0.04
    assert ((curves["r_effective_q05"] < truth) & (truth < curves["r_effective_q95"])).mean() > 0.85


def test_each_group_keeps_its_size_and_the_rows_of_all_follow_from_the_groups(three):
    fit, sizes, contacts, _ = three
    day = fit.curves().query("t == 70").set_index("group")
    groups, people = day.loc[list(sizes)], np.array(list(sizes.values()))
    assert groups.eval("S_rk4 + I_rk4 + R_rk4").tolist() == pytest.approx(people, rel=1e-5)
    assert day["I_net"]["all"] == pytest.approx(groups["I_net"].sum())
    matrix = (groups["beta"] * groups["S_net"] / people / GAMMA).to_numpy()[:, None] * contacts.to_numpy()
    assert day["r_effective"]["all"] == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max())


def test_the_fit_comes_back_whole_with_its_rate_networks(three, tmp_path):
    three[0].save(tmp_path / "model.pt")
    loaded, day = pinn_sir.load(tmp_path), torch.tensor([70.0], requires_grad=True)
    pd.testing.assert_frame_equal(loaded.curves(), three[0].curves())
    rate = loaded.rate_net("beta", "10-19")(day)
    rate.backward()
    assert rate.item() == pytest.approx(loaded.curves().query("t == 70 and group == '10-19'")["beta"].item())
    for weights in loaded.rate_net("beta", "10-19").parameters():
        weights.data.zero_()
    assert loaded.rate_net("beta", "10-19")(day).item() == rate.item()
    assert day.grad != 0 and loaded.summary() == three[0].summary()


def test_a_warm_start_gives_the_same_fit_and_must_be_of_these_groups(three):
    fit = three[0]
    again = pinn_sir.fit(fit.cases, model=fit.model, rates=RATES, warm_start=fit)
    assert again.passed and again.curves()["beta"].tolist() == pytest.approx(
        list(fit.curves()["beta"]), rel=0.02
    )
    with pytest.raises(pinn_sir.InputError, match="fit of one population, but this is one of groups"):
        pinn_sir.fit(fit.cases, model=fit.model, rates=RATES, warm_start=fit.members["0-9"])


def test_the_serial_interval_sets_the_growth_rate_forms_of_each_group_and_of_all():
    days = pd.date_range("2024-01-01", periods=25)
    counts = {"a": 300 * np.exp(0.04 * np.arange(25)), "b": 100 * np.exp(0.04 * np.arange(25))}
    table = pd.DataFrame(counts).round().assign(date=days).melt("date", None, "age", "new_cases")
    groups = pinn_sir.read_cases(table, columns=BY_AGE)
    curves = pinn_sir.fit(groups, generation={"mean": 5, "sd": 2}, serial_interval=7).curves()
    assert curves.query("t == 20")["rt_linear"].tolist() == pytest.approx([1 + 7 * 0.04] * 3, abs=0.03)


def test_one_group_is_the_plain_model():
    table, sizes, contacts, _ = simulate_groups(1, seed=1, days=40)
    model, groups = pinn_sir.stratify("sir", sizes, contacts), pinn_sir.read_cases(table, columns=BY_AGE)
    plain = pinn_sir.fit(
        pinn_sir.read_cases(table.drop(columns="age"), population=sizes["0-9"]), rates=RATES
    ).curves()
    one, same = (
        overall(pinn_sir.fit(groups, model=model, rates=RATES).curves()),
        ["I_net", "r_effective", "r_effective_q95"],
    )
    pd.testing.assert_frame_equal(one[same], plain[same], rtol=1e-5)
    assert (one["beta"] * contacts.iloc[0, 0]).tolist() == pytest.approx(plain["beta"].tolist())


def test_the_command_reads_the_matrix_and_the_sizes_under_a_generation_interval(cli):
    table, sizes, contacts, truth = simulate_groups(2, seed=2, days=50)
    table.to_csv("cases.csv", index=False)
    contacts.iloc[::-1].to_csv("contacts.csv")
    pd.Series(sizes, name="population").rename_axis("age").to_csv("sizes.csv")
    words = ["fit", "data.path=cases.csv", "data.columns.group=age", "model.contacts=contacts.csv"]
    words += ["generation.mean=5", "generation.sd=4.5", "vector_format=null"]
    assert "table of groups and people" in cli(*words).err
    assert "its own size" in cli(*words, "data.population=1000000").err
    run = cli(*words, "data.population=sizes.csv")
    assert run.status == 0 and (run.folder / "figures" / "reports.png").exists()
    assert overall(run.table("curves"))["r_effective"][10:].tolist() == pytest.approx(truth[10:], abs=0.08)


def test_a_model_and_data_of_other_groups_are_refused():
    table, sizes, _, _ = simulate_groups(2, seed=0, days=20)
    with pytest.raises(pinn_sir.InputError, match="same names"):
        pinn_sir.fit(
            pinn_sir.read_cases(table, columns=BY_AGE), model=pinn_sir.stratify("sir", {"a": 9, "b": 9})
        )
    with pytest.raises(pinn_sir.InputError, match=r"data\.columns\.group"):
        pinn_sir.fit(pinn_sir.read_cases("seoul"), model=pinn_sir.stratify("sir", sizes))


def test_the_german_age_groups_fit_together_with_late_reports(shared_data):
    path, columns = shared_data / "rki_hospitalisations" / "triangle.csv.gz", {"group": "age_group"}
    groups = pinn_sir.read_cases(path, columns=columns, start="2021-08-01", as_of="2021-11-01")
    fit = pinn_sir.fit(groups, generation={"mean": 5, "sd": 2})
    assert fit.verdict.passed and len(fit.fits) == 6 and "completeness" in fit.reports()
    total = pinn_sir.read_cases(path, where={"age_group": "00+"}, start="2021-08-01", end="2021-11-01")
    hindsight = pinn_sir.fit(total, generation={"mean": 5, "sd": 2}).curves()["r_effective"]
    curves = overall(fit.curves())
    assert hindsight.between(curves["r_effective_q05"], curves["r_effective_q95"]).mean() > 0.9


def test_a_stored_file_still_opens():
    stored = pinn_sir.load(Path(__file__).parents[1] / "fixtures" / "format_2" / "groups.pt")
    assert overall(stored.curves())["r_effective"].iloc[-1] == pytest.approx(1.275401, rel=1e-5)
    assert stored.verdict.passed and list(stored.fits) == ["0-59", "60+"]
