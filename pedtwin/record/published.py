"""A record's figures, with its named groups and the rows that its frozen years keep."""

from collections.abc import Iterable, Mapping

import pandas as pd

from pedtwin.auditing import assurance
from pedtwin.errors import ConfigError
from pedtwin.figures.growth import ALL
from pedtwin.figures.history import History
from pedtwin.figures.tables import FROZEN_TABLES, Figures
from pedtwin.record import findings, series, years
from pedtwin.record.repairs import Repairer
from pedtwin.record.site_log import counter_called
from pedtwin.record.store import Store

Groups = dict[str, list[str]]

_TIMES = dict.fromkeys(("start", "end"), "datetime64[s, UTC]")
_INCIDENT_COLUMNS = {"incident": "int", "kind": "str", **_TIMES}
_INCIDENT_COLUMNS |= {"counters": "int", "findings": "int", "summary": "str"}
_EVENT_COLUMNS = {**_TIMES, "size": "float", "counters": "int", "summary": "str"}


def read_history(store: Store) -> History:
    """Return the record with the verdicts that stand. Nothing is locked during the repair."""
    with store.transaction(write=False):
        grid = series.read_frame(store, "count")
        ruled = findings.read_ruled(store)
        repairer = Repairer.read(store, grid)
        expected = series.read(store, "expected", grid.index, grid.columns)
    return History(repairer(ruled), ruled.table, expected, repairer.channels)


def read_incidents(store: Store) -> pd.DataFrame:
    """Return them as `join_incidents` does. Earlier releases joined none."""
    return _stored_or_empty(store, "incidents", _INCIDENT_COLUMNS)


def read_events(store: Store) -> pd.DataFrame:
    """Return them as `Analysis` has them. Earlier releases kept none."""
    return _stored_or_empty(store, "events", _EVENT_COLUMNS)


def read_weeks(store: Store) -> pd.DataFrame:
    """Return them as `assurance.weeks` does."""
    if (table := series.read_table(store, "weeks")) is not None:
        return table
    grid = series.read_frame(store, "count")
    zone = store.fact("timezone", "UTC")
    return assurance.weeks(grid, zone, store.fact("holidays"))


def _stored_or_empty(store: Store, name: str, columns: dict[str, str]) -> pd.DataFrame:
    table = series.read_table(store, name)
    return pd.DataFrame(columns=list(columns)).astype(columns) if table is None else table


def read_frozen(store: Store) -> dict[str, pd.DataFrame]:
    """Return the rows of each table as they were when their years were frozen."""
    tables = {}
    for name in FROZEN_TABLES:
        parts = [series.read_table(store, f"{name} {year}") for year in years.frozen(store)]
        if kept := [part for part in parts if part is not None]:
            tables[name] = pd.concat(kept, ignore_index=True)
    return tables


def keep(store: Store, figures: Figures, year: int) -> None:
    """Store a year's rows as it is frozen, in the caller's transaction."""
    for name in FROZEN_TABLES:
        table = getattr(figures, name)
        series.write_table(store, f"{name} {year}", table[table["period"].str[:4] == str(year)])


def ids_of(counters: Iterable[str], names: pd.Series) -> list[str]:
    """Return the ids of counters that are given by their id or their name."""
    known = {str(sensor): name for sensor, name in names.items()}
    return [counter_called(str(counter), known) for counter in counters]


def checked_groups(groups: Mapping[str, Iterable[str]], names: pd.Series) -> Groups:
    """Return the ids in each group."""
    if ALL in groups:
        raise ConfigError(f"The group '{ALL}' is the whole network; give yours another name")
    return {group: ids_of(counters, names) for group, counters in groups.items()}
