"""Write docs/api.md from the docstrings of the public names and of their results.

python scripts/api_reference.py
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, get_args, get_type_hints

import pinn_sir

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
INTRODUCTION = """# API reference

`scripts/api_reference.py` makes this page from the docstrings. The examples assume `import pinn_sir, torch`,
and that of a member goes on from its class's. The tests run them.
Results are returned by the functions: do not build them yourself."""
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Examples?):\n", re.MULTILINE)


def documented() -> dict[str, Any]:
    """Each public name, each result's class, and its public members: those with an example."""
    public = {name: getattr(pinn_sir, name) for name in pinn_sir.__all__}
    functions = {name: value for name, value in public.items() if not inspect.isclass(value)}
    results = {kind.__name__: kind for function in functions.values() for kind in _results_of(function)}
    found = dict(functions)
    for name, kind in sorted((public | results).items()):
        if inspect.isclass(kind):
            found |= {name: kind} | {f"{name}.{member}": value for member, value in _members_of(kind)}
    return found


def docstring(value: Any) -> str:
    text = inspect.cleandoc(value.__doc__ or "")
    # A dataclass with no docstring is given its signature as one.
    return "" if inspect.isclass(value) and text.startswith(f"{value.__name__}(") else text


def page() -> str:
    parts = [INTRODUCTION]
    for name, value in documented().items():
        parts.append(f"{'###' if '.' in name else '##'} `{name}`")
        if callable(value) and (name in pinn_sir.__all__ or "." in name) and name != "InputError":
            parts.append(f"```text\n{_signature(name, value)}\n```")
        prose, *sections = _SECTION.split(docstring(value))
        parts += [prose.strip(), *map(_section, sections[::2], sections[1::2])]
    return "\n\n".join(filter(None, parts)) + "\n"


def _is_ours(value: Any) -> bool:
    return getattr(value, "__module__", "").startswith("pinn_sir.")


def _results_of(function: Any) -> list[type]:
    returned = get_type_hints(function).get("return")
    return [kind for kind in (returned, *get_args(returned)) if inspect.isclass(kind) and _is_ours(kind)]


def _members_of(kind: type) -> Iterator[tuple[str, Any]]:
    members = {
        name: value for base in reversed(kind.__mro__) if _is_ours(base) for name, value in vars(base).items()
    }
    for name, value in sorted(members.items()):
        is_code = inspect.isfunction(value) or isinstance(value, property | cached_property)
        if is_code and not name.startswith("_") and ">>>" in (value.__doc__ or ""):
            yield name, value


def _signature(name: str, function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    text = re.sub(r"<(?:function |class .)(\w+).*?>", r"\1", f"{name}{inspect.Signature(bare)}")
    return textwrap.fill(text, 110, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def _section(title: str, indented: str) -> str:
    body = textwrap.dedent(indented).strip()
    if title.startswith("Example"):
        return f"```pycon\n{body}\n```"
    if title == "Returns":
        return f"**Returns:** {body}"
    return f"**{title}:**\n\n" + re.sub(r"^(\*{0,2}\w[\w, ]*):", r"- `\1`:", body, flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
