"""The `estimate` section of the config, which is also the keywords of `estimate`."""

from dataclasses import dataclass, field
from typing import Any

from pinn_sir.errors import InputError
from pinn_sir.options import require_choice, require_whole

LIKELIHOODS = ("negative_binomial", "poisson")
OBJECTIVES = (*LIKELIHOODS, "least_squares", "least_absolute_deviation")
METHODS = ("auto", "mle", "map", "mcmc")


@dataclass
class EstimateSettings:
    objective: str = "negative_binomial"
    method: str = "auto"
    priors: dict[str, Any] = field(default_factory=dict)
    series: Any = None
    active_from: str = "active"
    start: Any = None
    initial: dict[str, float | None] = field(default_factory=dict)
    fit_initial: bool | None = None
    walkers: int = 24
    max_steps: int = 3000

    def check(self) -> None:
        require_choice("estimate.objective", self.objective, OBJECTIVES)
        require_choice("estimate.method", self.method, METHODS)
        require_choice("estimate.active_from", self.active_from, ("active", "confirmed"))
        self.walkers = require_whole("estimate.walkers", self.walkers, 4)
        self.max_steps = require_whole("estimate.max_steps", self.max_steps, 20)
        self.priors = {name: prior for name, prior in self.priors.items() if prior is not None}
        if self.fit_initial not in (None, True, False):
            raise InputError(f"estimate.fit_initial is {self.fit_initial!r}. Set it to true, false or null.")
        if self.method == "mle" and self.priors:
            raise InputError("estimate.method=mle uses no priors. Set estimate.method=map, or drop them.")
        if self.method == "map" and not self.priors:
            raise InputError(
                "estimate.method=map needs a prior. For example: "
                "estimate.priors.r0.mean=2.5 estimate.priors.r0.sd=0.5"
            )
        if (self.priors or self.method == "mcmc") and self.objective not in LIKELIHOODS:
            raise InputError(
                f"Priors and MCMC need a likelihood, which {self.objective} is not. "
                f"Set estimate.objective to {' or '.join(LIKELIHOODS)}."
            )
        if self.method == "auto":
            self.method = "map" if self.priors else "mle"
