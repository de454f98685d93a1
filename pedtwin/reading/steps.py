"""The time step of counts. Finer counts are added up to hours, and coarser ones are left out."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.errors import DataError
from pedtwin.reading import account
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.remedies import omitted_zeros
from pedtwin.reading.repeats import by_counter, place_of, values_of
from pedtwin.reading.tables import NoTableError

# A longer span is a mistyped year, and would fill memory with empty hours.
MAX_SPAN_YEARS = 40
# Feeds that are finer than this leave out the minutes in which nobody passes.
REGULAR_STEP = 300
_HOUR, _DAY = 3600, 86_400
LONE_GAP_DAYS = 300
_STRAY_SHARE = 0.1
# Lost rows can make a few hours look as if they had a longer step, but not this many in a row.
_SETTLED_HOURS = 6


class NeedsHoursError(NoTableError):
    """The counts are daily or coarser, and hours were asked for."""

    def __init__(self, cause: str, otherwise: str = "") -> None:
        super().__init__(
            f"{cause}; an audit takes daily totals, but for training and monitoring hourly or "
            f"finer counts are needed: export those{otherwise}"
        )


def check_times(rows: pd.DataFrame, timezone: str) -> None:
    """Refuse a time that lies far from the others, or alone between the hours."""
    times = np.sort(rows["time"].unique())
    if times[-1] - times[0] > MAX_SPAN_YEARS * 365 * _DAY:
        furthest = times[np.abs(times - np.median(rows["time"])).argmax()]
        why = f"makes the counts span over {MAX_SPAN_YEARS} years; correct its year"
        raise _refuse(rows, rows["time"] == furthest, why)
    for end in times, times[::-1]:
        if len(times) > 24 and abs(end[1] - end[0]) > LONE_GAP_DAYS * _DAY:
            why = f"lies over {LONE_GAP_DAYS} days from all others; correct its year, or remove it"
            raise _refuse(rows, rows["time"] == end[0], why)
    if not clock.past_the_hour(times, timezone).any():
        return
    between = clock.past_the_hour(rows["time"].to_numpy(), timezone) > 0
    if 0 < between.mean() < _STRAY_SHARE:
        sensor = rows["sensor"].cat.codes.to_numpy()
        share = np.bincount(sensor, between) / np.bincount(sensor).clip(min=1)
        off_the_hour = rows[between & (share[sensor] < _STRAY_SHARE)]
        for _, counter_rows in by_counter(off_the_hour):
            # Where a counter turns to a finer step, such times follow each other.
            moments = off_the_hour["time"].to_numpy()[counter_rows]
            close = np.diff(moments) <= _HOUR
            if (stray := ~(np.r_[close, False] | np.r_[False, close])).any():
                raise _refuse(
                    off_the_hour.iloc[counter_rows],
                    stray,
                    "is not on the hour, unlike the others; correct it",
                )


def _refuse(rows: pd.DataFrame, bad: "pd.Series[bool] | np.ndarray", why: str) -> DataError:
    row = rows.iloc[int(np.argmax(bad))]
    time = np.datetime64(int(row["time"]), "s")
    return DataError(f"{place_of(row)}: the time {time} UTC {why}")


def without_coarse(rows: pd.DataFrame, timezone: str, options: ReadOptions) -> pd.DataFrame:
    """Leave out the counts of days, or of several hours. It is an error if there are no others."""
    times, counts = rows["time"].to_numpy(), rows["count"].to_numpy()
    moments = np.sort(pd.unique(times))
    is_one_a_day = len(moments) > 1 and (abs(np.diff(moments) - _DAY) <= _HOUR).all()
    if is_one_a_day and len(moments) == 2:
        note("There is one time on each of two days: these may be daily totals")
    coarse, kinds, once_a_day = np.zeros(len(rows), bool), defaultdict(list), []
    for sensor, counter_rows in by_counter(rows):
        written, values = times[counter_rows], counts[counter_rows]
        read = written[~np.isnan(values)]
        daily = read if is_one_a_day and len(moments) > 2 else daily_times(read, timezone)
        found = {"daily or coarser": daily}
        if not options.omits_zeros:
            found["for several hours each"] = _every_few_hours(written, timezone)
        for kind, coarse_times in found.items():
            if len(coarse_times):
                coarse[counter_rows[np.isin(written, coarse_times)]] = True
                kinds[kind].append(sensor)
        # A daily total may also stand in one hour of the day, with zeros in the others.
        is_large = values >= 24
        may_be_padded = not any(map(len, found.values())) and not (values[~is_large] > 0).any()
        if may_be_padded and len(daily_times(written[is_large], timezone)):
            once_a_day.append(sensor)
    if once_a_day:
        note(f"{listed(once_a_day)} count in one hour of the day alone: these may be daily totals")
    if not kinds:
        return rows
    if np.isnan(counts[~coarse]).all():
        file = rows["file"].iloc[int(coarse.argmax())]
        raise NeedsHoursError(f"The counts in {file} are {' or '.join(kinds)}")
    for kind, sensors in kinds.items():
        note(f"Left out counts of {listed(sensors)} that are {kind}: they belong to no one hour")
    account.leave_out("counts of a day or of several hours", counts[coarse])
    return rows[~coarse]


def _distinct(times: np.ndarray) -> np.ndarray:
    """Drop the repeats of `times`, which are sorted already."""
    return times[np.diff(times, prepend=times[:1] - 1) > 0]


def _run_lengths(starts: np.ndarray) -> np.ndarray:
    """Return the length of the run that each item is in, given where new runs start."""
    run = np.cumsum(starts)
    return np.bincount(run)[run]


def daily_times(times: np.ndarray, timezone: str) -> np.ndarray:
    """Return those of a counter's sorted `times` that stand for a whole day or more."""
    times = _distinct(times)
    apart = np.diff(times) >= _DAY - _HOUR
    if not (apart[1:] & apart[:-1]).any():
        return times[:0]
    alone = np.r_[True, apart] & np.r_[apart, True]
    local, utc = clock.local_seconds(times, timezone) % _DAY, times % _DAY
    for time_of_day in local, utc:
        # Totals are usually stamped at midnight, so another time needs more days to convince.
        least_days = 7 if time_of_day[0] else 3
        if alone.all() and (time_of_day == time_of_day[0]).all() and len(times) >= least_days:
            return times
    alone &= (local == 0) | (utc == 0)
    return times[alone & (_run_lengths(np.diff(alone, prepend=False)) >= 5)]


