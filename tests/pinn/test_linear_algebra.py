"""The closed forms and sparse solvers behind Gauss-Newton, against autograd and dense matrices."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import pinn_sir
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.pinn.inputs import select_inputs
from pinn_sir.pinn.loss.objective import Objective
from pinn_sir.pinn.networks.mlp import Mlp
from pinn_sir.pinn.networks.windowed import Windowed
from pinn_sir.pinn.settings import LossSettings, OptimizerSettings, WindowedSettings
from pinn_sir.pinn.training.banded import BandedCholesky
from pinn_sir.pinn.training.kernel_system import tangent_kernel
from pinn_sir.pinn.training.setup import set_up_training

LOSSES = [LossSettings("levels"), LossSettings("counts"), LossSettings("counts", delay_mean=4)]


def random_network(kind):
    generator = torch.Generator().manual_seed(0)
    if kind == "mlp":
        return Mlp(20, 6, 3, generator)
    network = Windowed(20, 7, 5, generator)
    network.output_weight.data.normal_(generator=generator)
    return network


@pytest.mark.parametrize("kind", ["windowed", "mlp"])
def test_the_closed_form_slope_is_autograds(kind):
    days = torch.linspace(0, 20, 81, dtype=torch.float64, requires_grad=True)
    output, slope = random_network(kind).with_slope(days)
    assert torch.allclose(slope, torch.autograd.grad(output.sum(), days)[0], rtol=1e-10, atol=1e-12)


def test_the_windows_blend_to_one():
    network = Windowed(20, 7, 5)
    network.output_weight.data[:, -1] = 3
    assert network(torch.linspace(0, 20, 50, dtype=torch.float64)).tolist() == pytest.approx([3] * 50)


def test_the_tangent_kernel_is_the_jacobian_times_its_transpose():
    network, days = random_network("mlp"), torch.linspace(0, 20, 7, dtype=torch.float64)
    gradients = [
        torch.autograd.grad(value, list(network.parameters()), retain_graph=True, materialize_grads=True)
        for value in torch.cat(network.with_slope(days))
    ]
    jacobian = torch.stack([torch.cat([part.ravel() for part in row]) for row in gradients])
    assert torch.allclose(tangent_kernel(network, days), jacobian @ jacobian.T)


def banded_matrix(blocks, size, reach, rng):
    """A positive definite matrix, as panels and in full."""
    total, width = blocks * size, reach * size
    padded = np.eye(total + width)
    for start in range(0, total, size):
        rows = rng.normal(size=(size, width))
        padded[start : start + width, start : start + width] += rows.T @ rows
    padded[:, total:] = 0
    panels = np.array([padded[at : at + size, at : at + width] for at in range(0, total, size)])
    return panels, padded[:total, :total]


@given(blocks=st.integers(4, 40), size=st.integers(1, 5), reach=st.integers(2, 4), seed=st.integers(0, 99))
def test_banded_solutions_and_inverses_are_the_dense_ones(blocks, size, reach, seed):
    rng = np.random.default_rng(seed)
    panels, dense = banded_matrix(blocks, size, reach, rng)
    cholesky, right, inverse = BandedCholesky(panels), rng.normal(size=len(dense)), np.linalg.inv(dense)
    assert np.allclose(cholesky.solve(right), inverse @ right)
    for block, local in enumerate(cholesky.local_inverses()):
        expected = inverse[block * size :, block * size :][: reach * size, : reach * size]
        assert np.allclose(local[: len(expected), : len(expected)], expected)


def test_banded_draws_have_the_inverse_as_their_covariance():
    rng = np.random.default_rng(0)
    panels, dense = banded_matrix(5, 2, 3, rng)
    draws = BandedCholesky(panels).sample(200_000, rng).reshape(len(dense), -1)
    assert np.allclose(np.cov(draws), np.linalg.inv(dense), atol=0.01)
    with pytest.raises(np.linalg.LinAlgError):
        BandedCholesky(-panels)


def started(loss):
    objective = Objective(select_inputs(pinn_sir.read_cases("daegu"), SIR, {}, loss))
    training = set_up_training(
        objective, WindowedSettings(units=4), OptimizerSettings(), 0.5, 0, torch.device("cpu")
    )
    return objective.loss, training.stepper.system, training.outputs


@pytest.mark.parametrize("settings", LOSSES)
def test_both_optimisers_get_the_true_gradient_of_the_loss(settings):
    loss, _, outputs = started(settings)
    direction = torch.from_numpy(np.random.default_rng(0).normal(size=outputs.shape))
    ahead, behind = (loss.total(loss.predict(outputs + step * direction)) for step in (1e-7, -1e-7))
    linear = loss.linearise(outputs)
    by_jacobian = (
        2 * (linear.residuals[loss.rows] * linear.jacobian) @ direction.numpy().ravel()[loss.columns]
    )
    loss.backward(outputs.requires_grad_())
    assert by_jacobian == pytest.approx((ahead - behind) / 2e-7, rel=1e-4)
    assert (outputs.grad * direction).sum().item() == pytest.approx(by_jacobian)


@pytest.mark.parametrize("settings", LOSSES)
def test_the_banded_step_and_leverages_are_those_of_dense_least_squares(settings):
    loss, system, outputs = started(settings)
    linear = loss.linearise(outputs)
    system.linearise(linear.jacobian)
    system.factor(0)
    in_outputs = np.zeros((loss.size, outputs.numel()))
    np.add.at(in_outputs, (loss.rows, loss.columns), linear.jacobian)
    jacobian = in_outputs @ system.basis.matrix.toarray()
    normal = jacobian.T @ jacobian
    hat = jacobian @ np.linalg.solve(normal + np.diag(1e-5 + 1e-13 * normal.diagonal()), jacobian.T)
    assert np.allclose(system.solve(linear.residuals)[1], -hat @ linear.residuals, atol=1e-3)
    assert np.allclose(system.leverages(np.ones(loss.size, bool)), hat.diagonal(), atol=1e-3)
