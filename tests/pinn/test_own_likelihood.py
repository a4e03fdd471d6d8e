import numpy as np
import pytest
from epidemics import noisy_reports
from scipy import stats

import pinn_sir
from pinn_sir.observation.likelihoods.normal import Normal

INTERVAL = {"mean": 5, "sd": 2}


class LogNormal(pinn_sir.Likelihood):
    def __init__(self, values, deviation=0.1):
        super().__init__(values)
        self.deviation = deviation

    def cost(self, prediction):
        return ((np.log(self.values) - prediction) / self.deviation) ** 2

    def sample(self, prediction, rng):
        return np.exp(rng.normal(prediction, self.deviation))


@pytest.fixture(scope="module")
def table():
    return noisy_reports(500 * np.exp(0.03 * np.arange(60)), seed=0, dispersion=100)


def test_the_default_linearisation_is_the_closed_form_of_a_normal():
    values, prediction = np.array([3.0, 50, 700]), np.log([3.5, 45, 700])
    exact = Normal(np.full(3, 0.1), np.log(values)).linearise(prediction)
    assert np.allclose(LogNormal(values).linearise(prediction), exact, atol=1e-4)


def test_an_own_likelihood_gives_the_number_and_the_intervals_and_loads_without_its_class(table, tmp_path):
    fit = pinn_sir.fit(pinn_sir.read_cases(table), generation=INTERVAL, likelihoods={"cases": LogNormal})
    truth = fit.generation.reproduction_number(0.03)
    assert fit.verdict.passed and fit.curves()["r_effective"][10:-5].to_numpy() == pytest.approx(truth, 0.05)
    reports = fit.reports()
    assert (reports["q95"] / reports["expected"]).mean() == pytest.approx(stats.lognorm.ppf(0.95, 0.1), 0.01)
    fit.save(tmp_path / "model.pt")
    assert pinn_sir.load(tmp_path / "model.pt").reports().equals(reports)


def test_the_command_passes_the_keys_beside_the_target(cli, table, tmp_path):
    table.to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "wide.py").write_text(
        "import numpy as np, pinn_sir\n"
        "class Wide(pinn_sir.Likelihood):\n"
        "    def __init__(self, values, size): self.values, self.size = values, size\n"
        "    def cost(self, p): return ((np.log(self.values) - p) / self.size) ** 2\n"
        "    def sample(self, p, rng): return np.exp(rng.normal(p, self.size))\n"
    )
    keys = ["+loss.likelihoods.cases._target_=wide.Wide", "+loss.likelihoods.cases.size=0.5"]
    reports = cli("fit", "data.path=cases.csv", "generation.mean=5", "generation.sd=2", *keys).table(
        "reports"
    )
    assert (reports["q95"] / reports["expected"]).mean() == pytest.approx(stats.lognorm.ppf(0.95, 0.5), 0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihoods": {"deaths": LogNormal}}, "fitted series"),
        ({"likelihoods": {"cases": len}}, "no subclass"),
        ({"likelihoods": {"cases": lambda values: LogNormal(0 * values)}}, "finite"),
        ({"likelihoods": {"cases": LogNormal}, "loss": "levels"}, "loss=levels.*likelihood of your own"),
    ],
)
def test_a_likelihood_that_cannot_serve_is_refused(table, options, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        pinn_sir.fit(pinn_sir.read_cases(table), generation=INTERVAL, **options)


def test_a_series_that_the_model_does_not_report_is_named(table):
    cases = pinn_sir.read_cases(table.assign(gc=7), series={"wastewater": "gc"})
    assert "gives wastewater, but the sir model" in " ".join(
        pinn_sir.fit(cases, generation=INTERVAL).warnings
    )
