"""Repairs a record's counts by its verdicts and its site log, and keeps what is settled."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin.auditing.corrections import ABSENT
from pedtwin.auditing.earlier import Earlier
from pedtwin.auditing.repair import Repair, repair
from pedtwin.auditing.standing import Ruled
from pedtwin.record import counts, series, site_log, years
from pedtwin.record.store import Store


def read_earlier(store: Store, grid: pd.DataFrame) -> Earlier | None:
    """Return the last repair, on the hours and counters of `grid`."""
    if (errors := series.read_table(store, "errors")) is None:
        return None
    place = grid.index, grid.columns
    return Earlier(
        counts=series.read(store, "repaired", *place),
        flags=series.read(store, "flag", *place, np.int8(ABSENT)),
        skipped=series.read(store, "skipped", *place, np.False_),
        grounds=series.read(store, "grounds", *place, np.uint32(0)),
        error=errors.reindex(columns=grid.columns),
        frozen=years.frozen_hours(store, grid.index),
    )


def save(store: Store, done: Repair) -> None:
    """Keep a repair, in the caller's transaction."""
    times = done.periods.times
    parts = {
        "repaired": done.counts,
        "flag": done.flags,
        "skipped": done.skipped,
        "grounds": done.grounds,
    }
    for part, values in parts.items():
        series.write(store, part, pd.DataFrame(values, times, done.sensors, copy=False))
    months = done.periods.months.astype(str)
    series.write_table(store, "errors", pd.DataFrame(done.error, months, done.sensors))


@dataclass(frozen=True)
class Repairer:
    """All that a repair needs of a record, so that it can run after the transaction has ended.

    Attributes:
        entries: Those of the site log that stand.
        earlier: The last repair. All of its estimates are kept, unless they are unsettled first.
    """

    grid: pd.DataFrame
    channels: dict[int, np.ndarray]
    daily: np.ndarray | None
    timezone: str
    holidays: str | None
    entries: pd.DataFrame
    earlier: Earlier | None

    @classmethod
    def read(cls, store: Store, grid: pd.DataFrame) -> "Repairer":
        """Read the rest for the counts of `grid`, in the caller's transaction."""
        return cls(
            grid,
            counts.read_channels(store, grid),
            counts.read_daily(store, grid),
            store.fact("timezone", "UTC"),
            store.fact("holidays"),
            site_log.entries(store),
            read_earlier(store, grid),
        )

    def __call__(self, ruled: Ruled) -> Repair:
        ruled = replace(ruled, table=ruled.table[ruled.table["sensor"].isin(self.grid.columns)])
        return repair(
            self.grid,
            self.timezone,
            ruled.unruled,
            confirmed=ruled.confirmed,
            dismissed=ruled.dismissed,
            holidays=self.holidays,
            channels=self.channels,
            daily=self.daily,
            site_log=self.entries,
            earlier=self.earlier,
        )
