"""Replaces the counts that are certainly wrong, or that a person has confirmed to be."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from pedtwin._core.robust import runs
from pedtwin.auditing.corrections import (
    ABSENT,
    CALIBRATED,
    CONFIRMED,
    FLAGS,
    GAP,
    OK,
    SUSPECT,
    Confirmed,
    confirmed_of,
    correct,
)
from pedtwin.auditing.earlier import Earlier
from pedtwin.auditing.imputation import estimate
from pedtwin.auditing.site_log import calibrations, closures
from pedtwin.auditing.table import faults_of, is_break
from pedtwin.data.covariates import public_holidays
from pedtwin.data.daily import as_usual_hours, daily_hours
from pedtwin.data.days import Periods
from pedtwin.faults import Fault, Readings

OPEN_HOURS = 62 * 24
"""After a longer last silence, a counter is taken to be retired, and nothing is filled in."""

_LONG_GAP_HOURS = 48
_LEAST_SOUND_HOURS = 28 * 24  # with fewer, a counter's suspect hours are learnt from as well
_TRICKLE = 0.25  # a day with less than this share of the usual count is a trickle
_NEAR_DAYS = 7  # within so many days of an outage, a trickle is a part of the failure


@dataclass(frozen=True)
class Repair:
    """A grid of T hours and N counters, before and after.

    Attributes:
        raw: [T, N] as reported.
        counts: [T, N] as repaired; NaN where there is neither a true count nor an estimate.
        flags: [T, N] indices into `FLAGS`.
        skipped: [T, N] the hours for which the source never has a row. A day is whole without them.
        error: [months, N] the standard error of each month's sum.
        grounds: [T, N] a checksum of the verdicts and the entries that cover each hour.
        notes: What became of the manual counts.
        daily: [T, N] the hours of the days that are known only by their total, if there are any.
    """

    periods: Periods
    sensors: pd.Index
    raw: np.ndarray
    counts: np.ndarray
    flags: np.ndarray
    skipped: np.ndarray
    error: np.ndarray
    grounds: np.ndarray
    notes: list[str]
    daily: np.ndarray | None = None

    @cached_property
    def replaced(self) -> np.ndarray:
        """[T, N] the hours whose count is a correction or an estimate."""
        return (self.flags >= GAP) & np.isfinite(self.counts)

    @property
    def readings(self) -> Readings:
        """The counts as reported."""
        return Readings(self.raw, self.periods, list(self.sensors), daily=self.daily)

    def table(self, rows: slice = slice(None)) -> pd.DataFrame:
        """Return `time`, `sensor`, `raw`, `repaired` and `flag` of every counter in those hours.

        If any count is a daily total, `rows` must be whole days. Such a day has one row, at its
        midnight, and every row says how many `hours` it stands for.
        """
        times, flags = self.periods.times[rows], self.flags[rows]
        table = pd.DataFrame(
            {
                "time": times.repeat(len(self.sensors)),
                "sensor": self.sensors.take(np.tile(range(len(self.sensors)), len(times))),
                "raw": self.raw[rows].ravel().astype(float),
                "repaired": self.counts[rows].ravel().astype(float),
                "flag": pd.Index(FLAGS).take(flags.ravel()),
            }
        )
        if self.daily is None:
            return table
        daily, day = self.daily[rows], self.periods.day[rows]
        firsts = np.flatnonzero(np.diff(day, prepend=-1))
        lengths = np.diff(firsts, append=len(day))
        is_total = np.zeros(daily.shape, bool)
        is_total[firsts] = daily[firsts]
        table["hours"] = 1
        if is_total.any():
            cells = is_total.ravel()
            chosen = daily[firsts]
            for name, hourly in ("raw", self.raw), ("repaired", self.counts):
                totals = np.add.reduceat(hourly[rows], firsts, dtype=float)
                table.loc[cells, name] = totals[chosen].round()
            table.loc[cells, "flag"] = np.array(FLAGS)[np.maximum.reduceat(flags, firsts)[chosen]]
            table.loc[cells, "hours"] = (lengths[:, None] * chosen)[chosen]
        return table[(is_total | ~daily).ravel()].reset_index(drop=True)


def repair(
    grid: pd.DataFrame,
    timezone: str,
    findings: pd.DataFrame,
    *,
    confirmed: pd.DataFrame | None = None,
    dismissed: pd.DataFrame | None = None,
    holidays: str | None = None,
    channels: Mapping[int, np.ndarray] | None = None,
    daily: np.ndarray | None = None,
    site_log: pd.DataFrame | None = None,
    earlier: Earlier | None = None,
) -> Repair:
    """Undo the certain and the confirmed faults of `grid`, and estimate the hours that are lost.

    Args:
        grid, findings, channels, daily: As `analyse` takes and returns them.
        confirmed: Rows like those of `findings`, of the faults that a person has confirmed.
        dismissed: Those whose counts a person holds to be true, even within a confirmed fault.
        site_log: Its closures and manual counts apply.
        earlier: The last repair. An hour keeps its figure while the same verdicts cover it.
    """
    periods = Periods(grid.index, timezone)
    raw = grid.to_numpy(np.float32)
    daily = None if daily is None else daily_hours(daily, raw, periods)
    readings = Readings(raw, periods, list(grid.columns), channels or {}, daily)
    faults = faults_of(findings, readings)
    corrections = [] if confirmed is None else confirmed_of(confirmed, readings)
    dismissals = [] if dismissed is None else confirmed_of(dismissed, readings)
    closed = [] if site_log is None else closures(site_log, readings)
    # The zeros of a closed street are true, unless a person has ruled otherwise.
    true_zeros = [Confirmed(gap, rank=-len(raw) - 1) for gap in closed]
    counts, flags = correct(readings, faults, corrections, dismissals + true_zeros)

    grounds = _grounds(raw.shape, [*corrections, *dismissals, *true_zeros])
    notes: list[str] = []
    if site_log is not None and len(site_log):
        changed = []
        if dismissed is not None:
            changed = faults_of(dismissed.query("verdict == 'change'"), readings)
        breaks = list(filter(is_break, faults + changed))
        notes = _calibrate(
            replace(readings, counts=counts), flags, grounds, site_log, breaks, corrections
        )
    for gap in closed:
        _fill_closure(counts[gap.rows, gap.counter], flags[gap.rows, gap.counter])

    # One counter at a time, since a large network has no room for many more arrays of this size.
    skipped, wanted = np.zeros(raw.shape, bool), np.zeros(raw.shape, bool)
    trusted = np.empty(raw.shape, np.float32)
    for counter in range(raw.shape[1]):
        reported, known, marks = raw[:, counter], counts[:, counter], flags[:, counter]
        skipped[:, counter] = _skipped(reported, periods) & np.isnan(known)
        marks[_before_first_count(reported, known, marks) | skipped[:, counter]] = ABSENT
        known[marks == ABSENT] = np.nan
        alive = np.isfinite(known) | ((marks == CONFIRMED) & np.isfinite(reported))
        wanted[:, counter] = (marks >= GAP) & np.isnan(known) & _in_service(alive)
        trusted[:, counter] = _trusted(known, marks, (marks == GAP) & (reported == 0), periods)
    for gap in closed:
        trusted[gap.rows, gap.counter] = np.nan

    error = np.zeros((len(periods.months), raw.shape[1]))
    if earlier:
        error = earlier.carry_over(periods, counts, flags, skipped, grounds, wanted)
    if wanted.any():
        holiday = None
        if holidays:
            holiday = periods.daily(public_holidays(periods.times, timezone, holidays)) > 0
        if daily is not None:
            trusted = as_usual_hours(trusted, daily, periods)
        found = estimate(trusted, wanted, periods, holiday)
        np.copyto(counts, found.counts, where=wanted)
        error = np.hypot(error, found.error)
    for reported, column in zip(raw.T, counts.T, strict=True):
        differs = np.isfinite(column) & (column != reported)
        column[differs] = _rounded(column[differs])
    return Repair(periods, grid.columns, raw, counts, flags, skipped, error, grounds, notes, daily)


def _grounds(shape: tuple[int, ...], rulings: list[Confirmed]) -> np.ndarray:
    """Return [T, N] the sum of the checksums of whatever covers each hour."""
    grounds = np.zeros(shape, np.uint32)
    for ruling in rulings:
        fault = ruling.fault
        grounds[fault.rows, fault.counter] += _checksum(ruling.ruling)
        if is_break(fault):  # its correction is carried into the periods that follow
            grounds[fault.stop :, fault.counter] += _checksum(-ruling.ruling)
    return grounds


def _checksum(value: object) -> np.uint32:
    return np.uint32(zlib.crc32(repr(value).encode()))


def _calibrate(
    corrected: Readings,
    flags: np.ndarray,
    grounds: np.ndarray,
    site_log: pd.DataFrame,
    breaks: list[Fault],
    corrections: list[Confirmed],
) -> list[str]:
    """Divide each period that has a manual count by its factor, in place, and return the notes."""
    # A factor that a person gave is against the truth already.
    is_true = np.zeros(flags.shape, bool)
    for correction in corrections:
        is_true[correction.fault.rows, correction.fault.counter] |= not np.isnan(correction.factor)
    is_true &= flags == CONFIRMED
    sound = ((flags == OK) | (flags == CONFIRMED)) & ~is_true & np.isfinite(corrected.counts)
    found, notes = calibrations(site_log, corrected, sound, breaks)
    for period in found:
        cells = period.rows, period.counter
        corrected.counts[cells] /= np.where(is_true[cells], 1, period.factor)
        flags[cells][flags[cells] == OK] = CALIBRATED
        grounds[cells][~is_true[cells]] += _checksum(round(float(period.factor), 6))
    return notes


def _fill_closure(counts: np.ndarray, flags: np.ndarray) -> None:
    """Give a closure's missing hours the mean of its own readings, or zero, in place."""
    is_read = np.isfinite(counts)
    counts[~is_read & (flags == GAP)] = counts[is_read].mean() if is_read.any() else 0


