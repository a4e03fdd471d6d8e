"""The `pinn-sir` entry point. It imports nothing heavy until a command runs."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from importlib.resources import files

import pinn_sir
from pinn_sir.commands.runner import status
from pinn_sir.commands.runner.arguments import parse_arguments
from pinn_sir.commands.runner.interrupts import Interrupted, interruptible
from pinn_sir.commands.runner.terminal import complain
from pinn_sir.errors import InputError, unknown_name

COMMANDS = (
    "fit",
    "read",
    "simulate",
    "estimate",
    "phases",
    "regress",
    "nowcast",
    "forecast",
    "backtest",
    "compare",
)
_HELP_FLAGS = {"-h", "--help"}


def main(arguments: list[str] | None = None) -> int:
    # A name in another script must not end a run on a terminal that cannot show it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        collect_seldom()
    try:
        with interruptible():
            return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except Interrupted as stop:
        complain("Interrupted.", *getattr(stop, "__notes__", ()))
        return stop.status
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return status.CRASHED
    except (InputError, OSError) as error:
        complain(f"Error: {error}", *getattr(error, "__notes__", ()))
        return status.BAD_INPUT


def collect_seldom() -> None:
    """Imports make a million lasting objects. To collect among them, then and on exit, outlasts a fit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _dispatch(arguments: list[str]) -> int:
    command, *rest = arguments or ["--help"]
    if "--version" in arguments:
        print(f"pinn-sir {pinn_sir.__version__}")
        return status.SUCCESS
    if command in _HELP_FLAGS or command == "help":
        return _show_help(rest[0] if rest and rest[0] in COMMANDS else "overview")
    if command.startswith("-") or "=" in command:
        raise InputError(f"The command comes first, as in: pinn-sir fit {command}. See pinn-sir --help.")
    if command not in COMMANDS:
        raise unknown_name("command", command, COMMANDS)
    if _HELP_FLAGS & set(rest):
        return _show_help(command)
    invocation = parse_arguments(command, rest)
    return import_module("pinn_sir.commands.runner.launch").launch(invocation)


def _show_help(topic: str) -> int:
    folder = files("pinn_sir.commands") / "help"
    print(*((folder / f"{name}.txt").read_text("utf-8") for name in (topic, "shared")), sep="\n", end="")
    return status.SUCCESS
