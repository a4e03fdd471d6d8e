"""Open delimited text, workbooks and DataFrames as tables."""

import glob
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from pinn_sir.data.parsing import detection
from pinn_sir.data.parsing.decoding import decode, is_workbook, read_bytes, require_size
from pinn_sir.data.parsing.headers import meaning, place_rank
from pinn_sir.data.parsing.numerals import MISSING_MARKS, holds_numbers, is_missing
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import listing, quoted, same_names, setting, squash
from pinn_sir.errors import InputError

# Above this many characters pandas splits the text, which is much faster but less forgiving.
LARGE_TEXT = 3_000_000
_HEAD = 1 << 20
_HEAD_ROWS = 2 * detection.HEAD_ROWS
_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".gz", ".parquet")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# Among concentrations "ND" is a non-detect, so pandas must keep it as text.
_MISSING_SPELLINGS = sorted(
    {case(mark) for mark in MISSING_MARKS if squash(mark) != "nd" for case in (str, str.upper)} | {"NaN"}
)


def find_files(path: str | os.PathLike[str]) -> list[Path]:
    """The files that a path means: itself, a folder's tables, a pattern's matches, or a list in brackets."""
    text = os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if os.path.isdir(text):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        tables = [file for file in sorted(Path(text).iterdir()) if file.suffix.lower() in _TABLE_ENDINGS]
        return [file for file in tables if file.is_file() and not file.name.startswith((".", "~$"))]
    if os.path.exists(text):  # noqa: PTH110
        return [Path(text)]
    if text.startswith("[") and text.endswith("]"):
        parts = [find_files(part.strip(" '\"")) for part in text[1:-1].split(",")]
        return [file for files in parts for file in files] if all(parts) else []
    return [Path(match) for match in sorted(glob.glob(text))] if "*" in text else []  # noqa: PTH207


def open_file(path: Path, settings: DataSettings) -> Table:
    content, notes = read_bytes(path), list[str]()
    if is_workbook(content):
        rows, notes, epoch = _read_workbook(path.name, content, settings.sheet)
        table = detection.build_table(path.name, rows, None, settings.headers, notes)
        return replace(table, serial_epoch=epoch)
    if settings.sheet is not None:
        raise InputError(f"{path.name} is not an xlsx workbook, so it has no sheets. Leave data.sheet out.")
    if content.startswith(b"PAR1"):
        return _open_parquet(path.name, content)
    # pandas reads a large file's bytes itself, so where they are plain only the beginning is decoded.
    large = len(content) > LARGE_TEXT
    plain = large and not settings.encoding and content.isascii() and b"\0" not in content[:_HEAD]
    text = decode(path.name, content[: _HEAD + 1] if plain else content, settings.encoding, notes)
    separator = _SEPARATOR_NAMES.get(settings.separator or "", settings.separator)
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text):
        separator, text, content = separator or declared[1], text[declared.end() :], content[declared.end() :]
    separator = separator or detection.find_separator(text[:_HEAD])
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(
            f"data.separator is {quoted(separator)}. Set it to one character, or to tab or space."
        )
    if not plain and len(text) <= LARGE_TEXT:
        rows = list(detection.split_rows(path.name, text, separator))
        return detection.build_table(path.name, rows, separator, settings.headers, notes)
    rows = list(islice(detection.split_rows(path.name, text[:_HEAD], separator, whole=False), _HEAD_ROWS))
    head = detection.build_table(path.name, rows[:-1] or rows, separator, settings.headers, notes)
    return _open_large(head, _body(head, content if plain else text.encode()), settings)


