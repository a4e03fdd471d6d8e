"""Write files so that each is whole or absent, whatever stops the program."""

import csv
import io
import json
import math
import os
import uuid
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` in one step. On failure any earlier file is left as it was."""
    target = Path(path)
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Could not write {target}: {error.strerror or error}. Free some space, or choose another folder."
        ) from error


def copy_folder(source: Path, target: Path) -> None:
    for path in [path for path in source.rglob("*") if path.is_file()]:
        write_bytes(target / path.relative_to(source), path.read_bytes())


def remove_partial_files(folder: Path) -> None:
    """Clear what `write_bytes` left in a run folder when its process was killed."""
    for pattern in ("", "*/"):
        for path in folder.glob(f"{pattern}.{'[0-9a-f]' * 32}.partial"):
            path.unlink(missing_ok=True)


def write_csv(path: str | os.PathLike[str], table: pd.DataFrame) -> None:
    """Write the columns with ISO dates, and with text that no spreadsheet takes for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_spelled, table.columns))
    writer.writerows(zip(*(_cells(column) for _, column in table.items()), strict=True))
    write_bytes(path, text.getvalue().encode(errors="replace"))


def _cells(column: pd.Series) -> Iterable[Any]:
    """The values for `csv`, which writes None as an empty cell. `to_csv` takes twice as long."""
    column = column.infer_objects()
    if column.dtype == float:
        return np.where(column.isna(), None, column)
    if column.dtype == object:
        return map(_spelled, column.where(column.notna(), None))
    # Dates and names repeat, so each is spelled once. A missing one has the code -1.
    codes, distinct = pd.factorize(column)
    return np.array([*map(_spelled, distinct.array), None], dtype=object)[codes]


def _spelled(cell: Any) -> str | None:
    if isinstance(cell, date):
        return cell.strftime("%Y-%m-%d")
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return None if cell is None else str(cell)


def write_json(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    """Write strict JSON: a number that is not finite becomes null."""
    text = json.dumps(plain(content), indent=2, allow_nan=False, ensure_ascii=False)
    write_bytes(path, f"{text}\n".encode(errors="replace"))


def plain(value: Any) -> Any:
    """The same content in JSON's own types."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, date):
        return value.strftime("%Y-%m-%d")
    return os.fspath(value) if isinstance(value, os.PathLike) else value
