"""The fit command under data.columns.group."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pinn_sir.commands.several.fit_regions import MOST_CORES
from pinn_sir.cores import usable_cores
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.strata import ALL
from pinn_sir.pinn.groups.fitted import GroupFit
from pinn_sir.pinn.groups.job import fit_groups
from pinn_sir.pinn.job import FitJob
from pinn_sir.reporting.fit_text import today_lines
from pinn_sir.reporting.plots import draw_all
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.reporting.tensorboard import Board

_CAPTIONS = {
    "reproduction": "The overall number, from the next-generation matrix, with its 90% band. Below it, each "
    "group's transmission rate per contact.",
    "reports": "Each group's reports a day, and what the fit expects of them.",
}


def run_groups(job: FitJob, groups: Groups, folder: Path, settings: Mapping[str, Any]) -> Outcome:
    """`settings` are for TensorBoard."""
    fit = fit_groups(job, groups, min(usable_cores(), MOST_CORES) if job.device == "cpu" else 1)
    fit.save(folder / "model.pt")
    results, curves, board = fit.summary(), fit.curves(), Board(folder / "tensorboard", resumed=False)
    board.curves(curves[curves["group"] == ALL].drop(columns="group"))
    metrics = {"passed": fit.verdict.passed, "r_effective": results["last_day"]["r_effective"]}
    board.hparams(settings, {f"final/{name}": float(value) for name, value in metrics.items()})
    tables = {"curves": curves, "observations": groups.observations()}
    if fit.verdict.coverage:
        tables["reports"] = fit.reports()
    return Outcome(
        _headline(fit, results),
        results | {"input_hash": next(iter(groups.values())).input_hash},
        tables,
        partial(draw_all, fit),
        list(fit.warnings),
        passed=fit.verdict.passed,
        on_image=board.figure,
        captions=_CAPTIONS,
    )


def _headline(fit: GroupFit, results: Mapping[str, Any]) -> list[str]:
    first, verdict = next(iter(fit.fits.values())), fit.verdict
    return [
        f"{fit.name}: {first.model.name} fitted to the groups {', '.join(fit.fits)}, "
        f"{first.dates[0]:%Y-%m-%d} to {first.dates[-1]:%Y-%m-%d}",
        *fit.notes,
        *(f"Group {group}: {note}" for group, each in fit.fits.items() for note in each.notes),
        f"Verification {'passed' if verdict.passed else 'FAILED'}. Solved together, the groups are at most "
        f"{max(verdict.rk4_against_networks.values()):.2%} from their networks.",
        *verdict.failures,
        *today_lines(results["last_day"]),
    ]
