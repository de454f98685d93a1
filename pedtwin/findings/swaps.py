"""Two counters that report each other's counts."""

from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled, mean
from pedtwin.data.days import LocalDays
from pedtwin.findings.kinds import Finding

_DAYS = 14  # that are compared
_LEAST_DAYS = 2
_OFFSET = 5.0
_FIT = 0.6  # of each counter's distance from its own usual week
_MATCH_STRENGTH = 10.0  # that a perfect fit adds
_LEAST_DISTANCE = 0.15


def name_swaps(
    found: list[Finding], counts: np.ndarray, usual: np.ndarray, days: LocalDays
) -> list[Finding]:
    """Add a swap where two counters with findings have each taken on the other's week.

    It is stronger than the findings that it explains, so that it takes them in.

    Args:
        counts: [D, 24, N].
        usual: [D, 24, N] the usual weeks, at the level that the city had each day.
    """
    found = sorted(found, key=lambda one: -one.strength)
    starts, stops, columns = (
        np.array([(f.start, f.stop, f.counter) for f in found]).reshape(-1, 3).T
    )
    stops = np.minimum(stops, starts + 24 * _DAYS)
    logs, normal = np.log(counts + _OFFSET), np.log(usual + _OFFSET)
    swaps: list[Finding] = []
    for one, stop in zip(found, stops.tolist(), strict=True):
        others = np.unique(
            columns[(starts < stop) & (stops > one.start) & (columns != one.counter)]
        )
        inside = np.arange(days.day[one.start] + 1, days.day[stop - 1])
        named = any(f.counter == one.counter and f.shared_rows(one) for f in swaps)
        if named or not len(others) or len(inside) < _LEAST_DAYS:
            continue
        both, lasts = np.r_[one.counter, others], one.stop == len(days.day)
        now, then = (part[inside][..., both] for part in (logs, normal))
        if lasts and inside[0] > _DAYS + 1:
            # The usual week soon takes after a lasting swap, so the weeks before it stand in.
            before = inside[0] - 2 - (inside[0] - 2 - inside) % 7
            then = mean(np.stack([logs[before][..., both], logs[before - 7][..., both]]))
        stayed = _distance(now, then) + 1e-6
        took, gave = _distance(now[..., :1], then[..., 1:]), _distance(now[..., 1:], then[..., :1])
        fit = filled(np.maximum(took / stayed[0], gave / stayed[1:]), 1)
        if fit.min() < _FIT and stayed[0] > _LEAST_DISTANCE:
            other = int(others[fit.argmin()])
            start, end = one.start, one.stop
            if not lasts:
                start, end = _extent(logs, normal, [one.counter, other], inside, days)
            size = float(mean(np.exp(now[..., 0]).ravel()) / mean(np.exp(then[..., 0]).ravel()))
            strength = float(np.hypot(one.strength, _MATCH_STRENGTH * (1 - fit.min())))
            swap = Finding(one.counter, "swap", start, end, strength, size, other=other)
            swaps += [swap, replace(swap, counter=other, other=one.counter, size=1 / size)]
    return swaps + found


def _distance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    apart = abs(one - other)
    return mean(apart.reshape(-1, apart.shape[2]))


def _extent(
    logs: np.ndarray, normal: np.ndarray, pair: list[int], inside: np.ndarray, days: LocalDays
) -> tuple[int, int]:
    """Return the rows round the days `inside` in which the `pair` fits better the other way."""
    now, then = (part[..., pair].reshape(-1, 2) for part in (logs, normal))
    gain = filled(abs(now - then) - abs(now - then[:, ::-1])).sum(axis=1) - 0.01
    so_far, middle = np.r_[0, gain.cumsum()], 24 * int(inside[len(inside) // 2])
    cells = np.array([so_far[:middle].argmin(), middle + 1 + so_far[middle + 1 :].argmax()])
    start, stop = days.rows_of(cells).tolist()
    return start, stop
