"""Turn what the shell delivered into overrides that Hydra's grammar accepts.

Hydra rejects or misreads many plain values: accents, brackets, commas, a region named 007. The key's type
says when a value is text, and text is quoted here. A value in Hydra's own quotes is left to Hydra.
"""

import os
import re
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, get_args, get_origin

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from pinn_sir.commands.runner.arguments import WHERE, Word
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.errors import InputError

_SWEEP_FUNCTION = re.compile(r"(choice|range|glob|sort|shuffle|tag|interval|int|float)\(.*\)")
_HYDRA_ESCAPE = re.compile(r"\\[ ,=:()\[\]{}]")
_INTERPOLATION = re.compile(r"\$\{([\w.]+)(:|\})")
_QUOTED = re.compile(r""" *(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*') *(?=,|$)""")


def to_override(word: Word, schema: Schema) -> str:
    """The override for one run."""
    value = None if word.value is None else _value(word, word.value, schema)
    return str(Word(_prefix(word, schema), _key(word), value))


def to_sweep(word: Word, schema: Schema) -> str:
    """The override for a sweeper, with all the word's values."""
    if _SWEEP_FUNCTION.fullmatch(word.value or ""):
        return str(Word(_prefix(word, schema), _key(word), word.value))
    first, *others = choices(word, schema)
    return ",".join(
        [to_override(first, schema), *(_value(each, each.value or "", schema) for each in others)]
    )


def choices(word: Word, schema: Schema) -> list[Word]:
    """The word once for each value that it sweeps over, or for each end of its interval."""
    value = word.value
    if value is None or word.is_for_hydra or os.path.lexists(os.path.expanduser(value)):
        return [word]
    parsed = _parsed(value)
    if parsed and parsed.is_interval_sweep():
        interval: Any = parsed.value()
        values = [f"{interval.start:.12g}", f"{interval.end:.12g}"]
    elif parsed and parsed.is_sweep_override() and _SWEEP_FUNCTION.fullmatch(value):
        if value.startswith("glob"):
            raise InputError(f"{word}: a sweep needs its values listed, as in seed=0,1,2 or seed=range(3).")
        values = list(parsed.sweep_string_iterator())
    else:
        values = _split(value, keep_spaced=schema.is_text(word.key) or schema.type_of(word.key) is Any)
    if not values:
        raise InputError(f"{word} sweeps over no values.")
    return [replace(word, value=each) for each in values]


def plain_word(override: str, schema: Schema) -> Word:
    """The plainest word that gives this override."""
    word = Word.parse(decoded(override))
    parsed = _parsed(word.value or "")
    read = parsed.value() if parsed and word.value else None
    text = read if isinstance(read, str) and read != "each" else word.value
    plain = Word("" if word.prefix == "++" and schema.is_open(word.key) else word.prefix, word.key, text)
    return plain if to_override(plain, schema) == to_override(word, schema) else word


def exact_text(text: str) -> str:
    """The value that Hydra reads as exactly this text."""
    return _quoted(escaped(text))


def escaped(text: str) -> str:
    """The string that OmegaConf resolves to `text`."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def decoded(text: str) -> str:
    return re.sub(r"_hex_([0-9a-f]+)(?==|$)", lambda match: bytes.fromhex(match[1]).decode(), text)


def _key(word: Word) -> str:
    """Hydra's keys are ASCII names, so any other header travels in hexadecimal."""
    header = word.key.removeprefix(WHERE)
    if header == word.key or (header.isascii() and header.isidentifier()):
        return word.key
    return f"{WHERE}_hex_{header.encode(errors='replace').hex()}"


def _prefix(word: Word, schema: Schema) -> str:
    if not word.prefix and schema.is_open(word.key):
        return "++"
    if word.prefix == "+" and word.key in ("experiment", *schema.options):
        return ""  # A habit of Hydra's users, though the group is already in the defaults.
    return word.prefix


