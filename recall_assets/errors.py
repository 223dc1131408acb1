"""The refusal that every part of the package raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """A file or a setting cannot be used. The message names it, the cause and the mend."""


class SourceRowError(InputError):
    """A pair cannot be used. Its arguments are a message with `{row}` in it, and the source's row."""

    def __str__(self) -> str:
        return str(self.args[0]).format(row=self.args[1])


@contextmanager
def numbered_as(rows: Any) -> Iterator[None]:
    """For work on some of the source's rows, so that a refusal has the user's number for a row."""
    try:
        yield
    except SourceRowError as error:
        raise SourceRowError(error.args[0], rows[error.args[1]]) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: its likely meaning, or else the choices."""
    choices = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), choices, n=1)
    if close:
        return f"Did you mean '{choices[close[0]]}'?"
    return f"Choose from: {', '.join(choices.values())}." if choices else "There is none to choose from."
