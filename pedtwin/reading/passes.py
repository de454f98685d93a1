"""From a table's wall-clock times to UTC, through the hours that the clocks skip and repeat."""

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.reading import account
from pedtwin.reading.repeats import values_of

_NEAR_SECONDS = 6 * 3600


def in_utc(rows: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Convert the `time` of `rows`, which are in the order of their table."""
    codes, distinct = pd.factorize(rows["time"])
    local = pd.DatetimeIndex(distinct.to_numpy().astype("datetime64[s]"))
    first, second = (clock.to_utc(local, timezone, np.full(len(local), x)) for x in (False, True))
    utc, is_twice = clock.seconds(first)[codes], np.asarray(second > first)
    newest_first = len(local) > 8 and (np.diff(distinct) < 0).mean() > 0.75
    identity = [name for name in ("sensor", "direction") if name in rows]
    for day in local[is_twice].normalize().unique():
        moment = distinct[is_twice & (local.normalize() == day)].min()
        places = np.flatnonzero(np.asarray(abs(distinct - moment) <= _NEAR_SECONDS)[codes])
        places = places[:: -1 if newest_first else 1]
        near = rows.iloc[places]
        times, twice, later = (
            near["time"].to_numpy(),
            is_twice[codes[places]],
            clock.seconds(second),
        )
        if not near[twice].duplicated([*identity, "time"]).any():
            continue
        values = near[values_of(near)].fillna(-1).to_numpy()
        for own in near.groupby(identity, observed=True).indices.values():
            again = places[own][_second_pass(times[own], twice[own], values[own])]
            utc[again] = later[codes[again]]
    skipped = np.asarray(first.isna())[codes]
    if not skipped.any():
        return rows.assign(time=utc)
    note(f"Dropped {many(skipped.sum(), 'row')}: the clocks in {timezone} skip their hour")
    account.leave_out("the hour that the clocks skip", rows["count"][skipped])
    return rows.assign(time=utc)[~skipped]


def _second_pass(times: np.ndarray, twice: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark which of one counter's rows round a clock change belong to the hour's second pass.

    The hours nearby show how many rows a time usually has, as lanes or as copies. Equal counts say
    nothing: a quiet street often has the same count in both passes.
    """
    second = np.zeros(len(times), bool)
    nearby = np.unique(times[~twice], return_counts=True)[1]
    groups = [np.flatnonzero(times == time) for time in np.unique(times[twice])]
    differs = any((values[own] != values[own[0]]).any() for own in groups)
    if not len(nearby) and not differs:
        return second
    # In a table that is in order, the clock is seen to go back, even if a pass lacks a row.
    back = np.flatnonzero(np.diff(times) < 0)
    if len(back) == 1 and twice[back[0]] and twice[back[0] + 1]:
        return twice & (np.arange(len(times)) > back[0])
    usual = int(np.sort(nearby)[(len(nearby) - 1) // 2]) if len(nearby) else 1
    for own in (own for own in groups if len(own) > usual):
        if usual == 1 and len(own) > 2 and (values[own] != values[own[0]]).any():
            second[own] = (values[own] != values[own[0]]).any(axis=1)
        elif usual > 1 and not twice[own[0] : own[-1]].all():  # one whole series after another
            second[own[1::2]] = True
        else:
            second[own[usual:]] = True
    return second
