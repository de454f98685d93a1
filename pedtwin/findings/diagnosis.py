"""Names a change that the daily tests saw, against the counter's two weeks before it."""

from dataclasses import dataclass, replace

import numpy as np

from pedtwin._core.robust import filled, median, ratio
from pedtwin.auditing import diagnosis
from pedtwin.auditing.features import LEVEL
from pedtwin.data.days import LocalDays
from pedtwin.faults import KINDS, Fade, Fault, Readings
from pedtwin.faults.stretch import OFFSET, Stretch

# A fade's form is that of its whole course, which is not known while it lasts.
_KINDS = [kind for kind in KINDS.values() if kind is not Fade]
_FLANK_DAYS = 14  # on either side, against which a change is measured
_LEAST_FLANK_DAYS = 3
_LEAST_STRENGTH = 2.6
_LEAST_CHANGE = np.log(1.08)  # of the level
_LEAST_DAY_NOISE = 0.02
_OWN_MOVE = 0.25  # of a change, which must show in the counter's own counts
_UNMOVED = 0.8  # of the strength, which is kept if it does not
_BRIEF_DAYS = 5
_FEW_READINGS, _SILENT_HOURS = 3, 24


@dataclass(frozen=True)
class Onset:
    """A daily `sign` of one counter that is off from the day `start`, until any day `stop`."""

    counter: int
    sign: int
    start: int
    stop: int | None
    strength: float


@dataclass(frozen=True)
class CounterHours:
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


def diagnose(onset: Onset, hours: CounterHours, peers: int, days: LocalDays) -> Fault | None:
    """Return the fault that began at `onset`, or None if the hours do not bear one out.

    Args:
        peers: How many other counters report.
    """
    seen, stop = np.flatnonzero(hours.weight.max(axis=1) > 0), onset.stop or len(hours.counts)
    inside = seen[(seen >= onset.start) & (seen < stop)]
    flanks = np.r_[seen[seen < onset.start][-_FLANK_DAYS:], seen[seen >= stop][:_FLANK_DAYS]]
    if not len(inside) or len(flanks) < _LEAST_FLANK_DAYS:
        return None
    stretch = _stretch(hours, flanks, slice(days.row(onset.start), days.row(stop)), days)
    whole = slice(0, len(days.day))
    fault = diagnosis.diagnose(stretch, onset.strength, whole, onset.sign == LEVEL, _KINDS)
    if fault is None or fault.strength < _LEAST_STRENGTH:
        return None
    fault = _from_after_silence(fault, stretch)
    touched, size = fault.touched(stretch.reported), np.log(max(fault.size, 0.1))
    if not _scales(fault, stretch):
        return replace(fault, counter=onset.counter)
    if abs(size) < _LEAST_CHANGE:
        return None

    # A counter that kept to its usual week, while others left theirs, is hardly to blame.
    band = np.unique(days.hour[fault.rows][touched])
    during, before = (
        _daily_ratio(hours.counts[chosen][:, band], hours.usual[chosen][:, band]) + 1e-3
        for chosen in (inside, flanks)
    )
    if np.log(during / before) / size < _OWN_MOVE:
        # The city's weather can offset a mild fault, if many peers bear it out for long enough.
        if peers <= 2 or len(inside) <= _BRIEF_DAYS or abs(size) >= np.log(1.5):
            return None
        fault = replace(fault, strength=fault.strength * _UNMOVED)
    return replace(fault, counter=onset.counter)


def _from_after_silence(fault: Fault, stretch: Stretch) -> Fault:
    """Start a fault after a long silence, if only a few readings would date it before that."""
    read = np.flatnonzero(np.isfinite(fault.counts_in(stretch.reported)))[: _FEW_READINGS + 1]
    after = read[1:][np.diff(read) > _SILENT_HOURS]
    return replace(fault, start=fault.start + int(after[-1])) if len(after) else fault


def _scales(fault: Fault, stretch: Stretch) -> bool:
    """Tell whether a fault adds to the total of certain hours of the day, or takes from it."""
    touched, hours = fault.touched(stretch.reported), stretch.reported.days.hour[fault.rows]
    is_daily = (touched == np.isin(hours, hours[touched])).all()
    moved = np.nansum(fault.apply(stretch.expected) - fault.counts_in(stretch.expected))
    return bool(is_daily and abs(moved) > 0.02 * np.nansum(fault.counts_in(stretch.expected)))


def _stretch(hours: CounterHours, flanks: np.ndarray, rows: slice, days: LocalDays) -> Stretch:
    """Set the counter's `rows` beside what its `flanks` say that it should have read."""
    expected = hours.expected * _daily_ratio(hours.counts[flanks], hours.expected[flanks])
    logs = np.log((hours.counts + OFFSET) / (expected + OFFSET))
    weight = hours.weight[flanks]
    centre, reach = filled(median(logs[flanks])), 2 / np.sqrt(weight + 1e-6)
    strays = (weight * filled(logs[flanks] - centre).clip(-reach, reach)).sum(axis=0)
    habits = centre + ratio(strays, weight.sum(axis=0), 0)
    expected = ((expected + OFFSET) * np.exp(habits) - OFFSET).clip(min=0)

    poisson = (expected + 0.5) / (expected + OFFSET) ** 2
    scatter = filled(median((ratio(1.0, hours.weight) - poisson)[flanks]), 1).clip(min=0)
    totals = (np.nansum(x[flanks] * (weight > 0), axis=1) + 1 for x in (hours.counts, expected))
    day_noise = max(float(np.log(np.divide(*totals)).var()), _LEAST_DAY_NOISE**2)

    def readings(cells: np.ndarray) -> Readings:
        padded = np.full((len(days.dates), 24, 1), np.nan)
        padded[: len(cells), :, 0] = cells
        return Readings(days.unfold(padded), days, [""])

    return Stretch(
        readings(hours.counts), readings(expected), 0, rows, scatter, day_noise, day_noise / 2
    )


def _daily_ratio(counts: np.ndarray, expected: np.ndarray) -> float:
    """Return the ratio of the totals of two [D, H], without the oddest days."""
    both = ~(np.isnan(counts) | np.isnan(expected))
    top, bottom = (np.where(both, each, 0).sum(axis=1) for each in (counts, expected + 0.01))
    order = np.argsort(ratio(top, bottom))[: (bottom > 0).sum()]
    middle = order[len(order) // 4 : len(order) - len(order) // 4]
    return float(ratio(top[middle].sum(), bottom[middle].sum()))
