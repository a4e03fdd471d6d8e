import pinn_sir
from pinn_sir.reporting.simulation_text import simulation_headline


def test_a_range_that_begins_at_zero_has_no_minus_sign():
    scenarios = {"open": {"day": 5, "r0": 4}}
    result = pinn_sir.simulate(r0=2, rates={"gamma": 0.2}, population=1000, days=20, scenarios=scenarios)
    result.scenarios[["averted", "averted_q05", "averted_q95"]] = -264.0, -381.0, 0.0
    assert "open adds 264 (0 to 381) to" in simulation_headline(result, "ode")[-1]
