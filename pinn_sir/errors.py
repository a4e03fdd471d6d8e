"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad data or settings. The message names the place, the cause and the cure."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest one that was meant."""
    choices = list(known)
    nearest = get_close_matches(str(name), choices, n=1)
    guess = f" Did you mean {nearest[0]}?" if nearest else ""
    return InputError(f'Unknown {kind} "{name}".{guess} Choose from: {", ".join(choices)}.')
