"""What a verdict would change, worked out on a copy of the log."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import Row, span
from pedtwin.errors import ConfigError
from pedtwin.figures.history import History
from pedtwin.record import counts, series
from pedtwin.record.repairs import Repairer
from pedtwin.review import entries
from pedtwin.review.sources import Ledger, Source


@dataclass(frozen=True)
class Effect:
    """What one verdict does to its counter.

    Attributes:
        hours: `raw`, and the repaired count `before` and `after`, of each UTC hour that changes.
            Any that are not `covered` by the verdict are of later periods, which follow a break.
        totals: That of the whole days `before` and `after` by `year`, as in `totals.csv`.
        notes: The verdicts that it overrules.
    """

    hours: pd.DataFrame
    totals: pd.DataFrame
    notes: list[str]


def effect_of(source: Source, entry: Row) -> Effect:
    """Repair the counts without and with a verdict, which is as `entries.store` takes it."""
    sensor = entry["sensor"]
    with source.transaction() as store, verdicts.copied(store.execute) as execute:
        if sensor not in (grid := series.read_frame(store, "count")):
            raise ConfigError(f"There are no counts of '{sensor}'; add them first")
        repair = Repairer(
            store, grid, counts.read_channels(store, grid), counts.read_daily(store, grid)
        )
        ledger = replace(Ledger.of(store, [sensor]), execute=execute)
        before = ledger.ruled()
        _, notes = entries.store(ledger, [entry | {"author": ""}], ledger.log()[:0])
        after = ledger.ruled()

    column, raw, counted, totals = grid.columns.get_loc(sensor), grid[sensor], {}, {}
    for name, ruled in ("before", before), ("after", after):
        history = History(repair(ruled))
        counted[name] = history.repair.counts[:, column].astype(float)
        years = history.repair.periods.dates.year.rename("year")
        totals[name] = pd.Series(history.counts[:, column]).groupby(years).sum()
    table = pd.DataFrame({"raw": raw, **counted}, dtype=float).rename_axis("time")
    changed = table["before"].fillna(-1) != table["after"].fillna(-1)
    # The hours that a replaced verdict gives up are this one's doing too.
    moved = pd.concat([before.table, after.table])
    moved = moved[moved["applies"] & (moved["sensor"] == sensor)].drop_duplicates(
        "ruling", keep=False
    )
    covered = np.zeros(len(table), bool)
    for start, end in map(span, moved.to_dict("records")):
        covered |= (table.index >= start) & (table.index < end)
    by_year = pd.DataFrame(totals)
    return Effect(table.assign(covered=covered)[changed], by_year[by_year.any(axis=1)], notes)
