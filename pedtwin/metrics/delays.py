"""How long an attack runs before an alarm, in hours. An alarm at the onset has a delay of 0."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class DelaySummary:
    """The median delay, with misses counted as infinite (so None if half are), and their share."""

    median: float | None
    missed: float


def delay(alarms: np.ndarray) -> np.ndarray:
    """Return [...] the hour of the first of `alarms` [..., H]; infinite if there is none."""
    return np.where(alarms.any(axis=-1), alarms.argmax(axis=-1), np.inf)


def attributable_delay(alarms: np.ndarray, clean_alarms: np.ndarray) -> np.ndarray:
    """As `delay`, but only counting alarms in hours when the clean stream raises none."""
    return delay(alarms & ~clean_alarms)


def summarise_delays(delays: np.ndarray) -> DelaySummary:
    """Summarise the `delays` [episodes] of one attack."""
    median = float(np.median(delays))
    return DelaySummary(median if np.isfinite(median) else None, float(np.isinf(delays).mean()))
