"""Run every cell of the tables in docs/combining.md, on a few weeks of made-up counts."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from torch import nn

import pinn_sir
from pinn_sir import Flow, Model, Rate
from pinn_sir.commands.cli import main
from pinn_sir.pinn.training.checkpoint import Checkpoint

PAGE = Path(__file__).parents[2] / "docs" / "combining.md"
DAYS = pd.date_range("2024-01-07", periods=42)
PEOPLE = 10**6
_T = np.arange(len(DAYS) + 14)
COVARIATES = pd.DataFrame(
    {"date": pd.date_range(DAYS[0], periods=len(_T)), "holiday": _T // 7 % 2, "stay": 0.2 + 0.001 * _T}
)
WARD = Model(
    name="ward",
    compartments=("S", "I", "H", "R"),
    rates=(Rate("beta"), Rate("gamma"), Rate("admit", default=0.02), Rate("discharge", default=0.1)),
    flows=(
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I, reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I),
        Flow("I", "H", lambda y, k: k.admit * y.I),
        Flow("H", "R", lambda y, k: k.discharge * y.H),
    ),
    levels={"beds": ("H",)},
)


class LogNormal(pinn_sir.Likelihood):
    def cost(self, prediction):
        return ((np.log(self.values + 0.5) - prediction) / 0.3) ** 2

    def sample(self, prediction, rng):
        return np.exp(prediction + 0.3 * rng.standard_normal(len(prediction)))


@dataclass
class Feature:
    # A refusal must match this to have named the feature.
    named: str
    # Changes one population's table of daily cases.
    table: Callable = lambda table: table
    read: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    # The same on the command line.
    words: tuple = ()
    # The column that tells several populations apart.
    column: str = ""
    # For a tool: takes the Cell, and gives numbers that it found.
    run: Callable | None = None


class Cell:
    """The data and options of some features together."""

    def __init__(self, *labels):
        self.labels, self.features = labels, [FEATURES[label] for label in labels]
        self.options = {}
        read = {"population": PEOPLE}
        for feature in self.features:
            self.options |= feature.options
            read |= feature.read
        if "generation" not in self.options:
            self.options.setdefault("rates", {"gamma": 0.2})
        self.table = self._table(0)
        for column in filter(None, (feature.column for feature in self.features)):
            self.table = pd.concat(
                [self.table.assign(**{column: "a"}), self._table(1).assign(**{column: "b"})]
            )
            read["population"] = {"a": PEOPLE, "b": PEOPLE}
            if initial := self.options.get("initial"):
                self.options["initial"] = {
                    name: {"a": people, "b": people} for name, people in initial.items()
                }
        self.data = pinn_sir.read_cases(self.table, **read)
        if self.options.get("warm_start"):
            self.options["warm_start"] = pinn_sir.fit(self.data, **self.options | {"warm_start": None})

    def _table(self, seed):
        counts = np.random.default_rng(seed).poisson(60 * 1.03 ** np.arange(len(DAYS)))
        table = pd.DataFrame({"date": DAYS, "new_cases": counts})
        for feature in self.features:
            table = feature.table(table)
        return table

    def fit(self):
        return fitted(*(label for label in self.labels if not FEATURES[label].run))

    def saved(self):
        self.fit().save("model.pt")
        return pinn_sir.load("model.pt")

    def command(self, *more):
        self.table.assign(population=PEOPLE).to_csv("cases.csv", index=False)
        words = [word for feature in self.features for word in feature.words]
        rates = [] if self.options.get("generation") else ["model.rates.gamma=0.2"]
        return main(["fit", "data.path=cases.csv", *rates, *words, *more])


@cache
def fitted(*labels):
    cell = Cell(*labels)
    return pinn_sir.fit(cell.data, **cell.options)


def numbers(*labels):
    cell = Cell(*labels)
    tool = next((feature.run for feature in cell.features if feature.run), None)
    return np.asarray(
        tool(cell) if tool else cell.fit().curves()[["r_effective", "rt_linear"]], float
    ).ravel()


def line_list(table):
    return pd.DataFrame({"date_onset": table["date"].repeat(table["new_cases"] // 2)})


def reported_late(table):
    parts = [
        table.assign(report_date=table["date"] + pd.Timedelta(days=delay), new_cases=table["new_cases"] // 3)
        for delay in range(3)
    ]
    return pd.concat(parts).query("report_date <= @DAYS[-1]")


def as_reading(table, name, scale):
    return table.assign(**{name: scale * table["new_cases"].rolling(2, 1).mean()})


def with_recoveries(table):
    return table.assign(new_recovered=(0.8 * table["new_cases"].shift(3, fill_value=0)).round())


def small_network():
    return nn.Sequential(nn.Linear(1, 8), nn.Tanh(), nn.Linear(8, 1))


def resumed(cell):
    keep = Checkpoint.keep

    def keep_and_stop(self, name, value):
        keep(self, name, value)
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checkpoint, "keep", keep_and_stop)
        assert cell.command("hydra.run.dir=run") == 130
    assert Path("run/checkpoint.pt").exists() and main(["fit", "resume=run"]) == 0
    return pd.read_csv("run/curves.csv")["r_effective"]


def compared(cell):
    assert cell.command("hydra.run.dir=run") == 0
    comparison = pinn_sir.compare("run")
    assert comparison.seed_gaps().empty
    return comparison.table["rt_last"]


def nowcast(cell):
    cell = Cell("Late reports", *cell.labels)
    return pinn_sir.nowcast(cell.data, **cell.options).table["value"]


def forecast(source, **options):
    return pinn_sir.forecast(source, horizon=7, draws=100, **options).table["value"]


def backtest(cell):
    result = pinn_sir.backtest(
        cell.data, first_origin=DAYS[-8], horizon=7, draws=100, against=[], **cell.options
    )
    return result.scores["wis"]


INTERVAL = {"generation": {"mean": 5, "sd": 2}}
FEW_STEPS = {"name": "adam", "max_steps": 3}
FEATURES = {
    "Generation interval": Feature(
        "generation",
        options=INTERVAL,
        words=("generation.mean=5", "generation.sd=2"),
    ),
    "Regions": Feature(
        "region", read={"region": "together"}, words=("data.region=together",), column="region"
    ),
    "Groups": Feature(
        "group", read={"columns": {"group": "age"}}, words=("data.columns.group=age",), column="age"
    ),
    "Line list": Feature("line list", line_list),
    "Weekly counts": Feature("week", lambda table: table.resample("W-SAT", on="date").sum().reset_index()),
    "Late reports": Feature("late reports", reported_late),
    "Cases and admissions": Feature(
        "admissions",
        lambda table: table.assign(new_admissions=table["new_cases"] // 10),
        options={"loss": {"series": {"admissions": {"fraction": 0.1}}}},
    ),
    "A share alone": Feature(
        "share", lambda table: as_reading(table, "share", 1e-4).drop(columns="new_cases"), options=INTERVAL
    ),
    "A concentration alone": Feature(
        "concentration",
        lambda table: as_reading(table, "concentration", 7).drop(columns="new_cases"),
        options=INTERVAL,
    ),
    "Cases and a concentration": Feature(
        "concentration", lambda table: as_reading(table, "concentration", 7)
    ),
    "loss=levels": Feature("levels", with_recoveries, options={"loss": "levels"}),
    "A model with more compartments": Feature(
        "seir", options={"model": "seir", "rates": {"gamma": 0.2, "sigma": 0.3}}
    ),
    "A series of your own model": Feature(
        "ward|beds",
        lambda table: table.assign(beds=(0.7 * table["new_cases"]).round()),
        read={"series": {"beds": "beds"}},
        options={"model": WARD},
    ),
    "Your own loss term": Feature("term", options={"terms": {"pull": lambda x: (x["beta"] - 0.22) / 0.05}}),
    "Your own likelihood": Feature("likelihood", options={"likelihoods": {"cases": LogNormal}}),
    "Your own network": Feature("network", options={"network": small_network, "optimizer": FEW_STEPS}),
    "optimizer=adam": Feature("optimizer", options={"optimizer": FEW_STEPS}),
    "A learned constant": Feature("inputs", options={"inputs": {"beta": []}}),
    "A law of the state": Feature("inputs", options={"inputs": {"beta": ["I"]}}),
    "A covariate": Feature(
        "covariate", options={"inputs": {"beta": ["holiday", "t"]}, "covariates": COVARIATES}
    ),
    "A known curve": Feature(
        "model.rates|known curve", options={"rates": {"gamma": "stay"}, "covariates": COVARIATES}
    ),
    "initial": Feature("initial", options={"initial": {"S": 0.8 * PEOPLE}}),
    "loss.holdout": Feature("holdout", options={"loss": {"holdout": 7}}),
    "warm_start": Feature("warm_start", options={"warm_start": True}),
    "serial_interval": Feature("serial_interval", options={"serial_interval": 7}),
    "save and load": Feature("save|load", run=lambda cell: cell.saved().curves()["r_effective"]),
    "resume": Feature("resume", run=resumed),
    "compare": Feature("compare", run=compared),
    "nowcast": Feature("nowcast", run=nowcast),
    "forecast": Feature("forecast", run=lambda cell: forecast(cell.data, **cell.options)),
    "forecast from a saved fit": Feature("forecast", run=lambda cell: forecast(cell.saved())),
    "backtest": Feature("backtest", run=backtest),
    "simulate from the fit": Feature(
        "simulat", run=lambda cell: pinn_sir.simulate(start_from=cell.fit(), days=7).trajectory["I"]
    ),
    "estimate": Feature(
        "estimate", run=lambda cell: pinn_sir.estimate(cell.data, **cell.options).estimates["value"]
    ),
    "phases": Feature("phases", run=lambda cell: pinn_sir.phases(cell.data).table["rt"]),
    "regress": Feature("regress", run=lambda cell: pinn_sir.regress(cell.data).coefficients["value"]),
}


def cells():
    """The row, the column and the word of each cell that is not empty."""
    for line in PAGE.read_text(encoding="utf-8").replace("`", "").splitlines():
        row, *words = [word.strip() for word in line.strip("|").split("|")]
        if line.startswith("| |"):
            columns = words
        elif line.startswith("| "):
            yield from ((row, column, word) for column, word in zip(columns, words, strict=True) if word)


def test_the_page_has_every_feature_and_only_yes_or_no():
    assert {label for cell in cells() for label in cell} == {*FEATURES, "yes", "no"}


@cache
def alone(label):
    return numbers(label)


@pytest.mark.slow
@pytest.mark.parametrize(("row", "column", "word"), list(cells()))
def test_a_pair_works_or_is_refused_by_both_names(row, column, word, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pinn_sir.reporting.run_folder._rendered", lambda *_: {})
    if word == "no":
        with pytest.raises(pinn_sir.InputError) as refusal:
            numbers(row, column)
        assert all(re.search(FEATURES[x].named, str(refusal.value), re.I) for x in (row, column)), (
            refusal.value
        )
        return
    found = numbers(row, column)
    assert len(found) and np.isfinite(found).all() and found.max() > 0
    if not FEATURES[row].run:
        assert not np.array_equal(found, alone(column)), f"{row} changed nothing"
