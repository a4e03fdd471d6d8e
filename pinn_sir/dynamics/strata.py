"""These names now live in groups.py."""

from pinn_sir.dynamics.groups import ALL, beside_contacts, matched

__all__ = ["ALL", "beside_contacts", "matched"]
