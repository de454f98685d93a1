"""Converts wall-clock times to UTC, and checks that a file is on the clock that it is taken for."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.robust import ratio
from pedtwin._core.text import many
from pedtwin.errors import DataError
from pedtwin.reading import account
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.repeats import place_of, series_keys, values_of
from pedtwin.reading.roles import Role
from pedtwin.reading.steps import LONE_GAP_DAYS
from pedtwin.reading.tables import Table
from pedtwin.reading.times import parse_times

_HOUR, _DAY = 3600, 86_400
_RESET_GAP_DAYS, _RESET_DAYS, _RESET_TIMES = 1000, 31, 48
_NIGHT_HOURS, _COMPARED_DAYS = 6, 14
_REMEDY = "check data.timezone, or name the file's own clock, as with data.file_timezone=UTC"
_NEAR_CHANGE = 6 * _HOUR  # the rows this close to a clock change show what a usual hour has


def in_utc(rows: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Convert the local `time` of `rows`, which are in the order of their table.

    The hour that the clocks skip is dropped. In the hour that they repeat, a counter's rows are
    divided between its first pass and its second.
    """
    codes, distinct = pd.factorize(rows["time"])
    local = pd.DatetimeIndex(distinct.to_numpy().astype("datetime64[s]"))
    first = clock.to_utc(local, timezone)
    second = clock.to_utc(local, timezone, repeat=np.ones(len(local), bool))
    utc, is_twice = clock.seconds(first)[codes], np.asarray(second > first)
    is_newest_first = len(local) > 8 and (np.diff(distinct) < 0).mean() > 0.75
    keys, second_seconds = series_keys(rows), clock.seconds(second)
    for day in local[is_twice].normalize().unique():
        change = distinct[is_twice & (local.normalize() == day)].min()
        places = np.flatnonzero(np.asarray(abs(distinct - change) <= _NEAR_CHANGE)[codes])
        if is_newest_first:
            places = places[::-1]
        near, twice = rows.iloc[places], is_twice[codes[places]]
        if not near[twice].duplicated([*keys, "time"]).any():
            continue
        times, values = near["time"].to_numpy(), near[values_of(near)].fillna(-1).to_numpy()
        for series in near.groupby(keys, observed=True).indices.values():
            later = places[series][_second_pass(times[series], twice[series], values[series])]
            utc[later] = second_seconds[codes[later]]
    skipped = np.asarray(first.isna())[codes]
    if not skipped.any():
        return rows.assign(time=utc)
    note(f"Dropped {many(skipped.sum(), 'row')}: the clocks in {timezone} skip their hour")
    account.leave_out("the hour that the clocks skip", rows["count"][skipped])
    return rows.assign(time=utc)[~skipped]


