"""Point-adjusted F1. It is here as a warning: random alarms score well on it."""

from numpy.typing import ArrayLike

from pedtwin.metrics.series import as_flags, events


def point_adjusted_f1(labels: ArrayLike, alarms: ArrayLike) -> float | None:
    """Return F1 after one alarm has been credited with its whole event; None with no events.

    As in the implementation that the literature uses, index 0 is never filled in.
    """
    truth = as_flags(labels, "labels")
    adjusted = as_flags(alarms, "alarms", truth)
    if not truth.any():
        return None
    for first, last in zip(*events(truth), strict=True):
        adjusted[max(first, 1) : last + 1] = adjusted[first : last + 1].any()
    return float(2 * (adjusted & truth).sum() / (adjusted.sum() + truth.sum()))
