import math
from dataclasses import replace

import numpy as np
import pytest

from pinn_sir import Flow, InputError, Rate
from pinn_sir.dynamics.catalogue import MODELS, SIR
from pinn_sir.dynamics.formula import parse


@pytest.mark.parametrize("name", MODELS)
def test_formulas_survive_as_text(name):
    model = MODELS[name]
    texts, reproduction = model.formulas()
    flows = [replace(flow, formula=parse(t, "y, k")) for flow, t in zip(model.flows, texts, strict=True)]
    restored = replace(model, flows=tuple(flows), reproduction=parse(reproduction, "k"))
    state = [0.5 / (1 + index) ** 2 for index in range(len(model.compartments))]
    rates = {name: 0.7 / (1 + index) for index, name in enumerate(model.rate_names)}
    assert restored.derivative(state, rates.values()) == model.derivative(state, rates.values())
    assert restored.reproduction_number(rates) == model.reproduction_number(rates)


@pytest.mark.parametrize(
    "text",
    [
        "abs(y.S)",
        "y.__class__",
        "y.S.real",
        "os",
        "'text'",
        "y[0]",
        "9 ** 9",
        "exp.func",
        "y.S(1.0)",
        "exp(y.S, out=y)",
    ],
)
def test_a_stored_formula_is_arithmetic_or_is_refused(text):
    with pytest.raises(ValueError, match="not plain arithmetic"):
        parse(text, "y, k")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"compartments": ("S", "I", "I")}, '"I" cannot name'),
        ({"rates": (Rate("beta"), Rate("gamma", "bounded"))}, "domain of gamma"),
        ({"flows": (Flow("S", "X", lambda y, k: k.beta),)}, "compartment of the sir model"),
        ({"flows": (Flow("S", "I", lambda y, k: k.delta),)}, "delta"),
        ({"flows": (Flow("S", "I", lambda y, k: math.exp(y.I)),)}, "a formula failed"),
        ({"flows": (Flow("S", "I", lambda y, k: y.I, reported_as="confirmed"),)}, "a tuple"),
        ({"flows": (Flow("S", "I", lambda y, k: np.tan(y.I)),)}, "np.exp, np.log"),
        ({"flows": (Flow("S", "I", lambda y, k: y.I, reported_as=("active",)),)}, '"active" cannot name'),
        ({"levels": {"beds": "I"}}, "give each level a tuple"),
        ({"levels": {"beds": ("H",)}}, "compartment of the sir model"),
        ({"levels": {"deaths": ("R",)}}, '"deaths" cannot name'),
        ({"reproduction": None, "flows": (Flow("S", "I", lambda y, k: y.I**0.9), SIR.flows[1])}, "derived"),
    ],
)
def test_a_faulty_declaration_says_what_is_wrong(change, message):
    with pytest.raises(InputError, match=message):
        replace(SIR, **change)
