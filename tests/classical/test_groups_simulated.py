"""`simulate` and `estimate` in groups, against SciPy and the final-size equations."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fixed_point

import pinn_sir
from pinn_sir import InputError

SIZES, CONTACTS = {"young": 3e5, "old": 1e5}, np.array([[9.0, 1.0], [3.0, 4.0]])
PEOPLE, RATES = np.array([*SIZES.values()]), {"beta": 0.04, "gamma": 0.2}
MODEL = pinn_sir.stratify("sir", SIZES, CONTACTS)


def attack_rates(contacts, susceptible=(1.0, 1.0)):
    number = RATES["beta"] / RATES["gamma"] * contacts
    return fixed_point(
        lambda z: susceptible * -np.expm1(-number @ z), np.ones(2), maxiter=9999, method="iteration"
    )


def daily_cases(days, first=(90.0, 10.0)):
    def change(_, y):
        new = RATES["beta"] * y[:2] * (CONTACTS @ (y[2:] / PEOPLE))
        return [*-new, *(new - RATES["gamma"] * y[2:])]

    solved = solve_ivp(
        change, (0, days), [*(PEOPLE - first), *first], t_eval=range(days + 1), rtol=1e-10, atol=1e-8
    )
    return -np.diff(solved.y[:2])


def table_of(counts):
    dates = pd.date_range("2024-01-01", periods=counts.shape[1])
    return (
        pd.DataFrame(counts.T, dates, list(SIZES))
        .melt(None, None, "age", "new_cases", ignore_index=False)
        .reset_index(names="date")
    )


def test_scenarios_end_where_the_final_size_equations_say():
    scenarios = {
        "school": {"day": 0, "contacts": {"of": "young", "scale": 0.7}},
        "visits": {"day": 0, "contacts": {"of": "old", "with": "young", "scale": 0}},
        "vaccine": {"day": 0, "vaccinate": 0.5, "vaccinate_groups": "old"},
    }
    result = pinn_sir.simulate(model=MODEL, rates=RATES, initial={"I": 0.4}, days=1500, scenarios=scenarios)
    found = result.groups.set_index("scenario").eval("new_infections / people")
    assert found["baseline"].tolist() == pytest.approx(attack_rates(CONTACTS), abs=1e-4)
    assert found["school"].tolist() == pytest.approx(attack_rates(CONTACTS * [[0.7, 1], [1, 1]]), abs=1e-4)
    assert found["visits"].iloc[0] == pytest.approx(attack_rates(CONTACTS * np.eye(2))[0], abs=1e-4)
    assert found["visits"].iloc[1] < 1e-4
    assert found["vaccine"].tolist() == pytest.approx(attack_rates(CONTACTS, np.array([1, 0.5])), abs=1e-4)
    totals = result.trajectory.assign(people=lambda x: x.S + x.I + x.R).groupby("group")["people"]
    for extreme in (totals.min(), totals.max()):
        assert extreme.to_dict() == pytest.approx({"all": 4e5, **SIZES})


@pytest.mark.parametrize("method", ["exact", "binomial", "sde"])
def test_stochastic_runs_agree_with_the_ode(method):
    model = pinn_sir.stratify("sir", {"young": 3000, "old": 1000}, CONTACTS)
    result = pinn_sir.simulate(model=model, rates=RATES, initial={"I": 20}, method=method, runs=60)
    assert (result.groups["final_size_major"] / [3000, 1000]).tolist() == pytest.approx(
        attack_rates(CONTACTS), abs=0.025
    )


def test_a_scenario_names_the_groups_that_exist():
    scenario = {"a": {"day": 0, "contacts": {"of": "kids", "scale": 0.5}}}
    with pytest.raises(InputError, match="young"):
        pinn_sir.simulate(model=MODEL, rates=RATES, scenarios=scenario)
    with pytest.raises(InputError, match="needs a model in groups"):
        pinn_sir.simulate(population=1000, rates=RATES, scenarios=scenario)


def test_no_group_may_take_the_name_of_their_sum():
    with pytest.raises(InputError, match="names the sum of the groups"):
        pinn_sir.simulate(model=pinn_sir.stratify("sir", {"all": 500, "old": 900}), rates=RATES)


def test_the_commands_recover_the_rate_and_go_on_from_it(cli):
    counts = daily_cases(60)
    table_of(counts[:, :40].round()).to_csv("cases.csv", index=False)
    pd.DataFrame(CONTACTS, list(SIZES), list(SIZES)).to_csv("contacts.csv")
    pd.Series(SIZES, name="population").rename_axis("age").to_csv("sizes.csv")
    keys = "data.population=sizes.csv", "model.contacts=contacts.csv", "model.rates.gamma=0.2"
    run = cli("estimate", "data.path=cases.csv", "data.columns.group=age", *keys)
    values = run.table("estimates").set_index("name")["value"]
    assert values["beta"] == pytest.approx(0.04, rel=0.005)
    assert values["r0"] == pytest.approx(0.2 * np.linalg.eigvals(CONTACTS).max(), rel=0.005)
    assert set(run.table("fitted")["group"]) == set(SIZES) and "contacts_" not in run.out
    later = cli("simulate", f"simulate.start_from={run.folder}", "simulate.days=20").table("trajectory")
    assert later.query("t == 20")["new_infections"][1:].tolist() == pytest.approx(counts[:, -1], rel=0.03)
    closed = "simulate.scenarios.a={day:0,contacts:{of:young,scale:0.7}}"
    shares = (
        cli("simulate", *keys, "model.rates.beta=0.04", closed).table("groups").eval("final_size / people")
    )
    assert shares[2:].tolist() == pytest.approx(attack_rates(CONTACTS * [[0.7, 1], [1, 1]]), abs=0.002)


def test_a_fit_is_simulated_and_forecast_onwards_as_the_groups_infect_each_other():
    counts = daily_cases(32, first=(900.0, 0.0))
    groups = pinn_sir.read_cases(table_of(counts[:, :25].round()), columns={"group": "age"})
    fit = pinn_sir.fit(groups, model=MODEL, rates={"gamma": 0.2})
    later = pinn_sir.simulate(start_from=fit, days=7).trajectory.query("t == 7 and group != 'all'")
    assert later["new_infections"].tolist() == pytest.approx(counts[:, -1], rel=0.05)
    for result in (
        pinn_sir.forecast(fit, horizon=7),
        pinn_sir.forecast(groups, model=MODEL, rates={"gamma": 0.2}, horizon=7),
    ):
        week, true = result.quantiles().groupby("location").last(), counts[:, -7:].sum(axis=1)
        assert week.loc["all", 0.05] < true.sum() < week.loc["all", 0.95]
        assert week.loc["old", 0.5] / week.loc["young", 0.5] == pytest.approx(true[1] / true[0], rel=0.03)


def test_a_forecast_says_when_a_group_is_too_small_to_mix():
    counts = daily_cases(25).round() * [[1], [0]]
    groups = pinn_sir.read_cases(table_of(counts), columns={"group": "age"})
    result = pinn_sir.forecast(groups, model=MODEL, rates={"gamma": 0.2}, horizon=7)
    assert any("without the contact matrix" in text for text in result.warnings)
    assert result.quantiles(location="old")[0.5].max() == 0


def test_what_takes_one_population_refuses_groups():
    groups = pinn_sir.read_cases(table_of(daily_cases(20).round()), columns={"group": "age"})
    with pytest.raises(InputError, match="takes no groups"):
        pinn_sir.phases(groups)
    with pytest.raises(InputError, match="its size"):
        pinn_sir.estimate(groups)
    with pytest.raises(InputError, match="cases of each group"):
        pinn_sir.forecast(pinn_sir.read_cases("seoul"), model=MODEL)
