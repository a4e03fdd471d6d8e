"""The bands of loss=levels. Its curves follow the reports, noise and all, so their scatter measures it."""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from pinn_sir.observation.smoothing import kernel_sum, smooth
from pinn_sir.pinn.networks.curves import Constant, Networks
from pinn_sir.pinn.networks.heads import Head
from pinn_sir.pinn.results.posterior import DRAWS

# The deviations, in days, of the kernels that find the course of a rate and of a level, and pool the scatter.
_COURSE_DAYS = 4
_LEVEL_DAYS = 2
_SCATTER_DAYS = 10
_KERNEL = np.exp(-0.5 * np.linspace(-3, 3, 6 * _SCATTER_DAYS + 1) ** 2)
# The course keeps the slowest part of the noise, which the scatter therefore lacks.
_WIDENING = 1.15
# How many days an error in the active count lasts, and its daily growth for each unit of the count's jitter.
_SURPLUS_DAYS = 60
_SURPLUS_GROWTH = 2.0
# In logs: the most of that error that the band of the infected takes. More jitter than gives this comes from
# real turns of the epidemic, or from batches that are put right.
_LARGEST_SURPLUS = 0.04


def scatter_deviations(networks: Networks, seed: int) -> dict[str, np.ndarray]:
    """For each network, (draw, day) deviations of its output: random blends of the scatter on nearby days."""
    model, generator = networks.model, np.random.default_rng(seed)
    days, outputs, scatter = torch.arange(networks.days + 1, dtype=torch.float64), {}, {}
    for name in networks.names:
        curve = networks[name]
        if not isinstance(curve.body, Constant):
            with torch.no_grad():
                outputs[name] = curve.body(days.to(curve.last_day)).cpu().numpy()
            scatter[name] = (_rate_scatter if name in model.rate_names else _level_scatter)(outputs[name])
    # The networks share the blends, so a weekend that lowers cases and recoveries alike leaves their ratio.
    blends = generator.standard_normal((DRAWS, len(_KERNEL)))
    draws = {name: blends @ _nearby(values) for name, values in scatter.items()}
    surplus = _surplus(np.logaddexp.reduce([outputs[name] for name in model.active]), generator)
    # Too high an active count makes the rates per case too low.
    draws |= {name: draws[name] - surplus for name in model.rate_names if name in draws}
    limited = surplus * _LARGEST_SURPLUS / np.maximum(surplus.std(axis=0), _LARGEST_SURPLUS)
    draws |= {name: draws[name] + limited for name in model.infected}
    return {name: values.clip(-30, 30).astype(np.float16) for name, values in draws.items()}


def _rate_scatter(output: np.ndarray) -> np.ndarray:
    """Rates are averaged, and not their logs, so that a batch makes up for the empty days before it."""
    values = np.logaddexp(0, output.clip(-100))
    course = smooth(values, _COURSE_DAYS)
    # A second pass restores the peaks and the ends that the first one flattened.
    return output - Head("softplus").inverse(course * smooth(values / course, _COURSE_DAYS))


def _level_scatter(output: np.ndarray) -> np.ndarray:
    """A level's log may climb or bend fast with no noise at all, so only the jitter of its slope counts."""
    slope = np.diff(output)
    scatter = np.append(0, np.cumsum(slope - smooth(slope, _LEVEL_DAYS)))
    return scatter - smooth(scatter, _LEVEL_DAYS)


def _nearby(scatter: np.ndarray) -> np.ndarray:
    """Each day's neighbours, (offset, day), weighted so that their squares add up to the day's variance."""
    values, known = (
        sliding_window_view(np.pad(series, len(_KERNEL) // 2), len(_KERNEL)).T
        for series in (scatter, np.ones(len(scatter)))
    )
    # Towards the ends the course has fewer days to go by, and keeps more of the noise.
    support = kernel_sum(np.ones(len(scatter)), _COURSE_DAYS) / (_COURSE_DAYS * np.sqrt(2 * np.pi))
    return _WIDENING * values * np.sqrt(_KERNEL[:, None] / (_KERNEL @ known) / support)


def _surplus(log_active: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Draws of the error in the log of the active count, where the errors of daily reports add up."""
    daily = np.linalg.norm(_nearby(np.gradient(_level_scatter(log_active))), axis=0)
    # Growth dilutes an error of so many people.
    kept = np.exp(-np.diff(smooth(log_active, _LEVEL_DAYS)).clip(0))
    errors = _SURPLUS_GROWTH * daily[:, None] * generator.standard_normal((len(daily), DRAWS))
    for day in range(1, len(daily)):
        errors[day] += (1 - 1 / _SURPLUS_DAYS) * kept[day - 1] * errors[day - 1]
    return errors.T
