"""The one place where the kind of dynamics is chosen."""

from pinn_sir.dynamics.equations.interface import Dynamics
from pinn_sir.dynamics.equations.ode import OdeDynamics
from pinn_sir.dynamics.equations.renewal import RenewalDynamics
from pinn_sir.dynamics.model import Model


def dynamics_of(model: Model) -> Dynamics:
    return OdeDynamics(model) if model.generation is None else RenewalDynamics(model, model.generation)
