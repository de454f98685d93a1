"""Turns any detector's evidence into findings, as many on clean data as every other's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from pedtwin.findings.record import Record

QUIET_HOURS = 24
"""A finding is a counter's evidence above the threshold. It ends after this long below."""

_YEAR_HOURS = 8766
# Evidence that moves slowly would else meet any load with one endless finding at each counter.
_MOST_COVERED = 0.2


@dataclass(frozen=True)
class CleanFindings:
    """What a detector's evidence finds on the clean split.

    Attributes:
        evidence: [T, N]; −∞ where there is no reading.
    """

    evidence: np.ndarray
    threshold: float

    @classmethod
    def of(cls, record: Record, load: float) -> "CleanFindings | None":
        """Return the findings in a clean `record`, or None if it has no evidence."""
        evidence, mask = record.scores.evidence, record.stream.mask
        return None if evidence is None else cls.at_load(evidence[0].numpy(), mask[0].numpy(), load)

    @classmethod
    def at_load(cls, evidence: np.ndarray, mask: np.ndarray, load: float) -> "CleanFindings":
        """Lower the threshold from the top until just before the findings exceed `load`.

        Args:
            evidence, mask: [T, N].
            load: Findings for each counter and year of readings.
        """
        evidence = np.where(mask, evidence, -np.inf)
        before, levels = _recent_peak(evidence), np.unique(evidence[mask])
        rising = evidence > before
        # An hour begins a finding at every threshold from the peak before it up to its own value.
        findings = _above(evidence[rising], levels) - _above(before[rising], levels)
        covered = _above(_bridged(evidence)[mask], levels) / mask.sum()
        too_low = (findings > load * mask.sum() / _YEAR_HOURS) | (covered > _MOST_COVERED)
        return cls(evidence, float(levels[np.flatnonzero(too_low).max(initial=-1) + 1]))

    @property
    def load(self) -> float:
        """Findings for each counter and year of readings."""
        return float(self._begin(self.evidence).sum() / self._read.sum() * _YEAR_HOURS)

    @property
    def covered(self) -> float:
        """The share of readings that lie within a finding."""
        return float((_bridged(self.evidence) > self.threshold)[self._read].mean())

    def open_hours(self, rows: np.ndarray, sensors: list[int]) -> np.ndarray:
        """Return [H, K] where a finding would be news: a reading, with no clean finding near."""
        return self._open[rows][:, sensors]

    def begun(self, rows: np.ndarray, sensors: list[int], evidence: np.ndarray) -> np.ndarray:
        """Return [H, K] where findings begin, if the `evidence` [H, K] replaces the clean one."""
        lead_in = self.evidence[max(rows[0] - QUIET_HOURS, 0) : rows[0], sensors]
        read = np.where(self._read[rows][:, sensors], evidence, -np.inf)
        return self._begin(np.concatenate([lead_in, read]))[len(lead_in) :]

    def chance(self, hours: np.ndarray) -> np.ndarray:
        """Return the chance that naming counters at random, as often, names one within `hours`."""
        return 1 - (1 - self._rate) ** hours

    def _begin(self, evidence: np.ndarray) -> np.ndarray:
        return (evidence > self.threshold) & (_recent_peak(evidence) <= self.threshold)

    @cached_property
    def _read(self) -> np.ndarray:
        return np.isfinite(self.evidence)

    @cached_property
    def _open(self) -> np.ndarray:
        nearby = ndimage.maximum_filter1d(self.evidence, 2 * QUIET_HOURS + 1, axis=0)
        return self._read & (nearby <= self.threshold)

    @cached_property
    def _rate(self) -> float:
        could_begin = self._read & (_recent_peak(self.evidence) <= self.threshold)
        return float(self._begin(self.evidence).sum() / could_begin.sum())


def finding_threshold(record: Record, load: float) -> float:
    """Return the evidence that makes a finding, given a clean `record`; infinite if it has none."""
    findings = CleanFindings.of(record, load)
    return findings.threshold if findings else np.inf


def _recent_peak(evidence: np.ndarray) -> np.ndarray:
    """Return [T, N] the highest evidence of the `QUIET_HOURS` before each hour."""
    padded = np.pad(evidence[:-1], [(QUIET_HOURS, 0), (0, 0)], constant_values=-np.inf)
    return np.lib.stride_tricks.sliding_window_view(padded, QUIET_HOURS, axis=0).max(axis=-1)


def _bridged(evidence: np.ndarray) -> np.ndarray:
    """Return [T, N] the evidence with its dips shorter than `QUIET_HOURS` filled."""
    padded = np.pad(evidence, [(QUIET_HOURS, QUIET_HOURS), (0, 0)], constant_values=-np.inf)
    return ndimage.grey_closing(padded, (QUIET_HOURS, 1))[QUIET_HOURS:-QUIET_HOURS]


def _above(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return len(values) - np.searchsorted(np.sort(values), levels, side="right")
