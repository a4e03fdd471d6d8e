"""Open a saved fit of any kind."""

import os
from typing import Any

import torch

from pinn_sir.errors import InputError
from pinn_sir.pinn.groups.fitted import GroupFit
from pinn_sir.pinn.regions.fits import RegionFits
from pinn_sir.pinn.results import model_file
from pinn_sir.pinn.results.base import FitResult
from pinn_sir.pinn.results.fitted import Fit

_KINDS = {"": "one population", "Region": "regions together", "Group": "groups"}


def load(path: str | os.PathLike[str], device: str | torch.device = "cpu") -> Fit | RegionFits | GroupFit:
    """Open a saved fit. No code in the file is run.

    Args:
        path: A run folder, or a file that `save` wrote.
        device: The torch device for the networks.

    Returns:
        The `Fit`, with its data, networks and bands. For regions together, a mapping from each to its `Fit`.

    Example:
        >>> pinn_sir.fit(pinn_sir.read_cases("seoul")).save("model.pt")
        >>> pinn_sir.load("model.pt").beta([0, 10.5]).shape
        (2,)
    """
    content = model_file.read(path, device)
    if "regions" not in content:
        return Fit(**content)
    return (GroupFit if "contacts" in content else RegionFits).from_file(content)


def earlier_fit(warm_start: FitResult | str | os.PathLike[str] | None, kind: str) -> Any:
    """The fit that `warm_start` is or names, if any. It must be of the same `kind` of data."""
    if warm_start is None:
        return None
    earlier = warm_start if isinstance(warm_start, FitResult) else load(warm_start)
    if earlier.kind != kind:
        one = f', such as pinn_sir.load(PATH).members["{earlier.kind.upper()}"]'
        raise InputError(
            f"warm_start is a fit of {_KINDS[earlier.kind]}, but this is one of {_KINDS[kind]}. "
            f"Start from a fit of {_KINDS[kind]}{'' if kind else one}."
        )
    return earlier
