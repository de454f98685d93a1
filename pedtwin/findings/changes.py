"""Evidence for abrupt changes in daily series that also wander by themselves.

Each series is a random walk seen through noise. One pass of the Kalman smoother gives the score of
a step on every day, whatever days are missing (de Jong and Penzer, 1998).
"""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import filled

FREE = 1e4
"""A variance of the walk that lets a series take any new level."""


@dataclass(frozen=True)
class Steps:
    """For a step of each series [D + 1, S] on each day. The last row stands for no step at all.

    Attributes:
        score: The step's estimate, times its `information`.
        information: One over the estimate's variance.
    """

    score: np.ndarray
    information: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, noise: np.ndarray, walk: np.ndarray) -> "Steps":
        """Smooth [D, S] `values`. `noise` is their variance, and `walk` that added before each."""
        weight = np.where(np.isnan(values), 0, 1 / noise)
        values = filled(values)
        score, information = np.zeros((2, len(values) + 1, values.shape[1]))
        kept = np.ones(values.shape)
        level, variance = np.zeros(values.shape[1]), np.full(values.shape[1], FREE)
        for day, value in enumerate(values):
            variance = variance + walk[day]
            kept[day] = 1 / (1 + variance * weight[day])
            information[day] = weight[day] * kept[day]
            score[day] = (value - level) * information[day]
            level = level + variance * score[day]
            variance = variance * kept[day]
        for day in range(len(values) - 1, -1, -1):
            score[day] += kept[day] * score[day + 1]
            information[day] += kept[day] ** 2 * information[day + 1]
        return cls(score.astype(np.float32), information.astype(np.float32))

    @property
    def z(self) -> np.ndarray:
        """[D + 1, S] the z-score of a lasting step."""
        return self.score / np.sqrt(self.information + 1e-3)
