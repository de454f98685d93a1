"""Finds the faults that show only against what was expected."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from pedtwin._core.robust import filled, median
from pedtwin.auditing.expectation import daily_levels, expect
from pedtwin.data.days import LocalDays
from pedtwin.findings import joining
from pedtwin.findings.diagnosis import Counter, diagnose
from pedtwin.findings.kinds import Finding
from pedtwin.findings.noise import standardise
from pedtwin.findings.search import Change, search
from pedtwin.findings.signs import DIPS, LEVEL, Residuals, daily_signs
from pedtwin.findings.swaps import name_swaps
from pedtwin.findings.undoing import undo

_SUSPECT = (5.0, 4.5)  # the strength that puts a counter aside, after each pass but the last
_LEAST_STRENGTH, _LEAST_OF_SHAPES = 2.6, 3.0
_BRIEF_SIZE = 0.7
_CROWD_HOURS = 90
_MANY = 6  # counters
_SETTLING_DAYS = 21


@dataclass(frozen=True)
class Faults:
    """What the last pass `found`, and what it judged by.

    Attributes:
        expected: [D, 24, N] what each counter's peers say of it, at the level that it began with.
        usual: [D, 24, N] its usual week, at the level that it had then.
    """

    found: list[Finding]
    expected: np.ndarray
    usual: np.ndarray


def find_faults(counts: np.ndarray, days: LocalDays, holiday: np.ndarray) -> Faults:
    """Judge [T, N] `counts`, which are NaN where they are missing or known to be false.

    Each pass judges every counter afresh, by peers from which the last pass's suspects are gone.
    A neighbour that a fault framed is thus cleared, and the faulty counter is not.
    """
    suspects: list[Finding] = []
    for least in _SUSPECT:
        found = _Pass(counts, suspects, days).findings(holiday, least, rounds=2)
        suspects = [one for one in found if one.strength >= least]
    last = _Pass(counts, suspects, days)
    return Faults(last.findings(holiday, _LEAST_STRENGTH, rounds=3), last.fit.counts, last.usual)


class _Pass:
    """Every counter's hours, set against a fit to the counts without the `suspects`."""

    def __init__(self, counts: np.ndarray, suspects: list[Finding], days: LocalDays) -> None:
        self.days = days
        trusted, steps = undo(counts, suspects, days)
        self.counts, factor = days.fold(counts), filled(days.fold(steps), 1)
        self.fit = expect(trusted := days.fold(trusted))
        levels = daily_levels(trusted, self.fit.usual)
        self.city = median(levels, axis=1, least=3)
        self.usual = self.fit.usual * factor
        # Noise goes by the level that a counter has now, but its steps must show again.
        hours = Residuals.of(self.counts, self.fit.counts * factor)
        self.weight = hours.weight
        signs = daily_signs(hours)
        self.signs, self.noise = signs.values, signs.noise
        # What the regression leaves of the whole city's move is no one counter's.
        sound = np.where(np.isnan(levels), np.nan, self.signs[..., LEVEL])
        left = filled(median(sound, axis=1, least=_MANY))[:, None]
        self.signs[..., LEVEL] += np.log(factor).mean(axis=1) - left
        self.noise[..., LEVEL] *= filled(self.fit.doubt, 1)

    def findings(self, holiday: np.ndarray, least: float, rounds: int) -> list[Finding]:
        by_counter = defaultdict(list)
        for change in search(
            standardise(self.signs, self.noise, self.city, holiday), least, rounds
        ):
            by_counter[change.counter].append(change)
        reporting = (~np.isnan(self.signs[..., LEVEL])).sum(axis=1)
        found = []
        for column, changes in by_counter.items():
            parts = self.counts, self.fit.counts, self.fit.usual, self.weight
            own = Counter(*(np.ascontiguousarray(part[..., column]) for part in parts))
            for change in _with_ends_of_dips(changes):
                others = [other for other in changes if other.start != change.start]
                peers = int(reporting[change.start : change.start + 7].max()) - 1
                one = diagnose(_blame_first_days(change, own), own, others, peers, self.days)
                if one and is_worth_telling(one):
                    found.append(one)
        usual = self.usual * np.exp(filled(self.city))[:, None, None]
        found, rows = name_swaps(found, self.counts, usual, self.days), len(self.days.day)
        return joining.close_steps(joining.merge_parts(found, rows), rows)


def _with_ends_of_dips(changes: list[Change]) -> list[Change]:
    """Fewer dips than before are no fault, but the end of one."""
    ends = sorted(one.start for one in changes if one.sign == DIPS and not one.rises)
    return [
        replace(one, stop=next((end for end in ends if end > one.start), None))
        if one.sign == DIPS and one.stop is None
        else one
        for one in changes
        if one.sign != DIPS or one.rises
    ]


def _blame_first_days(change: Change, own: Counter) -> Change:
    """A step soon after a counter's first reading ends a fault, if far more days follow it."""
    days = np.flatnonzero((own.weight > 0).any(axis=1))
    before = int((days < change.start).sum())
    if change.stop or change.ramp or not 0 < before < min(_SETTLING_DAYS, len(days) / 5):
        return change
    return change if change.sign == DIPS else replace(change, start=int(days[0]), stop=change.start)


def is_worth_telling(one: Finding) -> bool:
    """A rise of a few days is a crowd, and so slight a fall a quiet spell."""
    if one.kind in ("level", "phantom") and one.length < _CROWD_HOURS and one.size > _BRIEF_SIZE:
        return False
    shape = one.kind in ("blind", "phantom", "dropouts")
    return one.strength >= (_LEAST_OF_SHAPES if shape else _LEAST_STRENGTH)
