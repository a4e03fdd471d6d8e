"""What a fit needs from its dynamics, for an ODE and for the renewal equation."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from torch import Tensor

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.ode import OdeDynamics
from pinn_sir.dynamics.equations.renewal import RenewalDynamics
from pinn_sir.dynamics.model import Model
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss import ode, renewal
from pinn_sir.pinn.loss.counts import FlowSums
from pinn_sir.pinn.loss.term import Term
from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.networks.unknowns import Unknowns
from pinn_sir.pinn.training.first_guess import Curves, guess_ode, guess_renewal


class Equations(NamedTuple):
    first_guess: Callable[[FitInputs], Curves]
    # The terms of the loss that hold the networks to the equations, given the first guess.
    terms: Callable[[FitInputs, Unknowns, Mapping[str, np.ndarray]], list[Term]]
    flow_sums: FlowSums
    # Divides those terms' deviations by a factor. It may read the networks' outputs at any times.
    tighten: Callable[[Loss, float, Callable[[np.ndarray], Tensor]], None]


_EQUATIONS: dict[type, Equations] = {
    OdeDynamics: Equations(guess_ode, ode.ode_terms, ode.flow_sums, ode.tighten),
    RenewalDynamics: Equations(guess_renewal, renewal.renewal_terms, renewal.flow_sums, renewal.tighten),
}


def equations_of(model: Model) -> Equations:
    return _EQUATIONS[type(dynamics_of(model))]
