"""Fits one daily series' timeline: its breaks, and the stretches that depart from its normal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pedtwin._core.robust import mean
from pedtwin.auditing.noise import Noise
from pedtwin.auditing.smoothing import Change, Smoother
from pedtwin.auditing.tuning import Tuning

_BREAK_FACTOR = 1.5  # times the least strength and size, since a break has one edge and a fault two
_BRIEF = 0.15  # the rise of the threshold, as a fault of under a week gets e times as short
_LONG = 0.3  # and as one of over three weeks gets e times as long
_OTHER_STAGE = np.log(1.5)  # two abutting changes that differ by more are two faults
_LEAST_STEP = 0.125  # and so are mild ones that differ by this, if one is twice the other
_PAUSE_DAYS = 3  # of missing readings, across which two stages still abut
_ONE_SIZE = 0.2  # the logs by which stages may differ and still be fitted with one factor
_LEAST_STAGE_DAYS = 5
_FREEDOM_A_DAY = 7.0  # the degrees of freedom that each day gives a change's score
_RAMP_LEADS = (0, 7, 15, 30)  # days before a fault at which its fall may have begun
_LEAST_RAMP_DAYS = 7


@dataclass(frozen=True)
class Timeline:
    """A series' `changes` in order of time, and [D] what it would have been if `sound`."""

    changes: list[Change]
    sound: np.ndarray


def build_timeline(
    values: np.ndarray,
    proposed: list[Change],
    noise: Noise,
    least_change: float,
    tuning: Tuning,
    jumps: np.ndarray | None = None,
) -> Timeline:
    """Fit the sizes of the `proposed` changes of [D] `values` together, and keep the clear ones.

    Args:
        least_change: The smallest size that is kept.
        jumps: [D] the first days of the segments. If they are given, a steady fall is tried in the
            place of each run of faults, and before each jump up that ends none.
    """
    fades = [] if jumps is None else list(_fades(values, proposed, jumps))
    changes = [*proposed, *(ramp for _, ramps in fades for ramp in ramps)]
    smoother = Smoother(values, changes, noise)
    kept = _clear(np.arange(len(proposed)), changes, smoother, least_change, tuning)[0]
    for stages, ramps in fades:
        others = np.setdiff1d(kept, stages)
        options = [np.append(others, changes.index(ramp)) for ramp in ramps]
        best = max(options, key=smoother.gain)
        # A ramp's start and its end are as much free choices as those of a stage.
        saved = (len(kept) - len(others) - 2) * tuning.fault_cost / 2
        if smoother.gain(best) + saved > smoother.gain(kept) and smoother.sizes(best)[0][-1] < 0:
            kept = np.array(sorted(best, key=lambda index: changes[index].start))
    kept, sizes, strengths = _clear(kept, changes, smoother, least_change, tuning)
    clear = [
        replace(changes[index], size=size, strength=strength)
        for index, size, strength in zip(kept, sizes.tolist(), strengths.tolist(), strict=True)
    ]
    # Stages of about one size are one fault on a street that had its ups and downs.
    shared = np.arange(len(clear))
    for run in _runs_of_faults(clear):
        longest = max(run, key=lambda index: clear[index].days)
        alike = (abs(sizes[run] - sizes[longest]) < _ONE_SIZE) & (sizes[run] * sizes[longest] > 0)
        shared[run[alike & [clear[index].ramp == clear[longest].ramp for index in run]]] = longest
    return Timeline(clear, smoother.without(kept, shared))


def _clear(
    kept: np.ndarray, changes: list[Change], smoother: Smoother, least_change: float, tuning: Tuning
) -> tuple[np.ndarray, ...]:
    """Return those of the changes `kept` that are clear, with their sizes and their strengths."""
    thresholds = np.array(
        [_BREAK_FACTOR if change.is_break else threshold_factor(change.days) for change in changes]
    )
    # A sound counter has odd days, but few odd weeks. So a score is taken for Student's t.
    freedom = _FREEDOM_A_DAY * np.array([change.days for change in changes])
    depth = np.array([1 - (change.ramp - 1) / change.days / 2 for change in changes])
    while True:
        sizes, errors = smoother.sizes(kept)
        strengths = np.sqrt(freedom[kept] * np.log1p((sizes / errors) ** 2 / freedom[kept]))
        by_strength = strengths / tuning.least_strength
        by_size = abs(sizes) * depth[kept] / least_change
        merit = np.minimum(by_strength, by_size) / thresholds[kept]
        merit = _with_weak_stages(merit, sizes, [changes[index] for index in kept])
        if merit.min(initial=1) >= 1:
            return kept, sizes, strengths
        # Dropping a change alters its neighbours' evidence, so only the locally weakest go now.
        padded = np.pad(merit, 1, constant_values=np.inf)
        kept = kept[(merit >= 1) | (merit > np.minimum(padded[:-2], padded[2:]))]


