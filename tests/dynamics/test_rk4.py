import numpy as np
import pytest
import torch

from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.dynamics.rk4 import rk4

START = torch.tensor([0.99, 0.01, 0.0], dtype=torch.float64)


def half_steps(days, step):
    return torch.arange(round(2 * days / step) + 1, dtype=torch.float64) * step / 2


def sir_rates(days, step):
    t = half_steps(days, step)
    return torch.stack([0.6 + 0.3 * torch.sin(t), 0.1 + 0.01 * t], dim=1)


def error_against_exact_solution(step):
    """With nobody recovering, I is logistic in the integral of beta."""
    rates = sir_rates(10, step) * torch.tensor([1, 0])
    exact = 1 / (1 + 99 * np.exp(-(6 + 0.3 * (1 - np.cos(10)))))
    return abs(rk4(SIR.derivative, START, rates, step)[-1, 1].item() - exact)


def test_the_error_falls_sixteenfold_when_the_step_halves():
    assert error_against_exact_solution(0.1) / error_against_exact_solution(0.05) == pytest.approx(
        16, rel=0.1
    )


def test_gradients_in_the_rates_and_the_first_state_match_finite_differences():
    inputs = (START.clone().requires_grad_(), sir_rates(3, 0.5).requires_grad_())
    assert torch.autograd.gradcheck(lambda start, rates: rk4(SIR.derivative, start, rates, 0.5), inputs)


def test_floats_tensors_and_batches_take_the_same_steps():
    rates = sir_rates(10, 0.25)
    plain = rk4(SIR.derivative, START, rates, 0.25, keep_every=4)
    tracked = rk4(SIR.derivative, START, rates.clone().requires_grad_(), 0.25, keep_every=4)
    batch = rk4(SIR.derivative, START[:, None], torch.stack([rates, 2 * rates], dim=2), 0.25, keep_every=4)
    assert plain.shape == (11, 3)
    assert torch.equal(plain, tracked) and torch.equal(plain, batch[..., 0])
    assert torch.allclose(batch.sum(dim=1), torch.ones(1, dtype=torch.float64))


def test_an_overflow_gives_no_number_and_no_exception():
    rates = torch.ones(41, 1, dtype=torch.float64)
    solved = rk4(lambda y, k: [k[0] * y[0] ** 2], torch.tensor([10.0], dtype=torch.float64), rates, 1)
    assert not solved[-1].isfinite().any()
