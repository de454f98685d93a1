"""Dates in any common spelling. The order of day and month is taken only from evidence."""

import re
from collections.abc import Mapping, Sequence
from datetime import date

from pedtwin._core.console import note
from pedtwin.reading.remedies import Remedy

MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
_DAY, _NAME, _GAP = r"\d{1,2}(?:st|nd|rd|th)?", r"[a-z]{3,9}", r"[-/., ]+"
_YEAR = r"(?:\d{4}|\d\d)(?![\d:])"
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    rf"(?P<date>\d{{1,4}}[-/.] ?\d{{1,2}}[-/.] ?\d{{1,4}}|(?:19|20)\d{{6}}(?!\d)"
    rf"|\d{{4}}{_GAP}{_NAME}{_GAP}{_DAY}|{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}"
    rf"|{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR})"
)
"""Matches a date in lower case, and any weekday before it."""


class AmbiguousDateError(ValueError):
    """The date `text` can be read in two ways. `why` names them, and `remedies` choose one."""

    def __init__(self, text: str, why: str, *remedies: Remedy) -> None:
        self.text, self.why, self.remedies = text, why, remedies


def resolve(
    texts: Sequence[str], day_first: bool | None, months: Mapping[str, int]
) -> dict[str, date | None]:
    """Return the day of each of the distinct `texts`; None if there is no such day.

    Args:
        months: The month of some of them, where another column gives it.
    """
    orders = ["dmy", "mdy", "ymd"] if day_first is None else ["dmy" if day_first else "mdy"]
    readings = [{text: _day(text, order) for text in texts} for order in orders]

    def misfits(days: dict[str, date | None]) -> int:
        return sum(not day or day.month != months.get(t, day.month) for t, day in days.items())

    fewest = min(map(misfits, readings))
    fitting = [days for days in readings if misfits(days) == fewest]
    first = fitting[0]
    differing = [(t, first[t], days[t]) for days in fitting for t in texts if days[t] != first[t]]
    if fewest or not differing:
        return first
    # Counts come day after day. Read the wrong way round, the days lie a month or a year apart.
    runs = [days for days in fitting if _density(days) > 0.5]
    if len(texts) > 1 and runs and all(days == runs[0] for days in runs):
        text = differing[0][0]
        note(f"Read {text} as {runs[0][text]}, as only that way do the days follow each other")
        return runs[0]
    text, day, other_day = differing[0]
    why = f"may be {day} or {other_day}"
    raise AmbiguousDateError(text, why, {"day_first": True}, {"day_first": False})


def month_number(text: str) -> int | None:
    """Return the month that a number, or an English name or its start, stands for."""
    if text.isdecimal():
        return int(text)
    names = (n for n, name in enumerate(MONTHS, 1) if name.lower().startswith(text.lower()))
    return next(names, None) if len(text) >= 3 else None


def _density(days: Mapping[str, date | None]) -> float:
    """Return the share of the days in their period that `days` has."""
    known = sorted({day for day in days.values() if day})
    middle = known[len(known) // 2]
    near = [day for day in known if abs((day - middle).days) < 300]  # a clock may have been reset
    is_most = len(near) > max(len(known) / 2, 1)
    return len(near) / ((near[-1] - near[0]).days + 1) if is_most else 0


def _day(text: str, order: str) -> date | None:
    """Read `text` in the `order` of day, month and year, unless its form shows another."""
    parts = re.findall(r"\d+|[a-z]{3,}", text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) > 2:
        order = "ymd"
    elif parts[1].isalpha() or ("." in text and order != "mdy"):
        order = "dmy"
    elif order == "ymd" and (len(parts[2]) > 2 or "/" in text):
        return None
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    century = 0
    if len(year) == 2:
        century = 2000 if int(year) < 70 else 1900
    try:
        found = date(century + int(year), month_number(month) or 0, int(day))
    except ValueError:
        return None
    return found if found.year >= 1900 else None
