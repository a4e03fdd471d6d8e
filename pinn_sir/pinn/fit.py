"""The public `fit`, of one population, of regions or of groups. `job.py` holds the method itself."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import numpy as np
import torch
from torch import nn

from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import as_cases
from pinn_sir.data.regions import Groups, Regions
from pinn_sir.dynamics.model import Model
from pinn_sir.options import checked_keywords
from pinn_sir.pinn.groups.fitted import GroupFit
from pinn_sir.pinn.job import Choice, FitJob
from pinn_sir.pinn.laws.settings import LawSettings
from pinn_sir.pinn.loss.custom import Residuals
from pinn_sir.pinn.populations import run_job
from pinn_sir.pinn.regions.fits import RegionFits
from pinn_sir.pinn.results.base import FitResult
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.series import MakeLikelihood
from pinn_sir.pinn.settings import (
    SERIAL_INTERVAL,
    VerifySettings,
)


@overload
def fit(cases: Cases, **options: Any) -> Fit: ...
@overload
def fit(cases: Groups, **options: Any) -> GroupFit: ...
@overload
def fit(cases: Regions, **options: Any) -> RegionFits: ...
@overload
def fit(cases: Sequence[Any] | np.ndarray | torch.Tensor | dict[str, Any], **options: Any) -> Fit: ...
@checked_keywords  # type: ignore[misc]  # The overloads pass over the keywords.
def fit(
    cases: Any,
    *,
    model: str | Model = "sir",
    rates: Mapping[str, float | str | None] | None = None,
    inputs: Mapping[str, Sequence[str]] | None = None,
    form: str = "network",
    covariates: Any = None,
    initial: Mapping[str, Any] | None = None,
    generation: Mapping[str, Any] | None = None,
    loss: Choice = "auto",
    terms: Mapping[str, Residuals] | None = None,
    likelihoods: Mapping[str, MakeLikelihood] | None = None,
    network: Choice | Callable[[], nn.Module] = "windowed",
    optimizer: Choice = "gauss_newton",
    serial_interval: float = SERIAL_INTERVAL,
    rk4_step: float = VerifySettings.step,
    warm_start: FitResult | str | os.PathLike[str] | None = None,
    seed: int = 0,
    device: str | torch.device = "cpu",
) -> Fit | RegionFits | GroupFit:
    """Learn time-varying rates from reported counts. Nothing is written or printed.

    Args:
        cases: What `read_cases` returns. Regions that were read together learn from each other.
            An array of new cases a day serves too, or a dict of arrays such as {"t", "S", "I", "R"}.
        model: The name of a built-in model, or a `Model`.
        rates: A number fixes that rate, per day, and so does the name of a covariate. The others are learned.
        inputs: What a learned rate depends on: "t", compartments and covariates. The default is ["t"], and []
            is one constant. Beside other inputs, "t" adds a smooth remainder to the log of the rate.
        form: "network", or "linear" in the log of the rate.
        covariates: A dated table or its path, or a mapping of the `covariates.*` keys, such as `lags`.
        initial: The people in some compartments on the first day, or "learn".
        generation: The generation interval in days, as {"mean": 5, "sd": 2} or {"pmf": [0, 0.4, 0.6]}, with
            "mean_sd" for doubt in its mean. The renewal equation then takes the place of the ODE.
        loss: "auto", "levels" or "counts", or a mapping of the `loss.*` keys, such as `weights`.
        terms: Loss terms of your own, by name. Each maps the curves by day to residuals in standard
            deviations, whose squares the loss gains.
        likelihoods: For a series such as "cases", a subclass of `Likelihood` in place of the built-in one.
        network: "windowed" or "mlp", a mapping of the `network.*` keys, or a function that makes a module.
        optimizer: "gauss_newton", "adam" or "lbfgs", or a mapping of the `optimizer.*` keys.
        serial_interval: Days, for `rt_linear` and `rt_exponential` only.
        rk4_step: The first step of the verification, in days.
        warm_start: An earlier fit of the same model, or its path, to start from.
        seed: Sets the networks' first weights and the posterior draws.
        device: The torch device.

    Returns:
        A `Fit`, even if it fails its verification: see its `verdict`. For regions, `RegionFits`.

    Example:
        >>> prior = {"gamma_prior": lambda curves: (curves["gamma"] - 0.02) / 0.05}
        >>> fit = pinn_sir.fit(pinn_sir.read_cases("seoul"), terms=prior)
        >>> list(fit.losses())
        ['observation', 'ode', 'smoothness', 'gamma_prior']
    """
    job = FitJob(
        model,
        rates,
        loss,
        network,
        optimizer,
        serial_interval,
        rk4_step,
        warm_start,
        seed,
        device,
        terms,
        generation,
        likelihoods,
        LawSettings(inputs, form, covariates, initial),
    )
    return run_job(job, as_cases(cases))
