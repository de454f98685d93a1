"""Undoes the faults that are certain or confirmed, and decides which of them corrects each hour."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin.auditing.table import faults_of, is_break
from pedtwin.faults import Fault, Readings
from pedtwin.faults.base import divided

FLAGS = ("ok", "suspect", "absent", "calibrated", "gap", "copy", "stuck", "estimate", "confirmed")
"""What is known of an hour. From `gap` on, its count is replaced."""

OK = FLAGS.index("ok")
SUSPECT = FLAGS.index("suspect")
ABSENT = FLAGS.index("absent")
CALIBRATED = FLAGS.index("calibrated")
GAP = FLAGS.index("gap")
CONFIRMED = FLAGS.index("confirmed")


@dataclass(frozen=True)
class Confirmed:
    """A fault that a person has ruled on.

    Attributes:
        factor: Reported over true, if that person gave it. It then replaces the fault's own undo.
        is_entered: No finding shows the fault, so nothing is known of it but its dates.
        rank: Of two that cover an hour, the higher rules.
        in_break: Its own size was measured against the level of a break.
        ruling: The id of the verdict, if there is one.
    """

    fault: Fault
    factor: float = float("nan")
    is_entered: bool = False
    rank: int = 0
    in_break: bool = True
    ruling: int = 0

    @property
    def is_relative(self) -> bool:
        """Whether undoing it gives the level of a break, and not yet the true counts."""
        return self.in_break and not self.is_entered and bool(np.isnan(self.factor))

    def touched(self, readings: Readings) -> np.ndarray:
        """Mark [length] the hours to correct."""
        return np.ones(self.fault.length, bool) if self.is_entered else self.fault.touched(readings)

    def undo(self, readings: Readings) -> np.ndarray:
        """Return [length] the true counts in those hours, with NaN where they are lost."""
        if not np.isnan(self.factor):
            return divided(self.fault.counts_in(readings), self.factor)
        return np.full(self.fault.length, np.nan) if self.is_entered else self.fault.undo(readings)


def confirmed_of(table: pd.DataFrame, readings: Readings) -> list[Confirmed]:
    """Read rows of findings, or of `standing.Ruled`. With no `rank`, the shorter fault rules."""
    if table.empty:
        return []
    return [
        Confirmed(
            fault,
            float(row.get("factor", np.nan)),
            row.get("entered", False),
            row.get("rank", -fault.length),
            row.get("in_break", True),
            int(row.get("ruling") or 0),
        )
        for fault, row in zip(faults_of(table, readings), table.to_dict("records"), strict=True)
    ]


def correct(
    readings: Readings,
    faults: Sequence[Fault],
    confirmed: Sequence[Confirmed] = (),
    dismissed: Sequence[Confirmed] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Return [T, N] the counts, with NaN where they must be estimated, and indices into `FLAGS`.

    One fault corrects each hour: a certain one, or else the confirmed one of the highest rank. A
    confirmed break is undone after a fault that was measured against its level.

    Args:
        faults: The findings that stand. The confirmed may be among them.
        dismissed: Findings whose counts are ruled to be true. They keep their hours out of any
            confirmed fault of a lower rank, and out of any certain finding of their own kind.
    """
    ruled = {_identity(correction.fault) for correction in confirmed}
    unruled = [fault for fault in faults if fault.length and _identity(fault) not in ruled]
    dismissals = defaultdict(list)
    for correction in dismissed:
        dismissals[correction.fault.counter].append(correction)
    unruled = [part for fault in unruled for part in _undismissed(fault, dismissals[fault.counter])]
    flags = np.full(readings.counts.shape, OK, np.int8)
    for fault in unruled:
        if fault.puts_in_doubt and not fault.is_certain:
            flags[fault.rows, fault.counter][fault.touched(readings)] = SUSPECT

    # Among equals, the last that was given goes first.
    by_people = [correction for correction in reversed(confirmed) if correction.fault.length]
    certain = [Confirmed(fault) for fault in unruled if fault.is_certain]
    ranked = sorted(certain + by_people, key=_precedence)
    sound = _without_false_counts(
        readings, [correction for correction in ranked if _is_certain(correction)]
    )
    for fault in unruled:
        # An hour with no total is filled without a verdict, and best from a living channel.
        if fault.exact and fault.counter in readings.channels and fault.puts_in_doubt:
            missing = np.isnan(readings.counts[fault.rows, fault.counter])
            sound.counts[fault.rows, fault.counter][missing] = fault.undo(sound)[missing]
    by_counter = defaultdict(list)
    for correction in ranked:
        by_counter[correction.fault.counter].append(correction)

    counts = sound.counts.copy()
    for counter, corrections in by_counter.items():
        column, marks = counts[:, counter], flags[:, counter]
        taken, settled = np.zeros(len(column), bool), np.zeros(len(column), bool)
        breaks = [correction for correction in corrections if is_break(correction.fault)]
        for correction in corrections:
            if is_break(correction.fault):
                continue
            rows = correction.fault.rows
            true = correction.undo(sound)
            hours = correction.touched(readings) & ~taken[rows]
            if _is_certain(correction):
                # What is lost here may be found again, as when a wrong clock filed it elsewhere.
                taken[rows] |= hours & np.isfinite(true)
            else:
                rivals = dismissals[counter] + breaks
                if correction.is_relative:  # it holds whatever is ruled on the level itself
                    rivals = [other for other in rivals if not is_break(other.fault)]
                hours &= ~_overruled(correction, rivals)
                taken[rows] |= hours
                settled[rows] |= hours & (not correction.is_relative)
            column[rows][hours] = true[hours]
            marks[rows][hours & (np.isfinite(true) | (marks[rows] <= SUSPECT))] = _flag(correction)
        _undo_breaks(breaks, dismissals[counter], settled, replace(sound, counts=counts), marks)
    for reported, column, marks in zip(readings.counts.T, counts.T, flags.T, strict=True):
        is_uncorrected = (marks <= SUSPECT) | np.isnan(column)
        marks[np.isnan(reported) & (marks != ABSENT) & is_uncorrected] = GAP
    return counts, flags


