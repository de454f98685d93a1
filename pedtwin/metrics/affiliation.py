"""Affiliation precision and recall (Huet, Navarro and Rossi, 2022)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pedtwin.metrics.series import as_flags, events


@dataclass(frozen=True)
class Affiliation:
    """All are None with no events. With no alarms, recall is 0 and the others are None."""

    precision: float | None
    recall: float | None
    f1: float | None


def affiliation(labels: ArrayLike, alarms: ArrayLike) -> Affiliation:
    """Compare how near alarms and events lie with how near a random point of their zone would.

    Random alarms get an F1 of about 0.68, so that and not 0 is the level of chance.
    """
    truth = as_flags(labels, "labels")
    raised = as_flags(alarms, "alarms", truth)
    if not truth.any():
        return Affiliation(None, None, None)
    if not raised.any():
        return Affiliation(None, 0.0, None)
    starts, last = events(truth)
    stops = last + 1
    cuts = np.r_[0, (stops[:-1] + starts[1:]) / 2, len(truth)]
    zones = [_zone(raised, *z) for z in zip(cuts[:-1], starts, stops, cuts[1:], strict=True)]
    precision, recall = np.nanmean(zones, axis=0).tolist()
    return Affiliation(precision, recall, 2 * precision * recall / (precision + recall))


def _zone(
    raised: np.ndarray, low: float, start: int, stop: int, high: float
) -> tuple[float, float]:
    """Return the precision and recall of the zone [low, high) around the event [start, stop)."""
    # Both integrands are linear between quarter-steps, so their midpoints give exact integrals.
    grid = np.arange(low + 1 / 8, high, 1 / 4)
    alarmed = grid[raised[grid.astype(int)]]
    if not len(alarmed):
        return np.nan, 0.0

    to_event = np.maximum(start - alarmed, alarmed - stop)
    nearer = stop - start + to_event + np.minimum(to_event, min(start - low, high - stop))
    precision = 1 - np.mean(nearer * (to_event > 0)) / (high - low)

    inside = grid[(grid > start) & (grid < stop)]
    index, padded = np.searchsorted(alarmed, inside), np.r_[-np.inf, alarmed, np.inf]
    to_alarm = (np.minimum(inside - padded[index], padded[index + 1] - inside) - 1 / 8).clip(0)
    nearer = to_alarm + np.minimum.reduce([to_alarm, inside - low, high - inside])
    return precision, 1 - nearer.mean() / (high - low)
