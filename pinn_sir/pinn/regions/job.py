"""Fit regions together: a rough fit of each, the shared curve from all, then each again about that curve."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch

from pinn_sir.cores import on_a_spare_core
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.job import FitJob, numerics
from pinn_sir.pinn.loading import load
from pinn_sir.pinn.regions.fits import RegionFits
from pinn_sir.pinn.regions.passes import fit_about, fit_roughly
from pinn_sir.pinn.regions.pooling import pool
from pinn_sir.pinn.results import model_file
from pinn_sir.pinn.results.fitted import Fit

# Is given the names that a pass goes through, and may show its progress.
Progress = Callable[[list[str]], Iterable[str]]
# From each region's rough curves to a known daily part of its log rate beside the shared curve.
Coupling = Callable[[Mapping[str, Mapping[str, np.ndarray]]], Mapping[str, np.ndarray]]


def fit_regions(
    job: FitJob, regions: Regions, cores: int = 1, progress: Progress = iter, couple: Coupling | None = None
) -> RegionFits:
    """With several `cores`, the fits come back as from a file: a network of the user's is tabulated."""
    job, earlier = _with_counts(job), _earlier_fits(job)
    tasks = _Tasks(dict(regions.failures), cores, progress)
    # Days count back from the file's last, so that the regions have their knots in common.
    last = max(cases.dates[-1] for cases in regions.values())

    def first_pass(name: str) -> Any:
        return fit_roughly(job, inputs[name], (inputs[name].cases.dates[0] - last).days, earlier.get(name))

    def second_pass(name: str) -> Any:
        about = shared._replace(log_rate=shared.log_rate + offsets.get(name, 0))
        fit = fit_about(job, inputs[name], rough[name], about, departures[name])
        return model_file.stored(vars(fit)) if cores > 1 else fit

    with numerics():
        inputs = _Tasks(tasks.failures).run(lambda name: _inputs(job, regions, name), regions)
        rough = tasks.run(first_pass, inputs)
        offsets = couple({name: each.curves for name, each in rough.items()}) if couple else {}
        shared, found = pool(
            [each.evidence.less(offsets[name]) if offsets else each.evidence for name, each in rough.items()],
            float(np.median([each.report_days for each in rough.values()])),
            float(np.median([each.unseen_step for each in rough.values()])),
        )
        departures = dict(zip(rough, found, strict=True))
        fits = tasks.run(second_pass, rough)
    if cores > 1:
        fits = {name: Fit(**model_file.restored(content)) for name, content in fits.items()}
    return RegionFits(
        fits,
        regions.name,
        tasks.failures,
        {name: departures[name] for name in fits},
        shared.table(last + pd.Timedelta(days=shared.first_day)),
        regions.notes,
        regions.warnings,
    )


def _with_counts(job: FitJob) -> FitJob:
    loss = dict(job.loss) if isinstance(job.loss, Mapping) else {"name": job.loss}
    if loss.get("name") == "levels":
        raise InputError(
            "Regions learn from each other by the evidence of their counts, which loss=levels does not have. "
            "Set loss=counts, or fit them apart with data.region=each."
        )
    return replace(job, loss=loss | {"name": "counts"} if loss.get("name", "auto") == "auto" else loss)


def _earlier_fits(job: FitJob) -> Mapping[str, Fit]:
    if job.warm_start is None:
        return {}
    earlier = job.warm_start if isinstance(job.warm_start, Fit | RegionFits) else load(job.warm_start)
    if not isinstance(earlier, RegionFits):
        raise InputError("warm_start is no fit of several regions. Start from a fit of regions together.")
    return earlier


def _inputs(job: FitJob, regions: Regions, name: str) -> FitInputs:
    inputs = job.inputs(regions[name])
    if (rate := inputs.model.rate_names[0]) in inputs.fixed:
        raise InputError(
            f"Regions share the changes of {rate}, which is fixed. "
            f"Leave model.rates.{rate} out, or fit them apart with data.region=each."
        )
    return inputs


@dataclass
class _Tasks:
    """Does something for each region. One that is refused joins the failures, and the rest go on."""

    failures: dict[str, str] = field(default_factory=dict)
    cores: int = 1
    progress: Progress = iter

    def run(self, task: Callable[[str], Any], regions: Iterable[str]) -> dict[str, Any]:
        names, threads = list(regions), torch.get_num_threads()
        shares = [names[first :: self.cores] for first in range(min(self.cores, len(names)))]
        with ExitStack() as stack:
            if shares[1:]:
                # A fork does not inherit torch's threads.
                torch.set_num_threads(1)
                stack.callback(torch.set_num_threads, threads)
            waiting = [stack.enter_context(on_a_spare_core(partial(_attempts, task, x))) for x in shares[1:]]
            results = _attempts(task, self.progress(shares[0]))
            for wait in waiting:
                results |= wait()
        refusals = {name: results[name] for name in names if isinstance(results[name], str)}
        if len(refusals) == len(names):
            raise InputError(f"No region could be fitted. {refusals[names[0]]}")
        self.failures |= refusals
        return {name: results[name] for name in names if name not in refusals}


def _attempts(task: Callable[[str], Any], names: Iterable[str]) -> dict[str, Any]:
    """Each region's result, or the message with which it was refused."""
    results = {}
    for name in names:
        try:
            results[name] = task(name)
        except InputError as error:
            results[name] = str(error)
    return results
