"""Train the networks, verify them by RK4, and compute reproduction numbers."""

from __future__ import annotations

import hashlib
import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from pinn_sir.commands.fit_config import FitConfig, hparams
from pinn_sir.commands.spare_core import read_while_loading, ready_to_draw
from pinn_sir.cores import cores_for
from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import read_data
from pinn_sir.data.regions import Regions
from pinn_sir.data.repairing.repair_log import Repair
from pinn_sir.reporting.figures.fit_tables import fit_tables
from pinn_sir.reporting.run_folder import Outcome, start_drawing

# Whatever needs torch is imported only once the config and the file have passed.
if TYPE_CHECKING:
    from pinn_sir.pinn.results.base import FitResult
    from pinn_sir.pinn.training.checkpoint import Checkpoint
    from pinn_sir.pinn.training.loop import Training
    from pinn_sir.reporting.tensorboard import Board


def run(config: FitConfig, folder: Path) -> Outcome:
    drawer, read = ready_to_draw(), partial(read_data, config.data)
    data = read_while_loading(read, matplotlib=False) if config.data.together else read()
    if "torch" not in sys.modules and isinstance(data, Cases):
        config.refuse_unfit(data)  # Without the wait for torch.
    from pinn_sir.pinn.training.checkpoint import Checkpoint
    from pinn_sir.reporting.tensorboard import Board

    input_hash = next(iter(data.members.values())).input_hash
    described = f"{config.described()}{input_hash}{version('pinn-sir')}"
    checkpoint = Checkpoint(folder / "checkpoint.pt", hashlib.sha256(described.encode()).hexdigest())
    board = Board(folder / "tensorboard", checkpoint.resumed)
    fit = _train(config, data, checkpoint, board)
    try:
        shown = fit_tables(fit)
        drawing = start_drawing(shown, config.vector_format, drawer)
    finally:
        fit.save(folder / "model.pt")  # While the figures are drawn, and even if they cannot be.
    checkpoint.discard()
    results, loss = fit.summary(), next(iter(fit.members.values())).loss
    board.curves(fit.by_day())
    board.hparams(hparams(config, data.name, loss.name), _metrics(results))
    board.flush()
    return Outcome(
        fit.headline(),
        results,
        shown.tables,
        shown,
        list(fit.warnings),
        data,
        fit.passed,
        on_image=board.figure,
        drawing=drawing,
        folded=shown.folded,
        concerns=partial(_bears_on, fit),
    )


def _bears_on(result: FitResult, name: str, repair: Repair) -> bool:
    """Whether the repair is of the fitted days, or changed a fitted series up to them."""
    if (fit := result.members.get(name)) is None:
        return False
    first, last = (f"{day:%Y-%m-%d}" for day in fit.dates[[0, -1]])
    reaches = repair.through >= first and repair.series in fit.observed
    return repair.date <= last and (repair.date >= first or reaches or repair.kind == "leading_zeros")


def _train(config: FitConfig, data: Cases | Regions, checkpoint: Checkpoint, board: Board) -> FitResult:
    from pinn_sir.pinn.populations import run_job
    from pinn_sir.pinn.regions.job import Execution

    with tqdm(leave=False, disable=None) as bar:

        def progress(stage: str, done: int, total: int) -> None:
            bar.desc, bar.total = stage, total
            bar.update(done - bar.n)

        def watch(training: Training) -> None:
            checkpoint.remember(training)
            board.watch(training)
            progress("Training", training.position.steps, config.optimizer.max_steps)

        how = Execution(cores_for(config.device), progress, checkpoint)
        try:
            return run_job(config.job(data.sizes), data, how, watch)
        except KeyboardInterrupt:
            checkpoint.save()
            board.flush()
            raise


def _metrics(results: dict[str, Any]) -> dict[str, float]:
    """The numbers that TensorBoard shows beside the settings. A run of regions has only some."""
    verdict = results["verdict"]
    metrics = {
        **results,
        **verdict,
        "regions": len(results.get("regions", ())) or None,
        "rk4_against_networks": max(verdict.get("rk4_against_networks", {}).values(), default=None),
        "r_effective": results.get("last_day", {}).get("r_effective"),
        **{f"loss_{name}": value for name, value in results["losses"].items()},
        **{f"coverage_{series}": share for series, share in verdict.get("coverage", {}).items()},
        **{f"mean_{name}": mean for name, mean in results.get("mean_rates", {}).items()},
    }
    return {f"final/{name}": float(x) for name, x in metrics.items() if isinstance(x, int | float)}
