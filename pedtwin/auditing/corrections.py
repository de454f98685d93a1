"""Undoes the faults that are certain or confirmed, and decides which has each hour.

Nothing is estimated here, so an audit and a monitor correct alike, and each fills what is left.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin.auditing.table import faults_of, is_break
from pedtwin.faults import Fault, Readings
from pedtwin.faults.base import divided

FLAGS = ("ok", "suspect", "absent", "gap", "copy", "stuck", "estimate", "confirmed")
"""What is known of an hour. From `gap` on, its count is replaced."""

OK, SUSPECT, ABSENT, GAP, CONFIRMED = map(
    FLAGS.index, ("ok", "suspect", "absent", "gap", "confirmed")
)


@dataclass(frozen=True)
class Confirmed:
    """A fault that a person vouches for.

    Attributes:
        factor: Reported over true, if that person gave it. It then replaces the fault's own undo.
        is_entered: No finding shows the fault, so nothing is known of it but its dates.
    """

    fault: Fault
    factor: float = float("nan")
    is_entered: bool = False

    def touched(self, readings: Readings) -> np.ndarray:
        """Mark [length] the hours to correct."""
        return np.ones(self.fault.length, bool) if self.is_entered else self.fault.touched(readings)

    def undo(self, readings: Readings) -> np.ndarray:
        """Return [length] the true counts in those hours, with NaN where they are lost."""
        if not np.isnan(self.factor):
            return divided(self.fault.counts_in(readings), self.factor)
        return np.full(self.fault.length, np.nan) if self.is_entered else self.fault.undo(readings)


def confirmed_of(table: pd.DataFrame, readings: Readings) -> list[Confirmed]:
    """Read rows of findings, with the `factor` and `entered` of `verdicts.ruled` if they have."""
    factors = table["factor"] if "factor" in table else [np.nan] * len(table)
    entered = table["entered"] if "entered" in table else [False] * len(table)
    return [
        Confirmed(fault, float(factor), bool(is_entered))
        for fault, factor, is_entered in zip(
            faults_of(table, readings), factors, entered, strict=True
        )
    ]


def correct(
    readings: Readings,
    faults: Sequence[Fault],
    confirmed: Sequence[Confirmed] = (),
    dismissed: Sequence[Fault] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Return [T, N] the counts, with NaN where they must be estimated, and indices into `FLAGS`.

    One fault corrects each hour: a certain one, or else the shortest that is confirmed. A
    confirmed break is undone after that, since the faults in it are measured against its level.

    Args:
        faults: The findings that stand. The confirmed may be among them.
        dismissed: Findings whose counts are ruled to be true. They keep their hours out of any
            longer fault that is confirmed.
    """
    ruled = {_identity(each.fault) for each in confirmed}
    unruled = [fault for fault in faults if fault.length and _identity(fault) not in ruled]
    flags = np.full(readings.counts.shape, OK, np.int8)
    for fault in unruled:
        if fault.puts_in_doubt and not fault.is_certain:
            flags[fault.rows, fault.counter][fault.touched(readings)] = SUSPECT

    # Among equals, the last that was given goes first.
    vouched = [each for each in reversed(confirmed) if each.fault.length]
    certain = [Confirmed(fault) for fault in unruled if fault.is_certain]
    ranked = sorted(certain + vouched, key=lambda each: (not _is_certain(each), each.fault.length))
    sound = _without_false_counts(readings, [each for each in ranked if _is_certain(each)])
    for fault in unruled:
        # An hour with no total needs a figure now, and a living channel gives the best.
        if fault.exact and fault.counter in readings.channels and fault.puts_in_doubt:
            missing = np.isnan(readings.counts[fault.rows, fault.counter])
            sound.counts[fault.rows, fault.counter][missing] = fault.undo(sound)[missing]
    by_counter, kept = defaultdict(list), defaultdict(list)
    for each in ranked:
        by_counter[each.fault.counter].append(each)
    for fault in dismissed:
        kept[fault.counter].append(fault)

    counts = sound.counts.copy()
    for counter, corrections in by_counter.items():
        column, marks = counts[:, counter], flags[:, counter]
        taken = np.zeros(len(column), bool)
        for each in corrections:
            if is_break(each.fault):
                continue
            rows, true = each.fault.rows, each.undo(sound)
            hours = each.touched(readings) & ~taken[rows]
            if _is_certain(each):
                # What is lost here may be found again, as when a wrong clock filed it elsewhere.
                taken[rows] |= hours & np.isfinite(true)
            else:
                hours &= ~_kept_hours(each.fault, kept[counter])
                taken[rows] |= hours
            column[rows][hours] = true[hours]
            marks[rows][hours & (np.isfinite(true) | (marks[rows] <= SUSPECT))] = _flag(each)
        breaks = [each for each in corrections if is_break(each.fault)]
        _undo_breaks(breaks, kept[counter], replace(sound, counts=counts), marks)
    for reported, column, marks in zip(readings.counts.T, counts.T, flags.T, strict=True):
        marks[np.isnan(reported) & (marks != ABSENT) & ((marks <= SUSPECT) | np.isnan(column))] = (
            GAP
        )
    return counts, flags


