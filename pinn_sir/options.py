"""Check keyword options, and turn them into the settings dataclasses that the config files share."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import fields
from functools import wraps
from numbers import Real
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from pinn_sir.errors import InputError, unknown_name

Settings = TypeVar("Settings")
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def checked_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a mistyped keyword an InputError that suggests the right one."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords:
            require_choice("option", name, known)
        return function(*arguments, **keywords)

    return checked


def build(schema: type[Settings], options: Mapping[str, Any]) -> Settings:
    """An instance of a settings dataclass. A mistyped option is an InputError, not a TypeError."""
    known = [field.name for field in fields(schema)]  # type: ignore[arg-type]
    for name in options:
        require_choice("option", name, known)
    return schema(**options)


def require_choice(key: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise unknown_name(key, value, choices)


def require_range(
    key: str, value: object, low: float, high: float = math.inf, *, above: bool = False
) -> None:
    """Refuse anything but a finite number from `low` (or, with `above`, more than `low`) to `high`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if math.isfinite(number) and (low < number if above else low <= number) and number <= high:
        return
    wanted = f"above {low:g}" if above else f"of at least {low:g}"
    if math.isfinite(high):
        wanted += f" and at most {high:g}"
    raise InputError(f"{key} is {value!r}. Set it to a number {wanted}.")


def require_whole(key: str, value: Any, low: int, high: float = math.inf) -> int:
    require_range(key, value, low, high)
    if value != int(value):
        raise InputError(f"{key} is {value!r}. Set it to a whole number.")
    return int(value)


def require_mapping(key: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{key} is {value!r}. It takes names with values, as in {key}.NAME=VALUE.")
    return value or {}


def listed(value: Any) -> list[Any]:
    """The items of a setting that takes one value or a list."""
    if value is None:
        return []
    return (
        list(value)
        if isinstance(value, Iterable) and not isinstance(value, str | Mapping | pd.DataFrame)
        else [value]
    )
