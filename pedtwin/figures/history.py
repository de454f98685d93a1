"""A repaired history by the day, and its uncertainty. Every published figure comes from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pedtwin._core.robust import filled, sum_ratio
from pedtwin.auditing.corrections import CALIBRATED, CONFIRMED, GAP, SUSPECT
from pedtwin.auditing.repair import Repair, around_gaps
from pedtwin.auditing.table import faults_of, is_break
from pedtwin.faults import Fault, Level, Readings

COVERAGE = 0.9
"""Of every interval."""

_MOST_ESTIMATED = 0.1  # of a day's traffic, for the day to pass as counted

_MARGIN = 1.2  # times a finding's effect, since its size is an estimate too


@dataclass(frozen=True)
class Finding:
    """A fault, with its sentence and its `verdict`, which is empty if there is none."""

    fault: Fault
    verdict: str
    summary: str

    @property
    def cause(self) -> str:
        """What the site log says made a new level, such as `replaced`; otherwise empty."""
        return getattr(self.fault, "cause", "")


@dataclass(frozen=True)
class History:
    """N counters over T hours, which span D local days.

    Attributes:
        table: The findings, with their `verdict` if any has one.
        expected: [T, N] what each counter would have read if it had been sound.
        channels: As in `Readings`.
    """

    repair: Repair
    table: pd.DataFrame | None = None
    expected: np.ndarray | None = None
    channels: Mapping[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def readings(self) -> Readings:
        return replace(self.repair.readings, channels=self.channels)

    @cached_property
    def findings(self) -> list[Finding]:
        """In the order of their starts. Of those that share a verdict, only its own is kept."""
        if self.table is None:
            return []
        table = self.table[self.table["sensor"].isin(self.repair.sensors)]
        found = [
            Finding(fault, getattr(row, "verdict", ""), getattr(row, "summary", ""))
            for row, fault in zip(table.itertuples(), faults_of(table, self.readings), strict=True)
            if fault.length and (getattr(row, "applies", True) or row.verdict != "fault")
        ]
        return sorted(found, key=lambda finding: finding.fault.start)

    @cached_property
    def whole(self) -> np.ndarray:
        """[D, N] the days that have a count or an estimate for every hour."""
        repair = self.repair
        lacking = repair.periods.daily(np.isnan(repair.counts) & ~repair.skipped)
        return (lacking == 0) & repair.periods.whole[:, None]

    @cached_property
    def counts(self) -> np.ndarray:
        """[D, N] the repaired totals. This and the like are 0 on a day that is not whole."""
        return self.by_day(self.repair.counts)

    @cached_property
    def suspect(self) -> np.ndarray:
        """[D, N] how many hours a finding with no verdict puts in doubt."""
        return self.by_day(self.repair.flags == SUSPECT)

    @cached_property
    def lost(self) -> np.ndarray:
        """[D, N] the traffic that was estimated for hours that were missing or certainly false."""
        flags = self.repair.flags
        return self.by_day(np.where((flags >= GAP) & (flags != CONFIRMED), self.repair.counts, 0))

    @cached_property
    def sound(self) -> np.ndarray:
        """[D, N] the days that were counted, or corrected by a verdict, and are in no doubt."""
        is_counted = self.lost <= _MOST_ESTIMATED * self.counts
        # An outage at a quiet counter may be estimated as nobody.
        is_counted &= (self.counts > 0) | (self.by_day(self.repair.flags == GAP) == 0)
        return self.whole & is_counted & (self.suspect == 0)

    @cached_property
    def calibrated(self) -> np.ndarray:
        """[D, N] the days that a manual count has brought to the truth."""
        return self.by_day(self.repair.flags == CALIBRATED) > 0

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """Return [D, N] the sums of [T, N] `values` over the whole days."""
        return self.whole * self.repair.periods.daily(values)

    def gain(self, fault: Fault) -> np.ndarray:
        """Return [D] what its counter's days would gain if a fault with no verdict were undone."""
        repair = self.repair
        cells = (fault.rows, fault.counter)
        counts = repair.counts[cells].astype(float)
        if is_break(fault):
            true = counts / fault.size
        else:
            suspect = repair.flags[cells] == SUSPECT
            replaced = repair.replaced[cells]
            expected = np.nan if self.expected is None else self.expected[cells]
            true = np.where(suspect, filled(fault.undo(self.readings), expected), expected)
            calibration = sum_ratio(counts[suspect], repair.raw[cells][suspect])
            true *= calibration if calibration > 0 else 1
            # An estimate is at the normal level already, unless the fault surrounds it.
            true = np.where(suspect | (replaced & around_gaps(suspect, replaced)), true, counts)
        days = repair.periods
        gained = np.bincount(days.day[fault.rows], np.nan_to_num(true - counts), len(days.dates))
        return gained * self.whole[:, fault.counter]


@dataclass(frozen=True)
class Uncertainty:
    """How far the findings with no verdict could move each day's total.

    Each array is [2, D, N]: what a day may lose, which is negative, and what it may gain.

    Attributes:
        faults: Through the findings that make its hours suspect.
        levels: Through the new levels before it, if those were faults of the counter.
    """

    faults: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, history: History) -> "Uncertainty":
        day = history.repair.periods.day
        faults = np.zeros((2, *history.counts.shape))
        level = np.ones(history.counts.shape)
        is_fall = np.zeros(history.counts.shape, bool)
        for finding in history.findings:
            fault = finding.fault
            first = day[fault.start]
            if isinstance(fault, Level) and fault.cause:  # the old device's steps end with it
                level[first:, fault.counter] = 1
            elif finding.verdict or fault.is_certain:
                continue
            elif is_break(fault) and fault.size > 0:
                level[first:, fault.counter] *= fault.size
                is_fall[first : day[fault.stop - 1] + 1, fault.counter] = fault.puts_in_doubt
            elif fault.puts_in_doubt:
                faults[..., fault.counter] += _by_sign(history.gain(fault))
        level[history.calibrated] = 1
        levels = _by_sign((history.counts + faults.sum(axis=0)) * (1 / level - 1))
        faults += levels * is_fall
        return cls(_MARGIN * faults, _MARGIN * levels * ~is_fall)


def _by_sign(gain: np.ndarray) -> np.ndarray:
    return np.stack([gain.clip(max=0), gain.clip(min=0)])
