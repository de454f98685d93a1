"""Local wall-clock time and UTC, across both clock changes."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pedtwin.data.tables import Table
from pedtwin.errors import ConfigError

HOUR = pd.Timedelta(hours=1)
_ENDS_WITH_OFFSET = r"(?i):\d\d(?:\.\d+)?\s*(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$"


def zone(name: str) -> ZoneInfo:
    """Look up an IANA time zone."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ConfigError(
            f"Unknown time zone '{name}'; use an IANA name such as Australia/Melbourne"
        ) from None


def parse_times(
    table: Table, column: str, time_format: str | None = None
) -> tuple[pd.DatetimeIndex, bool]:
    """Parse a column of times, and say whether they carry offsets. If so, they come back in UTC.

    Without `time_format` only year-first times are taken: 01/02/2024 could be either of two days.
    """
    codes, distinct = pd.factorize(table.cells[column])
    text = pd.Series(distinct, dtype=object)
    offset = text.str.contains(_ENDS_WITH_OFFSET).to_numpy(bool)
    if time_format is None:
        text = text.str.replace(r"\s*UTC$", "Z", regex=True)
    try:
        times = pd.to_datetime(text, format=time_format or "ISO8601", errors="coerce", utc=True)
    except ValueError as error:
        raise ConfigError(f"Bad option data.time_format={time_format!r}: {error}") from None
    if times.isna().any():
        expected = time_format or "a year-first time such as 2024-01-31 17:00"
        table.reject(
            column,
            times.isna().to_numpy()[codes],
            f"does not match {expected}; correct it or, for counts, set data.time_format",
        )
    if offset.any() and not offset.all():
        rarer = offset if offset[codes].mean() < 0.5 else ~offset
        table.reject(column, rarer[codes], "differs from the rest: give all an offset, or none")
    return pd.DatetimeIndex(times).tz_localize(None).as_unit("s")[codes], bool(offset.any())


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
