"""How far the findings with no verdict could move each day's total."""

from dataclasses import dataclass

import numpy as np

from pedtwin.auditing.table import is_break
from pedtwin.faults import Level
from pedtwin.figures.history import History

_MARGIN = 1.2  # times a finding's effect, since its size is an estimate too


@dataclass(frozen=True)
class Doubt:
    """Each is [2, D, N]: what a day may lose, which is negative, and what it may gain.

    Attributes:
        faults: By the findings that make its hours suspect.
        levels: By the new levels before it, if those were the counter's doing.
    """

    faults: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, history: History) -> "Doubt":
        faults, day = np.zeros((2, *history.counts.shape)), history.repair.periods.day
        level, is_fall = np.ones(history.counts.shape), np.zeros(history.counts.shape, bool)
        for finding in history.findings:
            fault, first = finding.fault, day[finding.fault.start]
            if isinstance(fault, Level) and fault.cause:  # the old device's steps end with it
                level[first:, fault.counter] = 1
            elif finding.verdict or fault.is_certain:
                continue
            elif is_break(fault) and fault.size > 0:
                level[first:, fault.counter] *= fault.size
                is_fall[first : day[fault.stop - 1] + 1, fault.counter] = fault.puts_in_doubt
            elif fault.puts_in_doubt:
                faults[..., fault.counter] += _by_sign(history.gain(fault))
        level[history.calibrated] = 1
        levels = _by_sign((history.counts + faults.sum(axis=0)) * (1 / level - 1))
        faults += levels * is_fall
        return cls(_MARGIN * faults, _MARGIN * levels * ~is_fall)


def _by_sign(gain: np.ndarray) -> np.ndarray:
    return np.stack([gain.clip(max=0), gain.clip(min=0)])
