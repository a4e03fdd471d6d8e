"""Time-varying epidemic rates from reported case counts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pinn_sir.classical.estimation import estimate
    from pinn_sir.classical.phase_analysis import phases
    from pinn_sir.classical.regression import regress
    from pinn_sir.classical.simulation import simulate
    from pinn_sir.data.reading import read_cases
    from pinn_sir.dynamics.groups import stratify
    from pinn_sir.dynamics.model import Flow, Model, Rate
    from pinn_sir.dynamics.solve import solve
    from pinn_sir.errors import InputError
    from pinn_sir.forecasting.backtest import backtest
    from pinn_sir.forecasting.forecast import forecast
    from pinn_sir.forecasting.nowcasting import nowcast
    from pinn_sir.observation.likelihoods.base import Likelihood
    from pinn_sir.pinn.fit import fit
    from pinn_sir.pinn.loading import load
    from pinn_sir.reporting.comparison import compare

__all__ = [
    "Flow",
    "InputError",
    "Likelihood",
    "Model",
    "Rate",
    "backtest",
    "compare",
    "estimate",
    "fit",
    "forecast",
    "load",
    "nowcast",
    "phases",
    "read_cases",
    "regress",
    "simulate",
    "solve",
    "stratify",
]

# Imported on first use, so that `pinn-sir --help` does not wait for torch.
_HOMES = {
    "Flow": "dynamics.model",
    "InputError": "errors",
    "Likelihood": "observation.likelihoods.base",
    "Model": "dynamics.model",
    "Rate": "dynamics.model",
    "backtest": "forecasting.backtest",
    "compare": "reporting.comparison",
    "estimate": "classical.estimation",
    "fit": "pinn.fit",
    "forecast": "forecasting.forecast",
    "load": "pinn.loading",
    "nowcast": "forecasting.nowcasting",
    "phases": "classical.phase_analysis",
    "read_cases": "data.reading",
    "regress": "classical.regression",
    "simulate": "classical.simulation",
    "solve": "dynamics.solve",
    "stratify": "dynamics.groups",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("pinn-sir")
    if name not in _HOMES:
        raise AttributeError(f"module 'pinn_sir' has no attribute {name!r}")
    return getattr(import_module(f"pinn_sir.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
