"""Compare and quote the names in a user's file, and collect what the user is told about it."""

import re
import shlex
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_LONGEST_QUOTE = 80


@dataclass
class Remarks:
    """Notes say how a file was understood. Warnings say what may be wrong with the result."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def tidy(cell: object) -> str:
    """A cell as one line of text, without the characters that cannot be seen."""
    if cell is None or cell != cell:
        return ""
    text = str(cell)
    return " ".join((text if text.isprintable() else _INVISIBLE.sub("", text)).split())


def words(name: str) -> list[str]:
    """The words of a name, without case, accents or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return re.findall(r"[^\W_]+|%", unicodedata.normalize("NFC", letters).casefold())


@lru_cache(maxsize=1 << 14)
def phrase(name: str) -> str:
    """The `words` of a name, one space apart."""
    return " ".join(words(name))


@lru_cache(maxsize=1 << 14)
def squash(name: str) -> str:
    """What is left of a name when case, accents, spacing and punctuation do not count."""
    return "".join(words(name))


def same_names(wanted: str, names: Iterable[str]) -> list[str]:
    """The names that `wanted` means: itself if it is there, or else its other spellings."""
    choices, exact, loose = list(names), tidy(wanted), _loosely(wanted)
    return [exact] if exact in choices else [name for name in choices if loose and _loosely(name) == loose]


def _loosely(name: str) -> str:
    """Spreadsheets and command lines turn the code 01 into the number 1."""
    number = re.fullmatch(r"0*(\d+)(\.0)?", name)
    return number[1] if number else squash(name)


def quoted(cell: object) -> str:
    text = tidy(cell)
    return f'"{text}"' if len(text) <= _LONGEST_QUOTE else f'"{text[:_LONGEST_QUOTE]}..."'


def listing(names: Iterable[object], most: int = 12) -> str:
    everything = list(names)
    shown = ", ".join(quoted(name) for name in everything[:most])
    return shown if len(everything) <= most else f"{shown} and {len(everything) - most:,} more"


def setting(key: str, value: object) -> str:
    """An override that can be pasted into a shell."""
    return f"data.{key}={shlex.quote(tidy(value))}"


def labelled(code: str, name: object) -> str:
    """A name beside its code, where the file has one."""
    return f"{name} ({code})" if isinstance(name, str) and name else code


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def people(count: float) -> str:
    """A count as it stands in a message."""
    return f"{count:,.0f}" if abs(count) >= 100 else f"{count:.3g}"
