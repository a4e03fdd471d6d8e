"""What a finished fit hands out."""

import numpy as np
import pandas as pd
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


def test_the_figure_of_a_law_shows_the_fitted_effect_and_its_network_takes_the_inputs():
    days = pd.date_range("2024-01-01", periods=42)
    holiday, counts = np.arange(42) // 7 % 2, [1000.0] * 3
    for off in holiday[3:]:
        counts.append(1.15 * np.exp(-0.3 * off) * np.mean(counts[-3:]))
    table = pd.DataFrame({"date": days, "new_cases": np.round(counts), "holiday": holiday})
    options = {"inputs": {"beta": ["holiday"]}, "covariates": table, "form": "linear"}
    fit = pinn_sir.fit(pinn_sir.read_cases(table), generation={"pmf": [0, *[1 / 3] * 3]}, **options)
    drawn = fit.plot("laws").axes[0].lines[0].get_ydata()
    assert drawn == pytest.approx(fit.beta_net(torch.tensor([[0.0], [1.0]])).detach().numpy())
    assert np.log(drawn[1] / drawn[0]) == pytest.approx(-0.3, abs=0.03)
    assert fit.summary()["estimates"]["beta.holiday"] == pytest.approx(np.log(drawn[1] / drawn[0]))


def test_more_draws_than_memory_holds_are_refused(fit):
    with pytest.raises(pinn_sir.InputError, match=r"at most [\d,]+ at a time"):
        fit.sample(10**9)
