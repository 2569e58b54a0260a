"""Errors that are shown to a person as they stand: what, where, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class DaqError(Exception):
    """A job that could not be done. The command line exits with status 1."""


class InputError(DaqError, ValueError):
    """Bad usage, config or file. The command line exits with status 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or all of them where none is near."""
    known = sorted(choices)
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none."