def _second_pass(times: np.ndarray, twice: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark which of one counter's rows round a clock change belong to the hour's second pass.

    The hours nearby show how many rows a time usually has, as lanes or as copies. Equal counts say
    nothing: a quiet street often has the same count in both passes.
    """
    second = np.zeros(len(times), bool)
    nearby = np.unique(times[~twice], return_counts=True)[1]
    groups = [np.flatnonzero(times == time) for time in np.unique(times[twice])]
    differs = any((values[group] != values[group[0]]).any() for group in groups)
    if not len(nearby) and not differs:
        return second
    # In a table that is in order, the clock is seen to go back, even if a pass lacks a row.
    back = np.flatnonzero(np.diff(times) < 0)
    if len(back) == 1 and twice[back[0]] and twice[back[0] + 1]:
        return twice & (np.arange(len(times)) > back[0])
    usual = int(np.sort(nearby)[(len(nearby) - 1) // 2]) if len(nearby) else 1
    for group in groups:
        if len(group) <= usual:
            continue
        unlike_first = (values[group] != values[group[0]]).any(axis=1)
        if usual == 1 and len(group) > 2 and unlike_first.any():
            second[group] = unlike_first
        elif usual > 1 and not twice[group[0] : group[-1]].all():  # one whole series after another
            second[group[1::2]] = True
        else:
            second[group[usual:]] = True
    return second


def compare_clocks(table: Table, utc: np.ndarray, timezone: str, options: ReadOptions) -> None:
    """Check the table's local times against [R] its times in UTC, which are the ones used."""
    with suppress(DataError):  # nothing else rests on that column
        alone = replace(table, cells=table.cells[[Role.LOCAL_TIME]])
        local, has_offset = parse_times(alone, Role.LOCAL_TIME, options)
        ahead = clock.seconds(local) - (utc if has_offset else clock.local_seconds(utc, timezone))
        if (wrong := abs(ahead) >= 60).any():
            headers = table.headers[Role.LOCAL_TIME], table.headers[Role.TIME]
            note(
                f"In {many(wrong.sum(), 'row')} of {table.name}, {headers[0]!r} is not "
                f"{headers[1]!r} on the clock of {timezone}, but {ahead[wrong][0] / _HOUR:+g} h "
                "from it: the latter was used; check data.timezone"
            )


def without_resets(rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out a few rows that lie far from the rest, as a device writes after losing power."""
    times = rows["time"].to_numpy()
    if times.max() - times.min() < LONE_GAP_DAYS * _DAY:
        return rows
    moments = np.sort(pd.unique(times))
    for run in np.split(moments, 1 + np.flatnonzero(np.diff(moments) > LONE_GAP_DAYS * _DAY)):
        if len(run) > len(moments) / 4 or run[-1] - run[0] > _RESET_DAYS * _DAY:
            continue
        # Two of three signs are needed: one alone also fits an earlier study, or a mistyped year.
        start = pd.Timestamp(run[0], unit="s")
        is_new_year = (start + pd.Timedelta(days=1)).day_of_year <= 3
        is_far = bool(abs(np.setdiff1d(moments, run) - run[0]).min() > _RESET_GAP_DAYS * _DAY)
        is_brief = 1 < len(run) <= _RESET_TIMES
        if sum([is_new_year, is_far, is_brief]) >= 2:
            is_reset = rows["time"].between(run[0], run[-1])
            reset = rows[is_reset]
            note(
                f"Left out {many(reset['count'].count(), 'count')} from {place_of(reset.iloc[0])} "
                f"on, at {start:%Y-%m-%d %H:%M} UTC: they lie far from the rest, as after the "
                "reset of a clock"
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
        f"Took {many((delay > 0).sum(), 'counter-hour')} to begin {delay.max() // 60} "
        f"minutes later, so that all lie whole hours apart: the clocks of {timezone} change by less"
    )
    rows = rows.assign(time=times + delay)
    is_second = rows.duplicated(["time", "sensor"])
    account.leave_out("the part of an hour that the clocks repeat", rows["count"][is_second])
    return rows[~is_second]


def warn_of_wrong_clock(rows: pd.DataFrame, timezone: str) -> None:
    """Warn if the daily pattern of hourly `rows`, in the order of time, suggests another clock.

    The signs are a quiet spell by day, and a pattern that jumps when the clocks change.
    """
    times, counts = rows["time"].to_numpy(), rows["count"].to_numpy()
    firsts, is_read = np.flatnonzero(np.r_[True, times[1:] != times[:-1]]), ~np.isnan(counts)
    totals = np.add.reduceat(np.where(is_read, counts, 0), firsts)
    means = pd.Series(ratio(totals, np.add.reduceat(is_read, firsts, dtype=np.int32)))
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
        note(
            f"The quietest hours are {start}:00 to {start + _NIGHT_HOURS}:00 in {timezone}, as if "
            f"the night fell by day; {_REMEDY}"
        )

    change, gains = np.diff(local - times[firsts]), []
    is_weekday = (day + 3) % 7 < 5  # 1970 began on a Thursday
    for at in np.flatnonzero(abs(change) == _HOUR):
        before, after = (
            np.sqrt(profile(is_weekday & (days > 0) & (days <= _COMPARED_DAYS), 4))
            for days in (day[at] - day, day - day[at + 1])
        )
        # The day stays, moves with the clocks, or moves against them.
        shifts = np.sign(change[at]) * np.array([0, 1, -1])
        misfits = np.log([((np.roll(before, shift) - after) ** 2).sum() + 1e-9 for shift in shifts])
        if np.isfinite(misfits).all():
            gains.append(misfits[0] - misfits[1:])
    # A shift must halve the misfit on average. The seasons can do that once, so one needs more.
    if gains and np.sum(gains, axis=0).max() > max(len(gains) * np.log(2), np.log(5)):
        note(
            f"The daily pattern jumps by an hour when the clocks of {timezone} change, so the "
            f"times are likely on another clock; {_REMEDY}"
        )
