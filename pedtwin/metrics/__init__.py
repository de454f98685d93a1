"""Measures of fidelity and of detection. An undefined value is None, never a silent 0."""

from pedtwin.metrics.delays import DelaySummary, attributable_delay, delay, summarise_delays
from pedtwin.metrics.fidelity import coverage, crps, kl, mae

__all__ = [
    "DelaySummary",
    "attributable_delay",
    "coverage",
    "crps",
    "delay",
    "kl",
    "mae",
    "summarise_delays",
]
