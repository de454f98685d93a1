"""A finding or an event, in a sentence for a planner. Dates are local."""

from collections.abc import Sequence

import numpy as np

from pedtwin._core.text import many
from pedtwin.auditing.events import Event
from pedtwin.data.days import LocalDays
from pedtwin.findings.kinds import Finding


def of_finding(one: Finding, days: LocalDays, sensors: Sequence[object]) -> str:
    """Say what the counter did, and when."""
    if one.kind == "fade":
        return _of_fade(one, days)
    return f"{_what(one, days, sensors)} {_when(one.start, one.stop, days)}."


def of_event(one: Event, days: LocalDays, holiday: np.ndarray) -> str:
    """Say what the counters did, and when. `holiday` [D] marks the public holidays."""
    when = _when(one.start, one.stop, days)
    if one.lag:
        return f"{one.counters} counters ran {_offset(one.lag)} {when}; check the export's clock."
    on_holiday = holiday[days.day[one.start : one.stop]].mean() >= 0.5
    cause = ", a public holiday" * bool(on_holiday)
    return f"{one.counters} counters read {_change(one.size)} than usual {when}{cause}."


def _of_fade(one: Finding, days: LocalDays) -> str:
    """A fade has two lengths: that of its fall, and that of the time at the bottom."""
    bottom, after = one.length - one.lag, ""
    if one.stop == len(days.local):
        after = ", and has not recovered"
    elif bottom >= 24:
        after = f", and stayed there for {_span(bottom)}"
    fall = f"{_span(min(one.lag, one.length))} from {_date(one.start, days)}"
    return f"Faded to {one.size:.0%} of the expected count over {fall}{after}."


def _what(one: Finding, days: LocalDays, sensors: Sequence[object]) -> str:
    other = None if one.other is None else sensors[one.other]
    match one.kind:
        case "gap":
            return "Sent no counts" if np.isnan(one.size) else "Counted nobody"
        case "copy":
            whose = "its own counts" if one.other == one.counter else f"the counts of {other}"
            side = "earlier" if one.lag > 0 else "later"
            return f"Repeated {whose}" + f" of {_span(abs(one.lag))} {side}" * bool(one.lag)
        case "stuck":
            return f"Gave {one.reading:,.0f} in every hour"
        case "cap":
            return f"Never counted more than {one.reading:,.0f} an hour"
        case "spike":
            return f"Gave an unlikely {one.reading:,.0f} in an hour"
        case "clock":
            changed = days.is_near_clock_change(one.start)
            return f"Ran {_offset(one.lag)}" + ", as if it had missed the clock change," * changed
        case "blind" | "phantom":
            hours = f"{one.hours[0]:02}:00 and {(one.hours[-1] + 1) % 24:02}:00"
            daily = " each day" * (one.length >= 48)
            return f"Counted {_change(one.size)} than expected between {hours}{daily}"
        case "dropouts":
            return f"Lost {1 - one.size:.0%} of its count in scattered hours"
        case "swap":
            return f"Seems to have changed places with {other}"
        case "direction":
            return f"Counted {one.size:.0%} of what was expected, as if it saw one direction only,"
    return f"Counted {_change(one.size)} than expected"


def _change(size: float) -> str:
    if 0 < size < 0.01:  # "100% less" would say that it counted nobody
        return "over 99% less"
    return f"{abs(size - 1):,.0%} {'more' if size > 1 else 'less'}"


def _offset(lag: int) -> str:
    return f"{_span(abs(lag))} {'late' if lag > 0 else 'early'}"


def _span(hours: int) -> str:
    return many(round(hours / 24), "day") if hours >= 48 else many(hours, "hour")


def _date(row: int, days: LocalDays) -> str:
    return f"{days.local[row].day} {days.local[row]:%b %Y}"


def _when(start: int, stop: int, days: LocalDays) -> str:
    first, date = days.local[start], _date(start, days)
    if stop == len(days.local):
        return f"since {date}"
    return f"for {_span(stop - start)} from {f'{first:%H:%M} on ' * (stop - start < 48)}{date}"