def _undo_breaks(
    breaks: list[Confirmed],
    dismissals: list[Confirmed],
    settled: np.ndarray,
    corrected: Readings,
    marks: np.ndarray,
) -> None:
    """Bring one counter's confirmed periods to the level before them, in `corrected` itself.

    Args:
        breaks: The highest rank first.
        settled: [T] the hours that another verdict has already brought to the truth.
    """
    periods: dict[int, Fault] = {}
    for place, correction in sorted(enumerate(breaks), key=lambda pair: pair[1].fault.start):
        fault = correction.fault
        size = fault.size if np.isnan(correction.factor) else correction.factor
        # A break's size is against the period before, which may have been corrected too.
        before = [other for other in periods.values() if other.start < fault.start <= other.stop]
        if before and correction.is_relative:
            size *= before[-1].size
        periods[place] = fault.with_factor(size)
    for place, correction in enumerate(breaks):
        fault = periods[place]
        hours = ~_overruled(correction, dismissals) & ~settled[fault.rows]
        settled[fault.rows] |= hours
        corrected.counts[fault.rows, fault.counter][hours] = fault.undo(corrected)[hours]
        marks[fault.rows][hours & (marks[fault.rows] <= SUSPECT)] = CONFIRMED


def _without_false_counts(readings: Readings, certain: list[Confirmed]) -> Readings:
    """Blank the readings that cannot be true, lest another fault scale them or move them."""
    counts = readings.counts.astype(np.float32)
    channels = dict(readings.channels)
    for correction in certain:
        rows, counter = correction.fault.rows, correction.fault.counter
        # An hour that has no total may still have a living channel.
        false = np.isfinite(correction.fault.counts_in(readings)) & correction.touched(readings)
        false &= np.isnan(correction.undo(readings))
        counts[rows, counter][false] = np.nan
        if counter in channels and false.any():
            if channels[counter] is readings.channels[counter]:
                channels[counter] = channels[counter].astype(np.float32)
            channels[counter][rows][false] = np.nan
    return replace(readings, counts=counts, channels=channels)


def _overruled(correction: Confirmed, others: list[Confirmed]) -> np.ndarray:
    """Mark [length] the hours of a fault that a verdict of a higher rank covers."""
    fault = correction.fault
    lost = np.zeros(fault.length, bool)
    for other in others:
        if other.rank > correction.rank and other.fault.shared_rows(fault):
            lost[max(other.fault.start - fault.start, 0) : other.fault.stop - fault.start] = True
    return lost


def _undismissed(fault: Fault, dismissed: list[Confirmed]) -> list[Fault]:
    """Return the parts of a certain finding that lie outside the dismissed ones of its kind."""
    parts = [fault]
    for other in (dismissal.fault for dismissal in dismissed):
        if fault.is_certain and other.kind == fault.kind and other.shared_rows(fault):
            before = [replace(part, stop=min(part.stop, other.start)) for part in parts]
            after = [replace(part, start=max(part.start, other.stop)) for part in parts]
            parts = [part for part in before + after if part.length > 0]
    return parts


def _precedence(correction: Confirmed) -> tuple[int, int]:
    """Sort the certain faults first, the shortest leading, and then the others by rank."""
    return (0, correction.fault.length) if _is_certain(correction) else (1, -correction.rank)


def _is_certain(correction: Confirmed) -> bool:
    return correction.fault.is_certain and np.isnan(correction.factor)


def _flag(correction: Confirmed) -> int:
    if correction.fault.flag == "absent" and np.isnan(correction.factor):
        return ABSENT
    if not _is_certain(correction):
        return CONFIRMED
    # A kind with no flag of its own is filed under `gap`, as any other hour that was lost.
    return FLAGS.index(correction.fault.flag) if correction.fault.flag in FLAGS[GAP:] else GAP


def _identity(fault: Fault) -> tuple[object, ...]:
    return fault.kind, fault.counter, fault.start, fault.stop
