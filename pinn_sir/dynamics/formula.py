"""Formulas as text, so that a saved fit carries its model and loading it runs nobody's code."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.Load)


def _operators(symbol: str) -> tuple[Callable[..., "Formula"], Callable[..., "Formula"]]:
    def forward(left: Any, right: Any) -> "Formula":
        return Formula(f"({text_of(left)} {symbol} {text_of(right)})")

    return forward, lambda right, left: forward(left, right)


@dataclass(frozen=True)
class Formula:
    """Stands in for a number, and records the arithmetic done with it."""

    text: str

    __add__, __radd__ = _operators("+")
    __sub__, __rsub__ = _operators("-")
    __mul__, __rmul__ = _operators("*")
    __truediv__, __rtruediv__ = _operators("/")
    __pow__, __rpow__ = _operators("**")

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
            or (isinstance(node, ast.Constant) and isinstance(node.value, float))
            or (isinstance(node, ast.Name) and node.id in ("y", "k"))
            or (isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.attr[0] != "_")
        )
        if not allowed:
            raise ValueError(f"{text!r} is not plain arithmetic")
    return eval(f"lambda {arguments}: {ast.unparse(tree)}", {"__builtins__": {}})
