"""The generation interval: the `generation` config section, and its daily probabilities."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pinn_sir.dynamics.intervals import gamma_shares
from pinn_sir.errors import InputError
from pinn_sir.options import build, require_range

_LONGEST, _KEPT = 365, 0.9995
_LARGEST_FILE = 1_000_000
_EXAMPLE = "as in generation.mean=5 generation.sd=2"


@dataclass
class GenerationSettings:
    mean: float | None = None
    sd: float | None = None
    mean_sd: float = 0.0
    # The probabilities of 0, 1, 2, ... days, as a list or a file.
    pmf: Any = None


@dataclass(frozen=True)
class Generation:
    """`pmf[k]` is the chance of k days from one infection to the next. `mean_sd` is the doubt in its mean."""

    pmf: tuple[float, ...]
    mean_sd: float = 0.0

    @property
    def mean(self) -> float:
        return float(np.arange(len(self.pmf)) @ self.pmf)

    @property
    def sd(self) -> float:
        return float(np.sqrt((np.arange(len(self.pmf)) - self.mean) ** 2 @ self.pmf))

    def reproduction_number(self, growth: Any) -> Any:
        """The number that sustains a growth rate per day (Euler and Lotka)."""
        return 1 / (np.exp(-np.multiply.outer(growth, np.arange(len(self.pmf)))) @ self.pmf)

    def growth_rate(self, number: Any) -> Any:
        """The inverse of `reproduction_number`."""
        growth = np.sinh(np.linspace(-5, 5, 801)) * 3 / self.mean / 20
        with np.errstate(divide="ignore", over="ignore"):
            return np.interp(np.log(number), np.log(self.reproduction_number(growth)).clip(-700), growth)

    def stretched(self, change: float) -> "Generation":
        """The same shape with a mean longer by about `change` days. No interval falls below a day."""
        days = np.maximum(np.arange(len(self.pmf)) * (1 + change / self.mean), 1)
        shares = np.maximum(1 - np.abs(np.arange(days[-1] + 1)[:, None] - days), 0)
        return Generation(tuple(shares @ self.pmf))


def parametric_interval(mean: float, deviation: float, days: int) -> np.ndarray:
    """EpiEstim's interval: one day plus a gamma distribution, made daily."""
    return np.append(0, gamma_shares(mean - 1, deviation, days - 1))


def resolve_generation(given: Any) -> Generation | None:
    """From a mapping of the `generation.*` keys. None if it sets none."""
    if given is None or isinstance(given, Generation):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f'generation is {given!r}. Give a mapping, such as {{"mean": 5, "sd": 2}}.')
    settings = build(GenerationSettings, given)
    if settings.pmf is not None:
        if settings.mean is not None or settings.sd is not None:
            raise InputError("Give generation.pmf, or generation.mean and generation.sd, but not both.")
        pmf = _checked(_read(settings.pmf) if isinstance(settings.pmf, str | os.PathLike) else settings.pmf)
    elif settings.mean is None and settings.sd is None and not settings.mean_sd:
        return None
    elif settings.mean is None or settings.sd is None:
        raise InputError(f"A generation interval needs its mean and its deviation in days, {_EXAMPLE}.")
    else:
        require_range("generation.mean", settings.mean, 1, 60, above=True)
        require_range("generation.sd", settings.sd, 0, 60)
        pmf = parametric_interval(settings.mean, max(settings.sd, 1e-3), _LONGEST)
    interval = from_probabilities(pmf)
    require_range("generation.mean_sd", settings.mean_sd, 0, interval.mean / 2)
    return Generation(interval.pmf, float(settings.mean_sd))


def from_probabilities(pmf: np.ndarray) -> Generation:
    """The far tail is cut off, since each day of it widens the fit's equations."""
    kept = pmf[: np.searchsorted(np.cumsum(pmf), _KEPT * pmf.sum()) + 1]
    return Generation(tuple((kept / kept.sum()).tolist()))


def _checked(values: Any) -> np.ndarray:
    try:
        pmf = np.array(values, float)
    except (TypeError, ValueError):
        pmf = np.zeros(0)
    if pmf.ndim != 1 or not 1 < len(pmf) <= _LONGEST + 1 or not (pmf >= 0).all():
        raise InputError(
            f"generation.pmf must be the probabilities of 0, 1, 2, ... days, up to {_LONGEST} and none "
            "negative, as in generation.pmf=[0,0.2,0.5,0.3]."
        )
    if abs(pmf.sum() - 1) > 0.02:
        raise InputError(
            f"generation.pmf adds up to {pmf.sum():g}. Divide it by its sum, so that it gives 1."
        )
    if pmf[0] > 1e-6:
        raise InputError(
            f"generation.pmf begins with day 0, whose probability must be 0, not {pmf[0]:g}. If your list "
            "begins with day 1, put a 0 before it. If not, add day 0's share to day 1."
        )
    return np.append(0, pmf[1:])


def _read(name: Any) -> list[float]:
    """One row or column of probabilities, or a column of days beside one. A header is optional."""
    path = Path(name).expanduser()
    if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
        raise InputError(
            f"generation.pmf={name} is no small text file. Name one, or give a list in brackets."
        )
    content = path.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    text = text.replace(",", ".") if re.search(r"[;\t]", text) else text
    lines = [line.replace('"', "").strip() for line in text.splitlines() if line.strip(" ,;\t")]
    header = lines.pop(0) if lines and re.search(r"[^\d\s.,;eE+-]", lines[0]) else "none"
    try:
        table = np.array([[float(cell) for cell in re.split(r"[,;\s]+", line)] for line in lines])
    except ValueError:
        table = np.zeros((0, 0))
    # R and pandas number the rows in a column with no name, which is not the day.
    table = table[:, 1:] if table.size and header[0] in ",;" else table
    if table.size and 1 in table.shape:
        return table.ravel().tolist()
    if table.size and table.shape[1] == 2:
        days, shares = table.T
        if (np.diff(days) > 0).all() and (days % 1 == 0).all() and days[0] >= 0 and days[-1] <= _LONGEST:
            return np.bincount(days.astype(int), shares).tolist()
    raise InputError(
        f"generation.pmf={name} must hold one column of probabilities from day 0, "
        "or a column of rising whole days and then one of probabilities."
    )