def open_rows(path: Path) -> Iterator[list[detection.Row]]:
    """A small file's rows with no header found: split by its likeliest separator, and then by none."""
    content = read_bytes(path)
    if is_workbook(content):
        yield [row for _, row in _read_workbook(path.name, content, None)[0]]
    elif content.startswith(b"PAR1"):
        cells = _open_parquet(path.name, content).cells
        yield [list(cells.columns), *cells.to_numpy(object).tolist()]
    else:
        text = re.sub(r'^"?sep=.*', "", decode(path.name, content, None, []))
        # Without a header, only their quotation marks tell R's row names from days.
        text = f"x\n{text}" if re.match(r'"1"[ ,;\t]\d[^ ;\t]*\n', text) else text
        for separator in (detection.find_separator(text), "\x1f"):
            yield [row for _, row in detection.split_rows(path.name, text, separator)]


def open_frame(frame: pd.DataFrame | pd.Series, name: str = "the DataFrame") -> Table:
    cells = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if cells.empty:
        raise InputError(f"There are no rows in {name}: it is empty. Pass a table of dates and counts.")
    labels = [" ".join(map(str, label)) if isinstance(label, tuple) else label for label in cells.columns]
    columns = [cells.iloc[:, position] for position in range(len(labels))]
    for level, label in enumerate(cells.index.names):
        values = cells.index.get_level_values(level)
        if label not in labels and (label is not None or values.dtype.kind not in "iu"):
            labels.append(label or "index")
            columns.append(values.to_series())
    arrays = [
        (column.dt.end_time if isinstance(column.dtype, pd.PeriodDtype) else column).array
        for column in columns
    ]
    return Table(name, pd.DataFrame(dict(zip(detection.unique_headers(labels), arrays, strict=True))))


def _body(head: Table, content: bytes) -> bytes:
    """UTF-8 without the footnotes, and with a line feed after each line. A clean file is not even copied."""
    body = content[: _end_of_data(content, str(head.separator), len(head.headers))]
    return re.sub(b"\r\n?", b"\n", body) if re.search(b"\r[^\n]", body[:_HEAD]) else body


def _open_large(head: Table, body: bytes, settings: DataSettings) -> Table:
    """The whole of the table whose first rows are `head`."""
    # Codes are text, and keep their leading zeros.
    keys = [head.find(key) for key in (settings.columns.region, *settings.where)]
    others = [header for header in head.headers if header not in keys and place_rank(header) is None]
    numeric = [header for header in others if all(map(_is_plain_number, head.cells[header]))]
    texts = [header for header in head.headers if header not in numeric]
    cells = _split_with_pandas(
        head,
        body,
        # pandas is quickest when it may choose the type itself.
        dtype={header: object for header in texts if holds_numbers(head, header)},
        na_values={header: _MISSING_SPELLINGS if head.sample(header) else [""] for header in numeric},
    )
    doubtful = [header for header in numeric if _needs_its_text(cells[header])]
    if doubtful := doubtful + [header for header in texts if infer_dtype(cells[header]) != "string"]:
        cells[doubtful] = _split_with_pandas(head, body, usecols=doubtful, dtype=object)[doubtful]
    cells.index += int(head.cells.index[0])
    return replace(head, cells=cells)


def _split_with_pandas(head: Table, body: bytes, **options: Any) -> pd.DataFrame:
    # The titles are passed over here, since pandas miscounts blank lines and open quotes among them.
    stream = BytesIO(body)
    for _ in range(head.cells.index[0] - 1):
        stream.readline()
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                stream,
                sep=r"\s+" if head.separator == " " else head.separator,
                names=head.headers,
                index_col=False,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **options,
            )
    except ValueError as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            line = int(found[1]) + head.cells.index[0] - 1
            raise detection.too_many_cells(head.name, line, found[2], len(head.headers)) from error
        raise InputError(f"{head.name} could not be split into cells ({error}). Check its quotes.") from error


