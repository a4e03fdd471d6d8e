"""Find the table among a file's rows: its separator, its header, and what is only a title or a footnote."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from io import StringIO
from itertools import islice

import numpy as np
import pandas as pd

from pinn_sir.data.parsing.calendar_text import looks_like_date, looks_like_month
from pinn_sir.data.parsing.headers import is_known, names_a_date
from pinn_sir.data.parsing.numerals import is_missing, is_number
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.text import plural, squash, tidy
from pinn_sir.errors import InputError

Row = Sequence[object]
# A row with its number.
Line = tuple[int, Row]
HEAD_ROWS = 150
# In order of preference, since commas and spaces also stand inside numbers and dates.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_CELLS_CHECKED = 40
_FOOTNOTE_ROWS = 10


def split_rows(name: str, text: str, separator: str, *, whole: bool = True) -> Iterator[Line]:
    """Each row of delimited text, with the number of its last line."""
    # A line of its own after the text shows whether a quotation mark was left open.
    lines = StringIO(f"{text}\n\x1e" if whole else text, newline="")
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    last = 0
    try:
        for row in reader:
            if row and row[-1].endswith("\n\x1e"):
                raise csv.Error
            if row != ["\x1e"]:
                yield (last := reader.line_num), row
    except csv.Error as error:
        raise InputError(
            f"{name}, line {last + 1}: a quotation mark is never closed, or a cell is far too long. "
            "Correct the line."
        ) from error


def find_separator(head: str) -> str:
    lines = re.split(r"\r\n|\n|\r", head)[:HEAD_ROWS]
    scores = {separator: sum(_splits_well(line, separator) for line in lines) for separator in _SEPARATORS}
    best = max(scores.values())
    return next(key for key, score in scores.items() if score >= 0.6 * best) if best else ","


def _splits_well(line: str, separator: str) -> bool:
    reader = csv.reader([line[:1000].replace("\x00", "")], delimiter=separator, skipinitialspace=True)
    cells = next(reader, [])
    return len(cells) > 1 and is_data(cells)


def is_data(row: Row) -> bool:
    return any(is_value(cell) for cell in row[:_CELLS_CHECKED])


def is_value(cell: object) -> bool:
    return is_number(cell) or looks_like_date(cell)


def find_header(name: str, rows: Sequence[Row], named: Collection[str]) -> tuple[int, list[str]]:
    """The position of the first row below the header, and the headers. `named` are those the user gave."""
    filled = [(position, row) for position, row in enumerate(rows[:HEAD_ROWS]) if any(map(tidy, row))]
    wide = next((position for position, row in filled if _is_row_of_dates(row, rows[position + 1 :])), None)
    if wide is not None:
        return wide + 1, unique_headers(rows[wide])
    start = _start_of_data(name, filled)
    above = [(position, row) for position, row in filled if position < start and _is_heading(row)]
    wanted = {squash(header) for header in named}

    def familiarity(row: Row) -> int:
        return sum(is_known(text) or squash(text) in wanted for text in map(tidy, row) if 0 < len(text) < 60)

    dated = [column for column, cell in enumerate(rows[start][:_CELLS_CHECKED]) if looks_like_date(cell)]
    if familiarity(rows[start]) >= 2 and not dated and not any(familiarity(row) for _, row in above):
        return start + 1, unique_headers(rows[start])
    if not above:
        if _counts_on(rows[start]) and not is_number(rows[start][0]):
            return start + 1, unique_headers(rows[start])
        return start, unique_headers([""] * len(rows[start]))

    def merit(row: Row) -> tuple[bool, int, bool]:
        # A title has no header for most cells of the data.
        if _filled(row) <= _filled(rows[start]) / 2:
            return False, 0, False
        over_dates = [tidy(row[column]) for column in dated if column < len(row)]
        return any(map(names_a_date, over_dates)), familiarity(row), not any(map(is_missing, over_dates))

    # A line of units may stand below the header, and a line of groups above it. So may any number of rows
    # of a line list that have neither a date nor a number.
    position, header = max(above, key=lambda item: (merit(item[1]), item[0]))
    return position + 1, unique_headers(header)


def _filled(row: Row) -> int:
    return sum(bool(tidy(cell)) for cell in row)


def _is_heading(row: Row) -> bool:
    texts = [tidy(cell) for cell in row]
    named = sum(not is_missing(text) for text in texts)
    return not is_data(row) and (named >= 2 or (named == 1 and not texts[0] and len(texts) == 2))


def _start_of_data(name: str, filled: list[Line]) -> int:
    """Where the data begin. Lines such as "Updated, 1 May 2020" make shorter runs above them."""
    seen: set[tuple[str, ...]] = set()
    runs: list[list[Line]] = [[]]
    for position, row in filled:
        texts = tuple(map(tidy, row))
        if is_data(row):
            runs[-1].append((position, row))
        elif _is_heading(row) and texts not in seen:
            runs.append([])
        seen.add(texts)
    runs = [run for run in runs if run]
    if not runs:
        raise InputError(
            f"{name} has no rows of dates and counts. Check that it is the right file, with a header."
        )
    dated = [sum(any(map(looks_like_date, row[:_CELLS_CHECKED])) for _, row in run[:8]) for run in runs]
    sizes = dated if max(dated) > 2 else [min(len(run), 8) for run in runs]
    # Of runs that are long enough the first wins, so that a stray line of text does not cut rows off.
    position, _ = runs[sizes.index(max(sizes))][0]
    return position


def _is_row_of_dates(row: Row, below: Sequence[Row]) -> bool:
    """A wide table's header has numbers under its dates. A line list's row has other dates, or blanks."""
    filled = [column for column, cell in enumerate(row) if tidy(cell)][-_CELLS_CHECKED:]
    if len(filled) < 3:
        return False
    dated = [column for column in filled if looks_like_date(row[column]) or looks_like_month(row[column])]
    if len(dated) < 3:
        return False
    under = [other[column] for other in below[:20] for column in dated if column < len(other)]
    dates = sum(looks_like_date(cell) or looks_like_month(cell) for cell in under)
    return sum(map(is_number, under)) > dates or (bool(under) and not dates and dated == filled)


def _counts_on(row: Row) -> bool:
    """Whether a row ends in rising whole numbers, as a header of day numbers or serials does."""
    texts = [text for cell in row if (text := tidy(cell))][-5:]
    numbers = [float(text) for text in texts if text.isdecimal()]
    return len(numbers) == 5 and bool((np.diff(numbers) > 0).all())


def unique_headers(row: Row) -> list[str]:
    seen: Counter[str] = Counter()
    headers = []
    for position, cell in enumerate(row, 1):
        text = f"{cell:%Y-%m-%d}" if isinstance(cell, date) else tidy(cell) or f"column {position}"
        while seen[text]:
            seen[text] += 1
            text = f"{text} #{seen[text]}"
        seen[text] += 1
        headers.append(text)
    return headers


def build_table(
    name: str, numbered: list[Line], separator: str | None, named: Collection[str], notes: list[str]
) -> Table:
    rows = [row for _, row in numbered]
    start, headers = find_header(name, rows, named)
    titles = sum(any(map(tidy, row)) for row in rows[:start]) - 1
    if titles > 0:
        notes.append(f"{name}: {plural(titles, 'line')} above the table left out.")
    body = [(line, row) for line, row in numbered[start:] if any(cell not in ("", None) for cell in row)]
    if not body:
        raise InputError(f"{name} has a header but no rows. Check that it is the right file.")
    if separator is None:
        headers = unique_headers([*headers, *[""] * (max(len(row) for _, row in body) - len(headers))])
    elif all(
        len(row) == len(headers) + 1 and row[0] == str(n) for n, (_, row) in enumerate(islice(body, 5), 1)
    ):
        # R's write.table gives the row names no header.
        headers = unique_headers(["", *headers])
    cells = np.full((len(body), len(headers)), "", dtype=object)
    for position, (line, row) in enumerate(body):
        if len(row) > len(headers):
            _require_footnote(name, line, row, len(headers), near_end=position >= len(body) - _FOOTNOTE_ROWS)
        cells[position, : len(row)] = row[: len(headers)]
    frame = pd.DataFrame(cells, index=[line for line, _ in body], columns=headers, dtype=object)
    return Table(name, frame, separator, tuple(notes))


def _require_footnote(name: str, line: int, row: Row, width: int, *, near_end: bool) -> None:
    """Only a footnote may have more cells than the header: in data they would shift the counts."""
    cells = row[:_CELLS_CHECKED]
    # A line list's row may have no value but its date.
    dated = not near_end and any(map(looks_like_date, cells))
    data = dated or sum(map(is_value, cells)) >= min(len(row) / 2, 3)
    if data and any(map(tidy, row[width:])):
        raise too_many_cells(name, line, len(row), width)


def too_many_cells(name: str, line: object, cells: object, width: int) -> InputError:
    return InputError(
        f"{name}, line {line}: the row has {cells} cells, but the header has {width}. "
        'Put quotation marks around names and numbers that hold the separator, as in "1,234".'
    )
