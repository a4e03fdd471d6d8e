"""Whether reported recoveries can be fitted beside a fixed recovery rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.observation.identifiability import elasticities
from pinn_sir.observation.reports import FEWEST_REPORTS

RECOVERY_SERIES = ("removed", "recovered")


def recovery_is_fixed(model: Model, fixed: Mapping[str, float]) -> bool:
    """Whether no learned rate drives recoveries in proportion."""
    free = [name for name in model.rate_names[1:] if name not in fixed]
    series = [name for name in RECOVERY_SERIES if name in model.reported_series]
    return bool(series) and not (elasticities(model, fixed, series, free) > 0.25).any()


def recoveries_agree(cases: Cases, model: Model, fixed: Mapping[str, float]) -> bool:
    """Whether the recoveries are the fixed rate's share of the active cases, in all and throughout."""
    series = next(name for name in RECOVERY_SERIES if name in model.reported_series)
    active, recovered = cases.series("active"), cases.series(series)
    known = np.flatnonzero(np.isfinite(active + recovered))
    if len(known) < FEWEST_REPORTS:
        return False
    state = [float(name in model.active) / len(model.active) for name in model.compartments]
    state[0] = 1.0
    rates = model.scaled({TIME: len(active) / 2} | dict.fromkeys(model.rate_names, 1e-3) | dict(fixed), 1.0)
    pace = model.counted_flows(series) @ model.flow_values(state, rates)
    expected = pace * np.diff(known) * (active[known][1:] + active[known][:-1]) / 2
    fortnight = (known[1:] - known[0] - 1) // 14
    found, expected = (np.bincount(fortnight, values) for values in (np.diff(recovered[known]), expected))
    return _close(found.sum(), expected.sum(), 0.05) and _close(found, expected, 0.15)


def _close(found: Any, expected: Any, share: float) -> bool:
    """Within that share of the expected counts, plus what chance allows."""
    return bool(np.all(np.abs(found - expected) <= share * expected + 3 * np.sqrt(np.abs(expected)) + 1))
