"""Faults that a user can mend. Each message is one line that names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["CheckpointError", "ConfigError", "DataError", "PedtwinError"]

_MAX_CHOICES = 12


class PedtwinError(Exception):
    """Base class. The command line prints these without a traceback."""


class ConfigError(PedtwinError, ValueError):
    """An option is unknown, out of range or at odds with another."""


class DataError(PedtwinError, ValueError):
    """An input file is absent, unreadable or unfit for the job."""


class CheckpointError(PedtwinError):
    """A checkpoint or run folder cannot be used."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about the unknown `word`: the nearest choice, or a list."""
    known = sorted(choices)
    close = get_close_matches(word, known, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    if not known:
        return "leave it out"
    more = ", ..." if len(known) > _MAX_CHOICES else ""
    return f"choose from {', '.join(known[:_MAX_CHOICES])}{more}"


def first_line(error: BaseException) -> str:
    """Return the gist of another library's exception, to quote in one of ours."""
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
