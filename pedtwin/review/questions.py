"""Asks a person again about an entry that is possible, but more likely a slip of the hand."""

import numpy as np
import pandas as pd

from pedtwin._core.robust import sum_ratio
from pedtwin._core.text import many
from pedtwin.auditing.standing import NEVER
from pedtwin.errors import ConfigError
from pedtwin.faults.base import MIN_FACTOR
from pedtwin.review.sources import Source

_FAR_OFF = 1.5  # times, between a factor and what the counts show
_DAY = pd.Timedelta(days=1)
_LONG = pd.Timedelta(days=92)  # to replace by estimates
_AHEAD = pd.Timedelta(days=366)  # by which holidays and roadworks are known


class UnlikelyEntryError(ConfigError):
    """The person should look at the `questions`, and may then insist."""

    def __init__(self, questions: list[str]) -> None:
        super().__init__(" ".join(questions))
        self.questions = questions


def about_a_fault(
    source: Source,
    sensor: str,
    start: pd.Timestamp,
    end: pd.Timestamp | None,
    size: float | None,
    *,
    found_size: float = np.nan,
    is_open_end_new: bool = True,
) -> list[str]:
    """Return what is odd about a fault with these hours and this factor.

    Args:
        size: The factor that the person gave. Zero asks for estimates, and None for nothing.
        found_size: That of the finding, if there is one.
        is_open_end_new: If there is no `end`, that is the person's own doing.
    """
    if end is not None and end <= start:
        return []  # that is refused outright
    raw, expected = source.hours([sensor], start, end or NEVER)
    questions = about_dates(source, start, end, _DAY)
    days = many(round(len(raw) / 24), "day")
    if end is None and is_open_end_new and len(raw):
        what = "replaced by estimates" if size == 0 else "corrected"
        questions.append(f"With no end, all {days} up to the last count would be {what}.")
    elif size == 0 and len(raw) * pd.Timedelta(hours=1) > _LONG:
        questions.append(f"With no factor, {days} of counts would be replaced by estimates.")
    if size:
        measured = sum_ratio(raw[sensor].to_numpy(), expected[sensor].to_numpy())
        questions += _about_a_factor(size, [measured, found_size])
    return questions


def about_dates(
    source: Source, start: pd.Timestamp, end: pd.Timestamp | None, ahead: pd.Timedelta = _AHEAD
) -> list[str]:
    """Return a question for each date that lies well outside the counts."""
    times, zone = source.hours([], pd.Timestamp(0, tz="UTC"), NEVER)[0].index, source.timezone()
    if times.empty:
        return []

    def day(time: pd.Timestamp) -> str:
        return f"{time.tz_convert(zone):%d %b %Y}".lstrip("0")

    return [
        f"The {name} is on {day(time)}, and the counts run from {day(times[0])} to "
        f"{day(times[-1])}."
        for name, time in (("start", start), ("end", end))
        if time is not None and not times[0] - ahead <= time <= times[-1] + ahead
    ]


def _about_a_factor(size: float, likely: list[float]) -> list[str]:
    known = [each for each in likely if each > 0]
    if known:
        is_odd = all(abs(np.log(size / each)) > np.log(_FAR_OFF) for each in known)
    else:
        is_odd = not MIN_FACTOR <= size <= 1 / MIN_FACTOR
    if not is_odd:
        return []
    question = f"A factor of {size:g} says that the counter reported {size:g} times the true number"
    question += f", but it reported {known[0]:.2f} times what was expected." if known else "."
    if 1 / MIN_FACTOR <= size < 100:
        question += f" If it saw {size:g}% of the traffic, enter {size / 100:g}."
    return [question]
