"""The type of every config key, read off the dataclasses that the commands register."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

_HYDRA_PATHS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")


@dataclass(frozen=True)
class Schema:
    """Dotted keys and their types, over all options of a command's config groups."""

    root: Any
    types: dict[str, Any]
    # For each config group, the keys of each of its dataclasses.
    options: dict[str, dict[str, dict[str, Any]]]

    @classmethod
    def of(cls, command: str) -> "Schema":
        store = ConfigStore.instance().repo
        root = OmegaConf.get_type(store[f"{command}_schema.yaml"].node)
        types = dict(_keys(root))
        options = {
            group: {
                name.removesuffix("_schema.yaml"): dict(_keys(OmegaConf.get_type(option.node), f"{group}."))
                for name, option in store[group].items()
            }
            for group in types
            if isinstance(store.get(group), dict)
        }
        for group in options.values():
            for keys in group.values():
                types = keys | types
        return cls(root, types | dict.fromkeys(_HYDRA_PATHS, str), options)

    def type_of(self, key: str) -> Any:
        """The key's type without its `| None`. None where the key is unknown."""
        if key in self.types:
            return self.types[key]
        parent = key.rpartition(".")[0]
        holder = self.type_of(parent) if parent else None
        if get_origin(holder) in (dict, list):
            return _bare(get_args(holder)[-1])
        if is_dataclass(holder):
            return dict(_keys(holder)).get(key.rpartition(".")[2])
        return Any if holder in (Any, dict) else None

    def is_text(self, key: str) -> bool:
        return self.type_of(key) in (str, Path)

    def is_open(self, key: str) -> bool:
        """Whether the key is a dict or lies in one, whose names are the user's to choose."""
        parts = key.split(".")
        holders = (self.types.get(".".join(parts[:length])) for length in range(1, len(parts) + 1))
        return any(dict in (holder, get_origin(holder)) for holder in holders)


def _keys(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if not is_dataclass(settings):
        return
    hints = get_type_hints(settings)
    for field in fields(settings):
        kind = _bare(hints[field.name])
        yield prefix + field.name, kind
        yield from _keys(kind, f"{prefix}{field.name}.")


def _bare(kind: Any) -> Any:
    if get_origin(kind) not in (Union, UnionType):
        return kind
    choices = [choice for choice in get_args(kind) if choice is not NoneType]
    return choices[0] if len(choices) == 1 else Any
