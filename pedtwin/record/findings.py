"""The findings in a record, alone and with what people have said of them."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from pedtwin._core import clock
from pedtwin.auditing import standing, verdicts
from pedtwin.auditing.site_log import explained
from pedtwin.auditing.standing import Record, Ruled
from pedtwin.record import series, site_log
from pedtwin.record.store import Store

_STORED = [*verdicts.COLUMNS, "found", "incident", "details"]


def read_found(store: Store, *, withdrawn: bool = False) -> pd.DataFrame:
    """Return the findings before any verdict, by id, the strongest first; or the `withdrawn`."""
    which = "withdrawn NOT NULL" if withdrawn else "withdrawn IS NULL"
    query = f"SELECT * FROM findings WHERE {which} ORDER BY strength DESC, id"
    found = verdicts.table_of(store.execute(query)).astype({"id": int, "incident": "Int64"})
    found = found.set_index("id")[_STORED].rename(columns={"details": "parameters"})
    return found.astype(dict.fromkeys(("sensor", "kind", "summary", "parameters"), "str"))


def write_found(store: Store, found: pd.DataFrame, now: pd.Timestamp) -> None:
    """Store what `read_found` is to return. Any other finding is marked as withdrawn `now`."""
    store.execute(
        "UPDATE findings SET withdrawn = ? WHERE withdrawn IS NULL", [int(now.timestamp())]
    )
    table = found.rename(columns={"parameters": "details"})[_STORED].reset_index(names="id")
    names = ", ".join(f'"{name}"' for name in table)
    store.execute_many(
        f"""INSERT INTO findings ({names}, told) VALUES ({", ".join("?" * table.shape[1])}, 0)
        ON CONFLICT (id) DO UPDATE SET withdrawn = NULL,
            ({names}) = ({", ".join(f'excluded."{name}"' for name in table)})""",
        (list(verdicts.cells(row).values()) for row in table.to_dict("records")),
    )


def next_id(store: Store) -> int:
    """Return an id above all that were given here. A released audit's were large and random."""
    query = "SELECT coalesce(max(id), 0) + 1 FROM findings WHERE id < 1e6"
    return store.execute(query).fetchone()[0]


def record_of(store: Store, sensors: Iterable[str] = ()) -> Record:
    """Return the stored counts of `sensors`, and of the counters that have a verdict."""
    ruled_on = [sensor for (sensor,) in store.execute("SELECT DISTINCT sensor FROM verdicts")]
    return record_with(store, series.read_frame(store, "count", [*sensors, *ruled_on]))


def record_with(store: Store, counts: pd.DataFrame) -> Record:
    """Return `counts` as verdicts see them. A monitor may have scored later hours too."""
    ends = [pd.Timestamp(store.fact("next_hour", 0), unit="s", tz="UTC")]
    if len(counts):
        ends.append(counts.index[-1] + clock.HOUR)
    reach = {
        int(verdict): standing.Reach(pd.Timestamp(end, unit="s", tz="UTC"), is_over)
        for verdict, (end, is_over) in store.fact("reach", {}).items()
    }
    is_watched = store.fact("first_hour") is not None
    return Record(max(ends), store.fact("timezone", "UTC"), counts, reach, is_watched)


def keep_reach(store: Store, ruled: Ruled) -> None:
    """Remember how far the verdicts on lasting faults have come."""
    reach = {
        verdict: [int(extent.end.timestamp()), extent.is_over]
        for verdict, extent in ruled.reach.items()
    }
    store.set_facts(reach=store.fact("reach", {}) | {str(k): v for k, v in reach.items()})


def rule(found: pd.DataFrame, log: pd.DataFrame, entries: pd.DataFrame, record: Record) -> Ruled:
    """Lay the `log` of verdicts and the `entries` of the site log over what was `found`."""
    ruled = standing.ruled(found, log, record)
    return replace(ruled, table=explained(ruled.table, entries, record))


def read_ruled(store: Store) -> Ruled:
    """Return the findings with their verdicts and explanations, the strongest first."""
    log = verdicts.read(store.execute)
    return rule(read_found(store), log, site_log.entries(store), record_of(store))
