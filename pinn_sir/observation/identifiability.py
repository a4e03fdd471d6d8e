"""Whether the observed series can tell the free rates apart."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

import numpy as np

from pinn_sir.dynamics.model import PEOPLE_PER_DAY, Model
from pinn_sir.errors import InputError
from pinn_sir.observation.series import RESOLVED, counted_flows

TYPICAL_RATE = 0.1


def typical_rates(model: Model, fixed: Mapping[str, float]) -> dict[str, float]:
    return {**dict.fromkeys(model.rate_names, TYPICAL_RATE), **fixed}


def elasticities(
    model: Model, fixed: Mapping[str, float], series: Sequence[str], rates: Sequence[str]
) -> np.ndarray:
    """The relative change of each series' flow (row) with each rate (column), at an unremarkable state."""
    state = [0.9, *np.linspace(0.01, 0.02, len(model.compartments) - 1)]
    counted = np.array([counted_flows(model, name) for name in series]).reshape(len(series), len(model.flows))
    base = typical_rates(model, fixed)

    def flows(values: Mapping[str, float]) -> np.ndarray:
        return counted @ np.array(model.flow_values(state, model.scaled(values, 1.0))) + 1e-300

    changes = [
        np.log(flows({**base, name: base[name] * 1.001}) / flows(base)) / np.log(1.001) for name in rates
    ]
    return np.array(changes).reshape(len(rates), len(series)).T


def informative_series(model: Model, observed: Collection[str]) -> list[str]:
    """The flows that the observed series measure, beside INFECTIONS."""
    series = [name for name in observed if name not in ("confirmed", "active")]
    if "confirmed" in observed and "active" in observed and not {"removed", "recovered"} & set(observed):
        series.append(RESOLVED)
    return series


def rates_to_fix(
    model: Model, fixed: Mapping[str, float], observed: Collection[str]
) -> list[tuple[str, ...]]:
    """The smallest sets of rates whose fixing would identify the others. Empty if all are identified."""
    free = [name for name in model.rate_names[1:] if name not in fixed]
    matrix = elasticities(model, fixed, informative_series(model, observed), free)
    for size in range(len(free) + 1):
        cures = [
            chosen
            for chosen in combinations(free, size)
            if _full_rank(matrix[:, [name not in chosen for name in free]])
        ]
        if cures:
            return cures if size else []
    return []


def require_identifiable(
    model: Model, fixed: Mapping[str, float], observed: Collection[str], place: str
) -> None:
    cures = rates_to_fix(model, fixed, observed)
    if not cures:
        return
    # Later rates tend to be the minor ones, which are the easier to give a value.
    cure = cures[-1]
    domains = {rate.name: rate.domain for rate in model.rates}
    example = " ".join(f"model.rates.{name}={_example(model, name, domains[name])}" for name in cure)
    recoveries = {"removed", "recovered"} & set(observed) or {"confirmed", "active"} <= set(observed)
    raise InputError(
        f"{place}: {'the' if recoveries else 'there are no usable recoveries, and the'} series at hand "
        f"({', '.join(observed)}) cannot identify every rate of the {model.name} model. "
        f"Fix {', or '.join(' and '.join(names) for names in reversed(cures))}, for example {example} "
        f"(in Python, rates={{...}}). A rate of 0.2 a day is a mean stay of 5 days."
    )


def _example(model: Model, name: str, domain: str) -> float:
    """A rate that only splits a flow, or leads to death, is small. Any other is about one in five days."""
    base = dict.fromkeys(model.rate_names, TYPICAL_RATE)
    on_deaths, on_recoveries = elasticities(model, base, ["deaths", "recovered"], [name])[:, 0]
    return 0 if domain == PEOPLE_PER_DAY else 0.002 if on_deaths > max(on_recoveries, 0) + 0.01 else 0.2


def _full_rank(matrix: np.ndarray) -> bool:
    return not matrix.shape[1] or (
        matrix.size > 0 and np.linalg.matrix_rank(matrix, tol=1e-4) == matrix.shape[1]
    )
