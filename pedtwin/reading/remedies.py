"""The options that a message offers. Where a read fails, each is tried before it is offered."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from pedtwin._core.console import collect_notes
from pedtwin._core.text import many
from pedtwin.errors import DataError
from pedtwin.reading.options import ReadOptions

Remedy = Mapping[str, Any]
"""Options to set together, by their names after `data.`."""

_MAX_TRIALS = 8  # each reads the whole file again


class ChoiceError(DataError):
    """A file can be read in several ways, and the user must choose. `remedies` are the choices."""

    def __init__(self, cause: str, *remedies: Remedy) -> None:
        self.cause, self.remedies = cause, remedies
        offers = " or ".join(map(_as_options, remedies))
        super().__init__(f"{cause}; try {offers}" if remedies else cause)


def with_tried_remedies(
    error: ChoiceError, options: ReadOptions, read: Callable[[ReadOptions], pd.DataFrame]
) -> str:
    """Return the error's message with the remedies that work, and what each makes of the file.

    Args:
        read: Gives `time`, `sensor` and `count` by the options. Where it asks for a further choice,
            the remedies are tried together.
    """
    waiting, working, failing = deque(error.remedies), [], []
    for _ in range(_MAX_TRIALS):
        if not waiting:
            break
        remedy = waiting.popleft()
        try:
            with collect_notes():
                rows = read(_changed(options, remedy)).dropna(subset="count")
        except DataError as further:
            if isinstance(further, ChoiceError):
                waiting += [{**remedy, **more} for more in further.remedies if more != remedy]
            failing.append(f"{_as_options(remedy)} is not enough: {further}")
            continue
        if len(rows):
            total, counters = rows["count"].astype(float).sum(), rows["sensor"].nunique()
            working.append(
                f"{_as_options(remedy)} gives {total:,.0f} at {many(counters, 'counter')} from "
                f"{rows['time'].min():%Y-%m-%d %H:%M} UTC"
            )
    return "; ".join([error.cause, *(working or failing[:1])])


def _changed(options: ReadOptions, remedy: Remedy) -> ReadOptions:
    changes: dict[str, Any] = {"columns": dict(options.columns)}
    for name, value in remedy.items():
        section, _, key = name.rpartition(".")
        (changes[section] if section else changes)[key] = value
    return options.model_copy(update=changes)


def _as_options(remedy: Remedy) -> str:
    return " ".join(option(name, value) for name, value in remedy.items())


def omitted_zeros(regained: float) -> str:
    """Return the end of a note on absent rows, if taking them for zeros would keep any counts."""
    offer = f"; if absent rows are zeros, data.omits_zeros=true keeps their {regained:,.0f} counts"
    return offer if regained else ""


def option(name: str, value: Any) -> str:
    """Return `data.name=value`, quoted so that it can be pasted into a shell."""
    text = f"data.{name}={_in_hydra_syntax(value)}"
    if re.fullmatch(r"[\w.=]+", text):
        return text
    return '"' + re.sub(r'["$`]', r"\\\g<0>", text) + '"'


def _in_hydra_syntax(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"[{','.join(map(_in_hydra_syntax, value))}]"
    is_word = re.fullmatch(r"(?!(true|false|null|inf|nan)$)[a-z]\w*", value, re.ASCII | re.I)
    return value if is_word else "'" + value.replace("'", "\\'") + "'"
