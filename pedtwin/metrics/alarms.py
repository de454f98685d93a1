"""Measures of one series of alarms against labelled events."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pedtwin.metrics.series import as_flags, events


@dataclass(frozen=True)
class Affiliation:
    """Affiliation precision and recall (Huet, Navarro and Rossi, 2022).

    All are None with no events. With no alarms, recall is 0 and the others are None.
    """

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


@dataclass(frozen=True)
class Batadal:
    """The score of the Battle of the Attack Detection Algorithms (Taormina et al., 2018).

    Early alarms are rewarded, so alarms at random get a `score` of over 0.5.

    Attributes:
        timeliness: 1 less the mean of each event's delay over its length; a miss counts as 1.
        found: The share of events with an alarm.
    """

    timeliness: float
    true_positive_rate: float
    true_negative_rate: float
    found: float

    @property
    def score(self) -> float:
        return self.timeliness / 2 + (self.true_positive_rate + self.true_negative_rate) / 4


def batadal(labels: ArrayLike, alarms: ArrayLike) -> Batadal | None:
    """Score [T] `alarms` against `labels`; None if the labels are all alike."""
    truth = as_flags(labels, "labels")
    raised = as_flags(alarms, "alarms", truth)
    if truth.all() or not truth.any():
        return None
    within = [raised[first : last + 1] for first, last in zip(*events(truth), strict=True)]
    lateness = [each.argmax() / len(each) if each.any() else 1 for each in within]
    return Batadal(
        timeliness=1 - float(np.mean(lateness)),
        true_positive_rate=float(raised[truth].mean()),
        true_negative_rate=1 - float(raised[~truth].mean()),
        found=float(np.mean([each.any() for each in within])),
    )


def point_adjusted_f1(labels: ArrayLike, alarms: ArrayLike) -> float | None:
    """Return F1 after one alarm has been credited with its whole event; None with no events.

    It is here as a warning: random alarms score well on it. As in the implementation that the
    literature uses, index 0 is never filled in.
    """
    truth = as_flags(labels, "labels")
    adjusted = as_flags(alarms, "alarms", truth)
    if not truth.any():
        return None
    for first, last in zip(*events(truth), strict=True):
        adjusted[max(first, 1) : last + 1] = adjusted[first : last + 1].any()
    return float(2 * (adjusted & truth).sum() / (adjusted.sum() + truth.sum()))
