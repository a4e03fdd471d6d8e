import ast
import json
import re
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import pinn_sir

ROOT = Path(__file__).parents[2]
LAYERS = ("data", "dynamics", "observation", "pinn", "classical", "forecasting", "reporting", "commands")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
_PRIVATE = re.compile(r"(^|\.)_(?!_)")


def imported_by(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{node.module} is imported relatively"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    """(file, its folder, imported name). The top-level helpers have no folder."""
    package = ROOT / "pinn_sir"
    files = set(package.rglob("*.py")) - {package / "__init__.py", package / "__main__.py"}
    layer_of = {
        path: path.relative_to(package).parts[0] if path.parent != package else None for path in files
    }
    return [(path.name, layer_of[path], name) for path in files for name in imported_by(path.read_bytes())]


def test_a_folder_imports_only_from_those_before_it(imports):
    rank = {None: -1} | {layer: place for place, layer in enumerate(LAYERS)}
    own = [(file, layer, name.split(".")[1]) for file, layer, name in imports if name.startswith("pinn_sir.")]
    assert [(file, target) for file, layer, target in own if rank.get(target, -1) > rank[layer]] == []


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions, and those only for type hints, count too."""
    sources = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("pinn_sir/**/*.py")
    }
    needs = {
        module: {part for name in imported_by(path.read_bytes()) for part in (name, name.rpartition(".")[0])}
        for module, path in sources.items()
    }
    TopologicalSorter(needs).prepare()  # Raises an error that lists the circle.


def test_only_the_commands_know_hydra(imports):
    users = {layer for _, layer, name in imports if name.split(".")[0] in ("hydra", "omegaconf")}
    assert users == {"commands"}


def test_the_dependencies_are_exactly_what_is_imported(imports):
    # Ray and pyarrow are extras, cycler comes with matplotlib, and pandas loads openpyxl for us.
    modules = {name.split(".")[0] for _, _, name in imports} | {"openpyxl"}
    modules -= {*sys.stdlib_module_names, "pinn_sir", "ray", "pyarrow", "cycler"}
    owners = packages_distributions()
    declared = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]}
    assert {canonicalize_name(owners[module][0]) for module in modules} == declared


def test_every_requirement_has_a_tested_version_within_its_range():
    pins = re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    tested = {canonicalize_name(name): version for name, version in pins}
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    for requirement in map(Requirement, PROJECT["dependencies"] + extras):
        if requirement.name != PROJECT["name"]:
            assert tested[canonicalize_name(requirement.name)] in requirement.specifier


def test_torch_is_new_enough_to_load_a_strangers_model_safely():
    torch = next(each for each in map(Requirement, PROJECT["dependencies"]) if each.name == "torch")
    assert "2.9.1" not in torch.specifier  # CVE-2026-24747


def test_no_private_name_of_a_library_is_imported_or_patched():
    sources = {path: path.read_text(encoding="utf-8") for path in ROOT.glob("[pst]*/**/*.py")}
    for path in ROOT.glob("notebooks/*.ipynb"):
        cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
        sources[path] = re.sub(r"(?m)^%.*", "", "\n".join("".join(cell["source"]) for cell in cells))
    found = []
    for path, source in sources.items():
        names = [*imported_by(source), *re.findall(r"(?:patch|import_module)\(\"([\w.]+)", source)]
        # The benchmarks share a helper, and the tests may look inside our own package.
        own = {"scripts": ("_timing", "pinn_sir"), "tests": ("pinn_sir",)}.get(
            path.relative_to(ROOT).parts[0], ()
        )
        found += [(path.name, name) for name in names if _PRIVATE.search(name) and not name.startswith(own)]
    assert found == []


def test_no_folder_holds_more_than_16_files():
    package = ROOT / "pinn_sir"
    files = Counter(path.parent for path in package.rglob("*.*") if "__pycache__" not in path.parts)
    assert {str(folder): count for folder, count in files.items() if count > 16} == {}


def test_every_public_name_can_be_imported():
    assert all(callable(getattr(pinn_sir, name)) for name in pinn_sir.__all__)


def test_notebooks_are_kept_without_outputs():
    cells = [
        cell for path in ROOT.glob("notebooks/*.ipynb") for cell in json.loads(path.read_bytes())["cells"]
    ]
    assert cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
