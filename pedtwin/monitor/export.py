"""The cleaned counts of the hours that a monitor has watched, as CSV."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pedtwin._core.storage import write_table
from pedtwin.auditing.corrections import ABSENT, FLAGS, GAP, OK, SUSPECT
from pedtwin.auditing.standing import Ruled, span
from pedtwin.auditing.table import fault_of
from pedtwin.record import counts, findings, series
from pedtwin.record.repairs import Repairer
from pedtwin.record.series import HOUR
from pedtwin.record.store import Store

Repair = Literal["suspect", "confirmed"]

_ROWS_AT_ONCE = 50_000
_COLUMNS = ["time", "sensor", "name", "count", "observed", "flag"]
_FLAGS = np.array(["missing" if flag in ("gap", "absent") else flag for flag in FLAGS], object)


@dataclass(frozen=True)
class _Scored:
    """[T, N] what the detector made of each hour. They are NaN or false where it was not asked."""

    is_scored: np.ndarray
    counts: np.ndarray
    believed: np.ndarray
    suspect: np.ndarray


def export_counts(store: Store, path: Path, repair: Repair = "suspect") -> None:
    """Write `time,sensor,name,count,observed,flag`. The figures are the record's own.

    Args:
        repair: `suspect` also replaces what the detector suspects, and has the run's counters.
            `confirmed` replaces only what is certain or confirmed, and has all counters.
    """
    write_table(path, _pieces(store, "confirmed" if store.fact("run") is None else repair))


def _pieces(store: Store, repair: Repair) -> Iterator[pd.DataFrame]:
    """Yield the export in pieces, the first of which has only its header."""
    with store.transaction(write=False):
        recorded, first_hour = series.read_frame(store, "count"), store.fact("first_hour", 0)
        names, times = _names(store), _times(store, recorded)
        scored = _read_scored(store, times, len(names))
        # Today's hours are scored, but not yet in the record.
        grid = recorded.reindex(index=times, columns=list(names)).astype("float32")
        is_recorded = times.isin(recorded.index)
        grid[~is_recorded] = scored.counts[~is_recorded]
        repairer, ruled = Repairer.read(store, grid), findings.read_ruled(store)
    yield pd.DataFrame(columns=_COLUMNS)
    if grid.empty:
        return

    ruled = _as_far_as_seen(ruled, recorded)
    if repair == "suspect":
        ruled = replace(ruled, table=ruled.table[ruled.table["applies"]])
    repaired = repairer(ruled)
    observed = np.where(scored.is_scored, scored.counts, repaired.raw)
    is_missing, is_ok = np.isnan(observed), repaired.flags == OK
    is_in_service = repaired.flags != ABSENT
    flags = np.where(is_ok & scored.suspect & ~_dismissed(ruled, grid), SUSPECT, repaired.flags)
    flags[is_missing] = GAP
    cleaned = np.where(is_ok, observed, repaired.counts)
    takes_belief = np.isnan(cleaned) & is_in_service
    shown = scored.is_scored
    if repair == "suspect":
        takes_belief |= is_missing | (flags == SUSPECT)
    else:
        is_watched = is_recorded & (times >= pd.Timestamp(first_hour, unit="s", tz="UTC"))
        shown = shown | (is_watched[:, None] & (is_in_service | ~is_missing))
    cleaned = np.where(takes_belief, scored.believed, cleaned)

    step, labels = max(_ROWS_AT_ONCE // len(names), 1), np.array(list(names.values()), object)
    for start in range(0, len(times), step):
        rows, columns = np.nonzero(shown[start : start + step])
        cells = start + rows, columns
        values = (
            times[start + rows],
            grid.columns[columns],
            labels[columns],
            pd.array(cleaned[cells].round(), "Int64"),
            pd.array(observed[cells].round(), "Int64"),
            _FLAGS[flags[cells]],
        )
        yield pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))


def _names(store: Store) -> dict[str, str]:
    """Return the names by id: first the scored counters in their order, and then the others."""
    names = dict(store.execute("SELECT sensor, name FROM counters ORDER BY id"))
    for sensor, name in counts.read_counters(store)["name"].sort_index().items():
        names.setdefault(sensor, name)
    return names


def _times(store: Store, recorded: pd.DataFrame) -> pd.DatetimeIndex:
    """Return the hours from the first that is scored or `recorded` to the last."""
    edges = []
    if first_hour := store.fact("first_hour"):
        edges += [first_hour, store.fact("next_hour", first_hour)]
    if len(recorded):
        edges += [int(recorded.index[0].timestamp()), int(recorded.index[-1].timestamp()) + HOUR]
    return series.times_between(min(edges, default=0), max(edges, default=0))


def _read_scored(store: Store, times: pd.DatetimeIndex, counters: int) -> _Scored:
    """Read the table `readings`. The number that it gives a counter is that counter's column."""
    parts = np.full((3, len(times), counters), np.nan, np.float32)
    cursor = store.execute("SELECT time, counter, count, believed, suspect FROM readings")
    while rows := cursor.fetchmany(_ROWS_AT_ONCE):
        time, counter, *values = np.array(rows, float).T
        parts[:, (time - times[0].timestamp()).astype(int) // HOUR, counter.astype(int)] = values
    counted, believed, suspect = parts
    return _Scored(~np.isnan(suspect), counted, believed, suspect > 0)


def _as_far_as_seen(ruled: Ruled, recorded: pd.DataFrame) -> Ruled:
    """End the certain findings with the record, since nobody has looked at the hours after it."""
    table = ruled.table
    lasts = table["end"].isna() & (table["verdict"] == "")
    if recorded.empty or not lasts.any():
        return ruled
    lasts &= np.array([fault_of(row).is_certain for row in table.to_dict("records")])
    end = recorded.index[-1] + pd.Timedelta(seconds=HOUR)
    return replace(ruled, table=table.assign(end=table["end"].mask(lasts, end)))


def _dismissed(ruled: Ruled, grid: pd.DataFrame) -> np.ndarray:
    """Mark [T, N] the hours whose counts a person has ruled to be true."""
    dismissed = np.zeros(grid.shape, bool)
    for row in ruled.dismissed.to_dict("records"):
        start, end = span(row)
        hours = (grid.index >= start) & (grid.index < end)
        dismissed[np.ix_(hours, grid.columns == row["sensor"])] = True
    return dismissed
