"""Matches realised false-alarm rates, so that detectors can be compared at equal cost."""

import math

import numpy as np

from pedtwin.conformal.rules import Rule

_LOG_RANGE = 12.0
_BISECTIONS = 24


def match_far(rule: Rule, calibration: np.ndarray, clean: np.ndarray, target: float) -> Rule:
    """Return `rule` at the nominal level whose alarms on `clean` come nearest `target` from below.

    It looks at the stream that it is judged on, so it is for comparison and never for deployment.
    If no level is strict enough, the one with the fewest alarms is returned.

    Args:
        calibration: [T] the scores on which the returned rule is calibrated.
        clean: [T] the scores of the clean test stream.
    """
    tried: list[tuple[float, Rule]] = []
    low, high = -_LOG_RANGE, _LOG_RANGE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        candidate = rule.loosened(math.exp(middle)).calibrate(calibration)
        rate = candidate.branch().run(clean).rate
        tried.append((rate, candidate))
        low, high = (middle, high) if rate <= target else (low, middle)
    # An adaptive rule's rate is not quite monotone in its level, so the last need not be the best.
    # Among equals the later one wins, as it is the more sensitive.
    return min(reversed(tried), key=lambda pair: (pair[0] > target, abs(pair[0] - target)))[1]
