"""These names now live in equations/renewal.py."""

from pinn_sir.dynamics.equations.renewal import infectivity_weights, renewal_model, with_generation

__all__ = ["infectivity_weights", "renewal_model", "with_generation"]
