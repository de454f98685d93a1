"""The phrases of which a fault's sentence is made. Dates are local."""

from pedtwin._core.text import many
from pedtwin.data.days import LocalDays


def change(size: float) -> str:
    """Return "20% less" for a `size` of 0.8."""
    if 0 < size < 0.01:  # "100% less" would say that it counted nobody
        return "over 99% less"
    # Near nothing, whole percents would misstate what is left by more than a twentieth.
    digits = 1 if 0 < size < 0.1 else 0
    return f"{abs(size - 1):,.{digits}%} {'more' if size > 1 else 'less'}"


def lateness(lag: int) -> str:
    """Return "1 hour late" for a `lag` of 1."""
    return f"{duration(abs(lag))} {'late' if lag > 0 else 'early'}"


def duration(hours: int) -> str:
    """Return so many hours, or days if they are two or more."""
    return many(round(hours / 24), "day") if hours >= 48 else many(hours, "hour")


def date(row: int, days: LocalDays) -> str:
    """Return the day of `row`, as 5 Mar 2023."""
    return f"{days.local[row].day} {days.local[row]:%b %Y}"


def period(start: int, stop: int, days: LocalDays) -> str:
    """Return "for 3 days from 5 Mar 2023", or "since 5 Mar 2023" if the rows reach the last."""
    if stop >= len(days.local):
        return f"since {date(start, days)}"
    time = f"{days.local[start]:%H:%M} on " if stop - start < 48 else ""
    return f"for {duration(stop - start)} from {time}{date(start, days)}"
