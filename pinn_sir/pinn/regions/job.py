"""Fit regions together: a rough fit of each, the shared curve from all, then each again about that curve."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.cores import in_forks
from pinn_sir.data.regions import Regions
from pinn_sir.data.text import listing
from pinn_sir.errors import InputError
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.job import FitJob, numerics
from pinn_sir.pinn.laws.shared import share_effects
from pinn_sir.pinn.loading import earlier_fit
from pinn_sir.pinn.regions.evidence import Evidence
from pinn_sir.pinn.regions.fits import RegionFits
from pinn_sir.pinn.regions.passes import RoughFit, fit_about, fit_roughly
from pinn_sir.pinn.regions.pooling import pool
from pinn_sir.pinn.results import model_file
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.settings import for_series_of
from pinn_sir.pinn.training.checkpoint import Checkpoint

# From each region's rough curves to a known daily part of its log rate beside the shared curve.
Coupling = Callable[[Mapping[str, Mapping[str, np.ndarray]]], Mapping[str, np.ndarray]]
_APART = {"Region": "fit them apart with data.region=each", "Group": "fit one alone with data.where"}


@dataclass(frozen=True)
class Execution:
    """How a command runs a fit of several populations. None of it changes the result."""

    cores: int = 1
    # Is told the stage, how many populations are done, and of how many.
    progress: Callable[[str, int, int], None] = lambda *_: None
    checkpoint: Checkpoint | None = None


PLAINLY = Execution()


def fit_regions(
    job: FitJob, regions: Regions, how: Execution = PLAINLY, couple: Coupling | None = None
) -> RegionFits:
    """From forks or a checkpoint, the fits come back as from a file: a network of the user's is tabulated."""
    job, failures = _with_counts(job, regions.kind), dict(regions.failures)
    job = replace(job, laws=replace(job.laws, several=True))
    start = warm_start_of(job, regions)
    earlier = start.members if start else {}
    as_stored = how.cores > 1 or how.checkpoint is not None
    # Days count back from the file's last, so that the regions have their knots in common.
    last = max(cases.dates[-1] for cases in regions.values())

    def first_pass(name: str) -> Any:
        return fit_roughly(job, inputs[name], (inputs[name].cases.dates[0] - last).days, earlier.get(name))

    def second_pass(name: str) -> Any:
        about = shared._replace(log_rate=shared.log_rate + offsets.get(name, 0))
        fit = fit_about(job, inputs[name], rough[name], about, departures[name])
        return fit.stored() if as_stored else fit

    with numerics():
        inputs = _for_each(regions, partial(_inputs, job, regions), failures, regions.kind, PLAINLY)
        each = partial(_for_each, failures=failures, kind=regions.kind, how=how, stage="Shared effects")
        inputs = share_effects(job, inputs, each)
        rough = _for_each(inputs, first_pass, failures, regions.kind, how, "Rough fits")
        offsets = couple({name: each.curves for name, each in rough.items()}) if couple else {}
        shared, found = pool(
            [each.evidence.less(offsets[name]) if offsets else each.evidence for name, each in rough.items()],
            float(np.median([each.generation for each in rough.values()])),
        )
        departures = dict(zip(rough, found, strict=True))
        fits = _for_each(rough, second_pass, failures, regions.kind, how, "Fits about the shared curve")
    if as_stored:
        fits = {name: Fit(**model_file.restored(content)) for name, content in fits.items()}
    if how.cores > 1:
        for name, results in in_forks(lambda name: fits[name].cached_results(), fits, how.cores):
            vars(fits[name]).update(results)
    people = {name: size for name in fits if (size := regions[name].population)}
    return RegionFits(
        fits,
        regions.name,
        regions.notes,
        regions.warnings,
        failures,
        {name: departures[name] for name in fits},
        shared.table(last + pd.Timedelta(days=shared.first_day)),
        regions.names,
        people if len(people) == len(fits) else {},
        start.summary() if start and not couple else None,
    )


def _with_counts(job: FitJob, kind: str) -> FitJob:
    loss = dict(job.loss) if isinstance(job.loss, Mapping) else {"name": job.loss}
    if loss.get("name") == "levels":
        raise InputError(
            f"{kind}s learn from each other by the evidence of their counts, which loss=levels does not "
            f"have. Set loss=counts, or {_APART[kind]}."
        )
    return replace(job, loss=loss | {"name": "counts"} if loss.get("name", "auto") == "auto" else loss)


def warm_start_of(job: FitJob, regions: Regions) -> Any:
    """The earlier fit, if there is one. A region that it lacks starts afresh."""
    earlier = earlier_fit(job.warm_start, regions.kind)
    if earlier and not earlier.members.keys() & regions.keys():
        raise InputError(
            f"warm_start has {listing(earlier.members)}, and {regions.name} has none of them. "
            "Leave warm_start out."
        )
    return earlier


def _inputs(job: FitJob, regions: Regions, name: str) -> FitInputs:
    if isinstance(job.loss, Mapping):
        job = replace(job, loss=for_series_of(job.loss, [regions[name]], regions.values()))
    inputs = job.inputs(regions[name])
    if (rate := inputs.model.rate_names[0]) in inputs.fixed:
        raise InputError(
            f"{regions.kind}s share the changes of {rate}, which is fixed. "
            f"Leave model.rates.{rate} out, or {_APART[regions.kind]}."
        )
    if rate not in inputs.varying:
        raise InputError(
            f"{regions.kind}s each keep a remainder in time of {rate}, which a constant, a known curve or a "
            f"law without t does not have. Add t to model.inputs.{rate}, or {_APART[regions.kind]}."
        )
    return inputs


def _for_each(
    regions: Iterable[str],
    task: Callable[[str], Any],
    failures: dict[str, str],
    kind: str,
    how: Execution,
    stage: str = "",
) -> dict[str, Any]:
    """The task's result for each region. One that is refused joins the `failures`, and the rest go on."""

    def attempt(name: str) -> Any:
        try:
            return task(name)
        except InputError as error:
            return str(error)

    names, kept, results = list(regions), how.checkpoint, {}
    if kept:
        results = {
            x: kept.recall(f"{stage}/{x}", RoughFit, Evidence) for x in names if f"{stage}/{x}" in kept
        }
    left = [name for name in names if name not in results]
    with closing(in_forks(attempt, left, how.cores)) as finished:
        for name, result in finished:
            results[name] = result
            if kept:
                kept.keep(f"{stage}/{name}", result)
            how.progress(stage, len(results), len(names))
    refusals = {name: results[name] for name in names if isinstance(results[name], str)}
    if len(refusals) == len(names):
        raise InputError(f"No {kind.lower()} could be fitted. {refusals[names[0]]}")
    failures |= refusals
    return {name: results[name] for name in names if name not in refusals}
