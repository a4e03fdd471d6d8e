"""Find fonts for labels that the default font cannot draw, such as Korean and Japanese names."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from functools import cache

from matplotlib import font_manager, rc_context
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
# Plain sans-serif faces of Linux, macOS and Windows, tried before any other font.
_PREFERRED = re.compile(r"Noto Sans|Source Han Sans|Hiragino|Apple SD Gothic|Yu Gothic|Meiryo|Malgun|Nanum")


def supply_fonts(figure: Figure) -> set[str]:
    """Give each label the fonts that it needs. Returns the characters that no font here has."""
    undrawable: set[str] = set()
    for label in figure.findobj(Text):
        if _CONTROLS.search(label.get_text()):
            label.set_text(_CONTROLS.sub(" ", label.get_text()))
        if label.get_text().isascii():
            continue
        missing = frozenset(label.get_text()) - _characters(font_manager.findfont(label.get_fontproperties()))
        if missing := missing - {"\n"}:
            families, left = _fallbacks(missing)
            label.set_fontfamily([*label.get_fontfamily(), *families])
            undrawable |= left
    return undrawable


def pdf_fonts(figure: Figure) -> AbstractContextManager[None]:
    """Embed TrueType fonts (42), as journals ask, unless there are CJK fonts, which matplotlib cannot."""
    has_fallbacks = any(len(label.get_fontfamily()) > 1 for label in figure.findobj(Text))
    return rc_context({"pdf.fonttype": 3 if has_fallbacks else 42})


@cache
def _fallbacks(characters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    families = []
    for family, path in _installed():
        if characters & _characters(path):
            families.append(family)
            characters -= _characters(path)
        if not characters:
            break
    return families, characters


def _installed() -> Iterator[tuple[str, str]]:
    """Upright fonts as (family, file). matplotlib's own list lacks any installed since it was made."""
    manager = font_manager.fontManager
    yield from _upright(manager.ttflist)
    listed = len(manager.ttflist)
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    yield from _upright(manager.ttflist[listed:])


def _upright(fonts: list[font_manager.FontEntry]) -> list[tuple[str, str]]:
    # "Last Resort" has a box for every character, and the cm and STIX fonts are for mathematics.
    usable = [
        (font.name, font.fname)
        for font in fonts
        if font.style == "normal" and font.weight == 400 and not re.match("Last ?Resort|cm|STIX", font.name)
    ]
    return sorted(usable, key=lambda font: (not _PREFERRED.match(font[0]), font))


@cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()
