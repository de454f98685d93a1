"""Local wall-clock time and UTC, across both clock changes."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pedtwin.errors import ConfigError

_YEARS = 1971, 2199
HOUR = pd.Timedelta(hours=1)
WEEK_HOURS = 168


def zone(name: str) -> ZoneInfo:
    """Look up an IANA time zone."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ConfigError(
            f"Unknown time zone '{name}'; use an IANA name such as Australia/Melbourne"
        ) from None


def seconds(times: pd.DatetimeIndex) -> np.ndarray:
    """Return the UTC `times` as seconds since 1970."""
    return times.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)


def duration(seconds: int) -> str:
    """Return a step as `data.step` takes it, such as 5min."""
    units = ("D", 86_400), ("h", 3600), ("min", 60), ("s", 1)
    return next(f"{seconds // size}{unit}" for unit, size in units if seconds % size == 0)


def local_seconds(times: np.ndarray, timezone: str) -> np.ndarray:
    """Return what the wall clock shows at `times`. Both are seconds since 1970."""
    codes, distinct = pd.factorize(times)
    return seconds(wall_clock(pd.to_datetime(distinct, unit="s", utc=True), timezone))[codes]


def past_the_hour(times: np.ndarray, timezone: str) -> np.ndarray:
    """Return how far `times` lie past the local hour. Both are in seconds."""
    local = local_seconds(times, timezone)
    local %= 3600  # in place, as there may be ten million
    return local.astype(np.int32)


def to_utc(
    wall_clock: pd.DatetimeIndex, timezone: str, repeat: np.ndarray | None = None
) -> pd.DatetimeIndex:
    """Convert local times. The hour that the clocks skip becomes NaT.

    The hour that they repeat is taken to be its first pass, except where `repeat` is true.
    """
    first_pass = np.ones(len(wall_clock), bool) if repeat is None else ~repeat
    local = wall_clock.tz_localize(zone(timezone), ambiguous=first_pass, nonexistent="NaT")
    return local.tz_convert("UTC")


def is_second_pass(times: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """Mark the UTC `times` at which the wall clock shows an hour for the second time."""
    return np.asarray(to_utc(wall_clock(times, timezone), timezone) != times)


def wall_clock(times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """Return what local clocks show at the UTC `times`."""
    return times.tz_convert(zone(timezone)).tz_localize(None)


def week_hour(times: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """Return the local hour of the week, from 0 (Monday 00:00) to 167."""
    local = wall_clock(times, timezone)
    return np.asarray(24 * local.day_of_week + local.hour, dtype=np.int64)


def within_days(times: pd.DatetimeIndex, timezone: str, first: date, last: date) -> np.ndarray:
    """Mark the UTC `times` whose local day is `first`, `last` or one between."""
    days = wall_clock(times, timezone).to_numpy().astype("datetime64[D]")
    return (days >= np.datetime64(first)) & (days <= np.datetime64(last))


def moment(
    given: str | date | None, name: str, timezone: str, whole_day: bool = False
) -> pd.Timestamp | None:
    """Return the option `name` in UTC. It is local unless it names a zone.

    Args:
        whole_day: A bare day stands for its end, and not for its start.
    """
    if given is None or given is pd.NaT or given == "":
        return None
    try:
        if isinstance(given, str):
            is_bare_day = len(given) <= len("2024-01-31")
            given = date.fromisoformat(given) if is_bare_day else datetime.fromisoformat(given)
        days_later = 1 if whole_day and not isinstance(given, datetime) else 0
        time = pd.Timestamp(given) + pd.Timedelta(days=days_later)
        if isinstance(given, date) and _YEARS[0] <= time.year <= _YEARS[1]:
            local = time if time.tz else time.tz_localize(timezone, True, "shift_forward")
            return local.tz_convert("UTC")
    except (ValueError, TypeError):
        pass
    raise ConfigError(f"Bad {name} {given!r}; give a time such as 2024-01-31T17:00")