def _is_plain_number(cell: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(\.\d*)?(e[+-]?\d+)?", cell)) or is_missing(cell)


def _needs_its_text(column: pd.Series) -> bool:
    """Whether pandas may have taken 1.234, where the point groups thousands, for a fraction."""
    if column.dtype.kind == "O":
        # It reads in chunks, so it may have done so in some and kept the text in others.
        return any(isinstance(cell, float) and cell % 1 > 0 for cell in column.iloc[::97].tolist())
    if column.dtype.kind != "f":
        return False
    some = column.iloc[::97].abs().dropna()
    if some.max() >= 1000 or some.between(0, 1, inclusive="neither").any() or (some.round(3) != some).any():
        return False
    fractions = column[column != column.round()].dropna().abs()
    return bool(len(fractions) and fractions.min() > 1 and (fractions.round(3) == fractions).all())


def _end_of_data(content: bytes, separator: str, width: int) -> int:
    """Where the footnotes begin, which may hold more separators than pandas allows."""
    start = max(0, len(content) - _HEAD // 16)
    tail = content[start:].rstrip(b"\x1a\x00")
    end = start + len(tail)
    for line in reversed(tail.splitlines(keepends=True)[1:]):
        cells = line.decode().split(separator)
        values = sum(map(detection.is_value, cells))
        if len(cells) == width or 2 * values >= min(len(cells), 4) or b'"' in line:
            break
        end -= len(line)
    return end


def _open_parquet(name: str, content: bytes) -> Table:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError as error:
        raise InputError(
            f"{name} is a Parquet file, which needs pyarrow. Install the extra with "
            "pip install '.[parquet]', or save the table as CSV."
        ) from error
    try:
        file = parquet.ParquetFile(BytesIO(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        # Repeated cells pack into almost nothing, so each counts as a byte at least.
        size = sum(max(group.total_byte_size, group.num_rows * group.num_columns) for group in groups)
        require_size(name, size, "unpacked, ")
        return open_frame(file.read().to_pandas(), name)
    except (ArrowException, OSError) as error:
        raise InputError(f"{name} is not a readable Parquet file ({error}). Save it again.") from error


def _read_workbook(name: str, content: bytes, sheet: object) -> tuple[list[detection.Line], list[str], int]:
    """The numbered rows of a sheet, a note on which it is, and the year from which serial dates count."""
    # Imported here, since most runs read no workbook and the import takes a tenth of a second.
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(BytesIO(content), read_only=True, data_only=True)
            sheets = {each.title.strip(): each for each in book.worksheets}
            title = _choose_sheet(name, sheets, sheet)
            rows = _sheet_rows(sheets[title])
    except InputError:
        raise
    # A damaged workbook raises whatever its XML happens to trip over.
    except Exception as error:
        raise InputError(
            f"{name} is not a readable workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    notes = [f"{name}: the sheet {quoted(title)} is read."] if len(sheets) > 1 else []
    return rows, notes, 1904 if book.epoch.year == 1904 else 1900


def _sheet_rows(sheet: Any, most: int | None = None) -> list[detection.Line]:
    # Some programs write a wrong size into the sheet.
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(values_only=True), most)
    return [(line, row) for line, row in enumerate(rows, 1) if any(cell is not None for cell in row)]


def _choose_sheet(name: str, sheets: dict[str, Any], wanted: object) -> str:
    titles = list(sheets)
    if wanted is not None:
        by_number = [title for number, title in enumerate(titles, 1) if str(number) == str(wanted)]
        if matches := same_names(str(wanted), titles) or by_number:
            return matches[0]
        raise InputError(f"{name} has no sheet {quoted(wanted)}. Set data.sheet to one of {listing(titles)}.")
    heads = {title: [row for _, row in _sheet_rows(sheet, 60)] for title, sheet in sheets.items()}
    cells = {title: [cell for row in rows for cell in row] for title, rows in heads.items()}
    filled = [title for title in titles if any(map(detection.is_data, heads[title]))]
    tables = [title for title in filled if sum(map(detection.is_value, cells[title])) >= 6]
    counts = [title for title in tables if any(meaning(str(cell)) for cell in cells[title])]
    choices = counts or tables or filled or titles[:1]
    if len(choices) > 1:
        raise InputError(
            f"{name} has tables on the sheets {listing(choices)}. "
            f"Choose one, as in {setting('sheet', choices[0])}"
        )
    return choices[0]
