"""Tables as lines of text, for the terminal."""

import re
from itertools import zip_longest


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def indented(rows: list[list[str]]) -> list[str]:
    return ["  " + line for line in aligned(rows)]


def cells_of(lines: list[str]) -> list[list[str]] | None:
    """The rows of a table whose columns stand two spaces apart or more. None if the lines are not one."""
    inked = "".join("x" if "".join(down).strip() else " " for down in zip_longest(*lines, fillvalue=" "))
    columns = [slice(*match.span()) for match in re.finditer(r"x( ?x)*", inked)]
    if len(lines) < 2 or len(columns) < 2:
        return None
    return [[line[column].strip() for column in columns] for line in lines]
