"""Keeps the site log: what people know of the streets and the devices."""

import time
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pedtwin.auditing import verdicts
from pedtwin.errors import ConfigError, suggest
from pedtwin.reading.site_log import COLUMNS, problem_with
from pedtwin.record.store import Store


def trail(store: Store) -> pd.DataFrame:
    """Return the whole log by id. `stands` is false for a removal, and for what it removed."""
    return verdicts.read_log(store.execute, "site_log").astype({"count": float})


def entries(store: Store) -> pd.DataFrame:
    """Return the entries that stand, by id."""
    log = trail(store)
    return log.loc[log["stands"], COLUMNS]


def add(
    store: Store, entry: Mapping[Any, Any], names: Mapping[str, str], author: str, file: str = ""
) -> int:
    """Store an entry in the caller's transaction, unless it stands already, and return its id.

    Args:
        entry: Has the `COLUMNS`. Its `sensor` is an id or a name, or empty for the whole city.
        names: Of the counters, by id.
    """
    if problem := problem_with(entry):
        raise ConfigError(f"The entry's {problem[0]} {problem[1]}")
    sensor = counter_called(entry["sensor"], names) if entry["sensor"] else ""
    row = verdicts.cells({name: entry[name] for name in COLUMNS} | {"sensor": sensor})
    same = " AND ".join(f'"{name}" IS ?' for name in row)
    query = f"""SELECT id FROM site_log WHERE {same} AND undoes IS NULL
        AND id NOT IN (SELECT undoes FROM site_log WHERE undoes NOT NULL)"""
    if twin := store.execute(query, list(row.values())).fetchone():
        return twin[0]
    values = int(time.time()), author, *row.values(), file
    query = "INSERT INTO site_log VALUES (NULL, ?, ?, NULL, ?, ?, ?, ?, ?, ?, ?)"
    return store.execute(query, values).lastrowid or 0


def add_file(
    store: Store, table: pd.DataFrame, names: Mapping[str, str], author: str, file: str
) -> list[int]:
    """Store the entries of a file, in place of those that a file of that name gave before."""
    numbers = [add(store, entry, names, author, file) for entry in table.to_dict("records")]
    log = trail(store)
    for number in log.index[log["stands"] & (log["file"] == file)].difference(numbers):
        remove(store, int(number), author)
    return numbers


def remove(store: Store, number: int, author: str) -> None:
    """Take an entry back, in the caller's transaction."""
    if number not in entries(store).index:
        raise ConfigError(f"No entry {number} stands in the site log; list the entries again")
    query = """INSERT INTO site_log
        SELECT NULL, ?, ?, id, kind, sensor, start, "end", count, note, file
        FROM site_log WHERE id = ?"""
    store.execute(query, [int(time.time()), author, int(number)])


def counter_called(given: str, names: Mapping[str, str]) -> str:
    """Return the id of the counter that has this id, or else this name."""
    if given in names:
        return given
    named = [sensor for sensor, name in names.items() if name.casefold() == given.casefold()]
    if given and len(named) > 1:
        raise ConfigError(f"Several counters are called '{given}'; give {' or '.join(named)}")
    if not (given and named):
        known = [*names, *filter(None, names.values())]
        raise ConfigError(f"Unknown counter '{given}'; {suggest(given, known)}")
    return named[0]
