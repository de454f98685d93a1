"""Checks that a file's clock is the one that it is taken for."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.errors import DataError
from pedtwin.reading import account
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.repeats import place_of
from pedtwin.reading.roles import Role
from pedtwin.reading.tables import Table
from pedtwin.reading.times import parse_times

_HOUR, _DAY = 3600, 86_400
_RESET_GAP_DAYS, _RESET_DAYS, _RESET_TIMES = 1000, 31, 48
_NIGHT_HOURS, _COMPARED_DAYS = 6, 14
_REMEDY = (
    "check data.timezone, or name the clock that the file is on, as with data.file_timezone=UTC"
)


def compare_clocks(table: Table, utc: np.ndarray, timezone: str, options: ReadOptions) -> None:
    """Check the table's local times against [R] its times in UTC, which are the ones used."""
    with suppress(DataError):  # nothing else rests on that column
        alone = replace(table, cells=table.cells[[Role.LOCAL_TIME]])
        local, has_offset = parse_times(alone, Role.LOCAL_TIME, options)
        ahead = clock.seconds(local) - (utc if has_offset else clock.local_seconds(utc, timezone))
        if (wrong := abs(ahead) >= 60).any():
            note(
                f"In {many(wrong.sum(), 'row')} of {table.name}, {table.headers[Role.LOCAL_TIME]!r} "
                f"is not {table.headers[Role.TIME]!r} on the clock of {timezone}, but "
                f"{ahead[wrong][0] / _HOUR:+g} h from it: the latter was used; check data.timezone"
            )


def without_resets(rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out a few rows that lie years from the rest, as a device writes after losing power."""
    times = rows["time"].to_numpy()
    if times.max() - times.min() < _RESET_GAP_DAYS * _DAY:
        return rows
    moments = np.sort(pd.unique(times))
    for run in np.split(moments, 1 + np.flatnonzero(np.diff(moments) > _RESET_GAP_DAYS * _DAY)):
        if len(run) > len(moments) / 4 or run[-1] - run[0] > _RESET_DAYS * _DAY:
            continue
        # Such a clock starts again at a New Year. A lone time elsewhere is a slip, to be corrected.
        start = pd.Timestamp(run[0], unit="s")
        if (start + pd.Timedelta(days=1)).day_of_year <= 3 or 1 < len(run) <= _RESET_TIMES:
            is_reset = rows["time"].between(run[0], run[-1])
            note(
                f"Left out {many(rows['count'][is_reset].count(), 'count')} of {start:%Y-%m-%d} UTC "
                f"or just after, from {place_of(rows[is_reset].iloc[0])} on: they lie years from the "
                "rest, as after the reset of a clock"
            )
            account.leave_out("rows from a clock that was reset", rows["count"][is_reset])
            rows = rows[~is_reset]
    return rows


def on_standard_hours(rows: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Where the clocks change by part of an hour, move the local hours onto one hourly grid."""
    times = rows["time"].to_numpy()
    last = datetime.fromtimestamp(times[-1], clock.zone(timezone))
    standard = (last.utcoffset() or timedelta()) - (last.dst() or timedelta())
    moments = times[np.r_[True, times[1:] != times[:-1]]]
    phase = -int(standard.total_seconds()) % _HOUR
    if (moments % _HOUR == phase).all() or clock.past_the_hour(moments, timezone).any():
        return rows
    delay = (phase - times) % _HOUR
    note(
        f"Took {many(np.count_nonzero(delay), 'counter-hour')} to begin {delay.max() // 60} minutes "
        f"later, so that all lie whole hours apart: the clocks of {timezone} change by less"
    )
    rows = rows.assign(time=times + delay)
    is_second = rows.duplicated(["time", "sensor"])
    account.leave_out("the part of an hour that the clocks repeat", rows["count"][is_second])
    return rows[~is_second]


def mention_odd_days(rows: pd.DataFrame, timezone: str) -> None:
    """Warn where hourly `rows`, in the order of time, do not keep to the local clock."""
    times, counts = rows["time"].to_numpy(), rows["count"].to_numpy()
    firsts, is_read = np.flatnonzero(np.r_[True, times[1:] != times[:-1]]), ~np.isnan(counts)
    totals = np.add.reduceat(np.where(is_read, counts, 0), firsts)
    means = pd.Series(totals) / np.add.reduceat(is_read, firsts, dtype=np.int32)
    local = clock.local_seconds(times[firsts], timezone)
    hour, day = local // _HOUR % 24, local // _DAY

    def profile(chosen: np.ndarray, least_days: int) -> np.ndarray:
        """Return [24] each hour's share of the day; NaN if it was seen on too few."""
        by_hour = means[chosen].groupby(hour[chosen])
        usual = by_hour.mean().where(by_hour.count() >= least_days).reindex(range(24))
        return (usual / usual.sum(skipna=False)).to_numpy()

    shares = profile(np.ones(len(day), bool), 2)
    nights = sum(np.roll(shares, -later) for later in range(_NIGHT_HOURS))
    start = int(np.argmin(nights))
    if 5 <= start <= 18 and np.min(nights) < 0.3 * _NIGHT_HOURS / 24:
        end = start + _NIGHT_HOURS
        note(
            f"The quietest hours are {start}:00 to {end}:00 in {timezone}, as if the night fell by day; {_REMEDY}"
        )

    change, jumps = np.diff(local - times[firsts]), []
    is_weekday = (day + 3) % 7 < 5
    for at in np.flatnonzero(abs(change) == _HOUR):
        before, after = (
            np.sqrt(profile(is_weekday & (days > 0) & (days <= _COMPARED_DAYS), 4))
            for days in (day[at] - day, day - day[at + 1])
        )
        misfits = np.array([((np.roll(before, by) - after) ** 2).sum() for by in (-1, 0, 1)])
        if np.isfinite(misfits).all():
            is_clear = misfits.min() < misfits[1] / 3
            jumps.append(is_clear * (misfits.argmin() - 1) * np.sign(change[at]))
    if abs(sum(jumps)) > len(jumps) / 2:
        note(
            f"The daily pattern jumps by an hour at {abs(sum(jumps))} of the {len(jumps)} changes of "
            f"the clocks in {timezone}, so the times are likely on another clock; {_REMEDY}"
        )
