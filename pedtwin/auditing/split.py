"""How a counter's traffic divides between some of its channels and the rest, when it is sound."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pedtwin._core.robust import ratio

SLOTS = 48
"""The hours of a working day, and those of a day of the weekend."""

NEARBY_HOURS = 8 * 168
"""The sound hours on each side of a fault that give its shares, since a split drifts."""

PRIOR_COUNTS = 10.0
"""People. An hour of the day that has seen fewer takes mostly the share of the whole day."""

LEAST_SCATTER = 0.002
"""However busy the street, an hour tells no more of the split than 1 / this many people would."""

MEDIAN_CHI_SQUARE = 0.455


@dataclass(frozen=True)
class Split:
    """The usual split between a part of a counter's channels and the rest.

    Attributes:
        share: [48] the part's share in each slot.
        volume: [48] the mean count of part and rest together.
        scatter: The correlation between the choices of two people in one hour. It makes the
            variance of a count of n people 1 + n * scatter times the binomial one.
    """

    share: np.ndarray
    volume: np.ndarray
    scatter: float

    @classmethod
    def learn(cls, part: np.ndarray, rest: np.ndarray, slot: np.ndarray) -> Self:
        """Fit to [H] sound hours."""
        total = part + rest
        share = slot_shares(part, total, slot)
        volume = slot_means(total, slot)
        # Quiet hours are all binomial noise, and say nothing of the scatter.
        busy = (total >= total.mean()) & (total > 0)
        if not busy.any():
            return cls(share, volume, LEAST_SCATTER)
        people, usual = total[busy], share[slot[busy]]
        chi_square = (part[busy] - people * usual) ** 2 / (people * usual * (1 - usual))
        scatter = (np.median(chi_square) / MEDIAN_CHI_SQUARE - 1) / np.median(people)
        return cls(share, volume, max(float(scatter), LEAST_SCATTER))

    def evidence(
        self, part: np.ndarray, rest: np.ndarray, slot: np.ndarray, rival: np.ndarray
    ) -> np.ndarray:
        """Return [H] the log likelihood ratio of the shares `rival` [48] to the usual ones."""
        for_part, for_rest = np.log(rival / self.share), np.log((1 - rival) / (1 - self.share))
        return (part * for_part[slot] + rest * for_rest[slot]) / (1 + (part + rest) * self.scatter)


def slot_means(values: np.ndarray, slot: np.ndarray) -> np.ndarray:
    """Return [48] the mean of [H] `values` in each slot; that of all, for a slot with none."""
    hours = np.bincount(slot, minlength=SLOTS)
    return ratio(np.bincount(slot, values, SLOTS), hours, float(values.mean()))


def slot_shares(part: np.ndarray, total: np.ndarray, slot: np.ndarray) -> np.ndarray:
    """Return [48] the share of [H] `part` in `total`, which is never quite 0 or 1.

    It is a ratio of sums, so that dividing by it gives the sum of the totals back.
    """
    overall = (part.sum() + 0.5) / (total.sum() + 1)
    parts, totals = np.bincount(slot, part, SLOTS), np.bincount(slot, total, SLOTS)
    return (parts + PRIOR_COUNTS * overall) / (totals + PRIOR_COUNTS)
