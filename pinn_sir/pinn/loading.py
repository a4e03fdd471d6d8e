"""Open a saved fit of any kind."""

import os

import torch

from pinn_sir.pinn.groups.fitted import GroupFit
from pinn_sir.pinn.regions.fits import RegionFits
from pinn_sir.pinn.results import model_file
from pinn_sir.pinn.results.fitted import Fit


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