def _every_few_hours(times: np.ndarray, timezone: str) -> np.ndarray:
    """Return those of a counter's sorted `times` that come every 2 to 12 hours."""
    times = _distinct(times)
    apart = np.diff(times) >= 2 * _HOUR
    if not (apart & (_run_lengths(np.diff(apart, prepend=False)) >= 5)).any():
        return times[:0]
    gaps = np.diff(clock.local_seconds(times, timezone))
    lengths = _run_lengths(np.diff(gaps, prepend=0) != 0)
    even = (gaps >= 2 * _HOUR) & (gaps <= 12 * _HOUR) & (lengths >= min(12, len(gaps)))
    if even.any() and np.gcd.reduce(gaps) >= 2 * _HOUR:
        return times
    return times[np.r_[even, False]]


def summed_by_hour(rows: pd.DataFrame, timezone: str, options: ReadOptions) -> pd.DataFrame:
    """Add up finer rows within each local hour. Hourly rows stay as they are.

    Each counter has its own step, which may change. An hour that lacks a part is missing.
    """
    times = rows["time"].to_numpy()
    if not (times % _HOUR).any() or not (past := clock.past_the_hour(times, timezone)).any():
        return rows
    names = values_of(rows)
    values, phase = rows[names].to_numpy(), past.min()
    common_step = int(np.gcd.reduce(np.unique(past) - phase, initial=_HOUR))
    firsts, sums, masked, regained, changing = [], [], 0, 0, []
    for sensor, counter_rows in by_counter(rows):
        starts, first, hour = np.unique(
            times[counter_rows] - past[counter_rows], return_index=True, return_inverse=True
        )
        present, offsets = ~np.isnan(values[counter_rows, 0]), past[counter_rows]
        finest = int(np.gcd.reduce(offsets - phase, initial=_HOUR))
        if len(starts) < 3 and finest < _HOUR:
            finest = common_step
        steps, phases = steps_of(starts, hour[present], offsets[present], finest, is_whole=True)
        parts = np.bincount(hour[present], minlength=len(starts))
        partial = parts < _HOUR // steps
        # In a feed of minutes an absent row is a zero, but for a counter that plainly has a step.
        is_regular = common_step >= REGULAR_STEP or (finest > REGULAR_STEP and partial.mean() < 0.2)
        partial &= is_regular and not options.omits_zeros
        # An empty cell says "missing", unless it lies between the counter's own steps.
        due = ~present & ((phases[hour] < 0) | ((offsets - phases[hour]) % steps[hour] == 0))
        empty = (np.bincount(hour[due], minlength=len(starts)) > 0) | (parts == 0)
        added = np.add.reduceat(np.where(present[:, None], values[counter_rows], 0), first)
        account.leave_out("hours that lack one of their parts", added[partial | empty, 0])
        regained += account.total(added[partial & ~empty, 0])
        added[partial | empty] = np.nan
        if len(names) > 1 and empty.any():
            added[empty, 1:] = _whole_parts(values[counter_rows, 1:], first, steps)[empty]
        masked += ((partial | empty) & (parts > 0)).sum()
        if is_regular and len(np.unique(steps)) > 1:
            changing.append(sensor)
        firsts.append(counter_rows[first])
        sums.append(added)

    first = np.concatenate(firsts)
    hours = pd.DataFrame(np.concatenate(sums), columns=names)
    hours = hours.assign(time=times[first] - past[first], sensor=rows["sensor"].array[first])
    note(f"Added up {len(rows):,} rows into {len(hours):,} counter-hours")
    if changing:
        note(f"The step of {listed(changing)} changes: each hour was added up by its own")
    if masked:
        note(
            f"Masked {masked:,} counter-hours that lack one of their rows{omitted_zeros(regained)}"
        )
    return hours.sort_values(["time", "sensor"])


