"""Which of a model's flows each series counts."""

import numpy as np

from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import infection_flows

# New infections. Cases or active counts reveal them, once the other rates are known.
INFECTIONS = "infections"
# The flow of confirmed cases out of the active compartments.
RESOLVED = "resolved"


def counted_flows(model: Model, series: str) -> np.ndarray:
    """What one person on each flow adds to a series: 1 or 0, or -1 for those who leave the active count."""
    if series == INFECTIONS:
        return infection_flows(model)
    if series in ("active", RESOLVED):
        change = model.stoichiometry @ np.isin(model.compartments, model.active)
        return change if series == "active" else (change < 0).astype(float)
    return model.counted_flows(series)


def series_weights(model: Model, series: str) -> np.ndarray:
    """Weights on the compartments, then on the flows' running totals, that add up to a series."""
    if series == "active":
        return np.append(np.isin(model.compartments, model.active), np.zeros(len(model.flows)))
    return np.append(np.zeros(len(model.compartments)), counted_flows(model, series))
