"""Write what a command found into its run folder."""

import json
import platform
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from pinn_sir.cores import Starter, Work, meanwhile
from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.reporting.plots import Rendered, captions_of, list_drawings
from pinn_sir.reporting.report import Picture, page_template, report_page
from pinn_sir.storage import plain, remove_partial_files, write_bytes, write_csv, write_json

SUMMARY = "summary.json"
SWEEP_TABLE = "sweep.csv"
# Where an earlier run's results go when its folder is reused.
_RETIRED = ".previous"
_PACKAGES = ("pinn-sir", "torch", "numpy", "scipy", "pandas", "hydra-core")


@dataclass
class Outcome:
    """All that one run has to say. Tables and figures go by file name, less the ending."""

    headline: list[str]
    results: Mapping[str, Any] = field(default_factory=dict)
    # One that is None is not written.
    tables: Mapping[str, pd.DataFrame | None] = field(default_factory=dict)
    # The result whose figures are drawn, once the headline has been printed.
    drawn: Any = None
    warnings: list[str] = field(default_factory=list)
    cases: Cases | Regions | None = None
    # None where the command has nothing to verify.
    passed: bool | None = None
    # Receives each figure as a PNG, for those who want it again without drawing it twice.
    on_image: Callable[[str, bytes], None] | None = None
    # From `start_drawing`, if the command has begun to draw by itself.
    drawing: Work | None = None
    # Figures that the report folds away, since most readers did not come for them.
    folded: Collection[str] = ()
    # Whether a repair, in the population of that name, bears on the result. No other is reported.
    concerns: Callable[[str, Any], bool] = lambda name, repair: True


def write_run(
    folder: Path, outcome: Outcome, provenance: Mapping[str, Any], vector_format: str | None = None
) -> dict[str, Any]:
    """Write the run and return its summary. A folder that holds summary.json, written last, is finished."""
    rendered = outcome.drawing or start_drawing(outcome.drawn, vector_format)
    tables = {name: table for name, table in outcome.tables.items() if table is not None}
    if outcome.cases:
        tables.setdefault("observations", outcome.cases.observations())
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    versions = _versions()
    page_template()  # Compiled while the figures are drawn.
    figures = rendered()
    pictures = _write_figures(folder, outcome, figures)
    files = [f"{name}.csv" for name in tables]
    files += [f"figures/{each.name}.{ending}" for each in pictures for ending in figures[each.name].files]
    summary: dict[str, Any] = summarise(outcome, provenance) | {
        "versions": versions,
        "files": [*files, "report.html"],
    }
    if undrawable := {character for figure in figures.values() for character in figure.undrawable}:
        summary["warnings"].append(
            f"No font on this machine has {''.join(sorted(undrawable))[:20]}, so the figures show boxes. "
            "Install one, such as Noto Sans CJK for Chinese, Japanese and Korean."
        )
    (folder / "figures").mkdir(exist_ok=True)
    page = report_page(summary, pictures, tables, outcome.cases.title if outcome.cases else "")
    write_bytes(folder / "report.html", page.encode(errors="replace"))
    _retire(folder, set(_files_of(folder / _RETIRED)) - set(summary["files"]))
    write_json(folder / SUMMARY, summary)
    # To rerun a command is to replace its results. Those of another command may still be wanted.
    with suppress(InputError):
        if read_summary(folder / _RETIRED)["command"] == summary["command"]:
            shutil.rmtree(folder / _RETIRED, ignore_errors=True)
    return summary


def retire_run(folder: Path) -> None:
    """Set aside whatever would pass for the results of the run that now starts in `folder`.

    Models stay until they are replaced, and tables until the new run ends, since it may read them.
    """
    if not folder.is_dir():
        return
    remove_partial_files(folder)
    if files := _files_of(folder):
        _retire(folder, [SUMMARY, *(name for name in files if not name.endswith(".csv"))])


def _retire(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        with suppress(FileNotFoundError):
            (folder / _RETIRED / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).replace(folder / _RETIRED / name)


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except FileNotFoundError as error:
        raise InputError(f"{folder} holds no finished run: it has no {SUMMARY}.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}. Run the command again.") from error
    if not isinstance(summary, dict) or not {"command", "config", "results", "files"} <= summary.keys():
        raise InputError(f"{path} was not written by pinn-sir. Name the folder of a run.")
    return summary


def _files_of(folder: Path) -> list[str]:
    """What the finished run in `folder` wrote. No name leads outside, even in an edited summary."""
    try:
        names = read_summary(folder)["files"]
    except InputError:
        return []
    return [name for name in names if Path(name).parent in (Path(), Path("figures")) and Path(name).suffix]


def _write_figures(folder: Path, outcome: Outcome, figures: Mapping[str, Rendered]) -> list[Picture]:
    pictures = []
    for name, caption in captions_of(outcome.drawn, figures).items():
        files = figures[name].files
        for ending, image in files.items():
            write_bytes(folder / "figures" / f"{name}.{ending}", image)
        if outcome.on_image:
            outcome.on_image(name, files["png"])
        pictures.append(Picture(name, files["png"], caption, name in outcome.folded))
    return pictures


def start_drawing(
    result: Any, vector_format: str | None, drawer: Starter | None = None, **extras: Any
) -> Work:
    """Draw in a fork. For a `drawer` that stands by, the result must pickle. `extras` go to its figures."""
    if drawer is None:
        import_module("pinn_sir.reporting.rendering")  # Here, or each job of a sweep would load it again.
    endings = ["png", *([vector_format] if vector_format else [])]
    return (drawer or meanwhile)(partial(_rendered, result, extras, endings))


def _rendered(result: Any, extras: Mapping[str, Any], endings: list[str]) -> dict[str, Rendered]:
    from pinn_sir.reporting.rendering import render_all

    return {} if result is None else render_all(list_drawings(result, **extras), endings)


def summarise(outcome: Outcome, provenance: Mapping[str, Any]) -> dict[str, Any]:
    """All of summary.json that is known before anything is drawn."""
    cases = outcome.cases
    members, notes, warnings = (cases.members, cases.notes, cases.warnings) if cases else ({}, (), ())
    population = getattr(cases, "population", None)
    summary = {
        **provenance,
        "passed": outcome.passed,
        "headline": [line for line in outcome.headline if line not in notes],
        "results": outcome.results,
        "warnings": list(dict.fromkeys([*warnings, *outcome.warnings])),
        "data": cases and {"name": cases.name, "population": population, "notes": notes},
        "repairs": [
            asdict(repair) | {"series": repair.series if member is cases else f"{name}, {repair.series}"}
            for name, member in members.items()
            for repair in member.repairs
            if outcome.concerns(name, repair)
        ],
        "input_hash": next((member.input_hash for member in members.values()), None),
    }
    return plain(summary)


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
