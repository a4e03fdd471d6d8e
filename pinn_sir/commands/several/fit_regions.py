"""The fit command under data.region=together."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from pinn_sir.cores import usable_cores
from pinn_sir.data.regions import Regions
from pinn_sir.pinn.job import FitJob
from pinn_sir.pinn.regions.fits import RegionFits
from pinn_sir.pinn.regions.job import fit_regions
from pinn_sir.reporting.plots import draw_all
from pinn_sir.reporting.regions_text import CAPTIONS, regions_headline
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.reporting.tensorboard import Board

# Each fork holds a fit's working memory, and more than these would save little.
MOST_CORES = 8


def run_regions(job: FitJob, regions: Regions, folder: Path, settings: Mapping[str, Any]) -> Outcome:
    """`settings` are for TensorBoard."""
    passes = iter(("Rough fits", "Fits about the shared curve"))
    fits = fit_regions(
        job,
        regions,
        cores=min(usable_cores(), MOST_CORES) if job.device == "cpu" else 1,
        progress=lambda names: tqdm(names, next(passes), unit="round", leave=False, disable=None),
    )
    fits.save(folder / "model.pt")
    board = Board(folder / "tensorboard", resumed=False)
    _log(board, fits, settings)
    tables = {
        "regions": fits.ranking(),
        "curves": fits.curves(),
        "shared": fits.shared(),
        "reports": fits.reports(),
        "remarks": _remarks(fits),
        "observations": regions.observations(),
    }
    return Outcome(
        regions_headline(fits),
        fits.summary() | {"input_hash": next(iter(regions.values())).input_hash},
        tables,
        partial(draw_all, fits),
        list(fits.warnings),
        passed=not fits.unverified,
        on_image=board.figure,
        captions=CAPTIONS,
    )


def _remarks(fits: RegionFits) -> pd.DataFrame:
    """All that a single fit's report would say of each region and of its data."""
    rows = [(name, "left out", why) for name, why in fits.failures.items()]
    for name, fit in fits.items():
        kinds = {
            "failure": fit.verdict.failures,
            "warning": (*fit.cases.warnings, *fit.warnings),
            "note": (*fit.cases.notes, *fit.notes),
            "repair": ["{date}, {series}: {message}".format(**asdict(each)) for each in fit.cases.repairs],
        }
        rows += [(name, kind, message) for kind, messages in kinds.items() for message in messages]
    return pd.DataFrame(rows, columns=["region", "kind", "message"])


def _log(board: Board, fits: RegionFits, settings: Mapping[str, Any]) -> None:
    """The shared curve and each region's R_t by day, and the run's totals beside its settings."""
    numbers = fits.curves().pivot(index="date", columns="region", values="r_effective")
    table = fits.shared().set_index("date").add_prefix("shared/").join(numbers.add_prefix("r_effective/"))
    board.curves(table.reset_index().assign(t=range(len(table))))
    metrics = {
        "passed": not fits.unverified,
        "regions": len(fits),
        **{f"loss_{name}": value for name, value in fits.summary()["losses"].items()},
    }
    board.hparams(settings, {f"final/{name}": float(value) for name, value in metrics.items()})
