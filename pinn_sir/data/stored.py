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
_TRIANGLE_DATES = ("date", "report_date")
_READINGS = ("readings", "reading_versions")
_ROW_DATES = ("date", "as_of")
ToArray: TypeAlias = Callable[[np.ndarray], Any]


def to_record(cases: Cases, array: ToArray = np.asarray) -> dict[str, Any]:
    """`array` turns each NumPy array into what the file stores, as `torch.from_numpy` does."""
    return {
        **plain({name: getattr(cases, name) for name in (*_VALUES, *_TUPLES, "unreported", "waned")}),
        "table": _store_table(cases.table, array),
        "earlier_rows": None if cases.earlier_rows is None else _store_table(cases.earlier_rows, array),
        "repairs": plain([asdict(repair) for repair in cases.repairs]),
        "triangles": {name: _store_triangle(triangle, array) for name, triangle in cases.triangles.items()},
        **{
            key: {name: _store_rows(rows, array) for name, rows in getattr(cases, key).items()}
            for key in _READINGS
        },
        "readings_step": plain(cases.readings_step),
        "coverage": None if cases.coverage_versions is None else _store_rows(cases.coverage_versions, array),
    }


def from_record(record: Mapping[str, Any]) -> Cases:
    """The record's arrays may be NumPy's or torch's. Early records lack the later keys."""
    simple: dict[str, Any] = {name: record[name] for name in _VALUES} | {
        name: tuple(record[name]) for name in _TUPLES
    }
    simple |= {
        key: {name: _restore_rows(rows) for name, rows in record.get(key, {}).items()} for key in _READINGS
    }
    return Cases(
        _restore_table(record["table"]),
        earlier_rows=record["earlier_rows"] and _restore_table(record["earlier_rows"]),
        repairs=tuple(Repair(**repair) for repair in record["repairs"]),
        unreported={series: tuple(dates) for series, dates in record["unreported"].items()},
        triangles={name: _restore_triangle(stored) for name, stored in record.get("triangles", {}).items()},
        waned=record.get("waned", {}),
        readings_step=record.get("readings_step", {}),
        coverage_versions=_restore_rows(record["coverage"]) if record.get("coverage") else None,
        **simple,
    )


def _store_rows(rows: pd.DataFrame, array: ToArray) -> dict[str, Any]:
    """Dates become microseconds since 1970, and sites stay text."""
    columns = {
        name: rows[name].to_numpy("datetime64[us]").view(np.int64)
        if name in _ROW_DATES
        else rows[name].to_numpy()
        for name in rows
    }
    return {
        name: values.tolist() if name == "site" else array(values.copy()) for name, values in columns.items()
    }


def _restore_rows(stored: Mapping[str, Any]) -> pd.DataFrame:
    rows = pd.DataFrame(
        {name: values if name == "site" else np.asarray(values) for name, values in stored.items()}
    )
    return rows.assign(
        **{name: rows[name].to_numpy().view("datetime64[us]") for name in _ROW_DATES if name in rows}
    )


def _store_table(table: pd.DataFrame, array: ToArray) -> dict[str, Any]:
    columns = {name: array(table[name].to_numpy(float).copy()) for name in table}
    return {"dates": plain(list(table.index)), "columns": columns}


def _restore_table(stored: Mapping[str, Any]) -> pd.DataFrame:
    columns = {name: np.asarray(values) for name, values in stored["columns"].items()}
    return pd.DataFrame(columns, index=pd.DatetimeIndex(stored["dates"], name="date").as_unit("us"))


def _store_triangle(triangle: Triangle, array: ToArray) -> dict[str, Any]:
    dates = {name: triangle.changes[name] for name in _TRIANGLE_DATES} | {"versions": triangle.versions}
    days = {
        name: values.to_numpy().astype("datetime64[D]").astype(np.int64) for name, values in dates.items()
    }
    columns = days | {"count": triangle.changes["count"].to_numpy(float).copy()}
    return {name: array(values) for name, values in columns.items()}


def _restore_triangle(stored: Mapping[str, Any]) -> Triangle:
    def dates(name: str) -> np.ndarray:
        return np.asarray(stored[name]).astype("datetime64[D]").astype("datetime64[us]")

    columns = {name: dates(name) for name in _TRIANGLE_DATES} | {"count": np.asarray(stored["count"])}
    return Triangle(pd.DataFrame(columns), pd.DatetimeIndex(dates("versions")))
