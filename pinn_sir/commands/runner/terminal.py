"""Print to the terminal."""

import re
import sys
from collections.abc import Mapping
from typing import Any

# Text from a user's file must not move the cursor or recolour the terminal.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# The most repairs that are printed. More would push the answer off the screen.
_MOST_REPAIRS = 8


def say(*lines: str) -> None:
    print(_inert("\n".join(lines)), flush=True)


def complain(*lines: str) -> None:
    print(_inert("\n".join(lines)), file=sys.stderr, flush=True)


def describe(summary: Mapping[str, Any]) -> list[str]:
    """What a finished run has to say, with the answer first."""
    repairs = [f"Repair {each['date']} ({each['series']}): {each['message']}" for each in summary["repairs"]]
    if summary["command"] != "read" and len(repairs) > _MOST_REPAIRS:
        repairs = [
            f"{len(repairs) - _MOST_REPAIRS} more repairs are in report.html.",
            *repairs[-_MOST_REPAIRS:],
        ]
    return [
        *summary["headline"],
        *(f"Note: {note}" for note in (summary["data"] or {}).get("notes", ())),
        *repairs,
        *(f"Warning: {warning}" for warning in summary["warnings"]),
    ]


def where_results_are(folder: object) -> str:
    return f"Results are in {folder} (open report.html)"


def _inert(text: str) -> str:
    return _CONTROLS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
