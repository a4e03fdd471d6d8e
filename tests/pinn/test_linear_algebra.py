"""The closed forms and sparse solvers behind Gauss-Newton, against autograd and dense matrices."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import pinn_sir
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.pinn.inputs import select_inputs
from pinn_sir.pinn.job import build_loss
from pinn_sir.pinn.loss.jacobians import probed_jacobian
from pinn_sir.pinn.networks.mlp import Mlp
from pinn_sir.pinn.networks.windowed import Windowed
from pinn_sir.pinn.settings import LossSettings, OptimizerSettings, WindowedSettings
from pinn_sir.pinn.training.banded import BandedCholesky
from pinn_sir.pinn.training.kernel_system import tangent_kernel
from pinn_sir.pinn.training.setup import set_up_training

LOSSES = [
    LossSettings("levels"),
    LossSettings("counts", weights={"ode": 0.3}),
    LossSettings("counts", delay_mean=4),
]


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


def banded_matrix(blocks, size, width, rng):
    """A positive definite matrix, as panels and in full."""
    total = blocks * size
    padded = np.eye(total + width)
    for start in range(0, total, size):
        rows = rng.normal(size=(size, width))
        padded[start : start + width, start : start + width] += rows.T @ rows
    padded[:, total:] = 0
    panels = np.array([padded[at : at + size, at : at + width] for at in range(0, total, size)])
    return panels, padded[:total, :total]


@given(blocks=st.integers(4, 40), size=st.integers(1, 5), more=st.integers(0, 9), seed=st.integers(0, 99))
def test_banded_solutions_and_inverses_are_the_dense_ones(blocks, size, more, seed):
    rng = np.random.default_rng(seed)
    panels, dense = banded_matrix(blocks, size, 2 * size + more, rng)
    cholesky, right, inverse = BandedCholesky(panels), rng.normal(size=len(dense)), np.linalg.inv(dense)
    assert np.allclose(cholesky.solve(right), inverse @ right)
    assert np.allclose(cholesky.solve_many(np.eye(len(dense))), inverse)
    rows = rng.normal(size=panels.shape)
    for block, variances in enumerate(cholesky.variances(rows)):
        local = inverse[block * size :, block * size :][: rows.shape[2], : rows.shape[2]]
        within = rows[block, :, : len(local)]
        assert np.allclose(variances, np.diag(within @ local @ within.T))


def test_banded_draws_have_the_inverse_as_their_covariance():
    rng = np.random.default_rng(0)
    panels, dense = banded_matrix(5, 2, 5, rng)
    draws = BandedCholesky(panels).sample(200_000, rng).reshape(len(dense), -1)
    assert np.allclose(np.cov(draws), np.linalg.inv(dense), atol=0.01)
    with pytest.raises(np.linalg.LinAlgError):
        BandedCholesky(-panels)


TERMS = {
    "hinge": lambda curves: torch.relu(curves["beta"].diff() + 0.001) / 0.01,
    "mean": lambda curves: (curves["gamma"].mean() - 0.05) / 0.001,
    "ends": lambda curves: (curves["I"][-3:] / curves["I"][:3]).log(),
}


def bordered():
    """Terms with parameters of their own, one of them in a row that spans all days."""
    level, slope = (torch.nn.Parameter(torch.tensor(x, dtype=torch.float64)) for x in ([-1.0, 0.5], 0.1))
    return {
        "line": lambda curves: (curves["beta"].log() - level[0] - slope.sin() * curves["t"] / 20) / 0.5,
        "mean": lambda curves: (curves["gamma"].mean() - 0.1 * level[1] ** 2) / 0.01,
        "prior": lambda _: level / 3,
    }


def started(settings, terms):
    inputs = select_inputs(pinn_sir.read_cases("daegu"), SIR, {}, settings)
    loss, start = build_loss(inputs, terms)
    methods = WindowedSettings(spacing=3, units=3), OptimizerSettings()
    training = set_up_training(inputs, loss, start, *methods, 0.5, 0, torch.device("cpu"))
    return loss, training.banded, training.outputs


@pytest.mark.parametrize("terms", [{}, TERMS])
@pytest.mark.parametrize("settings", LOSSES)
def test_both_optimisers_get_the_true_gradient_of_the_loss(settings, terms):
    loss, _, outputs = started(settings, terms)
    direction = torch.from_numpy(np.random.default_rng(0).normal(size=outputs.shape))
    ahead, behind = (loss.total(loss.predict(outputs + step * direction)) for step in (1e-7, -1e-7))
    _, residuals, _, (rows, columns, values, _) = loss.linearise(outputs)
    by_jacobian = 2 * (residuals[rows] * values) @ direction.numpy().ravel()[columns]
    loss.backward(outputs.requires_grad_())
    assert by_jacobian == pytest.approx((ahead - behind) / 2e-7, rel=1e-4)
    assert (outputs.grad * direction).sum().item() == pytest.approx(by_jacobian)


@pytest.mark.parametrize("terms", [{}, TERMS, bordered()])
@pytest.mark.parametrize("settings", LOSSES)
def test_the_banded_step_leverages_and_draws_are_those_of_dense_least_squares(settings, terms):
    loss, system, outputs = started(settings, terms)
    linear = loss.linearise(outputs)
    system.linearise(linear.jacobian, linear.residuals)
    system.factor(0)
    in_outputs = np.zeros((loss.size, outputs.numel()))
    np.add.at(in_outputs, linear.jacobian[:2], linear.jacobian.values)
    basis = system.basis.matrix.toarray()
    jacobian = np.hstack([in_outputs @ basis, linear.jacobian.border])
    jitter = np.diag(np.sqrt(1e-5 + 1e-13 * (jacobian**2).sum(axis=0)))
    root = np.linalg.inv(np.linalg.qr(np.vstack([jacobian, jitter]), mode="r"))
    hat = (jacobian @ root) @ (jacobian @ root).T
    assert np.allclose(system.solve(linear.residuals)[1], -hat @ linear.residuals, atol=1e-3)
    assert np.allclose(system.leverages(np.ones(loss.size, bool)), hat.diagonal(), atol=1e-3)
    root, of_parameters = np.split(root, [basis.shape[1]])
    assert np.allclose(system.parameter_covariance(), of_parameters @ of_parameters.T, rtol=1e-3, atol=1e-7)
    daily = basis.reshape(*outputs.shape, -1)[:, 0, ::3]
    draws = system.weight_draws(3000, np.random.default_rng(0))
    assert np.allclose(draws[basis.shape[1] :].std(axis=1), np.linalg.norm(of_parameters, axis=1), rtol=0.06)
    spread = [system.on_days(network, draws).std(axis=0) for network in range(len(daily))]
    assert np.allclose(spread, np.linalg.norm(daily @ root, axis=-1), rtol=0.06, atol=0)


def test_the_border_is_the_derivative_of_the_loss_in_the_parameters():
    loss, _, outputs = started(LOSSES[1], bordered())
    linear, centre = loss.linearise(outputs), loss.parameters.read()
    loss.backward(outputs)
    by_backward = torch.cat([x.grad.ravel() for x in loss.parameters.values()]).numpy()

    def total(change):
        loss.parameters.write(centre + change)
        return loss.total(loss.predict(outputs))

    by_differences = [(total(step) - total(-step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert np.allclose(2 * linear.residuals @ linear.jacobian.border, by_differences, rtol=1e-4)
    assert np.allclose(by_backward, by_differences, rtol=1e-4)


def test_the_basis_of_all_layers_is_the_derivative_of_the_outputs():
    system = started(LOSSES[0], {})[1]
    system.unfreeze()
    basis = system.basis
    weights = basis.read()
    direction = np.random.default_rng(0).normal(size=weights.shape)
    ahead, behind = (basis.outputs(weights + step * direction).numpy() for step in (1e-6, -1e-6))
    assert np.allclose(basis.matrix @ direction.ravel(), (ahead - behind).ravel() / 2e-6, atol=1e-6)


@given(seed=st.integers(0, 99), reach=st.integers(1, 12), gaps=st.booleans())
def test_a_probed_jacobian_is_autograds(seed, reach, gaps):
    generator = torch.Generator().manual_seed(seed)
    inputs = tuple(
        torch.randn(30, generator=generator, dtype=torch.float64, requires_grad=True) for _ in "ab"
    )

    def function(a, b):
        local = (a.unfold(0, reach, 1).sin().sum(dim=1) * b[reach - 1 :]).clamp(min=0 if gaps else -99)
        return torch.cat([local, b.diff(), a.max()[None]])

    dense = torch.cat(torch.autograd.functional.jacobian(function, inputs), dim=1).numpy()
    rows, columns, values, _ = probed_jacobian(function(*inputs), inputs)
    np.subtract.at(dense, (rows, columns), values)
    assert np.abs(dense).max() < 1e-12


def test_a_local_term_takes_as_many_passes_at_any_length():
    def passes(days):
        x, calls = torch.linspace(1, 2, days, dtype=torch.float64, requires_grad=True), []
        x.register_hook(calls.append)
        probed_jacobian(x.log().diff(n=2), [x])
        return len(calls)

    assert passes(50) == passes(5000) < 20
