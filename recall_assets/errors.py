"""The refusal that every part of the package raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or a setting cannot be used. The message names it, the cause and the mend."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: its likely meaning, or else the choices."""
    choices = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), choices, n=1)
    if close:
        return f"Did you mean '{choices[close[0]]}'?"
    return f"Choose from: {', '.join(choices.values())}." if choices else "There is none to choose from."
