"""How groups infect each other: a group runs the risks within all groups, weighted by its contacts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import infection_flows


def unit_risk(model: Model, state: Sequence[Any], rates: Sequence[Any]) -> Any:
    """The risk within a group at a transmission rate of 1, from the arguments of `Model.flow_values`."""
    flows = model.flow_values(state, [1.0, *rates[1:]])
    first = [flow.source == model.compartments[0] for flow in model.flows] * infection_flows(model)
    return sum(flow for flow, counted in zip(flows, first, strict=True) if counted) / state[0] + 1e-300


def mixed(contacts: np.ndarray | None, risks: np.ndarray) -> np.ndarray:
    """The risk that each group's members run. The groups' draws follow each other along the first axis."""
    if contacts is None:
        return risks
    return (contacts @ risks.reshape(len(contacts), -1)).reshape(risks.shape)
