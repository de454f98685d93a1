"""The score of the Battle of the Attack Detection Algorithms (Taormina et al., 2018)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pedtwin.metrics.series import as_flags, events


@dataclass(frozen=True)
class Batadal:
    """Its parts. Early alarms are rewarded, so alarms at random get a `score` of over 0.5.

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
