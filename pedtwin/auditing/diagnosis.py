"""Says which kind of fault a stretch shows, and from which hour to which."""

from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled
from pedtwin.faults import KINDS, Fault
from pedtwin.faults.stretch import OFFSET, Stretch

_REACH = 48  # hours by which either end may move
_SHORT_DAYS = 7
# A brief change is taken for a crowd or a quiet spell, unless the counts fall below this share.
_CROWD_HOURS = 90
_BRIEF_SIZE = 0.7
_LEAST_GAIN = 3.0  # nats, by which a fault must explain its hours better than no fault
_USUAL_MISFIT = 20.0  # nats that even the right kind leaves


def diagnose(
    stretch: Stretch,
    strength: float,
    free: slice,
    of_level: bool = False,
    beside: tuple[float, float] = (1.0, 1.0),
) -> Fault | None:
    """Return the fault that best explains `stretch`, or None if its hours do not bear one out.

    Args:
        strength: The evidence that something changed.
        free: The rows into which the fault's ends may move.
        of_level: That evidence is from the daily totals, so the hours need add none.
        beside: Reported over expected just before the stretch, and just after it.
    """
    fault = best_fit(stretch)
    if fault is None:
        return None
    stretch = stretch.between(*_ends(fault, stretch, free, beside))
    # A few hours more or less can change the kind only of a short fault.
    same_kind = type(fault).fit(stretch) if stretch.days > _SHORT_DAYS else None
    fault = same_kind or best_fit(stretch)
    if fault is None:
        return None
    misfit, misfit_without = stretch.misfit(fault), stretch.misfit(None)
    is_crowd = fault.length < _CROWD_HOURS and fault.size > _BRIEF_SIZE
    if is_crowd or (misfit_without - misfit < _LEAST_GAIN and not of_level):
        return None
    # What people do changes some hours more than others, while a fault has a simple form.
    explained = max(misfit_without - misfit, strength**2 / 2 if of_level else 0)
    form = min((explained + _USUAL_MISFIT) / (explained + misfit), 1.0)
    return replace(fault, strength=min(strength * form**0.5, stretch.most_strength(fault)))


def best_fit(stretch: Stretch) -> Fault | None:
    """Fit every kind to `stretch`, and return the one that leaves least unexplained."""
    if not stretch.size >= 0:
        return None
    is_daily = stretch.reported.is_daily(stretch.counter, slice(stretch.start, stretch.stop))
    fitted = (kind.fit(stretch) for kind in KINDS.values() if kind.shows_by_day or not is_daily)
    return min(filter(None, fitted), key=stretch.misfit, default=None)


def _ends(
    fault: Fault, stretch: Stretch, free: slice, beside: tuple[float, float]
) -> tuple[int, int]:
    """Return the rows, near those of `fault`, in which it explains the counts best."""
    wider = stretch.between(
        max(fault.start - _REACH, free.start), min(fault.stop + _REACH, free.stop)
    )
    faulty = replace(fault, start=wider.start, stop=wider.stop).apply(wider.expected)

    def loss(model: np.ndarray) -> np.ndarray:
        residuals = np.log((wider.counts + OFFSET) / (model + OFFSET))
        return filled(np.log1p(residuals**2 / wider.variance(wider.usual) / 4))

    # Hours of a neighbouring stage are far from the normal too, so they are set against its level.
    middle = (fault.start + fault.stop) // 2 - wider.start
    otherwise = wider.usual * np.where(np.arange(len(faulty)) < middle, *beside)
    gain = loss(otherwise) - loss(faulty)
    inside = np.zeros(len(gain), bool)
    inside[fault.start - wider.start : fault.stop - wider.start] = True
    # The daily totals chose these ends, so an end moves only where the hours clearly disagree.
    gain += np.where(inside, 0.1, -0.3) * abs(gain[inside].mean()) * wider.known
    cumulative = np.r_[0, gain.cumsum()]
    touched = np.flatnonzero(wider.known & (faulty != wider.usual))
    early = touched[touched <= min(fault.start - wider.start + _REACH, middle)]
    late = touched[touched >= max(fault.stop - wider.start - _REACH, middle)] + 1
    start = wider.start + int(early[cumulative[early].argmin()]) if len(early) else fault.start
    stop = wider.start + int(late[cumulative[late].argmax()]) if len(late) else fault.stop
    return start, fault.stop if stretch.lasts else stop