def _with_weak_stages(merit: np.ndarray, sizes: np.ndarray, changes: list[Change]) -> np.ndarray:
    """Give a stage of a fault the `merit` of the clearest, if it is at least half as large.

    Were it dropped, its days would pass for sound, and pull the normal towards the fault. A slight
    change the other way beside a large one may be just the recovery from it. It has one edge of its
    own, and so must be as clear as a break.
    """
    merit = merit.copy()
    for run in _runs_of_faults(changes):
        before, after = np.append(0, sizes[run[:-1]]), np.append(sizes[run[1:]], 0)
        merit[run[np.minimum(before / sizes[run], after / sizes[run]) < -2]] /= _BREAK_FACTOR
        clearest = run[merit[run].argmax()]
        merit[run[sizes[run] / sizes[clearest] >= 0.5]] = merit[clearest]
    return merit


def _runs_of_faults(changes: list[Change]) -> list[np.ndarray]:
    """Return the indices of each run of two or more abutting faults among `changes`."""
    faults = [index for index, change in enumerate(changes) if not change.is_break]
    runs = [faults[:1]]
    for last, index in pairwise(faults):
        if changes[index].start - changes[last].stop > _PAUSE_DAYS:
            runs.append([])
        runs[-1].append(index)
    return [np.array(run) for run in runs if len(run) > 1]


def join_stages(changes: list[Change]) -> list[Change]:
    """Return the faults among `changes`, with those that abut and are alike in size made one."""
    joined: list[Change] = []
    changes = [change for change in changes if not change.is_break]
    for before, change in zip([None, *changes], changes, strict=False):
        if before and change.start - before.stop <= _PAUSE_DAYS and before.size * change.size > 0:
            shorter = min(change.stop - change.start, joined[-1].stop - joined[-1].start)
            smaller = max(min(abs(change.size), abs(before.size)), _LEAST_STEP)
            alike = abs(change.size - before.size) < min(_OTHER_STAGE, smaller)
            if alike or shorter < _LEAST_STAGE_DAYS:
                last = joined.pop()
                change = replace(
                    change, start=last.start, strength=max(last.strength, change.strength)
                )
        joined.append(change)
    return joined


def threshold_factor(days: float) -> float:
    """Return how many times the least strength and size a fault of so many `days` needs.

    A street has more ways to be odd for a day, or for a year, than for two weeks.
    """
    return 1 + _BRIEF * math.log(7 / min(max(days, 1), 7)) + _LONG * math.log(max(days / 21, 1))


def _fades(
    values: np.ndarray, changes: list[Change], jumps: np.ndarray
) -> Iterator[tuple[list[int], list[Change]]]:
    """Yield the indices of some `changes`, with the ramps that could stand for them."""
    groups: list[list[int]] = []
    for index, change in enumerate(changes):
        if not change.is_break and change.size < 0:
            if groups and changes[groups[-1][-1]].stop >= change.start - 1:
                groups[-1].append(index)
            else:
                groups.append([index])
    spans = [(g, changes[g[0]].start, changes[g[-1]].start, changes[g[-1]].stop) for g in groups]
    edges = np.array([0, *(change.start for change in changes), *(c.stop for c in changes)])
    for day in np.flatnonzero(jumps).tolist():
        rises = mean(values[day : day + 3]) > mean(values[max(day - 3, 0) : day])
        inside = any(c.start < day <= c.stop + 1 and not c.is_break for c in changes)
        if rises and not inside:
            breaks = [i for i, c in enumerate(changes) if c.is_break and c.start == day]
            spans.append((breaks, day - _LEAST_RAMP_DAYS, day, day))

    ends = np.array([span[3] for span in spans])
    for stages, first, last_stage, stop in spans:
        latest_edge = first if last_stage < stop else stop
        earlier = np.append(edges[edges < latest_edge], ends[ends < stop])
        bottoms = {stop, last_stage} if len(stages) > 1 else {stop}
        ramps = [
            Change(first - lead, stop, ramp=bottom - first + lead)
            for lead in _RAMP_LEADS
            for bottom in sorted(bottoms)
            if bottom - first + lead >= _LEAST_RAMP_DAYS and first - lead > earlier.max(initial=0)
        ]
        if ramps and stop - first > 1:
            yield stages, ramps
