"""Run a fit on whatever was read: one population, regions or groups."""

from dataclasses import replace
from typing import Any

from pinn_sir.data.regions import Groups, Regions
from pinn_sir.pinn.groups.job import fit_groups
from pinn_sir.pinn.job import FitJob, Hook
from pinn_sir.pinn.loading import earlier_fit
from pinn_sir.pinn.regions.job import PLAINLY, Execution, fit_regions


def run_job(job: FitJob, data: Any, how: Execution = PLAINLY, watch: Hook = None) -> Any:
    """A `Fit`, `RegionFits` or `GroupFit`. `watch` sees each step in the training of one population."""
    fit_kind: Any = {Regions: fit_regions, Groups: fit_groups}.get(type(data))
    if fit_kind:
        return fit_kind(job, data, how)
    job = replace(job, warm_start=earlier_fit(job.warm_start, ""))
    return job.run(data, how.checkpoint.restore if how.checkpoint else None, watch)
