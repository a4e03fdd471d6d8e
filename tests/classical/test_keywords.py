import inspect
from dataclasses import asdict

import pytest

import pinn_sir
from pinn_sir.classical.constant_rates.settings import EstimateSettings
from pinn_sir.classical.linear.settings import RegressSettings
from pinn_sir.classical.piecewise.settings import PhasesSettings
from pinn_sir.classical.simulation_start import SimulateSettings

SECTIONS = {
    "estimate": EstimateSettings,
    "phases": PhasesSettings,
    "regress": RegressSettings,
    "simulate": SimulateSettings,
}


@pytest.mark.parametrize("name", SECTIONS)
def test_each_config_key_is_a_keyword_with_the_same_default(name):
    keys, keywords = asdict(SECTIONS[name]()), inspect.signature(getattr(pinn_sir, name)).parameters
    assert [keyword for keyword in keywords if keyword in keys] == list(keys)
    for key, default in keys.items():
        assert keywords[key].default == (None if isinstance(default, dict) else default)


@pytest.mark.parametrize("name", SECTIONS)
def test_a_mistyped_keyword_suggests_the_right_one(name):
    with pytest.raises(pinn_sir.InputError, match="seed"):
        getattr(pinn_sir, name)(None, sede=1)
