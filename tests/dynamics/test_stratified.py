import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import pinn_sir
from pinn_sir.dynamics.roles import reproduction_of

SIZES, CONTACTS = {"00-19": 3e6, "20+": 1e6}, np.array([[9.0, 1.0], [3.0, 4.0]])


def number(model, **rates):
    return reproduction_of(model, model.fixed_rates(rates))


@pytest.mark.parametrize(("name", "more"), [("sir", {}), ("seir", {"sigma": 0.3})])
def test_r0_of_two_groups_is_the_textbook_root(name, more):
    (a, b), (c, d) = 0.05 * CONTACTS / 0.2
    expected = (a + d + np.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    assert number(pinn_sir.stratify(name, SIZES, CONTACTS), beta=0.05, gamma=0.2, **more) == pytest.approx(
        expected
    )
    assert number(pinn_sir.stratify(name, SIZES), beta=0.5, gamma=0.2, **more) == pytest.approx(2.5)


def test_the_groups_follow_the_equations_written_out():
    people = np.array(list(SIZES.values()))

    def change(t, y):
        new = 0.05 * y[:2] * (CONTACTS @ (y[2:] / people))
        return [*-new, *(new - 0.2 * y[2:])]

    expected = solve_ivp(change, (0, 40), [3e6, 1e6 - 100, 0, 100], rtol=1e-10, atol=1e-8).y[2:, -1]
    initial = {"S_00_19": 3e6, "S_20plus": 1e6 - 100, "I_20plus": 100}
    found = pinn_sir.solve(
        pinn_sir.stratify("sir", SIZES, CONTACTS), initial, {"beta": 0.05, "gamma": 0.2}, [0, 40]
    )
    assert [found["I_00_19"][-1], found["I_20plus"][-1]] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "content",
    [
        "age,00-19,20+\n00-19,9,1\n20+,3,4\n",
        ",20+,0–19\r\n0-19,1,9\r\n20 +,4,3\r\n\r\n",
        '"00-19","20+"\n"00-19",9,1\n"20+",3,4\n',
        "\ufeff;00-19;20+\n20+;3,0;4,0\n00-19;9;1\n",
    ],
)
def test_labels_are_matched_by_name(tmp_path, content):
    (tmp_path / "contacts.csv").write_text(content, encoding="utf-8")
    model = pinn_sir.stratify("sir", SIZES, tmp_path / "contacts.csv")
    assert np.array_equal(model.contacts, CONTACTS) and model.warnings == ()


def test_a_matrix_far_from_reciprocal_is_reported():
    assert "would fit if transposed" in pinn_sir.stratify("sir", SIZES, CONTACTS.T).warnings[0]


@pytest.mark.parametrize(
    ("contacts", "message"),
    [
        (pd.DataFrame(CONTACTS, ["00-19", "65+"], list(SIZES)), r"lacks .*20\+.* and has .*65\+"),
        (np.ones((3, 3)), "for 2 groups"),
        ([[1, -1], [1, 1]], "negative"),
        ([[0, 0], [1, 1]], "no contacts at all"),
        ([["a", 1], [1, 1]], "more than numbers"),
        ("absent.csv", "no small text file"),
    ],
)
def test_a_bad_matrix_names_its_cure(contacts, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        pinn_sir.stratify("sir", SIZES, contacts)
