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
from pedtwin.findings.undoing import undo

_SUSPECT = (5.0, 4.5)  # the strength that puts a counter aside, after each pass but the last
_LEAST_STRENGTH = 3.5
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
        found = _one_pass(counts, suspects, days, holiday, least).found
        suspects = [one for one in found if one.strength >= least]
    return _one_pass(counts, suspects, days, holiday, _LEAST_STRENGTH)


def city_level(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return [D] the log of the middle counter's day over its usual one, from two [D, 24, N]."""
    return median(daily_levels(counts, usual), axis=1, least=3)


def daily_levels(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return [D, N] the log of each day's total over the usual one, if half of it is there."""
    top, bottom = filled(counts + 0 * usual).sum(axis=1), filled(usual + 0 * counts).sum(axis=1)
    enough = bottom > filled(usual).sum(axis=1) / 2
    return np.where(enough, np.log((top + 5) / (bottom + 5)), np.nan)


def _one_pass(
    counts: np.ndarray, suspects: list[Finding], days: LocalDays, holiday: np.ndarray, least: float
) -> Faults:
    trusted, steps = undo(counts, suspects, days)
    reported, factor = days.fold(counts), filled(days.fold(steps), 1)
    fit = expect(folded := days.fold(trusted))
    # Noise goes by the level that a counter has now, but its steps must show again.
    hours = Residuals.of(reported, fit.counts * factor)
    signs, noise = daily_signs(hours)
    signs[..., LEVEL] += np.log(factor).mean(axis=1)
    noise[..., LEVEL] *= filled(fit.doubt, 1)
    series = standardise(signs, noise, city_level(folded, fit.usual), holiday)

    by_counter = defaultdict(list)
    for change in search(series, least):
        by_counter[change.counter].append(change)
    reporting = (~np.isnan(signs[..., LEVEL])).sum(axis=1)
    found = []
    for column, changes in by_counter.items():
        parts = reported, fit.counts, fit.usual, hours.weight
        own = Counter(*(np.ascontiguousarray(part[..., column]) for part in parts))
        for change in _with_ends_of_dips(changes):
            others = [other for other in changes if other.start != change.start]
            peers = int(np.median(reporting[change.start : change.start + 7])) - 1
            one = diagnose(change, own, others, peers, days)
            if one and not _is_crowd(one):
                found.append(one)
    found = joining.close_steps(joining.name_swaps(found, reported, days), len(counts))
    return Faults(found, trusted, steps, fit)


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
