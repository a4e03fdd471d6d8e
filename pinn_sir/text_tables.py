"""Tables as lines of text, for the terminal."""

import re
from itertools import pairwise


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def cells_of(lines: list[str]) -> list[list[str]] | None:
    """The rows from which `aligned` made these lines. None if they are laid out in another way."""
    starts = [match.start() for match in re.finditer(r"(?<=  )\S", lines[0])]
    if len(lines) < 2 or not starts or any(line[at - 2 : at].strip() for line in lines for at in starts):
        return None
    return [[line[start:end].strip() for start, end in pairwise([0, *starts, None])] for line in lines]
