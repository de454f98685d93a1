"""The years that are frozen as published, and the trail of who froze or reopened each."""

import time

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import as_given, span
from pedtwin.errors import ConfigError
from pedtwin.record import series
from pedtwin.record.store import Store

FROZEN, REOPENED = "frozen", "reopened"


def trail(store: Store) -> pd.DataFrame:
    """Return `time`, `author`, `year`, `action` and `note` by id."""
    table = verdicts.table_of(store.execute("SELECT * FROM years ORDER BY id"))
    return table.astype({"year": int}).set_index("id")


def frozen(store: Store) -> list[int]:
    """Return the local years that are frozen now."""
    latest = dict(store.execute("SELECT year, action FROM years ORDER BY id"))
    return sorted(year for year, action in latest.items() if action == FROZEN)


def frozen_hours(store: Store, times: pd.Index) -> np.ndarray:
    """Mark [T] those of the UTC `times` that lie in a frozen year."""
    local = clock.wall_clock(pd.DatetimeIndex(times), store.fact("timezone", "UTC"))
    return np.asarray(local.year.isin(frozen(store)))


def freeze(store: Store, year: int, author: str, note: str) -> None:
    """Mark a year as frozen, in the caller's transaction. Freezing twice is freezing once."""
    _check_is_over(store, year)
    if year not in frozen(store):
        _append(store, year, FROZEN, author, note)


def reopen(store: Store, year: int, author: str, note: str) -> None:
    """Let a frozen year change again. It waits for any update, and has its own transaction."""
    with store.updating(), store.transaction():
        if year not in frozen(store):
            which = ", ".join(map(str, frozen(store))) or "none"
            raise ConfigError(f"{year} is not frozen; the frozen years are: {which}")
        _append(store, year, REOPENED, author, note)


def notes_on(store: Store, given: pd.DataFrame) -> list[str]:
    """Say which of the `given` verdicts, by id, reach into a frozen year."""
    zone = store.fact("timezone", "UTC")
    notes = []
    for number, verdict in given.to_dict("index").items():
        start, end = (edge.tz_convert(zone) for edge in span(as_given(verdict)))
        notes += [
            f"Verdict {number} changes nothing in {year} until that year is reopened"
            for year in frozen(store)
            if start.year <= year <= (end - clock.HOUR).year
        ]
    return notes


def _append(store: Store, year: int, action: str, author: str, note: str) -> None:
    row = int(time.time()), author, year, action, note
    store.execute("INSERT INTO years VALUES (NULL, ?, ?, ?, ?, ?)", row)


def _check_is_over(store: Store, year: int) -> None:
    hours = series.hours(store)
    if not len(hours):
        raise ConfigError("The record has no counts yet; add them before you freeze a year")
    # An export often lacks the last hours of its last day.
    edges = pd.DatetimeIndex([hours[0], hours[-1], hours[-1] + pd.Timedelta(days=1)])
    first, last, beyond = clock.wall_clock(edges, store.fact("timezone"))
    if not first.year <= year < beyond.year:
        raise ConfigError(
            f"The counts run from {first:%Y-%m-%d} to {last:%Y-%m-%d}, so {year} is not a year "
            "that they have finished; freeze another, or add the rest of its counts first"
        )
