"""Gives every result a figure, without importing matplotlib until one is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plottable:
    def plot(self, name: str | None = None) -> "Figure":
        """Draw the result.

        Args:
            name: One of the figures that the command writes, such as "rates". The default is the main one.

        Returns:
            A matplotlib Figure, which a notebook shows and `savefig` writes.

        Example:
            >>> figure = pinn_sir.read_cases("seoul").plot()
        """
        # The one call against the order of the folders: figures know results, and results only this name.
        return import_module("pinn_sir.reporting.plots").plot(self, name)
