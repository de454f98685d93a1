"""How long an attack runs before an alarm, in hours. An alarm at the onset has a delay of 0."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class DelaySummary:
    """Quartiles of the delay, and the share missed. A quartile that reaches a miss is None."""

    lower_quartile: float | None
    median: float | None
    upper_quartile: float | None
    missed: float | None


def delay(alarms: np.ndarray) -> np.ndarray:
    """Return [...] the hour of the first of `alarms` [..., H]; infinite if there is none."""
    return np.where(alarms.any(axis=-1), alarms.argmax(axis=-1), np.inf)


def attributable_delay(alarms: np.ndarray, clean_alarms: np.ndarray) -> np.ndarray:
    """As `delay`, but only counting alarms in hours when the clean stream raises none."""
    return delay(alarms & ~clean_alarms)


def summarise_delays(delays: np.ndarray) -> DelaySummary:
    """Summarise the `delays` [episodes] of one attack."""
    if not len(delays):
        return DelaySummary(None, None, None, None)
    missed = np.isinf(delays)

    def quantile(level: float) -> float | None:
        if np.isinf(np.quantile(delays, level, method="higher")):
            return None
        return float(np.quantile(np.minimum(delays, delays[~missed].max()), level))

    return DelaySummary(quantile(0.25), quantile(0.5), quantile(0.75), float(missed.mean()))
