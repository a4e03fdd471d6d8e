import json
import shlex

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from pinn_sir.commands.cli import main
from pinn_sir.commands.runner.arguments import Invocation, Word
from pinn_sir.commands.runner.composing import hydra_session
from pinn_sir.commands.runner.quoting import choices, exact_text, plain_word, to_override

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(scope="module")
def schema():
    with hydra_session(Invocation("backtest")) as schema:
        return schema


def as_hydra_reads(word, schema):
    value = OverridesParser.create().parse_override(to_override(word, schema)).value()
    return OmegaConf.to_container(OmegaConf.create({"seed": 7, "value": value}), resolve=True)["value"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"\\\"'$,{}[]()=: ~/é서a0\n", "${", "${seed}", "null"]), max_size=8))
def test_any_region_name_can_be_passed_to_a_job(schema, pieces):
    name = "".join(pieces)
    assert as_hydra_reads(plain_word(f"data.region={exact_text(name)}", schema), schema) == name


@pytest.mark.parametrize(
    "text",
    [
        "Korea, South",
        "Côte d'Ivoire",
        "'s-Hertogenbosch",
        "[東京] (23区)",
        "Taiwan*",
        "007",
        "1e3",
        "true",
        "%d/%m/%Y",
        "a=b,c:d",
        "US$ ${cost} ${",
        "C:\\data\\",
        " ",
    ],
)
def test_text_needs_only_the_shells_quoting(schema, text):
    assert as_hydra_reads(Word("", "data.columns.date", text), schema) == text


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ('data.region="Korea, South"', "Korea, South"),
        ("data.region='a \"b\"'", 'a "b"'),
        (r"data.region=Korea\,\ South", "Korea, South"),
        ("data.region=null", None),
        ("hydra.run.dir=é/${seed}", "é/7"),
        ("backtest.against=[trend, 'a,b',é]", ["trend", "a,b", "é"]),
        ("backtest.against=trend", ["trend"]),
        ("data.path=[é.csv,'b, c.csv']", ["é.csv", "b, c.csv"]),
        ("data.path=a${b}.csv", "a${b}.csv"),
        ("data.path=[2020] a.csv", "[2020] a.csv"),
        ("+data.where.age=1.50", "1.50"),
        ("+data.where.age=[00+,05-14,01,a b]", ["00+", "05-14", "01", "a b"]),
        ("backtest.against=[]", []),
        ("model.rates={gamma:0.5}", {"gamma": 0.5}),
    ],
)
def test_hydras_own_syntax_still_works(schema, word, value):
    assert as_hydra_reads(Word.parse(word), schema) == value


@pytest.mark.parametrize(
    ("word", "values"),
    [
        ("data.region=Japan,Korea, South,Curaçao", ["Japan", "Korea, South", "Curaçao"]),
        ("data.region=\"Korea, South\", 'a,b',c", ["Korea, South", "a,b", "c"]),
        ("data.region=Congo (a,b),Côte d'Ivoire,Mali", ["Congo (a,b)", "Côte d'Ivoire", "Mali"]),
        ("data.region=choice(a,b)", ["a", "b"]),
        ("seed=range(1,4)", [1, 2, 3]),
        ("seed=0, 1", [0, 1]),
        ("model.rates.gamma=0.1,null", [0.1, None]),
        ("backtest.against=[a,b],[c]", [["a", "b"], ["c"]]),
    ],
)
def test_a_sweep_splits_at_the_right_commas(schema, word, values):
    assert [as_hydra_reads(each, schema) for each in choices(Word.parse(word), schema)] == values


@pytest.mark.parametrize("flags", [[], ["-m"]])
def test_awkward_path_region_and_folder_work_and_the_recorded_command_repeats_the_run(
    regions_file, tmp_path, monkeypatch, flags
):
    monkeypatch.chdir(tmp_path)
    path = regions_file("서울", "Korea, South", name="données,[2020] ${x}.csv").name
    folder = "résultats, (1) ${y} $"
    words = [f"data.path={path}", "data.region=Korea, South", "vector_format=null"]
    assert main(["read", *flags, *words, f"hydra.run.dir={folder}"]) == 0
    first = json.loads(next((tmp_path / folder).rglob("summary.json")).read_bytes())
    assert (first["config"]["data"]["path"], first["config"]["data"]["region"]) == (path, "Korea, South")
    assert main([*shlex.split(first["command_line"])[1:], "hydra.run.dir=again"]) == 0
    assert json.loads((tmp_path / "again" / "summary.json").read_bytes()) == first
    assert main(["read", f"resume={folder}"]) == 0


@pytest.mark.parametrize("flags", [[], ["-m"]])
def test_rows_are_chosen_by_a_header_in_any_script(cli, tmp_path, flags):
    rows = [
        f"2020-03-{day:02},{age},{day * scale}" for day in range(1, 9) for age, scale in (("01", 1), ("1", 9))
    ]
    (tmp_path / "ages.csv").write_text("\n".join(["date,検査 種別.A,confirmed", *rows]), encoding="utf-8")
    run = cli("read", *flags, "data.path=ages.csv", "+data.where.検査 種別.A=01", "vector_format=null")
    summary = json.loads(next(run.folder.rglob("summary.json")).read_bytes())
    assert summary["config"]["data"]["where"] == {"検査 種別.A": "01"}
    assert summary["results"]["series"]["confirmed"]["last_value"] == 8
    assert "data.where.検査 種別.A=01" in summary["command_line"]
