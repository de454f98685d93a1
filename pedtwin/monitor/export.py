"""The findings and the cleaned counts of the hours that a monitor has watched, as CSV."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pedtwin._core.robust import filled
from pedtwin._core.storage import write_table
from pedtwin.auditing import verdicts
from pedtwin.auditing.corrections import ABSENT, FLAGS, OK, SUSPECT
from pedtwin.auditing.standing import Ruled, span
from pedtwin.auditing.table import fault_of
from pedtwin.monitor.inbox import HOUR
from pedtwin.record import counts, findings, series
from pedtwin.record.repairs import Repairer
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


def unwritable(path: Path | None, error: OSError) -> str:
    """Say why a file could not be written, and what to do."""
    return (
        f"Cannot write {path} ({error.strerror}); close any program that has it open, and check "
        "the disk's space and permissions"
    )


def write_findings(store: Store, path: Path) -> None:
    """Write the audit's first columns, and `found`."""
    with store.transaction(write=False):
        table = findings.read_ruled(store).table
    write_table(path, verdicts.for_file(table.drop(columns="incident"), "found"))


def export_counts(store: Store, path: Path, repair: Repair = "suspect") -> None:
    """Write `time,sensor,name,count,observed,flag`. The figures are the record's own.

    Args:
        repair: `suspect` also replaces what the detector suspects, and has the run's counters.
            `confirmed` replaces only what is certain or confirmed, and has all counters.
    """
    write_table(path, _pieces(store, "confirmed" if store.fact("run") is None else repair))


def _pieces(store: Store, repair: Repair) -> Iterator[pd.DataFrame]:
    with store.transaction(write=False):
        recorded, first = series.read_frame(store, "count"), store.fact("first_hour", 0)
        names = dict(store.execute("SELECT sensor, name FROM counters ORDER BY id"))
        names = names | counts.read_counters(store)["name"].sort_index().to_dict() | names
        edges = [first, store.fact("next_hour", first)] if first else []
        edges += [int(time.timestamp()) for time in recorded.index[:1]]
        edges += [int(time.timestamp()) + HOUR for time in recorded.index[-1:]]
        times = series.times_between(min(edges, default=0), max(edges, default=0))
        scored = _read_scored(store, times, len(names))
        # Today's hours are scored, but not yet in the record.
        grid = recorded.reindex(index=times, columns=list(names)).astype("float32")
        is_recorded = times.isin(recorded.index)
        grid[~is_recorded] = scored.counts[~is_recorded]
        repairer, ruled = (
            Repairer(
                store, grid, counts.read_channels(store, grid), counts.read_daily(store, grid)
            ),
            findings.read_ruled(store),
        )
    yield pd.DataFrame(columns=_COLUMNS)
    if grid.empty:
        return

    ruled = _as_far_as_seen(ruled, recorded)
    if repair == "suspect":
        ruled = replace(ruled, table=ruled.table[ruled.table["applies"]])
    done = repairer(ruled)
    observed = np.where(scored.is_scored, scored.counts, done.raw)
    flags, suspect = done.flags, scored.suspect & ~_cleared(ruled, grid)
    flags = np.where(
        np.isnan(observed), FLAGS.index("gap"), np.where(suspect & (flags == OK), SUSPECT, flags)
    )
    cleaned = np.where(done.flags == OK, observed, done.counts)
    cleaned = np.where(np.isnan(cleaned) & (done.flags != ABSENT), scored.believed, cleaned)
    shown = scored.is_scored
    if repair == "suspect":
        cleaned = np.where(np.isnan(observed) | (flags == SUSPECT), scored.believed, cleaned)
    else:
        is_watched = is_recorded & (times >= pd.Timestamp(first, unit="s", tz="UTC"))
        shown = shown | (is_watched[:, None] & ((done.flags != ABSENT) | ~np.isnan(observed)))

    step, labels = max(_ROWS_AT_ONCE // len(names), 1), np.array(list(names.values()), object)
    for start in range(0, len(times), step):
        rows, columns = np.nonzero(shown[start : start + step])
        cells = start + rows, columns
        values = (
            times[start + rows],
            grid.columns[columns],
            labels[columns],
            *(pd.array(each[cells].round(), "Int64") for each in (cleaned, observed)),
            _FLAGS[flags[cells]],
        )
        yield pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))


def _read_scored(store: Store, times: pd.DatetimeIndex, counters: int) -> _Scored:
    """A scored counter's id is its column."""
    parts = np.full((3, len(times), counters), np.nan, np.float32)
    cursor = store.execute("SELECT time, counter, count, believed, suspect FROM readings")
    while rows := cursor.fetchmany(_ROWS_AT_ONCE):
        time, counter, *values = np.array(rows, float).T
        parts[:, (time - times[0].timestamp()).astype(int) // HOUR, counter.astype(int)] = values
    return _Scored(~np.isnan(parts[2]), parts[0], parts[1], filled(parts[2]) > 0)


def _as_far_as_seen(ruled: Ruled, recorded: pd.DataFrame) -> Ruled:
    """End the certain findings with the record, since nobody has looked at the hours after it."""
    table = ruled.table
    lasts = table["end"].isna() & (table["verdict"] == "")
    if recorded.empty or not lasts.any():
        return ruled
    lasts &= np.array([fault_of(row).is_certain for row in table.to_dict("records")])
    end = recorded.index[-1] + pd.Timedelta(seconds=HOUR)
    return replace(ruled, table=table.assign(end=table["end"].mask(lasts, end)))


def _cleared(ruled: Ruled, grid: pd.DataFrame) -> np.ndarray:
    """Mark [T, N] the hours whose counts a person holds to be true."""
    cleared = np.zeros(grid.shape, bool)
    for row in ruled.dismissed.to_dict("records"):
        start, end = span(row)
        cleared[
            np.ix_((grid.index >= start) & (grid.index < end), grid.columns == row["sensor"])
        ] = True
    return cleared
