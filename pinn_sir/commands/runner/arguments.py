"""Sort a command line into Hydra's flags and the user's key=value words."""

import argparse
import os
import re
import shlex
from dataclasses import dataclass, replace
from typing import NoReturn

from pinn_sir.errors import InputError

# What follows is a header of the user's file, in any script.
WHERE = "data.where."
_KEY = rf"{re.escape(WHERE)}[^=]+|[A-Za-z_][\w-]*(?:[./@][\w-]+)*"
_WORD = re.compile(rf"(\+{{0,2}}|~)({_KEY})=(.*)|(~)({_KEY})", re.DOTALL | re.ASCII)


@dataclass(frozen=True)
class Word:
    """One override as the shell delivered it, with none of Hydra's quoting added."""

    prefix: str
    key: str
    value: str | None

    @classmethod
    def parse(cls, text: str) -> "Word":
        match = _WORD.fullmatch(text)
        if not match:
            raise InputError(
                f'"{text}" is not of the form key=value. Put no space around the = sign, '
                'and quote a value that holds spaces: data.path="my cases.csv"'
            )
        return cls(match[1] or match[4] or "", match[2] or match[5], match[3])

    def __str__(self) -> str:
        return self.prefix + self.key + ("" if self.value is None else f"={self.value}")

    @property
    def is_for_hydra(self) -> bool:
        """Whether it says where or how to run, and so cannot change a result."""
        return self.key.startswith(("hydra.", "hydra/"))

    @property
    def is_interval(self) -> bool:
        return bool(re.fullmatch(r"(\w+\(.*)?interval\(.*\)", self.value or ""))


@dataclass(frozen=True)
class Invocation:
    command: str
    words: tuple[Word, ...] = ()
    # The DIR... of `compare`.
    folders: tuple[str, ...] = ()
    multirun: bool = False
    config_dir: str | None = None
    config_name: str | None = None
    # Hydra's flags for printing the config.
    cfg: str | None = None
    package: str | None = None
    resolve: bool = False

    def value_of(self, key: str) -> str | None:
        return next((word.value for word in reversed(self.words) if word.key == key), None)

    def adding(self, *words: Word) -> "Invocation":
        return replace(self, words=(*self.words, *words))

    def without(self, *keys: str) -> "Invocation":
        return replace(self, words=tuple(word for word in self.words if word.key not in keys))

    def results_only(self) -> "Invocation":
        return replace(self, words=tuple(word for word in self.words if not word.is_for_hydra))

    def arguments(self) -> list[str]:
        """What `parse_arguments` would turn into this run."""
        flags = {"--config-dir": self.config_dir, "--config-name": self.config_name}
        named = [part for flag, value in flags.items() if value for part in (flag, value)]
        return [*(["-m"] if self.multirun else []), *named, *self.folders, *map(str, self.words)]

    def command_line(self) -> str:
        """The command that gives the same results again, in a fresh folder."""
        return shlex.join(["pinn-sir", self.command, *self.results_only().arguments()])


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def parse_arguments(command: str, arguments: list[str]) -> Invocation:
    parser = _Parser(prog=f"pinn-sir {command}", add_help=False, allow_abbrev=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-cd", "--config-dir")
    parser.add_argument("-cn", "--config-name")
    parser.add_argument("-c", "--cfg", choices=["job", "hydra", "all"])
    parser.add_argument("-p", "--package")
    parser.add_argument("--resolve", action="store_true")
    known, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        parser.error(f"unknown option {unknown[0]}. Settings are written key=value, as in seed=1")
    flags = vars(known)
    texts = flags.pop("words") or []
    is_folder = {
        text: os.path.isdir(text) or not _WORD.fullmatch(text) for text in texts if command == "compare"
    }
    words = tuple(Word.parse(text) for text in texts if not is_folder.get(text))
    return Invocation(command, words, tuple(filter(is_folder.get, texts)), **flags)