def _skipped(reported: np.ndarray, periods: Periods) -> np.ndarray:
    """Mark [T] an empty second pass of the clock, and times of day at which a counter is off."""
    missing = np.isnan(reported)
    readings = np.bincount(periods.hour[~missing], minlength=24)
    never = (readings == 0) & (readings.max() >= 7)
    return missing & (periods.repeated | never[periods.hour])


def _before_first_count(reported: np.ndarray, known: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Mark [T] the hours before a counter's first reading, or its first count after any strays."""
    strays = np.flatnonzero(flags == ABSENT)
    if not len(strays):
        return ~np.logical_or.accumulate(np.isfinite(reported) | np.isfinite(known))
    counted = np.isfinite(known)
    counted[: strays[-1] + 1] = False
    return ~np.logical_or.accumulate(counted) & np.isnan(known)


def _trusted(
    known: np.ndarray, flags: np.ndarray, dead: np.ndarray, periods: Periods
) -> np.ndarray:
    """Return [T] the counts that estimates are learnt from.

    Args:
        dead: [T] the zeros that are outages.
    """
    trusted = known.copy()
    # An outage that follows a fault is estimated at the counter's normal, and not at the fault's.
    if (np.isfinite(known) & ((flags == OK) | (flags == CALIBRATED))).sum() >= _LEAST_SOUND_HOURS:
        trusted[(flags == SUSPECT) & ~around_gaps(flags == SUSPECT, np.isnan(known))] = np.nan
    trusted[_failing(trusted, dead, periods)[periods.day]] = np.nan
    return trusted


def around_gaps(suspect: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Mark [T] the suspect stretches with a long gap inside.

    Their counts stand until a person rules, so the gap is filled at their level.
    """
    marked = np.zeros(len(suspect), bool)
    for start, stop in runs(suspect | missing).tolist():
        hours = np.flatnonzero(suspect[start:stop])
        marked[start:stop] = (np.diff(hours) > _LONG_GAP_HOURS).any()
    return marked


def _failing(trusted: np.ndarray, dead: np.ndarray, periods: Periods) -> np.ndarray:
    """Mark [D] the days of a trickle near an outage. They are kept, but no estimate uses them."""
    present = np.isfinite(trusted)
    week_hour = 24 * (periods.day % 7) + periods.hour
    sums, hours = (np.bincount(week_hour, x, 168) for x in (np.nan_to_num(trusted), present))
    usual = (sums / np.maximum(hours, 1))[week_hour] * present
    counted = periods.daily(trusted)
    low = counted < _TRICKLE * periods.daily(usual)
    silent = (periods.daily(dead) > 0) | (low & (counted == 0) & (periods.daily(present) >= 23))
    return low & sliding_window_view(np.pad(silent, _NEAR_DAYS), 2 * _NEAR_DAYS + 1).any(axis=1)


def _in_service(alive: np.ndarray) -> np.ndarray:
    """Mark [T] a counter's life. After a long last silence, it is taken to be retired."""
    since, until = np.logical_or.accumulate(alive), np.logical_or.accumulate(alive[::-1])[::-1]
    limit = min(alive.sum(), OPEN_HOURS)
    for side in since, until:
        if (~side).sum() <= limit:  # a short silence at an end is an outage
            side[:] = True
    return since & until


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round to whole numbers that keep the running total, however small. Whole ones stay."""
    return np.diff(np.floor(values.cumsum(dtype=float) + 0.5), prepend=0)
