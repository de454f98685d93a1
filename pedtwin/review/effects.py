"""What a verdict would change, worked out on a copy of the log."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import Row, Ruled, span
from pedtwin.errors import ConfigError
from pedtwin.figures.history import History
from pedtwin.record import series
from pedtwin.record.repairs import Repairer
from pedtwin.review.source import Source
from pedtwin.review.verdict_log import VerdictLog


@dataclass(frozen=True)
class Effect:
    """What one verdict does to its counter.

    Attributes:
        hours: `raw`, and the repaired count `before` and `after`, of each UTC hour that changes.
            Those that the verdict has not `covered` lie in later periods, after a break.
        totals: The sum of the whole days `before` and `after`, by `year`, as in `totals.csv`.
        notes: The verdicts that it overrules.
    """

    hours: pd.DataFrame
    totals: pd.DataFrame
    notes: list[str]


def effect_of(source: Source, verdict: Row) -> Effect:
    """Repair the counts without and with a verdict, which is as `VerdictLog.add` takes it."""
    with source.transaction() as store, verdicts.copied(store.execute) as execute:
        before = replace(VerdictLog.read(store, [verdict]), execute=execute)
        (number,), after = before.add([verdict | {"author": ""}])
        notes, sensor = after.notes_since(before), str(after.rows.loc[number, "sensor"])
        grid = series.read_frame(store, "count")
        if sensor not in grid:
            raise ConfigError(f"There are no counts of '{sensor}'; add them first")
        repairer = Repairer.read(store, grid)

    # All counters are repaired, since an estimate rests on the other counters' repaired counts.
    # The stored repair cannot stand for `before`: it lacks the verdicts since the last update.
    column = grid.columns.get_loc(sensor)
    counts, annual = {"raw": grid[sensor].to_numpy()}, {}
    for name, log in ("before", before), ("after", after):
        history = History(repairer(log.ruled))
        counts[name] = history.repair.counts[:, column].astype(float)
        years = history.repair.periods.dates.year.rename("year")
        annual[name] = pd.Series(history.counts[:, column]).groupby(years).sum()
    hours = pd.DataFrame(counts, grid.index.rename("time"), dtype=float)
    hours["covered"] = _covered(hours.index, sensor, before.ruled, after.ruled)
    has_changed = hours["before"].fillna(-1) != hours["after"].fillna(-1)
    totals = pd.DataFrame(annual)
    return Effect(hours[has_changed], totals[totals.any(axis=1)], notes)


def _covered(times: pd.Index, sensor: str, before: Ruled, after: Ruled) -> np.ndarray:
    """Mark [T] the hours of the new verdict, and those of any verdict that it replaces."""
    both = pd.concat([before.table, after.table])
    both = both[both["applies"] & (both["sensor"] == sensor)]
    in_only_one = both.drop_duplicates("ruling", keep=False)
    covered = np.zeros(len(times), bool)
    for start, end in map(span, in_only_one.to_dict("records")):
        covered |= (times >= start) & (times < end)
    return covered
