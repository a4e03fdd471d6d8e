"""Check the device that the user asked for."""

import torch

from pinn_sir.errors import InputError


def resolve_device(name: str | torch.device) -> torch.device:
    """The named device, once it has shown that it can compute in float64."""
    try:
        device = torch.device(name)
        torch.ones(1, dtype=torch.float64, device=device).sum().item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).strip().splitlines()[0].split(". ")[0].rstrip(".")
        raise InputError(f"device={name} cannot be used here: {cause}. Set device=cpu.") from error
    return device
