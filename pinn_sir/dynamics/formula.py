"""Formulas as text, so that a saved fit carries its model and loading it runs nobody's code."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

FUNCTIONS = ("exp", "log", "sin", "cos", "tanh")
# The argument of exp is cut off here. The result, about 1e130, can still be squared without overflow.
LARGEST_POWER = 300.0
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.Load)


def _operators(symbol: str) -> tuple[Callable[..., "Formula"], Callable[..., "Formula"]]:
    def forward(left: Any, right: Any) -> "Formula":
        return Formula(f"({text_of(left)} {symbol} {text_of(right)})")

    return forward, lambda right, left: forward(left, right)


def _function(name: str) -> Callable[["Formula"], "Formula"]:
    return lambda argument: Formula(f"{name}({argument.text})")


@dataclass(frozen=True)
class Formula:
    """Stands in for a number, and records the arithmetic done with it."""

    text: str

    __add__, __radd__ = _operators("+")
    __sub__, __rsub__ = _operators("-")
    __mul__, __rmul__ = _operators("*")
    __truediv__, __rtruediv__ = _operators("/")
    __pow__, __rpow__ = _operators("**")

    # NumPy's functions call the method of their own name on an object that they do not know.
    exp, log, sin, cos, tanh = map(_function, FUNCTIONS)

    def sqrt(self) -> "Formula":
        return self**0.5

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return getattr(args[0], function.__name__)()

    def __neg__(self) -> "Formula":
        return Formula(f"(-{self.text})")

    def __bool__(self) -> bool:
        raise TypeError("it branches on a value")


def text_of(value: Any) -> str:
    return value.text if isinstance(value, Formula) else f"({float(value)!r})"


def parse(text: str, arguments: str) -> Callable[..., Any]:
    """The function of `arguments` ("y, k" or "k") that `text` spells. Anything but arithmetic is refused."""
    tree = ast.parse(text, mode="eval")
    for node in ast.walk(tree.body):
        allowed = (
            isinstance(node, _ARITHMETIC)
            or (isinstance(node, ast.Call) and _is_function(node.func) and len(node.args) == 1)
            or _is_function(node)
            or (isinstance(node, ast.Constant) and isinstance(node.value, float))
            or _is_argument(node)
            or (isinstance(node, ast.Attribute) and _is_argument(node.value) and node.attr[0] != "_")
        )
        if not allowed:
            raise ValueError(f"{text!r} is not plain arithmetic")
    functions = {name: partial(_apply, name) for name in FUNCTIONS}
    return eval(f"lambda {arguments}: {ast.unparse(tree)}", {"__builtins__": {}, **functions})


def _is_argument(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id in ("y", "k")


def _is_function(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id in FUNCTIONS


def _apply(name: str, value: Any) -> Any:
    """A tensor has the function as a method, which keeps its gradient."""
    if name == "exp" and not isinstance(value, Formula):
        # A switch such as 1 / (1 + exp(-t)) must not overflow.
        value = (
            value.clamp(max=LARGEST_POWER) if hasattr(value, "clamp") else np.minimum(value, LARGEST_POWER)
        )
    return getattr(value, name)() if hasattr(value, name) else getattr(np, name)(value)
