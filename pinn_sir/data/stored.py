"""Cases as numbers, text and arrays, which a model file can hold. The keys are part of its format."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.repairing.repair_log import Repair
from pinn_sir.data.triangle import Triangle
from pinn_sir.storage import plain

_VALUES = ("population", "name", "input_hash", "report_days")
_TUPLES = ("notes", "warnings", "skipped_repairs")
_MAPPINGS = ("waned", "readings_step")
_READINGS = ("readings", "reading_versions")
_DATES = ("date", "as_of", "report_date", "versions")
ToArray: TypeAlias = Callable[[np.ndarray], Any]


def to_record(cases: Cases, array: ToArray = np.asarray) -> dict[str, Any]:
    """`array` turns each NumPy array into what the file stores, as `torch.from_numpy` does."""
    record = plain({name: getattr(cases, name) for name in (*_VALUES, *_TUPLES, *_MAPPINGS, "unreported")})
    for key in _READINGS:
        record[key] = {name: _store(rows, "us", array) for name, rows in getattr(cases, key).items()}
    triangles = {name: {**each.changes, "versions": each.versions} for name, each in cases.triangles.items()}
    return record | {
        "table": _store_table(cases.table, array),
        "earlier_rows": None if cases.earlier_rows is None else _store_table(cases.earlier_rows, array),
        "repairs": plain([asdict(repair) for repair in cases.repairs]),
        "triangles": {name: _store(columns, "D", array) for name, columns in triangles.items()},
        "coverage": None if cases.coverage_versions is None else _store(cases.coverage_versions, "us", array),
    }


def from_record(record: Mapping[str, Any]) -> Cases:
    """The record's arrays may be NumPy's or torch's. Early records lack the later keys."""
    fields: dict[str, Any] = {name: record[name] for name in _VALUES}
    fields |= {name: tuple(record[name]) for name in _TUPLES}
    fields |= {name: record.get(name, {}) for name in _MAPPINGS}
    for key in _READINGS:
        fields[key] = {name: pd.DataFrame(_restore(rows, "us")) for name, rows in record.get(key, {}).items()}
    coverage = record.get("coverage")
    return Cases(
        _restore_table(record["table"]),
        earlier_rows=record["earlier_rows"] and _restore_table(record["earlier_rows"]),
        repairs=tuple(Repair(**repair) for repair in record["repairs"]),
        unreported={series: tuple(dates) for series, dates in record["unreported"].items()},
        triangles={name: _restore_triangle(stored) for name, stored in record.get("triangles", {}).items()},
        coverage_versions=pd.DataFrame(_restore(coverage, "us")) if coverage else None,
        **fields,
    )


def _store(columns: Mapping[str, Any], unit: str, array: ToArray) -> dict[str, Any]:
    """Dates become whole numbers of the `unit` since 1970, and sites stay text."""
    stored = {}
    for name, each in columns.items():
        values = each.to_numpy(f"datetime64[{unit}]").view(np.int64) if name in _DATES else each.to_numpy()
        stored[name] = values.tolist() if name == "site" else array(values.copy())
    return stored


def _restore(stored: Mapping[str, Any], unit: str) -> dict[str, Any]:
    columns = {name: values if name == "site" else np.asarray(values) for name, values in stored.items()}
    for name in set(_DATES) & set(columns):
        columns[name] = columns[name].view(f"datetime64[{unit}]").astype("datetime64[us]")
    return columns


def _store_table(table: pd.DataFrame, array: ToArray) -> dict[str, Any]:
    columns = {name: array(table[name].to_numpy(float).copy()) for name in table}
    return {"dates": pd.DatetimeIndex(table.index).strftime("%Y-%m-%d").tolist(), "columns": columns}


def _restore_table(stored: Mapping[str, Any]) -> pd.DataFrame:
    columns = {name: np.asarray(values) for name, values in stored["columns"].items()}
    return pd.DataFrame(columns, index=pd.DatetimeIndex(stored["dates"], name="date").as_unit("us"))


def _restore_triangle(stored: Mapping[str, Any]) -> Triangle:
    columns = _restore(stored, "D")
    versions = pd.DatetimeIndex(columns.pop("versions"))
    return Triangle(pd.DataFrame(columns), versions)
