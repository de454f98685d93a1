"""What a per-minute feed has lost. It writes no zeros, so only the numbers of rows can tell."""

import numpy as np

SLOT, SLOTS = 300, 12  # some counters report every five minutes
_HOUR = SLOT * SLOTS
_MAX_SILENCE = 15 * 60
_USUAL_GAPS = 3  # a shorter silence may be one late row
_SURE_ROWS = 20  # so many are never all absent by chance
_MAX_UNPUBLISHED = 2  # a counter with more empty slots has a longer step


def unpublished_slots(rows: np.ndarray) -> list[int]:
    """Return the slots of the hour that a counter never publishes, from its `rows` [SLOTS]."""
    empty = np.flatnonzero(rows == 0)
    return (
        empty.tolist() if len(empty) <= _MAX_UNPUBLISHED and np.median(rows) >= _SURE_ROWS else []
    )


def is_unbroken(seconds: np.ndarray, rows: int, unpublished: set[int]) -> bool:
    """Say whether the feed kept sending throughout an hour.

    Args:
        seconds: The distinct times of all counters' rows, from the start of the hour.
        rows: Their number. A busy feed shows a loss of a few minutes, and a quiet one cannot.
        unpublished: Slots in which silence is no loss.
    """
    excused = [SLOT * slot + second for slot in unpublished for second in range(0, SLOT, 60)]
    gaps = np.diff(np.union1d(seconds, [0, *excused, _HOUR]))
    longest, usual = gaps.max(), np.median(gaps)
    lost = longest > _USUAL_GAPS * usual and rows * (longest - usual) / _HOUR >= _SURE_ROWS
    return bool(longest <= _MAX_SILENCE and not lost)
