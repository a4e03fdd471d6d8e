"""report.html: one self-contained page for a reader who did not run the command."""

import base64
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from io import BytesIO
from itertools import groupby
from typing import Any

import pandas as pd
import yaml

from pinn_sir.reporting.glossary import PURPOSES, TERMS
from pinn_sir.storage import plain
from pinn_sir.text_tables import cells_of

# A table of up to this many rows is shown whole.
_WHOLE_ROWS = 60
# Of a longer one, the page shows this many rows at each end.
_END_ROWS = 5
# The most items of a list that are written out.
_LISTED_ITEMS = 12
# Inches. A figure of this width, or more, fills the page. A smaller one keeps the same scale.
_PAGE_WIDTH = 7.2
_NUMBER_OR_DATE = re.compile(r"[-+]?[\d.,]+(e[-+]\d+)?%?|\d{4}-\d\d-\d\d")
# Beside each trend's word, for a reader who cannot tell its colour.
_SIGNS = {"growing": "▲", "likely growing": "△", "unclear": "?", "likely declining": "▽", "declining": "▼"}


@dataclass(frozen=True)
class Picture:
    name: str
    png: bytes
    caption: str
    folded: bool = False

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @property
    def share_of_page(self) -> float:
        from PIL import Image

        image = Image.open(BytesIO(self.png))
        return min(image.width / image.info["dpi"][0] / _PAGE_WIDTH, 1)


def report_page(
    summary: Mapping[str, Any], pictures: list[Picture], tables: Mapping[str, pd.DataFrame], title: str
) -> str:
    # Lists of records are left out: they repeat a table.
    numbers = [
        (name, format_value(value))
        for name, value in flatten(summary["results"], " · ")
        if not (isinstance(value, list) and any(isinstance(item, Mapping) for item in value))
    ]
    captions = [picture.caption for picture in pictures]
    columns = [str(column) for table in tables.values() for column in table.columns]
    vocabulary = "\n".join([*summary["headline"], *captions, *columns, *(name for name, _ in numbers)])
    lines = "\n".join(summary["headline"]).splitlines()
    verdict = next((place for place, line in enumerate(lines) if line.startswith("Verification ")), None)
    end = len(lines) if verdict is None else verdict + 1
    return page_template().render(
        summary,
        title=title,
        purpose=PURPOSES.get(summary["command"], ""),
        trend=summary["results"].get("last_day", {}).get("trend", ""),
        signs=_SIGNS,
        answer=_blocks(lines[:end]),
        particulars=_blocks(lines[end:]),
        states_verdict=verdict is not None,
        pictures=pictures,
        numbers=numbers,
        tables=[_excerpt(name, table) for name, table in tables.items()],
        terms=[(term, meaning) for pattern, term, meaning in TERMS if re.search(pattern, vocabulary, re.M)],
        settings=yaml.safe_dump(summary["config"], allow_unicode=True, sort_keys=False),
    )


def format_value(value: Any) -> str:
    """Four significant digits, and whole numbers in full."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    if isinstance(value, list):
        more = f", and {len(value) - _LISTED_ITEMS} more" if len(value) > _LISTED_ITEMS else ""
        return ", ".join(map(format_value, value[:_LISTED_ITEMS])) + more
    return "" if value is None else str(value)


def formatted_rows(table: pd.DataFrame) -> list[list[str]]:
    return [[format_value(plain(cell)) for cell in row] for row in table.itertuples(False)]


def _blocks(lines: list[str]) -> Iterator[tuple[str, Any]]:
    """Each sentence, and each table that was laid out with spaces for the terminal, after its HTML tag."""
    for is_table, run in groupby(lines, lambda line: "  " in line.strip()):
        block = list(run)
        if not is_table:
            yield from (("p", line) for line in block)
        else:
            yield ("table", cells) if (cells := cells_of(block)) else ("pre", "\n".join(block))


def flatten(nested: Mapping[str, Any], separator: str = ".", prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in nested.items():
        if isinstance(value, Mapping):
            yield from flatten(value, separator, f"{prefix}{name}{separator}")
        else:
            yield prefix + name, value


def _excerpt(name: str, table: pd.DataFrame) -> dict[str, Any]:
    whole = len(table) <= _WHOLE_ROWS
    parts = [table] if whole else [table.head(_END_ROWS), table.tail(_END_ROWS)]
    return {
        "name": name,
        "length": len(table),
        "is_brief": len(table) <= 2 * _END_ROWS or (whole and not {"date", "t"} & set(table.columns)),
        "columns": list(table.columns),
        "is_text": [table[column].dtype.kind not in "iuf" for column in table.columns],
        "parts": [formatted_rows(part) for part in parts],
    }


@cache
def page_template() -> Any:
    import jinja2

    source = (files("pinn_sir.reporting") / "report.html.j2").read_text(encoding="utf-8")
    engine = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    engine.filters["value"] = format_value
    engine.tests["heading"] = lambda row: not any(map(_NUMBER_OR_DATE.fullmatch, row))
    return engine.from_string(source)
