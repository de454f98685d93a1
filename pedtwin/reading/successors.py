"""Points out a counter that seems to carry on from another: a new device, or a new header."""

from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher
from itertools import islice

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.reading.remedies import option

_DAY = 86_400
_MAX_PAUSE_DAYS = 60
_SAME_PLACE_DEGREES = 2e-4  # about 20 m
_MIN_ROWS = 24
_MAX_NOTES = 10


def mention_successors(
    rows: pd.DataFrame, names: Mapping[str, str], locations: pd.DataFrame | None
) -> None:
    """Suggest `data.merge`. Nothing is joined unasked, since a new device may count differently.

    Args:
        names: The counters' names by id, as the tables of counts give them.
    """
    times = rows["time"].where(rows["count"].notna())
    periods = times.groupby(rows["sensor"], observed=True).agg(["min", "max", "count"]).dropna()
    names, positions = dict(names), {}
    if locations is not None:
        for location in locations.to_dict("records"):
            if location["name"]:
                names[location["sensor"]] = location["name"]
            if "latitude" in location:
                positions[location["sensor"]] = location["latitude"], location["longitude"]
    for old, new in islice(_successions(periods, names, positions), _MAX_NOTES):
        note(
            f"Counter {new!r} begins as {old!r} ends; if they are one counter, set "
            f"{option('merge', [[old, new]])}"
        )


def _successions(
    periods: pd.DataFrame, names: Mapping[str, str], positions: Mapping[str, tuple[float, float]]
) -> Iterator[tuple[str, str]]:
    """Yield each counter that ends early, with the first that seems to take its place.

    Args:
        periods: By counter, the `min` and `max` of its times in seconds, and their `count`.
    """
    ends = periods["max"][periods["max"] < periods["max"].max()]
    starts = periods["min"][periods["min"] > periods["min"].min()]
    for old in ends.index:
        pauses = starts - ends[old]
        follows = (pauses > -_DAY) & (pauses <= _MAX_PAUSE_DAYS * _DAY)
        follows &= periods["max"][starts.index] > ends[old]
        is_only_change = (abs(pauses) <= _DAY).sum() == (abs(ends - ends[old]) <= _DAY).sum() == 1
        for new in pauses[follows].nsmallest(20).index:
            if starts[new] <= periods["min"][old]:
                continue
            old_name, new_name = names.get(old, old).casefold(), names.get(new, new).casefold()
            is_near = {old, new} <= positions.keys() and np.allclose(
                positions[old], positions[new], rtol=0, atol=_SAME_PLACE_DEGREES
            )
            # In a few rows, counters come and go by chance.
            is_prompt = 0 < pauses[new] <= _DAY and periods["count"][[old, new]].min() >= _MIN_ROWS
            likeness = SequenceMatcher(None, old_name, new_name).ratio()
            is_alike = likeness > 0.75 and not old_name.isdecimal()
            if (
                old_name == new_name
                or is_near
                or (is_prompt and (is_alike or is_only_change))
                or (is_only_change and len(periods) == 2 and 0 < pauses[new] <= 3600)
            ):
                yield old, new
                break
