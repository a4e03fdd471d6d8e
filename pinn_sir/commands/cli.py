"""The `pinn-sir` entry point. It imports nothing heavy until a command runs."""

import sys
from importlib.resources import files

from pinn_sir.errors import InputError, unknown_name

COMMANDS = ("fit", "read", "simulate", "estimate", "phases", "regress", "forecast", "backtest", "compare")


def main(arguments: list[str] | None = None) -> int:
    command, *overrides = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        if command in ("-h", "--help"):
            return _show_help("overview")
        if command not in COMMANDS:
            raise unknown_name("command", command, COMMANDS)
        if {"-h", "--help"} & set(overrides):
            return _show_help(command)
        from pinn_sir.commands.launch import launch

        return launch(command, overrides)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2


def _show_help(topic: str) -> int:
    print((files("pinn_sir.commands") / "help" / f"{topic}.txt").read_text(encoding="utf-8"), end="")
    return 0
