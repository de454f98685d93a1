"""Finds the faults that show only against what was expected."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from pedtwin.findings import joining
from pedtwin.findings.days import LocalDays
from pedtwin.findings.diagnosis import Counter, diagnose
from pedtwin.findings.expectation import Expectation, expect
from pedtwin.findings.kinds import Finding
from pedtwin.findings.noise import standardise
from pedtwin.findings.robust import filled, median
from pedtwin.findings.search import Change, search
from pedtwin.findings.signs import DIPS, LEVEL, Residuals, daily_signs
from pedtwin.findings.swaps import name_swaps
from pedtwin.findings.undoing import undo

_SUSPECT = (5.0, 4.5)  # the strength that puts a counter aside, after each pass but the last
_LEAST_STRENGTH = 2.2
_CROWD_HOURS = 90


@dataclass(frozen=True)
class Faults:
    """The outcome of a pass.

    Attributes:
        trusted: [T, N] the counts that it was fitted to.
        steps: [T, N] the lasting changes of level that were divided out of them.
        fit: What they lead one to expect.
    """

    found: list[Finding]
    trusted: np.ndarray
    steps: np.ndarray
    fit: Expectation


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
    return Faults(
        last.findings(holiday, _LEAST_STRENGTH, rounds=3), last.trusted, last.steps, last.fit
    )


def city_level(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return [D] the log of the middle counter's day over its usual one, from two [D, 24, N]."""
    return median(daily_levels(counts, usual), axis=1, least=3)


def daily_levels(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return [D, N] the log of each day's total over the usual one, if half of it is there."""
    top, bottom = filled(counts + 0 * usual).sum(axis=1), filled(usual + 0 * counts).sum(axis=1)
    enough = bottom > filled(usual).sum(axis=1) / 2
    return np.where(enough, np.log((top + 5) / (bottom + 5)), np.nan)


class _Pass:
    """Every counter's hours, set against a fit to the counts without the `suspects`."""

    def __init__(self, counts: np.ndarray, suspects: list[Finding], days: LocalDays) -> None:
        self.days = days
        self.trusted, self.steps = undo(counts, suspects, days)
        self.counts, factor = days.fold(counts), filled(days.fold(self.steps), 1)
        self.fit = expect(trusted := days.fold(self.trusted))
        self.city = city_level(trusted, self.fit.usual)
        self.usual = self.fit.usual * factor * np.exp(filled(self.city))[:, None, None]
        # Noise goes by the level that a counter has now, but its steps must show again.
        hours = Residuals.of(self.counts, self.fit.counts * factor)
        self.weight = hours.weight
        self.signs, self.noise = daily_signs(hours)
        self.signs[..., LEVEL] += np.log(factor).mean(axis=1)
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
                one = diagnose(change, own, others, peers, self.days)
                if one and not _is_crowd(one):
                    found.append(one)
        found, rows = name_swaps(found, self.counts, self.usual, self.days), len(self.trusted)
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


def _is_crowd(one: Finding) -> bool:
    return one.kind in ("level", "phantom") and one.size > 1 and one.length < _CROWD_HOURS
