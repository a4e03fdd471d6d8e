"""What a finished fit hands out."""

import pytest
import torch

import pinn_sir


@pytest.fixture(scope="module")
def fit():
    return pinn_sir.fit(pinn_sir.read_cases("seoul"), loss="counts")


def test_training_a_rate_network_leaves_the_fit_as_it_was(fit):
    before, network = fit.beta([3, 10]), fit.beta_net
    optimizer = torch.optim.SGD(network.parameters(), lr=1.0)
    network(torch.tensor([3.0, 10.0])).sum().backward()
    optimizer.step()
    assert network(torch.tensor(3.0)).item() != pytest.approx(before[0])
    assert fit.beta([3, 10]).tolist() == before.tolist()
    assert fit.beta_net(torch.tensor(3.0)).item() == pytest.approx(before[0])


def test_more_draws_than_memory_holds_are_refused(fit):
    with pytest.raises(pinn_sir.InputError, match=r"at most [\d,]+ at a time"):
        fit.sample(10**9)