def _undo_breaks(
    breaks: list[Confirmed], kept: list[Fault], corrected: Readings, marks: np.ndarray
) -> None:
    """Bring one counter's confirmed periods to the level before them, in `corrected` itself."""
    before: Fault | None = None
    for each in sorted(breaks, key=lambda each: each.fault.start):
        fault = each.fault
        if before and fault.start < before.stop:  # a person has moved a date
            fault = replace(fault, start=min(before.stop, fault.stop))
        # A break's size is against the period before, which may have been corrected too.
        inherited = before.size if before and before.stop == fault.start else 1
        before = fault.with_factor(inherited * fault.size if np.isnan(each.factor) else each.factor)
        hours = ~_kept_hours(fault, kept)
        corrected.counts[fault.rows, fault.counter][hours] = before.undo(corrected)[hours]
        marks[fault.rows][hours & (marks[fault.rows] <= SUSPECT)] = CONFIRMED


def _without_false_counts(readings: Readings, certain: list[Confirmed]) -> Readings:
    """Blank the readings that cannot be true, lest another fault scale them or move them."""
    counts, channels = readings.counts.astype(np.float32), dict(readings.channels)
    for each in certain:
        rows, counter = each.fault.rows, each.fault.counter
        # An hour that has no total may still have a living channel.
        false = np.isfinite(each.fault.counts_in(readings)) & each.touched(readings)
        false &= np.isnan(each.undo(readings))
        counts[rows, counter][false] = np.nan
        if counter in channels and false.any():
            if channels[counter] is readings.channels[counter]:
                channels[counter] = channels[counter].astype(np.float32)
            channels[counter][rows][false] = np.nan
    return replace(readings, counts=counts, channels=channels)


def _kept_hours(fault: Fault, dismissed: list[Fault]) -> np.ndarray:
    """Mark [length] the hours of `fault` that a narrower verdict holds to be true."""
    kept = np.zeros(fault.length, bool)
    for other in dismissed:
        if other.length < fault.length and other.shared_rows(fault):
            kept[max(other.start - fault.start, 0) : other.stop - fault.start] = True
    return kept


def _is_certain(each: Confirmed) -> bool:
    return each.fault.is_certain and np.isnan(each.factor)


def _flag(each: Confirmed) -> int:
    if each.fault.flag == "absent" and np.isnan(each.factor):
        return ABSENT
    if not _is_certain(each):
        return CONFIRMED
    # A kind with no flag of its own is filed under `gap`, as any other hour that was lost.
    return FLAGS.index(each.fault.flag) if each.fault.flag in FLAGS[GAP:] else GAP


def _identity(fault: Fault) -> tuple[object, ...]:
    return fault.kind, fault.counter, fault.start, fault.stop
