import doctest
import runpy
import tomllib
from pathlib import Path

import pytest
import torch
import yaml

import pinn_sir

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(str(ROOT / "scripts" / "api_reference.py"))
DOCSTRINGS = {name: SCRIPT["docstring"](value) for name, value in SCRIPT["documented"]().items()}
# By text, since results inherit some members.
EXAMPLES = {text: name for name, text in DOCSTRINGS.items() if ">>>" in text}


def test_the_page_is_current():
    is_current = SCRIPT["PAGE"].read_text(encoding="utf-8") == SCRIPT["page"]()
    assert is_current, "Run: python scripts/api_reference.py"


def test_every_public_function_gives_its_arguments_its_result_and_an_example():
    parts = ("Args:", "Returns:", ">>>")
    functions = [name for name in pinn_sir.__all__ if name.islower()]
    assert [(name, part) for name in functions for part in parts if part not in DOCSTRINGS[name]] == []


@pytest.mark.slow
@pytest.mark.parametrize(("text", "name"), EXAMPLES.items(), ids=EXAMPLES.values())
def test_the_example_runs(text, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = DOCSTRINGS.get(name.rpartition(".")[0], "") + "\n\n" + text
    example = doctest.DocTestParser().get_doctest(text, {"pinn_sir": pinn_sir, "torch": torch}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0


def test_the_citation_names_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == project["version"]
