"""Says which fault a change is, how large, and from which hour to which."""

from dataclasses import dataclass, replace

import numpy as np

from pedtwin._core.robust import filled, median, ratio
from pedtwin.data.days import LocalDays
from pedtwin.findings.kinds import Finding
from pedtwin.findings.search import Change
from pedtwin.findings.signs import CLOCK, DIPS, OFFSET

_FLANK = 14  # days on either side, against which a change is measured
_AFTER_STEP = 21  # days
_REACH = 14  # days by which the hours may move either end
_STILL_FAULTY = 0.3  # of the mean evidence an hour, for an end to move by more than a day
_LAGS = [lag for lag in range(-12, 13) if lag]
_BLOCKS = [(first + np.arange(width)) % 24 for width in range(1, 11) for first in range(24)]
_IN_BLOCK = np.array([np.isin(np.arange(24), block) for block in _BLOCKS], float)
_FAR_OFF = 9.0  # mean squared z-score of the hours of the day, for longer lags to be tried
# A shift's loss must be below these shares of a level's, a block's and a free shape's.
_CLOCK_FIT = np.array([0.8, 0.8, 1.25])
_LEAST_LEVEL, _LEAST_BAND = np.log(1.08), np.log(1.25)
_ELSEWHERE = 0.35  # of a block's change, in the other hours, which makes it a change of level
_OWN_MOVE = 0.25  # of a change, which must show in the counter's own counts
_UNMOVED = 0.8  # of the strength, which is kept if it does not
_SHORTEST_BAND = 72  # hours
_WORTH_AVOIDING = 0.7  # of a change's strength, for another to bound its flanks
_BRIEF = 5  # days
_MORNING, _EVENING = slice(6, 11), slice(15, 20)
_TILT = np.log(1.35)


@dataclass(frozen=True)
class Counter:
    """One counter's hours, each [D, 24].

    Attributes:
        expected: From its peers. It may be off by a constant factor, and so may `usual`.
        usual: Its usual week.
        weight: One over the variance of a log count, or 0 where there is none.
    """

    counts: np.ndarray
    expected: np.ndarray
    usual: np.ndarray
    weight: np.ndarray


