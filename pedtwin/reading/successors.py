"""Points out a counter that seems to carry on from another: a new device, or a new header."""

from collections.abc import Mapping
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.reading.remedies import option

_DAY = 86_400
_MAX_PAUSE_DAYS = 60
_SAME_PLACE_DEGREES = 2e-4  # about 20 m
_ENOUGH_ROWS = 24
_MAX_NOTES = 10


def mention_successors(
    rows: pd.DataFrame, names: Mapping[str, str], locations: pd.DataFrame | None
) -> None:
    """They are not joined, since a new device may count differently. `names` are by id."""
    times = rows["time"].where(rows["count"].notna())
    lives = times.groupby(rows["sensor"], observed=True).agg(["min", "max", "count"]).dropna()
    ended = lives["max"][lives["max"] < lives["max"].max()]
    begun = lives["min"][lives["min"] > lives["min"].min()]
    places = {}
    if locations is not None:
        names = {**names, **{s: n for s, n in locations[["sensor", "name"]].to_numpy() if n}}
        if "latitude" in locations:
            places = dict(
                zip(
                    locations["sensor"],
                    locations[["latitude", "longitude"]].to_numpy(),
                    strict=True,
                )
            )
    found = 0
    for old, end in ended.items():
        pauses = begun - end
        heirs = pauses[
            (pauses > -_DAY)
            & (pauses <= _MAX_PAUSE_DAYS * _DAY)
            & (lives["max"][begun.index] > end)
        ]
        for new, pause in heirs.nsmallest(20).items():
            if begun[new] <= lives["min"][old]:
                continue
            one, other = (names.get(str(sensor), str(sensor)).casefold() for sensor in (old, new))
            near = (
                old in places
                and new in places
                and np.allclose(places[old], places[new], 0, _SAME_PLACE_DEGREES)
            )
            # In a few rows, counters come and go by chance.
            prompt = 0 < pause <= _DAY and lives["count"][[old, new]].min() >= _ENOUGH_ROWS
            alike = not one.isdecimal() and SequenceMatcher(None, one, other).ratio() > 0.75
            only = (abs(pauses) <= _DAY).sum() == (abs(ended - end) <= _DAY).sum() == 1
            if (
                one == other
                or near
                or (prompt and (alike or only))
                or (only and len(lives) == 2 and 0 < pause <= 3600)
            ):
                found += 1
                note(
                    f"Counter {new!r} begins as {old!r} ends; if they are one counter, set "
                    f"{option('merge', [[str(old), str(new)]])}"
                )
                break
        if found == _MAX_NOTES:
            return
