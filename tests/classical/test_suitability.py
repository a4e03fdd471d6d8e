"""Reinfection, imported cases, late reports and other series, in the tools that assume constant rates."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import pinn_sir
from pinn_sir import InputError

N, BETA, GAMMA, OMEGA = 50_000, 0.4, 0.2, 0.02
DATES = pd.date_range("2021-01-01", periods=301)
GROWING = np.round(30 * np.exp(0.03 * np.arange(60)))
TOOLS = {
    "estimate": lambda cases: pinn_sir.estimate(cases, rates={"gamma": GAMMA}),
    "phases": lambda cases: pinn_sir.phases(cases, model="sir", rates={"gamma": GAMMA}, change_points=[]),
}


def read(**columns):
    return pinn_sir.read_cases(pd.DataFrame({"date": DATES[:60], **columns}), population=1e7)


@pytest.fixture(scope="module")
def sirs():
    def change(_, y):
        new = BETA * y[0] * y[1] / N
        return [OMEGA * y[2] - new, new - GAMMA * y[1], GAMMA * y[1] - OMEGA * y[2], new]

    path = solve_ivp(change, (0, 300), [N - 100, 100, 0, 100], t_eval=range(301), rtol=1e-10).y.T
    return pd.DataFrame(path, DATES, ["S", "I", "R", "confirmed"])


def reports(sirs, **options):
    table = pd.DataFrame({"confirmed": sirs["confirmed"], "recovered": sirs["confirmed"] - sirs["I"]})
    return pinn_sir.read_cases(table.round().rename_axis("date").reset_index(), population=N, **options)


def test_sirs_gives_its_rates_though_the_cases_outnumber_the_people(sirs):
    cases = reports(sirs)
    assert cases.series("confirmed")[-1] > 2 * N
    found = pinn_sir.estimate(cases, model="sirs", rates={"omega": None})
    assert found.rates == pytest.approx({"beta": BETA, "gamma": GAMMA, "omega": OMEGA}, rel=0.005)
    table = pinn_sir.phases(cases, model="sirs", rates={"omega": OMEGA}, change_points=DATES[150]).table
    assert table["beta"].tolist() == pytest.approx([BETA, BETA], rel=0.005)


def test_the_cases_before_a_late_start_have_partly_lost_their_immunity(sirs):
    cases, given = (
        reports(sirs, start=DATES[200]),
        {"model": "sirs", "rates": {"gamma": GAMMA, "omega": OMEGA}},
    )
    first = pinn_sir.simulate(cases, r0=2, days=1, **given).trajectory.iloc[0]
    assert first["R"] == pytest.approx(sirs["R"].iloc[200], rel=0.02)
    assert pinn_sir.estimate(cases, **given).rates["beta"] == pytest.approx(BETA, rel=0.02)
    assert pinn_sir.phases(cases, change_points=[], **given).table["beta"][0] == pytest.approx(BETA, rel=0.02)


def test_a_start_between_two_reports_keeps_the_earlier_cases_immune():
    table = pd.DataFrame({"date": DATES[:70:7], "confirmed": 1000 * np.arange(1, 11)})
    given = {"r0": 2, "rates": {"gamma": GAMMA}, "initial": {"I": 100}, "start": DATES[30], "days": 1}
    assert pinn_sir.simulate(pinn_sir.read_cases(table, population=N), **given).trajectory["R"][0] == 4900


@pytest.mark.parametrize("tool", [*TOOLS.values(), lambda c: pinn_sir.simulate(c, r0=2, rates={"gamma": 1})])
def test_lasting_immunity_refuses_more_cases_than_people(sirs, tool):
    with pytest.raises(InputError, match="reinfections, use model=sirs"):
        tool(reports(sirs))


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("series", ["admissions", "deaths"])
def test_a_series_that_the_model_does_not_report_is_refused(tool, series):
    with pytest.raises(InputError, match=f"holds only {series}.*pinn-sir fit"):
        TOOLS[tool](read(**{f"new_{series}": GROWING}))


@pytest.mark.parametrize("tool", TOOLS)
def test_imported_cases_and_an_unfinished_report_are_named(tool):
    def warnings(**columns):
        return " ".join(TOOLS[tool](read(**columns)).warnings)

    assert "(50% of all)" in warnings(new_cases=GROWING, new_imported=GROWING)
    assert "looks incomplete: 2021-03-01" in warnings(new_cases=np.append(GROWING[:-1], 20))
    assert not any(word in warnings(new_cases=GROWING) for word in ("imported", "incomplete"))


def test_counts_that_are_still_revised_are_named_with_the_last_finished_day(shared_data):
    cases = pinn_sir.read_cases(shared_data.parent / "cases" / "snapshots.csv", population=1e7)
    covariates = pd.DataFrame({"date": cases.dates, "x": np.arange(len(cases.dates))})
    for result in (*(tool(cases) for tool in TOOLS.values()), pinn_sir.regress(cases, covariates=covariates)):
        assert any("about 70%" in text and "data.end=2023-12-30" in text for text in result.warnings)


def test_a_simulation_says_that_a_fit_of_deaths_has_too_few_infections():
    of_deaths = pinn_sir.fit(read(new_deaths=GROWING), rates={"gamma": GAMMA})
    assert any("among the deaths" in text for text in pinn_sir.simulate(start_from=of_deaths).warnings)


@pytest.mark.parametrize("tool", ["estimate", "phases", "simulate", "regress"])
def test_regions_are_refused_with_both_names(tool):
    table = pd.concat(pd.DataFrame({"date": DATES[:60], "region": x, "new_cases": GROWING}) for x in "AB")
    with pytest.raises(InputError, match=rf'{tool} takes no regions together.*cases\["A"\]'):
        getattr(pinn_sir, tool)(pinn_sir.read_cases(table, region="together", population=1e7))


@pytest.mark.parametrize("tool", ["estimate", "phases", "simulate", "regress"])
def test_readings_are_named_beside_counts_and_refused_alone(tool):
    table = pd.DataFrame({"date": DATES[:60], "new_cases": GROWING, "virus": 1.5 * GROWING})
    run = TOOLS | {
        "simulate": lambda cases: pinn_sir.simulate(cases, r0=2, rates={"gamma": GAMMA}, initial={"I": 9}),
        "regress": lambda cases: pinn_sir.regress(cases, covariates=table[["date"]].assign(x=range(60))),
    }
    both, alone = (
        pinn_sir.read_cases(each, columns={"concentration": "virus"}, population=1e7)
        for each in (table, table[["date", "virus"]])
    )
    assert any(f"{tool} takes no concentrations" in text for text in run[tool](both).warnings)
    with pytest.raises(InputError, match=f"{tool} takes no concentrations"):
        run[tool](alone)


def test_a_fit_that_counts_no_people_is_not_simulated():
    table = pd.DataFrame({"date": DATES[:60], "virus": GROWING * (1.5 + 0.1 * np.sin(np.arange(60) ** 2))})
    loss = {"series": {"concentration": {"delay_mean": 5}}}
    cases = pinn_sir.read_cases(table, columns={"concentration": "virus"})
    with pytest.raises(InputError, match=r"simulate needs numbers of people.*concentrations"):
        pinn_sir.simulate(start_from=pinn_sir.fit(cases, generation={"mean": 5, "sd": 2}, loss=loss))
