"""Says which of two stretches that are alike is the copy."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled, mean, spread
from pedtwin.auditing.copies import original_of
from pedtwin.faults import Copy

_PRIOR = 2.0  # log odds that a publisher copies forward
_LEAST_COUNTERS = 3  # for a repeat at most of them to be the whole network's
_SEAM_HOURS = (3, 48)  # a seam may show from hour to hour, or in the level of whole days
_NEARBY_HOURS = 672  # on each side, which show a usual seam; so later months change nothing
_LEAST_RESIDUAL = 0.1  # in square roots of a count, which keeps logs and ratios finite


def copies_among(matches: list[Copy], counts: np.ndarray, expected: np.ndarray) -> list[Copy]:
    """Return the copy of each of `matches`. Unless the counts speak against it, it is the later.

    The original follows the other counters, which `expected` [T, N] is made from, and joins the
    hours before and after it. Counters that repeat the same hours are judged together. If most
    counters do, none is left to tell, and the hours beside them are hardly better than a coin, so
    both stretches are returned.
    """
    together = defaultdict(list)
    for match in matches:
        # At no lag, neither side is the later, so each pair is judged alone and with no prior.
        pair = None if match.lag else (match.counter, match.other)
        together[match.start, match.stop, match.lag, pair].append(match)
    chosen, undecided = [], []
    for (start, stop, lag, _), group in together.items():
        earlier = [original_of(match) for match in group]
        reporting = (counts[start:stop] > 0).any(axis=0).sum()
        if 2 * len(group) > reporting:
            chosen += group
            if reporting >= _LEAST_COUNTERS:
                undecided += earlier
            continue
        against_earlier, against_later = (
            np.array([_misfit_in_place(side, counts, expected) for side in sides])
            for sides in (earlier, group)
        )
        is_earlier = np.nansum(against_earlier - against_later) > (_PRIOR if lag else 0)
        chosen += earlier if is_earlier else group
    chosen = _joined(chosen)
    return chosen + [
        side
        for side in undecided
        if not any(copy.counter == side.counter and copy.shared_rows(side) for copy in chosen)
    ]


def _joined(copies: list[Copy]) -> list[Copy]:
    """Make one copy of a week that is pasted twice, or across a clock change."""
    joined: list[Copy] = []
    # Proven ones come first, since they take the hours that both claim.
    for copy in sorted(copies, key=lambda c: (not c.proven, c.counter, c.start, -c.stop)):
        last = joined[-1] if joined else None
        is_alike = last is not None and (last.counter, last.proven) == (copy.counter, copy.proven)
        if last is not None and is_alike and copy.start <= last.stop + 1:
            stop, strength = max(last.stop, copy.stop), max(last.strength, copy.strength)
            joined[-1] = replace(last, stop=stop, strength=strength)
        else:
            joined.append(copy)
    return joined


def _misfit_in_place(side: Copy, counts: np.ndarray, expected: np.ndarray) -> float:
    """Return, in rough nats, how badly a stretch fits its expected counts and its two ends."""
    nearby = slice(max(side.start - _NEARBY_HOURS, 0), side.stop + _NEARBY_HOURS)
    residuals = np.sqrt(counts[nearby, side.counter]) - np.sqrt(expected[nearby, side.counter])
    start, stop = side.start - nearby.start, side.stop - nearby.start
    # Residuals run together for about four hours, and beyond four days the fit adds little.
    misfit = mean(abs(residuals[start:stop])) + _LEAST_RESIDUAL
    total = min(side.length / 4, 24) * np.log(misfit)
    for hours in _SEAM_HOURS:
        if hours <= side.length:
            blocks = mean(residuals[: len(residuals) // hours * hours].reshape(-1, hours), axis=1)
            usual = spread(np.r_[np.diff(blocks), np.nan]) + _LEAST_RESIDUAL
            for edge in (start, stop):
                before = residuals[max(edge - hours, 0) : edge]
                after = residuals[edge : edge + hours]
                total += np.log1p(filled((mean(after) - mean(before)) / usual, 1) ** 2 / 2)
    return float(total)