def _whole_parts(parts: np.ndarray, first: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return [H, C] the hourly sums of the directions `parts` [R, C]; NaN where one lacks a row.

    One direction may be whole in an hour whose total is not, since the other has failed.
    """
    n_present = np.add.reduceat(~np.isnan(parts), first, dtype=np.int32)
    sums = np.add.reduceat(np.nan_to_num(parts), first)
    return np.where(n_present == (_HOUR // steps)[:, None], sums, np.nan)


def steps_of(
    starts: np.ndarray, hour: np.ndarray, offsets: np.ndarray, finest: int, *, is_whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return [H] the step of a counter's hours, and their first offsets; -1 if a row is lacking.

    Args:
        starts: [H] of the hours.
        hour, offsets: [R] of each count, its hour and how far past that it lies, in seconds.
        finest: The step where no stretch of hours shows another.
        is_whole: These are all its hours. If none lacks a row, two at either end show a step.
    """
    parts = np.bincount(hour, minlength=len(starts))
    spacing, phases = _HOUR // parts.clip(min=1), np.full(len(starts), -1)
    phases[hour[::-1]] = offsets[::-1]
    uneven = (np.diff(hour) == 0) & (np.diff(offsets) != spacing[hour[1:]])
    even = (spacing * parts == _HOUR) & (np.bincount(hour[1:][uneven], minlength=len(starts)) == 0)
    # Hours have the same pattern if their rows are evenly spaced, with one step and one offset.
    pattern = np.where(even, spacing * _HOUR + phases, -1)
    new = np.r_[True, (np.diff(pattern) != 0) | (np.diff(starts) != _HOUR)]
    lengths, run = _run_lengths(new), np.cumsum(new)
    at_end = ((run == 1) | (run == run[-1])) & (lengths > 1)
    at_end &= is_whole and even[parts > 0].all()
    settled = np.flatnonzero(even & ((lengths >= _SETTLED_HOURS) | at_end | (spacing == finest)))
    if not len(settled):
        return np.full(len(starts), finest), np.full(len(starts), -1)
    place = np.arange(len(starts))
    before = settled[(np.searchsorted(settled, place, "right") - 1).clip(min=0)]
    after = settled[np.searchsorted(settled, place).clip(max=len(settled) - 1)]
    fits = even & ((pattern == pattern[before]) | (pattern == pattern[after]))
    # An hour with more rows than those around it has a finer step, or a stray row.
    steps = np.where(fits, spacing, np.minimum(spacing[before], spacing[after]))
    steps = np.where(~even & (parts > _HOUR // steps), finest, steps)
    return steps, np.where(fits, phases, -1)
