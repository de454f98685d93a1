"""Gives each counter its own budget of findings, so that a restless one cannot use up the rest."""

import numpy as np

FIRST_BAR = 4.3
"""The strength that makes a finding, until a counter has shown how restless it is."""

_STEP = 0.08  # relative rise with each finding
_RANGE = 3.3, 8.0  # a quiet counter gets no findings for the sake of it, and a gross fault shows
_YEAR_DAYS = 365.25


def next_bars(bars: np.ndarray, opened: np.ndarray, judged: np.ndarray, load: float) -> np.ndarray:
    """Return [N] `bars` a day later. They are steady at `load` findings a counter and year.

    Args:
        opened: [N] the counters that got a finding that day.
        judged: [N] those that could have.
    """
    return (bars * np.exp(_STEP * (opened - judged * load / _YEAR_DAYS))).clip(*_RANGE)
