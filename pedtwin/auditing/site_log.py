"""What the site log means for findings and counts. `devices` deals with a change of device."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from pedtwin.auditing.standing import MOSTLY, Record, Row, share_within
from pedtwin.auditing.table import fault_of, rows_of
from pedtwin.faults import Burst, Direction, Fault, Gap, Implausible, Readings, Spike
from pedtwin.faults.base import MIN_FACTOR
from pedtwin.faults.hours import DailyHours
from pedtwin.faults.scaling import LARGE_FALL, Scaling
from pedtwin.reading.site_log import CLOSURE, EVENT, MANUAL_COUNT, SCHOOL_HOLIDAYS

_TITLES = {CLOSURE: "A closure", EVENT: "An event", SCHOOL_HOLIDAYS: "School holidays"}
_SLACK = pd.Timedelta(days=1)  # people log whole days, and a finding's ends are estimates


@dataclass(frozen=True)
class Calibration:
    """In the `rows` of one period, a `counter` reports `factor` times what people counted."""

    counter: int
    rows: slice
    factor: float


def explained(ruled: pd.DataFrame, entries: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Mark as `change` the findings with no verdict that an entry explains, with it as the note."""
    entries = entries[entries["kind"].isin(list(_TITLES))]
    if entries.empty:
        return ruled
    listed = entries.to_dict("index")
    ruled = ruled.copy()
    for finding, row in ruled[ruled["verdict"] == ""].to_dict("index").items():
        for number, entry in listed.items():
            if entry["sensor"] in ("", row["sensor"]) and _explains(entry, row, record):
                note = (
                    f"{_TITLES[entry['kind']]}, by entry {number} of the site log. {entry['note']}"
                )
                ruled.loc[ruled.index == finding, ["verdict", "note"]] = "change", note.strip()
                break
    return ruled


def closures(entries: pd.DataFrame, readings: Readings) -> list[Gap]:
    """Return the hours in which a named counter's street was closed."""
    return [Gap(*place) for place, _ in _placed(entries, CLOSURE, readings)]


def calibrations(
    entries: pd.DataFrame,
    corrected: Readings,
    sound: np.ndarray,
    breaks: Sequence[Fault],
) -> tuple[list[Calibration], list[str]]:
    """Return the factor of each period that has a manual count, and notes on all of those.

    Args:
        sound: [T, N] the hours of `corrected` that can be compared with a manual count.
        breaks: Those that part a counter's periods.
    """
    sums: dict[tuple[int, int, int], np.ndarray] = {}
    notes = []
    hours = corrected.days.times
    for (counter, start, stop), entry in _placed(entries, MANUAL_COUNT, corrected):
        reported = float(corrected.counts[start:stop, counter].sum())
        is_recorded = stop - start == (entry["end"] - entry["start"]) / pd.Timedelta(hours=1)
        if not is_recorded or hours[start] != entry["start"]:
            why = "the counts lack those whole hours"
        elif corrected.is_daily(counter, slice(start, stop)) and (
            corrected.days.hour[start] or corrected.days.hour[stop - 1] != 23
        ):
            why = "the counter gives only daily totals then, so count whole days"
        elif not sound[start:stop, counter].all():
            why = "the counter's own hours are missing or suspect then"
        elif not MIN_FACTOR <= reported / entry["count"] <= 1 / MIN_FACTOR:
            why = f"the counter read {reported:,.0f} against {entry['count']:,.0f}"
        else:
            edges = sorted({0, len(hours), *(b.start for b in breaks if b.counter == counter)})
            first, last = next(pair for pair in pairwise(edges) if start < pair[1])
            sums.setdefault((counter, first, last), np.zeros(2))[:] += reported, entry["count"]
            continue
        notes.append(f"The manual count of entry {entry['id']} is not used: {why}")

    found = []
    for (counter, first, last), (reported, counted) in sums.items():
        found.append(Calibration(counter, slice(first, last), reported / counted))
        days = corrected.days.local[[first, last - 1]].strftime("%Y-%m-%d")
        notes.append(
            f"Calibrated {corrected.sensors[counter]} from {days[0]} to {days[1]}: it read "
            f"{reported:,.0f} where people counted {counted:,.0f}"
        )
    return found, notes


def _placed(
    entries: pd.DataFrame, kind: str, readings: Readings
) -> Iterator[tuple[tuple[int, int, int], Row]]:
    """Yield the column and the rows of each entry of that kind which names one of the counters."""
    chosen = entries[(entries["kind"] == kind) & entries["sensor"].isin(readings.sensors)]
    starts, stops = (rows_of(chosen[edge], readings.days).tolist() for edge in ("start", "end"))
    for entry, start, stop in zip(
        chosen.reset_index().to_dict("records"), starts, stops, strict=True
    ):
        yield (list(readings.sensors).index(entry["sensor"]), start, stop), entry


def _explains(entry: Row, finding: Row, record: Record) -> bool:
    """Tell whether an entry accounts for a finding.

    It can explain only a change of traffic. Nothing in a street makes a counter stick, repeat
    itself or lose its clock.
    """
    if finding["kind"] == Gap.kind:
        is_closed = entry["kind"] == CLOSURE and entry["sensor"] and finding["size"] == 0
        return bool(is_closed and share_within(finding, entry, record) == 1)
    around = {"start": entry["start"] - _SLACK, "end": entry["end"] + _SLACK}
    if share_within(finding, around, record) < MOSTLY:
        return False
    fault = fault_of(finding)
    # What the whole city shares does not take most of one counter's traffic.
    if not entry["sensor"] and fault.size < LARGE_FALL:
        return False
    is_traffic = isinstance(fault, Scaling | DailyHours | Implausible)
    if entry["kind"] == CLOSURE:
        return (is_traffic or isinstance(fault, Direction)) and fault.size < 1
    return is_traffic or (entry["kind"] == EVENT and isinstance(fault, Spike | Burst))
