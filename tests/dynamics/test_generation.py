import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import pinn_sir
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.interface import Course
from pinn_sir.dynamics.equations.renewal import renewal_model
from pinn_sir.dynamics.generation import resolve_generation

INTERVALS = st.builds(
    lambda mean, spread: resolve_generation({"mean": mean, "sd": spread * (mean - 1)}),
    st.floats(3, 25),
    st.floats(0.2, 1),
)


@given(mean=st.floats(1.5, 40), spread=st.floats(0.3, 0.8))
def test_an_interval_has_the_mean_and_deviation_asked_for(mean, spread):
    interval = resolve_generation({"mean": mean, "sd": spread * mean})
    assert interval.pmf[0] == 0 and interval.mean == pytest.approx(mean, rel=0.02)
    assert interval.sd == pytest.approx(spread * mean, rel=0.04, abs=0.2)
    assert interval.stretched(1).mean == pytest.approx(interval.mean + 1)


@given(interval=INTERVALS, number=st.floats(0.6, 4))
def test_a_constant_number_gives_lotkas_exponential_from_the_first_day(interval, number):
    growth, days = float(interval.growth_rate(number)), np.arange(40)
    assert number * sum(p * np.exp(-growth * k) for k, p in enumerate(interval.pmf)) == pytest.approx(
        1, abs=2e-3
    )
    beta = np.full(40, interval.reproduction_number(growth) / interval.mean)
    rates = dict.fromkeys(("beta", "gamma"), torch.tensor(beta))
    course = Course(np.tile([1.0, 1e-11], (40, 1)), lambda _: rates, 1.0, 0 * beta, growth)
    solved = dynamics_of(renewal_model("sir", interval, False)).solve_again(course, 1, 0).states
    assert solved[:, 1] * 1e11 == pytest.approx(np.exp(growth * days), rel=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        b"day,probability\n0,0\n1,0.25\n2,0.75\n",
        b"day,p\r\n1,.25\r\n2,7.5e-01\r\n",
        b'"","x"\n"1",0\n"2",0.25\n"3",0.75\n',
        b"0\n0.25\n0.75",
        b"0, 0.25, 0.75",
        "\ufeffTag;Anteil\n0;0\n1;0,25\n2;0,75\n;\n".encode(),
        "si\n0\n0.25\n0.75\n".encode("utf-16"),
    ],
)
def test_probabilities_are_read_as_people_save_them(tmp_path, content):
    (tmp_path / "pmf.csv").write_bytes(content)
    assert resolve_generation({"pmf": tmp_path / "pmf.csv"}).pmf == (0, 0.25, 0.75)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mean": 5}, "generation.sd=2"),
        ({"mean": 0.5, "sd": 1}, "generation.mean"),
        ({"mean": 5, "sd": 2, "mean_sd": 4}, "mean_sd"),
        ({"mean": 5, "sd": 2, "pmf": [0, 1]}, "not both"),
        ({"maen": 5}, "Did you mean mean"),
        ({"pmf": [0.3, 0.7]}, "put a 0 before"),
        ({"pmf": [0, 30, 70]}, "adds up to 100"),
        ({"pmf": [0, 2, -1]}, "negative"),
        ({"pmf": "absent.csv"}, "no small text file"),
        ({"pmf": __file__}, "one column"),
        (5, "mapping"),
    ],
)
def test_a_bad_interval_names_its_cure(given, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        resolve_generation(given)