def _value(word: Word, value: str, schema: Schema) -> str:
    kind = schema.type_of(word.key)
    if schema.is_text(word.key):
        return _text(value, schema)
    if word.key.startswith(WHERE):
        return _list(value, schema) if _is_list(value) else _text(value, schema)
    if kind is Any:
        return _untyped(value, schema)
    if get_origin(kind) is list and get_args(kind) == (str,) and not _is_reference(value, schema):
        return _list(value, schema)
    parsed = _parsed(value)
    if parsed is None:
        raise InputError(f'{word}: "{value}" cannot be read as a value. Check its brackets and quotes.')
    if parsed.is_sweep_override():
        cure = ", or write one number without commas" if re.fullmatch(r"\d+(,\d{3})+", value) else ""
        raise InputError(f"{word} gives several values. Add -m to run each of them{cure}.")
    return value


def _untyped(value: str, schema: Schema) -> str:
    """For a key of any type, such as data.path: numbers, lists and dicts as Hydra reads them, else text."""
    parsed = _parsed(value)
    read = parsed.value() if parsed and not parsed.is_sweep_override() else value
    if not isinstance(read, str) and not (isinstance(read, list | dict) and os.path.lexists(value)):
        return value
    return _list(value, schema) if _is_list(value) else _text(value, schema)


def _is_list(value: str) -> bool:
    return value.startswith("[") and value.endswith("]") and not os.path.lexists(value)


def _list(value: str, schema: Schema) -> str:
    """A list of text. Its brackets may be left out."""
    if _is_list(value):
        texts = _split(value[1:-1], keep_spaced=False)
    else:
        texts = [value] if os.path.lexists(value) else _split(value, keep_spaced=True)
    return f"[{','.join(_text(text, schema) for text in texts if text)}]"


def _text(value: str, schema: Schema) -> str:
    if value == "null":
        return value
    if not os.path.lexists(value) and (value[:1] in "\"'" or (os.sep == "/" and _HYDRA_ESCAPE.search(value))):
        parsed = _parsed(value)
        if value and parsed and not parsed.is_sweep_override():
            return value
    if value.startswith("~/"):
        # Shells expand a tilde after `name=` but not after `data.path=`.
        value = os.path.expanduser(value)
    return _quoted(value if _interpolates(value, schema) else escaped(value))


def _is_reference(value: str, schema: Schema) -> bool:
    return value == "null" or (value.startswith("${") and _interpolates(value, schema))


def _interpolates(value: str, schema: Schema) -> bool:
    """Whether ${...} in the value names a resolver or a key, and so is meant for OmegaConf."""
    return any(
        OmegaConf.has_resolver(name) if mark == ":" else schema.type_of(name) or name.startswith("hydra.")
        for name, mark in _INTERPOLATION.findall(value)
    )


def _split(value: str, *, keep_spaced: bool) -> list[str]:
    """Cut at the commas outside quotes and brackets. With `keep_spaced`, "Korea, South" stays whole."""
    parts, start, position, depth = [], 0, 0, 0
    while position < len(value):
        at_item = position == start or value[position - 1] in ",[("
        if at_item and (quoted := _QUOTED.match(value, position)):
            position = quoted.end()
            continue
        character = value[position]
        depth = max(0, depth + (character in "([{") - (character in ")]}"))
        spaced = keep_spaced and re.match(r", +[^ \"']", value[position:])
        if character == "," and not depth and not spaced:
            parts.append(value[start:position].strip())
            start = position + 1
        position += 2 if _HYDRA_ESCAPE.match(value, position) else 1
    return [*parts, value[start:].strip()] if parts else [value]


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.double).with_quotes()


@lru_cache(maxsize=256)
def _parsed(value: str) -> Override | None:
    try:
        return _parser().parse_overrides([f"key={value}"])[0]
    except HydraException:
        return None


@cache
def _parser() -> OverridesParser:
    return OverridesParser.create()
