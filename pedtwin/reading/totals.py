"""Daily totals, which an audit takes beside hourly counts."""

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.reading import account
from pedtwin.reading.repeats import by_counter
from pedtwin.reading.steps import daily_times

IS_DAILY = "is_daily"
"""The column that marks the rows which were spread from a day's total."""

_HOUR, _DAY = 3600, 86_400


def are_days(times: np.ndarray) -> bool:
    """Tell whether distinct sorted `times`, in seconds, are days, and not hours or weeks."""
    apart = np.diff(times)
    # Some publishers leave out the days that lack a count, or count on working days alone.
    return len(apart) > 0 and apart.min() >= _DAY - _HOUR and (apart <= _DAY + _HOUR).mean() >= 0.3


def mark_totals(rows: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return `rows` with those that come once a day marked, and moved to their day's noon."""
    times, marked = rows["time"].to_numpy(), np.zeros(len(rows), bool)
    distinct = np.sort(pd.unique(times))
    # One or two days may be all that is added to a record, or that a short count has.
    are_midnights = not (clock.local_seconds(distinct[:2], timezone) % _DAY).any()
    all_are_daily = are_days(distinct) if len(distinct) > 2 else are_midnights
    if all_are_daily:
        marked[:] = True
    else:
        is_read = rows["count"].notna().to_numpy()
        for _, counter_rows in by_counter(rows):
            if are_days(
                lone_times := daily_times(times[counter_rows][is_read[counter_rows]], timezone)
            ):
                marked[counter_rows[np.isin(times[counter_rows], lone_times)]] = True
    if not marked.any():
        return rows
    times, given = times.copy(), times[marked]
    # Midnight in UTC stands for that date, even where the local clock still shows the last.
    dates = np.where(given % _DAY == 0, given, clock.local_seconds(given, timezone)) // _DAY
    times[marked] = _local_noons(dates, timezone)
    return rows.assign(time=times, **{IS_DAILY: marked})


def prefer_hours(
    hours: pd.DataFrame, totals: pd.DataFrame, timezone: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give each counter's day its hours if it has any, and else its total."""

    def days_of(rows: pd.DataFrame) -> np.ndarray:
        """Return a number for each row that is the same within a counter and local day."""
        dates = clock.local_seconds(rows["time"].to_numpy(), timezone) // _DAY
        return dates * len(rows["sensor"].cat.categories) + rows["sensor"].cat.codes.to_numpy()

    if len(hours) and len(totals):
        total_days, hour_days = days_of(totals), days_of(hours)
        has_hours = np.isin(total_days, hour_days[hours["count"].notna()])
        if surplus := totals["count"][has_hours].count():
            note(f"Left out {many(surplus, 'daily total')}: their days have hourly counts")
            account.leave_out("totals of days that have hours too", totals["count"][has_hours])
        hours, totals = hours[~np.isin(hour_days, total_days[~has_hours])], totals[~has_hours]
    if read := totals["count"].count():
        ends = pd.to_datetime(totals["time"].agg(["min", "max"]).to_numpy(), unit="s", utc=True)
        first, last = clock.wall_clock(ends, timezone).strftime("%Y-%m-%d")
        note(f"Read {many(read, 'daily total')}, from {first} to {last}")
    return hours, totals


def spread_over_hours(totals: pd.DataFrame, values: list[str], timezone: str) -> pd.DataFrame:
    """Return a row for each hour of `totals`, whose `time` is its day's local noon in UTC."""
    day = pd.Timedelta(days=1)
    times = pd.date_range(
        totals["time"].min() - day, totals["time"].max() + day, freq="h", unit="s"
    )
    dates = clock.local_seconds(clock.seconds(times), timezone) // _DAY
    total_dates = dates[times.searchsorted(totals["time"])]
    first = np.searchsorted(dates, total_dates)
    lengths = np.searchsorted(dates, total_dates, "right") - first
    rows = totals.iloc[np.arange(len(totals)).repeat(lengths)].reset_index(drop=True)
    hour = np.arange(len(rows)) + (first - lengths.cumsum() + lengths).repeat(lengths)
    shares = {name: rows[name] / lengths.repeat(lengths) for name in values}
    return rows.assign(time=times[hour], **shares, **{IS_DAILY: True})


def _local_noons(dates: np.ndarray, timezone: str) -> np.ndarray:
    """Return the seconds since 1970 of noon on `dates`, which are days since then."""
    codes, distinct = pd.factorize(dates)
    noons = pd.DatetimeIndex((_DAY * distinct + 12 * _HOUR).astype("datetime64[s]"))
    return clock.seconds(clock.to_utc(noons, timezone))[codes]
