"""Evidence for abrupt changes in daily series that also wander by themselves.

Each series is a random walk seen through noise. One pass of the Kalman smoother gives the score of
a step on every day, and the covariance of any two such scores (de Jong and Penzer, 1998). The
generalised least squares fit of a stretch or a ramp is then a sum of a few terms, whatever days
are missing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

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
        memory: The log of how much of the first day the filter still holds.
    """

    score: np.ndarray
    information: np.ndarray
    memory: np.ndarray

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
        memory = np.vstack([np.zeros(values.shape[1]), np.log(kept).cumsum(axis=0)])
        return cls(*(part.astype(np.float32) for part in (score, information, memory)))

    @property
    def z(self) -> np.ndarray:
        """[D + 1, S] the z-score of a lasting step."""
        return self.score / np.sqrt(self.information + 1e-3)

    def stretch(self, start: Any, stop: Any) -> np.ndarray:
        """Return the z-score of a change that holds between two indices into [D + 1, S]."""
        held = np.exp(self.memory[stop] - self.memory[start])
        information = self.information[start] + self.information[stop] * (1 - 2 * held)
        return (self.score[start] - self.score[stop]) / np.sqrt(information.clip(min=0) + 1e-3)

    def edges(self, start: int, stop: int, series: int) -> tuple[np.ndarray, np.ndarray]:
        """Fit two steps at once. Return their sizes [2], and the covariance of those [2, 2]."""
        first, last = self.information[[start, stop], series].astype(float) + 1e-3
        shared = np.exp(self.memory[stop, series] - self.memory[start, series]) * (last - 1e-3)
        covariance = np.linalg.inv([[first, shared], [shared, last]])
        return covariance @ self.score[[start, stop], series], covariance

    def ramps(self, lengths: Sequence[int]) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each length L, and [D + 1 - L, S] the z-scores of a ramp that begins on each day.

        The first is of a ramp that stays where it ends, and the second of one that drops back.
        """
        kept = np.exp(np.diff(self.memory, axis=0))
        total, variance, held = np.zeros((3, *self.score.shape), np.float32)
        for length in range(1, min(max(lengths), len(kept)) + 1):
            last, after = slice(length - 1, -1), slice(length, None)
            total = total[:-1] + self.score[last]
            variance = variance[:-1] + self.information[last] * (1 + 2 * held[:-1])
            held = (held[:-1] + 1) * kept[length - 1 :]
            if length not in lengths:
                continue
            of_return = variance + length * self.information[after] * (length - 2 * held)
            yield (
                length,
                total / np.sqrt(variance + 1e-3),
                (total - length * self.score[after]) / np.sqrt(of_return.clip(min=0) + 1e-3),
            )

    def only(self, series: slice) -> "Steps":
        return Steps(self.score[:, series], self.information[:, series], self.memory[:, series])
