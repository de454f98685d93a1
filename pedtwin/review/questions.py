"""Asks a person again about an entry that is possible, but is more likely a typing error."""

import numpy as np
import pandas as pd

from pedtwin._core.robust import sum_ratio
from pedtwin._core.text import many
from pedtwin.auditing.standing import NEVER
from pedtwin.errors import ConfigError
from pedtwin.faults.base import MIN_FACTOR
from pedtwin.record import series
from pedtwin.review.source import Source

_FAR_OFF = 1.5  # a factor is odd if it is this many times more or less than the counts show
_DAY = pd.Timedelta(days=1)
_LONG_HOURS = 92 * 24  # it is odd to have more than this replaced by estimates
_AHEAD = pd.Timedelta(days=366)  # holidays and roadworks are known this far ahead


class UnlikelyEntryError(ConfigError):
    """The person should look at the `questions`, and may then insist."""

    def __init__(self, questions: list[str]) -> None:
        super().__init__(" ".join(questions))
        self.questions = questions


def check_fault(
    source: Source,
    sensor: str,
    start: pd.Timestamp,
    end: pd.Timestamp | None,
    size: float | None,
    *,
    found_size: float = np.nan,
    is_open_end_new: bool = True,
) -> None:
    """Raise `UnlikelyEntryError` if a fault has odd hours or an odd factor.

    Args:
        size: The factor that the person gave. Zero asks for estimates, and None for nothing.
        found_size: The size of the finding, if there is one.
        is_open_end_new: If there is no `end`, the person removed it or left it out.
    """
    if end is not None and end <= start:
        return  # storing it will raise an error
    raw, expected = source.hours([sensor], start, end or NEVER)
    questions = _about_dates(source, start, end, _DAY)
    days = many(round(len(raw) / 24), "day")
    if end is None and is_open_end_new and len(raw):
        what = "replaced by estimates" if size == 0 else "corrected"
        questions.append(f"With no end, all {days} up to the last count would be {what}.")
    elif size == 0 and len(raw) > _LONG_HOURS:
        questions.append(f"With no factor, {days} of counts would be replaced by estimates.")
    if size:
        measured = sum_ratio(raw[sensor].to_numpy(), expected[sensor].to_numpy())
        questions += _about_a_factor(size, [measured, found_size])
    if questions:
        raise UnlikelyEntryError(questions)


def check_dates(source: Source, start: pd.Timestamp, end: pd.Timestamp | None) -> None:
    """Raise `UnlikelyEntryError` if an entry of the site log lies far outside the counts."""
    if questions := _about_dates(source, start, end, _AHEAD):
        raise UnlikelyEntryError(questions)


def _about_dates(
    source: Source, start: pd.Timestamp, end: pd.Timestamp | None, margin: pd.Timedelta
) -> list[str]:
    """Return a question for each date that lies more than `margin` outside the counts."""
    times, zone = source.read(series.hours), source.timezone()
    if times.empty:
        return []

    def day(time: pd.Timestamp) -> str:
        return f"{time.tz_convert(zone):%d %b %Y}".lstrip("0")

    return [
        f"The {name} is on {day(time)}, and the counts run from {day(times[0])} to "
        f"{day(times[-1])}."
        for name, time in (("start", start), ("end", end))
        if time is not None and not times[0] - margin <= time <= times[-1] + margin
    ]


def _about_a_factor(size: float, likely: list[float]) -> list[str]:
    known = [factor for factor in likely if factor > 0]
    if known:
        is_odd = all(abs(np.log(size / factor)) > np.log(_FAR_OFF) for factor in known)
    else:
        is_odd = not MIN_FACTOR <= size <= 1 / MIN_FACTOR
    if not is_odd:
        return []
    question = f"A factor of {size:g} says that the counter reported {size:g} times the true number"
    question += f", but it reported {known[0]:.2f} times what was expected." if known else "."
    if 1 / MIN_FACTOR <= size < 100:
        question += f" If it saw {size:g}% of the traffic, enter {size / 100:g}."
    return [question]
