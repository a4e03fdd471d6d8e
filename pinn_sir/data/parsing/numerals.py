"""Read numbers with either decimal mark and any thousands separator."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from pinn_sir.data.parsing.table import Table, remembered
from pinn_sir.data.text import quoted, setting, tidy
from pinn_sir.errors import InputError

MISSING_MARKS = frozenset(
    [
        *("", "-", "--", "---", "–", "—", "―", "ー", ".", "..", "...", "?", ":", "x", "\\n"),
        *("na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "nd", "nr", "k.a."),
        *("nan", "<na>", "nat", "null", "none"),
        *("nil", "missing", "unknown", "no data", "not available", "not reported", "suppressed"),
        *("#n/a", "#na", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#null!"),
    ]
)
CODES_FOR_MISSING = (-999, -9999, -99999)
_GROUPS = r"[1-9]\d{{0,2}}(?:{0}\d{{2,3}})*{0}\d{{3}}"
_NUMBER = r"[+-]?(?:(?:{groups}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?"
_PATTERNS = {
    "point": re.compile(_NUMBER.format(groups=_GROUPS.format("[, '’_]"), mark=r"\."), re.ASCII),
    "comma": re.compile(_NUMBER.format(groups=_GROUPS.format("[. '’_]"), mark=","), re.ASCII),
}
_TO_PLAIN = {"point": str.maketrans("", "", ", '’_"), "comma": str.maketrans(",", ".", ". '’_")}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SUPPRESSED = re.compile(r"[<≤] ?\d+")
_CITATIONS = re.compile(r"(?<=\d)( ?\[[\w ]{1,8}\])+$")
_LARGEST = 1e15


def is_missing(cell: object) -> bool:
    return _is_missing(_bare(cell))


def is_number(cell: object) -> bool:
    if isinstance(cell, Real):
        return not isinstance(cell, bool) and cell == cell
    text = _bare(cell)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def mostly(cells: Iterable[object], test: Callable[[object], bool]) -> bool:
    """Whether over half of the cells that are not missing pass the test."""
    known = [cell for cell in cells if not is_missing(cell)]
    return sum(map(test, known)) > len(known) / 2


@remembered
def holds_numbers(table: Table, header: str) -> bool:
    cells = [cell for cell in table.sample(header) if not is_missing(cell)]
    cells = cells[:: len(cells) // 60 + 1]
    return sum(map(is_number, cells)) > len(cells) / 2


def numeric_columns(table: Table, taken: Container[str] = ()) -> list[str]:
    return [header for header in table.headers if header not in taken and holds_numbers(table, header)]


def plain_numbers(table: Table, header: str, rows: np.ndarray | slice) -> pd.Series:
    """Some rows of a column, NaN unless they are plainly numbers. A first look must never fail."""
    return pd.to_numeric(table.cells[header].iloc[rows].astype(object), errors="coerce")


def read_numbers(
    table: Table,
    header: str,
    rows: np.ndarray,
    decimal: str | None,
    beside: Sequence[str] = (),
    largest: float = _LARGEST,
) -> np.ndarray:
    """Some rows of a column, NaN where missing. The columns `beside` it may settle the decimal mark."""
    column = table.cells[header] if len(rows) == len(table.cells) else table.cells[header].iloc[rows]
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = column.tolist()
        values = _read_cells(cells, decimal or _decimal_mark(table, header, cells, beside))
    wrong = np.abs(values) > largest
    if wrong.any():
        first = int(wrong.argmax())
        cell = column.iloc[first]
        cure = "Correct the cell, or leave it empty if the count is unknown."
        if isinstance(cell, str) and is_number(cell):
            cure = "Write all numbers in one style, and set data.decimal to point or comma to match."
        elif str(cell).strip().endswith("%"):
            cure = (
                f"If it is a share of tests or visits, set {setting('columns.share', header)} in its place. "
                "If it is a percentage of the population, drop the % signs and set data.per=100."
            )
        raise InputError(f"{table.place(header, rows[first])}: {quoted(cell)} is not a usable number. {cure}")
    return values


def _bare(cell: object) -> str:
    """A cell without the wrapping that spreadsheets add, and without footnote signs."""
    text = cell if isinstance(cell, str) and cell.isascii() else tidy(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.rstrip("¹²³⁴⁵⁶⁷⁸⁹")).replace("−", "-")
    if text.endswith("]"):
        text = _CITATIONS.sub("", text)
    return text.strip().removeprefix('="').strip("\"'*†‡ ").lower()


def _is_missing(text: str) -> bool:
    return text in MISSING_MARKS or bool(_SUPPRESSED.fullmatch(text))


def _read_cells(cells: list[object], style: str) -> np.ndarray:
    """All at once if they are whole numbers and nothing else, or else each distinct cell in turn."""
    group = "," if style == "point" else "."
    text = "\n".join(map(str, cells)) if group == "," or set(map(type, cells)) == {str} else ""
    digits = text.replace(group, "")
    if digits.replace("\n", "").encode().isdigit() and not re.search(rf"[{group}](?!\d{{3}}\b)", text):
        values = np.fromstring(digits, sep="\n")
        if len(values) == len(cells) == text.count("\n") + 1:
            return values
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    return np.array([*(_read_cell(cell, style) for cell in distinct), np.nan])[codes]


def _read_cell(cell: object, style: str) -> float:
    """The number in a cell: NaN if it is missing, and infinite if it is something else."""
    if isinstance(cell, str):
        if cell.isdecimal() and cell.isascii():
            return float(cell)
        if _PATTERNS[style].fullmatch(cell):
            return float(cell.translate(_TO_PLAIN[style]))
    elif isinstance(cell, Real) and not isinstance(cell, bool):
        return float(cell)
    text = _bare(cell)
    if text[:1] == "(" and text[-1:] == ")":
        text = f"-{text[1:-1]}"
    if _PATTERNS[style].fullmatch(text):
        return float(text.translate(_TO_PLAIN[style]))
    return np.nan if _is_missing(text) else np.inf


def _decimal_mark(table: Table, header: str, cells: list[object], beside: Sequence[str]) -> str:
    own = [*cells[:: max(1, len(cells) // 1000) | 1], *table.sample(header)]
    if all(map(str.isdecimal, map(str, own))):
        # The few cells that have a mark must not be left to chance.
        own += [cell for cell in cells if isinstance(cell, str) and not cell.isdecimal()][:1000]
    texts = _texts(own)
    doubtful = next(filter(None, map(_EITHER_WAY.fullmatch, _marked(texts))), None)
    style = _evident_mark(texts)
    if style or not doubtful:
        return style or "point"
    if all(text.endswith("000") for text in texts if text[-1:].isdigit()):
        return "point" if doubtful[1] == "." else "comma"
    style = next(filter(None, (_evident_mark(_texts(table.sample(other))) for other in beside)), None)
    # Semicolons separate the cells where the comma is the decimal mark.
    usual = "comma" if table.separator == ";" else "point"
    if style or doubtful[1] == ("." if usual == "comma" else ","):
        return style or usual
    whole = doubtful[0].replace(doubtful[1], "")
    raise InputError(
        f"{table.place(header)}: {doubtful[0]} could be {whole} or a fraction, and no other cell settles it. "
        "Set data.decimal=point or data.decimal=comma, whichever marks the fractions."
    )


def _texts(cells: Iterable[object]) -> list[str]:
    texts = [cell for cell in cells if isinstance(cell, str)]
    return [text if text.isdecimal() and text.isascii() else _bare(text) for text in texts]


def _marked(texts: list[str]) -> list[str]:
    return [text for text in texts if "," in text or "." in text]


def _evident_mark(texts: list[str]) -> str | None:
    """The decimal mark that these cells show, if they show one."""
    marked = _marked(texts)
    point, comma = (sum(bool(pattern.fullmatch(text)) for text in marked) for pattern in _PATTERNS.values())
    if point != comma:
        return "point" if point > comma else "comma"
    signs = {match[1] for text in marked if (match := _EITHER_WAY.fullmatch(text))}
    if len(signs) != 1 or not any(text.isdecimal() and text != "0" for text in texts):
        return None
    # Among whole numbers, a sign that is always followed by three digits groups thousands.
    return "point" if signs == {","} else "comma"
