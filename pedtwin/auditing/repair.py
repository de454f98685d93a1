"""Replaces the counts that are certainly wrong, or that a person has confirmed to be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from pedtwin._core.robust import filled
from pedtwin.auditing.imputation import estimate
from pedtwin.auditing.periods import Periods, group_sums
from pedtwin.data.covariates import public_holidays
from pedtwin.findings.kinds import CERTAIN, SCALINGS

FLAGS = ("ok", "suspect", "absent", *CERTAIN, "confirmed")
"""What is known of an hour. From `gap` on, its count is replaced."""

MIN_FACTOR = 0.1
"""Below it, too little of the traffic is left to scale up."""

_OK, _SUSPECT, _ABSENT, _GAP, _CONFIRMED = map(
    FLAGS.index, ("ok", "suspect", "absent", "gap", "confirmed")
)
_MAX_OPEN_HOURS = 62 * 24
_TRICKLE, _NEAR_DAYS = 0.25, 7  # a share of the usual count, this near to an outage


@dataclass(frozen=True)
class Repair:
    """A grid of T hours and N counters, before and after.

    Attributes:
        raw: [T, N] as reported.
        counts: [T, N] as repaired; NaN where there is neither a true count nor an estimate.
        flags: [T, N] indices into `FLAGS`.
        skipped: [T, N] the hours for which the source never has a row. A day is whole without them.
        error: [months, N] the standard error of each month's sum.
    """

    periods: Periods
    sensors: pd.Index
    raw: np.ndarray
    counts: np.ndarray
    flags: np.ndarray
    skipped: np.ndarray
    error: np.ndarray

    @property
    def replaced(self) -> np.ndarray:
        """[T, N] the hours whose count is an estimate."""
        return (self.flags >= _GAP) & np.isfinite(self.counts)

    def table(self, rows: slice = slice(None)) -> pd.DataFrame:
        """Return `time`, `sensor`, `raw`, `repaired` and `flag` of every counter in those hours."""
        times, flags = self.periods.times[rows], self.flags[rows]
        return pd.DataFrame(
            {
                "time": times.repeat(len(self.sensors)),
                "sensor": self.sensors.take(np.tile(range(len(self.sensors)), len(times))),
                "raw": self.raw[rows].ravel().astype(float),
                "repaired": self.counts[rows].ravel().astype(float),
                "flag": pd.Index(FLAGS).take(flags.ravel()),
            }
        )


def repair(
    grid: pd.DataFrame,
    timezone: str,
    findings: pd.DataFrame,
    *,
    confirmed: pd.DataFrame | None = None,
    holidays: str | None = None,
) -> Repair:
    """Fill the gaps of `grid`, and replace its copies, stuck readings and confirmed faults.

    Args:
        grid, findings: As `analyse` takes the one and returns the other.
        confirmed: `sensor`, `kind`, `start`, `end` and `size` of the faults that a person vouches
            for. One of `SCALINGS` is divided by its size, and any other is estimated afresh.
    """
    periods, raw = Periods(grid.index, timezone), grid.to_numpy(np.float32)
    missing, skipped = np.isnan(raw), _skipped(raw, periods)

    def cells(finding: Any) -> tuple[slice, Any]:
        return periods.span(finding.start, finding.end), grid.columns.get_loc(finding.sensor)

    flags = np.full(raw.shape, _OK, np.int8)
    for finding in findings[~findings["kind"].isin(CERTAIN)].itertuples():
        flags[cells(finding)] = _SUSPECT
    factors = np.ones_like(raw)
    for finding in () if confirmed is None else confirmed.itertuples():
        size = float(finding.size) if finding.kind in SCALINGS else np.nan  # type: ignore[arg-type]
        flags[cells(finding)] = _CONFIRMED
        factors[cells(finding)] *= size if size >= MIN_FACTOR else np.nan
    for finding in findings[findings["kind"].isin(CERTAIN)].itertuples():
        at = cells(finding)
        # One finding may span a spell of many short gaps, with true readings between them.
        wrong = raw[at] == 0 if finding.kind == "gap" else slice(None)
        flags[at][wrong] = FLAGS.index(str(finding.kind))
    flags[missing] = _GAP
    flags[skipped | ~np.logical_or.accumulate(~missing)] = _ABSENT

    trusted = np.where(flags <= _SUSPECT, raw, np.nan)
    trusted[_failing(trusted, (flags == _GAP) & ~missing, periods)[periods.day]] = np.nan
    wanted = (flags >= _GAP) & _in_service((flags <= _SUSPECT) | (flags == _CONFIRMED))
    holiday = (
        periods.daily(public_holidays(periods.times, timezone, holidays)) if holidays else None
    )
    found = estimate(trusted, wanted, periods, None if holiday is None else holiday > 0)
    scaled = (flags == _CONFIRMED) & np.isfinite(factors)
    estimates = _rounded(np.where(scaled, raw / factors, found.counts))
    counts = np.where(flags <= _SUSPECT, raw, estimates)
    return Repair(periods, grid.columns, raw, counts, flags, skipped, found.error)


def _skipped(raw: np.ndarray, periods: Periods) -> np.ndarray:
    """Mark [T, N] an empty second pass of the clock, and times of day at which a counter is off."""
    order, missing = np.argsort(periods.hour, kind="stable"), np.isnan(raw)
    readings = group_sums(~missing[order], periods.hour[order], 24)
    never = (readings == 0) & (readings.max(axis=0) >= 7)
    return missing & (periods.repeated[:, None] | never[periods.hour])


def _failing(trusted: np.ndarray, dead: np.ndarray, periods: Periods) -> np.ndarray:
    """Mark [D, N] the days of a trickle near an outage. They stand, but must not set its level.

    Args:
        dead: [T, N] the zeros that are outages.
    """
    present, week_hour = np.isfinite(trusted), 24 * (periods.day % 7) + periods.hour
    order = np.argsort(week_hour, kind="stable")
    sums, hours = (group_sums(x[order], week_hour[order], 168) for x in (filled(trusted), present))
    usual = (sums / np.maximum(hours, 1)).astype(np.float32)[week_hour] * present
    counted = periods.daily(trusted)
    low = counted < _TRICKLE * periods.daily(usual)
    silent = (periods.daily(dead) > 0) | (low & (counted == 0) & (periods.daily(present) >= 23))
    return low & maximum_filter1d(silent, 2 * _NEAR_DAYS + 1, axis=0)


def _in_service(alive: np.ndarray) -> np.ndarray:
    """Mark [T, N] each counter's life. After a long last silence, it is taken to be retired."""
    since, until = np.logical_or.accumulate(alive), np.logical_or.accumulate(alive[::-1])[::-1]
    limit = np.minimum(alive.sum(axis=0), _MAX_OPEN_HOURS)
    for side in since, until:
        side |= (~side).sum(axis=0) <= limit
    return since & until


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round [T, N] to whole numbers that keep each counter's running total, however small."""
    running = np.nancumsum(values, axis=0, dtype=float).round()
    return np.where(np.isnan(values), np.nan, np.diff(running, axis=0, prepend=0)).astype(
        np.float32
    )
