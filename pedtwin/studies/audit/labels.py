"""Scores a result against days that were labelled from a city's directions and status marks."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin.studies.audit.methods import NEAR_DAYS, Counts, Result

LABELS = ("one_direction", "both_directions", "edited")

_LEAST_DAYS = 5
_APART = pd.Timedelta(days=2)  # so one unclear day does not end a spell
_MOST = 0.5


def read_labels(path: Path) -> pd.DataFrame:
    """Read `sensor`, `day` and `label`, which is one of `LABELS`."""
    table = pd.read_csv(path, dtype={"sensor": str}, parse_dates=["day"])
    return table.sort_values(["sensor", "day"], ignore_index=True)


def read_channels(path: Path, counts: Counts) -> dict[int, np.ndarray]:
    """Return [T, 2] by column, of a file of `sensor`, local `time` and two directions."""
    table = pd.read_csv(path, dtype={"sensor": str}, parse_dates=["time"])
    channels = {}
    for sensor, rows in table.drop_duplicates(["sensor", "time"]).groupby("sensor"):
        both = rows.drop(columns="sensor").set_index("time").reindex(counts.local)
        silent = counts.grid[[sensor]].isna().to_numpy()
        channels[counts.column(sensor)] = np.where(silent, np.nan, both).astype(np.float32)
    return channels


def spells(labels: pd.DataFrame) -> pd.DataFrame:
    """Return `sensor`, and the `first` and `last` day, of each run of `one_direction` days."""
    lost = labels[labels["label"] == "one_direction"]
    opens = ~(lost.groupby("sensor")["day"].diff() <= _APART)
    runs = lost.groupby(opens.cumsum()).agg(
        sensor=("sensor", "first"), first=("day", "min"), last=("day", "max"), days=("day", "size")
    )
    return runs[runs["days"] >= _LEAST_DAYS].reset_index(drop=True)


def spell_errors(labels: pd.DataFrame, result: Result, counts: Counts) -> pd.DataFrame:
    """Return the `spells` with `off`, the days by which the worse end of their findings is wrong.

    All the counter's findings that overlap the spell count as one, gaps and breaks aside, and they
    must flag most of the spell's days. `off_best` is the error of the one finding that fits best,
    whatever the others say. `off_clear` lets them run on over days that are unclear, and counts
    only the `both_directions` days that they take in. All are infinite for a missed spell.
    """
    table, rows = spells(labels), []
    for sensor, first, last in table[["sensor", "first", "last"]].to_numpy():
        hours = counts.times[(counts.local >= first) & (counts.local.normalize() <= last)]
        start, end = hours[0], hours[-1] + clock.HOUR
        overlapping = result.overlapping(sensor, start, end).query("kind != 'gap'")
        flagged = result.flagged[counts.days(start, end), counts.column(sensor)] > 0
        if overlapping.empty or flagged.mean() <= _MOST:
            rows.append((np.inf, np.inf, np.inf))
            continue
        late, early = (
            (clock.wall_clock(pd.DatetimeIndex(found), counts.timezone).normalize() - true).days
            for found, true in (
                (overlapping["start"], first),
                (overlapping["end"] - clock.HOUR, last),
            )
        )
        whole = max(abs(late.min()), abs(early.max()))
        sound = labels["day"][(labels["sensor"] == sensor) & (labels["label"] == "both_directions")]
        before = (sound - first).dt.days.between(late.min(), 0).sum()
        after = (sound - last).dt.days.between(0, early.max()).sum()
        clear = max(late.min(), -early.max(), before, after)
        rows.append((whole, np.maximum(np.abs(late), np.abs(early)).min(), clear))
    return table.join(pd.DataFrame(rows, columns=["off", "off_best", "off_clear"]))


def score(labels: pd.DataFrame, result: Result, counts: Counts) -> dict[str, Any]:
    """Return the share of each label's days with a flag, and how many spells have both ends right.

    A label needs a whole day, so a finding that is right to the hour begins and ends on the days
    next to the spell's: `to_the_day` allows for that. Each label's `_chance` is its share if every
    counter had as many days with a flag, at random.
    """
    days = counts.dates.get_indexer(pd.Index(labels["day"]))
    columns = counts.grid.columns.get_indexer(pd.Index(labels["sensor"]))
    known = (days >= 0) & (columns >= 0)
    labels, days, columns = labels[known], days[known], columns[known]
    flagged, counted = result.flagged > 0, counts.daily(counts.grid.to_numpy()) > 0
    usual = (flagged & counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    shares = pd.DataFrame({"flagged": flagged[days, columns], "chance": usual[columns]})
    shares = shares.groupby(labels["label"].to_numpy()).mean().reindex(LABELS)
    errors = spell_errors(labels, result, counts)
    return {
        **{label: shares["flagged"][label] for label in LABELS},
        **{f"{label}_chance": share for label, share in shares["chance"].items()},
        "spells": len(errors),
        "ends": int((errors["off"] <= NEAR_DAYS).sum()),
        "ends_best": int((errors["off_best"] <= NEAR_DAYS).sum()),
        "to_the_day": int((errors["off"] <= 1).sum()),
        "to_the_clear_day": int((errors["off_clear"] <= 1).sum()),
    }
