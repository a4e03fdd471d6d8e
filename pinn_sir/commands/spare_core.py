"""Hide the seconds that torch and matplotlib take to load behind other work."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from pinn_sir.cores import Starter, meanwhile, standing_by, usable_cores


def ready_to_draw() -> Starter | None:
    """For `start_drawing`. A spare core loads matplotlib, while this one loads torch and trains."""
    return None if {"torch", "matplotlib"} & sys.modules.keys() else standing_by(_warm_up)


def read_while_loading(read: Callable[[], Any], *, matplotlib: bool = True) -> Any:
    """Many regions take seconds to read. A fork reads them while this process loads the libraries."""
    reading = meanwhile(read)
    if usable_cores() > 1:
        import_module("torch")
        if matplotlib:
            _warm_up()
    return reading()


def _warm_up() -> None:
    import_module("pinn_sir.reporting.rendering").warm_up()
