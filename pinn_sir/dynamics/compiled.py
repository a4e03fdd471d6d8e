"""A model's ODE and its sensitivity equations as one flat function.

A solver calls the right-hand side hundreds of times on a handful of floats, so Python's own overhead is the
whole cost. Straight-line code written from the declared formulas has next to none.
"""

import ast
import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from pinn_sir.dynamics.formula import LARGEST_POWER
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.roles import fixed_pace_flows

# Below this fraction of the population, a flow at a fixed pace fades out with its source.
NEARLY_EMPTY = 1e-10


class _Term(NamedTuple):
    """The variable that holds a value, and those that hold its partial derivatives by name."""

    value: str
    slopes: dict[str, str]


class _Program:
    """Assignments in order, each distinct expression once."""

    def __init__(self, symbols: dict[str, str], varying: Iterable[str]) -> None:
        self.variables: dict[str, str] = {}
        self._symbols, self._varying = symbols, set(varying)

    def assign(self, expression: str) -> str:
        expression = expression.removesuffix(" * 1.0")
        if expression.isidentifier():
            return expression
        return self.variables.setdefault(expression, f"v{len(self.variables)}")

    def trace(self, node: ast.expr) -> _Term:
        if isinstance(node, ast.Attribute):
            return self._symbol(node.attr)
        if isinstance(node, ast.UnaryOp):
            operand = self.trace(node.operand)
            return self._chain(f"-{operand.value}", (operand, "-1.0"))
        if isinstance(node, ast.Call):
            return self._call(ast.unparse(node.func), self.trace(node.args[0]))
        if isinstance(node, ast.BinOp):
            return self._binary(node.op, self.trace(node.left), self.trace(node.right))
        return _Term(repr(ast.literal_eval(node)), {})

    def stop_when_empty(self, flow: _Term, source: str) -> _Term:
        people = self._symbol(source)
        scarce = f"({people.value} < {NEARLY_EMPTY})"
        share = f"{people.value} / {NEARLY_EMPTY} if {scarce} else 1.0"
        return self._binary(ast.Mult(), flow, self._chain(share, (people, f"{scarce} / {NEARLY_EMPTY}")))

    def _symbol(self, name: str) -> _Term:
        return _Term(self._symbols[name], {name: "1.0"} if name in self._varying else {})

    def _call(self, function: str, argument: _Term) -> _Term:
        a = argument.value
        slope = {
            "exp": f"exp({a})",
            "log": f"1.0 / {a}",
            "sin": f"cos({a})",
            "cos": f"-sin({a})",
            "tanh": f"(1.0 - tanh({a}) ** 2)",
        }[function]
        return self._chain(f"{function}({a})", (argument, slope))

    def _binary(self, operator: ast.operator, left: _Term, right: _Term) -> _Term:
        a, b = left.value, right.value
        value, by_left, by_right = {
            ast.Add: (f"{a} + {b}", "1.0", "1.0"),
            ast.Sub: (f"{a} - {b}", "1.0", "-1.0"),
            ast.Mult: (f"{a} * {b}", b, a),
            ast.Div: (f"{a} / {b}", f"1.0 / {b}", f"-{a} / {b} / {b}"),
            ast.Pow: (f"power({a}, {b})", f"{b} * power({a}, {b} - 1.0)", f"power({a}, {b}) * log({a})"),
        }[type(operator)]
        return self._chain(value, (left, by_left), (right, by_right))

    def _chain(self, value: str, *operands: tuple[_Term, str]) -> _Term:
        parts: dict[str, list[str]] = {}
        for term, factor in operands:
            for name, slope in term.slopes.items():
                product = slope if factor == "1.0" else self.assign(f"{factor} * {slope}")
                parts.setdefault(name, []).append(product)
        return _Term(self.assign(value), {name: self.assign(" + ".join(p)) for name, p in parts.items()})


def _power(base: float, exponent: float) -> float:
    # A solver may step a hair below an empty compartment, where a fractional power is not real.
    return base**exponent if base > 0 or exponent % 1 == 0 else 0.0


def _log(value: float) -> float:
    return math.log(value) if value > 0 else 0.0


def _exp(value: float) -> float:
    return math.exp(min(value, LARGEST_POWER))


_FUNCTIONS = {"power": _power, "exp": _exp, "log": _log, "sin": math.sin, "cos": math.cos, "tanh": math.tanh}


def _balance(model: Model, flows: list[str]) -> list[str]:
    """The change in each compartment, then the flows themselves."""
    signs = {1: "+", -1: "-"}
    changes = [
        "".join(f"{signs[sign]}{flow}" for sign, flow in zip(column, flows, strict=True) if sign) or "0.0"
        for column in model.stoichiometry.T
    ]
    return [*(change.removeprefix("+") for change in changes), *flows]


@lru_cache(maxsize=128)
def right_hand_side(model: Model, by: tuple[str, ...] = ()) -> Callable[..., list[float]]:
    """The function (z, t, *scaled rates) -> dz/dt.

    z holds the compartments and the running total of each flow, then the derivatives of all these by each
    name in `by`: a rate, or a compartment's initial value.
    """
    size = len(model.compartments) + len(model.flows)
    symbols = {name: f"z{index}" for index, name in enumerate(model.compartments)}
    rates = {name: f"k{index}" for index, name in enumerate(model.rate_names)}
    program = _Program({TIME: "t"} | symbols | rates, (*model.compartments, *by) if by else ())
    flows = [program.trace(ast.parse(text, mode="eval").body) for text in model.formulas()[0]]
    for index, source in fixed_pace_flows(model):
        flows[index] = program.stop_when_empty(flows[index], model.compartments[source])
    outputs = _balance(model, [flow.value for flow in flows])
    for block, name in enumerate(by, start=1):
        moved = {c: f"z{block * size + index}" for index, c in enumerate(model.compartments)}
        moved |= {name: "1.0"} if name in rates else {}
        sums = [
            " + ".join(f"{d} * {moved[x]}" for x, d in flow.slopes.items() if x in moved) for flow in flows
        ]
        outputs += _balance(model, [program.assign(total or "0.0") for total in sums])
    lines = [
        f"def rhs(z, t, {', '.join(rates.values())}):",
        f"{', '.join(f'z{index}' for index in range(len(outputs)))} = z.tolist()",
        *(f"{variable} = {expression}" for expression, variable in program.variables.items()),
        f"return [{', '.join(outputs)}]",
    ]
    # The source holds only numbers, operators and variable names made up here.
    scope: dict[str, Callable[..., list[float]]] = {}
    exec("\n    ".join(lines), {**_FUNCTIONS, "__builtins__": {}}, scope)
    return scope["rhs"]