def diagnose(
    change: Change,
    hours: Counter,
    others: list[Change],
    peers: int,
    days: LocalDays,
) -> Finding | None:
    """Return what `change` is, or None if its hours do not bear it out.

    Args:
        others: The counter's other changes, which its flanks must not reach into.
        peers: How many other counters reported then.
    """
    inside, flanks = _days_of(change, others, hours)
    if not len(inside) or len(flanks) < 3:
        return None
    case = _Case(change, hours, inside, flanks, days)
    if change.sign == DIPS:
        return case.dropouts()
    late = None if change.ramp else case.clock()
    if late or change.sign == CLOCK:
        return late
    found = case.level() if change.ramp or case.is_even() else case.band()
    if found is None or (found.hours and found.length < _SHORTEST_BAND):
        return None
    # A counter that kept to its usual week, while others left theirs, is hardly to blame.
    band = list(found.hours or range(24))
    after, before = (
        _daily_ratio(hours.counts[chosen][:, band], hours.usual[chosen][:, band]) + 1e-3
        for chosen in (inside[change.ramp // 2 :], flanks)
    )
    if np.log(after / before) / np.log(max(found.size, 0.1)) < _OWN_MOVE:
        # The city's weather can offset a mild fault, if many peers bear it out for long enough.
        telling = peers > 2 and len(inside) > _BRIEF and 2 / 3 < found.size < 3 / 2
        return replace(found, strength=found.strength * _UNMOVED) if telling else None
    return found


def _days_of(change: Change, others: list[Change], hours: Counter) -> tuple[np.ndarray, np.ndarray]:
    """Return the days with readings in a change, and those beside it at the counter's own level."""
    usable = hours.weight.max(axis=1) > 0
    own = usable.copy()
    for other in others:
        if other.strength < _WORTH_AVOIDING * change.strength:
            continue
        if other.stop is not None:
            usable[other.start : other.stop] = False
        elif other.sign != change.sign:
            continue
        elif other.start < change.start:
            usable[: other.start + other.ramp] = False
        else:
            usable[other.start :] = False
    if change.stop is not None:
        usable[change.start : change.stop] = own[change.start : change.stop]
    days = np.flatnonzero(usable)
    before, since = days[days < change.start][-_FLANK:], days[days >= change.start]
    if change.stop is None:
        return since[: change.ramp + _AFTER_STEP], before
    return since[since < change.stop], np.r_[before, since[since >= change.stop][:_FLANK]]


class _Case:
    """One change, with what its flanks say the counter should have read.

    Attributes:
        honest: [W, 24] those counts, in a `window` of days of which some are `inside` the change.
        off: [24] the log of reported over honest in each hour of the day; `known` is its weight.
        total: The weighted squares of `off`. A level explains `evenly` of them, and the best
            `block` of hours `in_block`.
    """

    def __init__(
        self,
        change: Change,
        hours: Counter,
        inside: np.ndarray,
        flanks: np.ndarray,
        days: LocalDays,
    ) -> None:
        self.change, self.days = change, days
        first, last = max(inside[0] - _REACH, 0), min(inside[-1] + 1 + _REACH, len(hours.counts))
        self.window = window = slice(first, last)
        self.inside = np.isin(np.arange(first, last), inside)
        self.counts, self.weight = hours.counts[window], hours.weight[window]

        factor = _daily_ratio(hours.counts[flanks], hours.expected[flanks])

        def typical_off(chosen: np.ndarray) -> np.ndarray:
            logs = np.log(
                (hours.counts[chosen] + OFFSET) / (factor * hours.expected[chosen] + OFFSET)
            )
            return _typical(logs, hours.weight[chosen])

        calm = typical_off(flanks)
        self.honest = ((factor * hours.expected[window] + OFFSET) * np.exp(calm) - OFFSET).clip(0)
        self.share = np.ones(last - first)
        if change.ramp:
            self.share = ((np.arange(first, last) + 1 - change.start) / change.ramp).clip(0, 1)
        weight, honest = self.weight[self.inside], self.honest[self.inside]
        typical = filled(ratio((weight * filled(honest)).sum(axis=0), weight.sum(axis=0))) + 0.1
        off = typical_off(inside) - calm
        self.off, self.response = off, typical / (typical + OFFSET)
        self.known = 1 / (
            ratio(1.0, weight.sum(axis=0), 1e9) + ratio(1.0, hours.weight[flanks].sum(axis=0), 1e9)
        )

        along = self.known * self.response
        self.total = float((self.known * off**2).sum())
        self.evenly = float((along @ off) ** 2 / (along @ self.response))
        in_blocks = (_IN_BLOCK @ (along * off)) ** 2 / (_IN_BLOCK @ (along * self.response))
        self.block, self.in_block = _BLOCKS[in_blocks.argmax()], float(in_blocks.max())

    def is_even(self) -> bool:
        """Tell whether the hours outside the most changed block have changed too."""
        inside = np.isin(np.arange(24), self.block)
        there, elsewhere = (
            (self.known * self.response)
            @ (self.off * part)
            / (self.known @ (self.response**2 * part))
            for part in (inside, ~inside)
        )
        return self.evenly >= self.in_block or elsewhere * there > _ELSEWHERE * there**2

    def banded(self) -> np.ndarray:
        """Return the counts of a counter that is off in the most changed block alone."""
        counts = self.honest.copy()
        counts[:, self.block] = ((counts + OFFSET) * np.exp(self.off) - OFFSET)[:, self.block]
        return counts.clip(min=0)

    def level(self) -> Finding | None:
        if self.change.ramp:
            share = self.share[self.inside, None]
            lost = (self.honest - self.counts)[self.inside]
            exposed = filled(share**2 * self.honest[self.inside] + 0 * lost).sum()
            size = max(1 - float(ratio(filled(share * lost).sum(), exposed)), 0.0)
        else:
            size = self._size(slice(None))
        if not abs(np.log(max(size, 1e-3))) >= _LEAST_LEVEL or (self.change.ramp and size > 1):
            return None
        kind = "fade" if self.change.ramp else "level"
        faulty = self.honest * (1 + (size - 1) * self.share[:, None])
        fit = self.evenly
        if kind == "level" and 0.3 <= size <= 0.7 and self._lost_one_way():
            kind = "direction"
        return replace(self._finding(kind, size, faulty, fit), lag=24 * self.change.ramp)

    def band(self) -> Finding | None:
        size = self._size(self.block)
        if not abs(np.log(max(size, 1e-3))) >= _LEAST_BAND:
            return None
        fit = float((self.known * self.off**2)[self.block].sum())
        found = self._finding("blind" if size < 1 else "phantom", size, self.banded(), fit)
        return replace(found, hours=tuple(self.block.tolist()))

    def clock(self) -> Finding | None:
        scale = self._size(slice(None))
        flat, cells = (self.honest * scale).ravel(), np.flatnonzero(np.repeat(self.inside, 24))
        lags = np.array(_LAGS if self.total > _FAR_OFF * 24 else (-1, 1))
        shifted = flat[(cells - lags[:, None]).clip(0, len(flat) - 1)].reshape(len(lags), -1, 24)
        losses = self._loss(shifted, self.inside).sum(axis=(1, 2))
        by_hour = ((self.honest + OFFSET) * np.exp(self.off) - OFFSET).clip(min=0)
        rivals = np.stack([self.honest * scale, self.banded(), by_hour])[:, self.inside]
        if not losses.min() < (_CLOCK_FIT * self._loss(rivals, self.inside).sum(axis=(1, 2))).min():
            return None
        lag = int(lags[losses.argmin()])
        found = self._finding("clock", scale, np.roll(flat, lag).reshape(-1, 24), self.total)
        return replace(found, lag=lag)

    def dropouts(self) -> Finding | None:
        honest = self.honest * filled(median(ratio(self.counts, self.honest), axis=1), 1)[:, None]
        off = filled(np.log((self.counts + OFFSET) / (honest + OFFSET)))
        dips = (off * np.sqrt(self.weight) < -3) & (off < np.log(0.75)) & self.inside[:, None]
        if dips.any(axis=1).sum() < 3:
            return None
        rows = self.days.rows_of(24 * self.window.start + np.flatnonzero(dips))
        stop = len(self.days.day) if self.change.stop is None else int(rows[-1]) + 1
        size = float(self.counts[dips].sum() / honest[dips].sum())
        one = self.change
        return Finding(one.counter, "dropouts", int(rows[0]), stop, one.strength, size)

    def _lost_one_way(self) -> bool:
        morning, evening = self._size(_MORNING), self._size(_EVENING)
        return max(morning, evening) < 0.9 and max(morning, evening) > np.exp(_TILT) * min(
            morning, evening
        )

    def _size(self, hours: slice | np.ndarray) -> float:
        return _daily_ratio(self.counts[self.inside][:, hours], self.honest[self.inside][:, hours])

    def _loss(self, believed: np.ndarray, days: np.ndarray | slice = slice(None)) -> np.ndarray:
        off = filled(np.log((self.counts[days] + OFFSET) / (believed + OFFSET)))
        return np.log1p(self.weight[days] * off**2 / 4)

    def _finding(self, kind: str, size: float, faulty: np.ndarray, fit: float) -> Finding:
        """Set the ends where `faulty` counts explain most. `fit` is how much of `total` they do."""
        gain = self._loss(self.honest) - self._loss(faulty)
        first, last = np.flatnonzero(self.inside)[[0, -1]]
        beyond = (np.arange(len(gain)) < first - 1) | (np.arange(len(gain)) > last + 1)
        gain[beyond] -= _STILL_FAULTY * abs(gain[self.inside].mean()) + 0.02
        so_far = np.r_[0, gain.ravel().cumsum()]
        touched = np.flatnonzero((faulty != self.honest).ravel() & (self.weight.ravel() > 0))
        early = touched[touched < 24 * (first + 2)]
        start = early[so_far[early].argmin()] if len(early) and kind != "fade" else 24 * first
        late = touched[(touched >= 24 * (last - 1)) & (touched >= start)] + 1
        stop = late[so_far[late].argmax()] if len(late) else 24 * (last + 1)
        if stop - start < 6 * self.inside.sum():  # the hours tell too little
            start, stop = 24 * first, 24 * (last + 1)
        start, stop = self.days.rows_of(24 * self.window.start + np.array([start, stop])).tolist()
        if self.change.stop is None:
            stop = len(self.days.day)
        # What people do changes some hours more than others, and a fault has a simple form.
        form = min((fit + 24) / (self.total + 1e-9), 1.0) ** 0.5
        return Finding(self.change.counter, kind, start, stop, self.change.strength * form, size)


def _daily_ratio(counts: np.ndarray, expected: np.ndarray) -> float:
    """Return the ratio of the totals of two [D, H], without the oddest days."""
    top, bottom = filled(counts + 0 * expected).sum(1), filled(expected + 0 * counts + 0.01).sum(1)
    order = np.argsort(ratio(top, bottom))[: (bottom > 0).sum()]
    middle = order[len(order) // 4 : len(order) - len(order) // 4]
    return float(ratio(top[middle].sum(), bottom[middle].sum()))


def _typical(off: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return [24] the clipped, weighted mean of [D, 24]."""
    centre = filled(median(np.where(weight > 0, off, np.nan)))
    reach = 2 / np.sqrt(weight + 1e-6)
    return centre + ratio(
        (weight * filled(off - centre).clip(-reach, reach)).sum(0), weight.sum(0), 0
    )
