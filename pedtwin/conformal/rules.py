"""Fixed and conformal thresholds, and how to set any of them to a given false-alarm rate.

A score of NaN marks an hour with no readings. It raises no alarm and teaches a rule nothing.
"""

import bisect
import copy
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from pedtwin._core.options import OpenFraction, check_keywords
from pedtwin._core.robust import conformal_rank
from pedtwin.errors import ConfigError, DataError, suggest

_COUNTED_RATE = 4  # times α
_TOLERATED_EXCESS, _MOST_EXCESS = 7, 10  # alarms
_LOG_RANGE = 12.0  # within which `match_far` searches for a factor on the odds of α
_BISECTIONS = 24


@dataclass(frozen=True)
class Alarms:
    """[T] scores, and [T] the threshold that was in force at each."""

    scores: np.ndarray
    thresholds: np.ndarray

    @property
    def raised(self) -> np.ndarray:
        return self.scores > self.thresholds

    @property
    def scored(self) -> np.ndarray:
        return ~np.isnan(self.scores)

    @property
    def rate(self) -> float:
        """The share of scored hours with an alarm: the FAR, if the stream is clean."""
        return float(self.raised[self.scored].mean())

    @property
    def blind_share(self) -> float:
        """The share of scored hours in which no score could have raised an alarm."""
        return float(np.isposinf(self.thresholds[self.scored]).mean())


class Rule(ABC):
    """Calibrates on clean scores, then gives the threshold for one hour after another."""

    threshold: float = math.inf
    """The next score raises an alarm if it is strictly above this."""

    def calibrate(self, scores: np.ndarray) -> Self:
        """Forget everything, and start again from the clean `scores` [T]."""
        scores = np.asarray(scores, dtype=float)
        if np.isnan(scores).all():
            raise DataError("There is no score to calibrate on; widen the calibration split")
        self._calibrate(scores[~np.isnan(scores)].tolist())
        return self

    def run(self, scores: np.ndarray) -> Alarms:
        """Judge `scores` [T] in order, moving the rule's state on."""
        scores = np.asarray(scores, dtype=float)
        thresholds = []
        for score in scores.tolist():
            thresholds.append(self.threshold)
            self.judge(score)
        return Alarms(scores, np.array(thresholds))

    def judge(self, score: float) -> bool:
        """Return whether one score raises an alarm, and move the rule's state on."""
        alarm = bool(score > self.threshold)
        if not math.isnan(score):
            self._update(score)
        return alarm

    def branch(self) -> Self:
        """Return a copy whose future is its own."""
        other = copy.copy(self)
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def snapshot(self) -> dict[str, Any]:
        """Return the rule's state as plain values."""
        return {k: list(v) if isinstance(v, deque | list) else v for k, v in vars(self).items()}

    def restore(self, snapshot: Mapping[str, Any]) -> Self:
        """Go on from the `snapshot` of a rule of this kind."""
        for name, value in snapshot.items():
            setattr(self, name, deque(value) if isinstance(vars(self).get(name), deque) else value)
        return self

    @abstractmethod
    def loosened(self, factor: float) -> Self:
        """Return an uncalibrated rule of this kind that alarms more if `factor` > 1, else less."""

    @abstractmethod
    def _calibrate(self, scores: list[float]) -> None: ...

    def _update(self, score: float) -> None:  # noqa: B027 (fixed rules do not move)
        """Learn from the score that has just been judged."""


class SigmaRule(Rule):
    """The calibration scores' mean plus `sigmas` standard deviations. It guarantees nothing."""

    def __init__(self, *, sigmas: PositiveFloat = 3.0) -> None:
        self.sigmas = sigmas

    def loosened(self, factor: float) -> Self:
        return type(self)(sigmas=self.sigmas / factor)

    def _calibrate(self, scores: list[float]) -> None:
        self.threshold = float(np.mean(scores) + self.sigmas * np.std(scores))


class SplitConformal(Rule):
    """A fixed quantile. If scores are exchangeable, the chance of a false alarm is ≤ `alpha`."""

    def __init__(self, *, alpha: OpenFraction = 0.01) -> None:
        self.alpha = alpha

    def loosened(self, factor: float) -> Self:
        return type(self)(alpha=_scale_odds(self.alpha, factor))

    def _calibrate(self, scores: list[float]) -> None:
        self.threshold = conformal_quantile(sorted(scores), self.alpha)


class AdaptiveConformal(Rule):
    """Adaptive conformal inference (Gibbs and Candès, 2021) over the latest `buffer` scores.

    The level moves by `step` · (α − alarm) each hour. Whatever the scores, the rate of alarms over
    T hours then lies between α − (1 − α + step) / (step T) and α + (α + step) / (step T). That
    needs an unclipped level, so the threshold is infinite while the level is too small for the
    buffer.

    Args:
        step: A larger one corrects the rate sooner, and is blind more often.
        buffer: Hours of scores; by default eight weeks.
    """

    def __init__(
        self, *, alpha: OpenFraction = 0.01, step: OpenFraction = 0.001, buffer: PositiveInt = 1344
    ) -> None:
        self.alpha, self.step, self.buffer = alpha, step, buffer
        self._calibrate([])

    def loosened(self, factor: float) -> Self:
        return type(self)(alpha=_scale_odds(self.alpha, factor), step=self.step, buffer=self.buffer)

    def _calibrate(self, scores: list[float]) -> None:
        self.level = self.alpha
        self._by_age = deque(scores[-self.buffer :])
        self._by_size = sorted(self._by_age)
        self.threshold = conformal_quantile(self._by_size, self.level)

    def _update(self, score: float) -> None:
        self.level += self.step * (self.alpha - (score > self.threshold))
        self._by_age.append(score)
        bisect.insort(self._by_size, score)
        if len(self._by_age) > self.buffer:
            del self._by_size[bisect.bisect_left(self._by_size, self._by_age.popleft())]
        self.threshold = conformal_quantile(self._by_size, self.level)


class GuardedConformal(Rule):
    """Starts at the conformal quantile, and then tracks α (Angelopoulos et al., 2023).

    The threshold is always finite. It learns from alarms and never from scores, so lies that raise
    none can only lower it. Alarms raise it by one `step` each, but no more than `burst` at once
    and four times α in the long run count, so neither a long fault nor provoked alarms carry it
    far. Over T hours, counted alarms differ from αT by the net movement of the threshold in steps.

    Args:
        step: As a share of the first threshold's height above the median score.
        catch_up: While alarms, counted or not, are well ahead of α, the threshold does not fall and
            rises by double steps. All alarms then track α, and not only the counted ones.
    """

    def __init__(
        self,
        *,
        alpha: OpenFraction = 0.01,
        step: PositiveFloat = 0.08,
        burst: PositiveInt = 3,
        catch_up: bool = False,
    ) -> None:
        self.alpha, self.step, self.burst, self.catch_up = alpha, step, burst, catch_up
        self.stride, self.allowance, self.excess = 0.0, float(burst), 0.0

    def loosened(self, factor: float) -> Self:
        alpha = _scale_odds(self.alpha, factor)
        return type(self)(alpha=alpha, step=self.step, burst=self.burst, catch_up=self.catch_up)

    def _calibrate(self, scores: list[float]) -> None:
        # The conformal rank (1 − α)(n + 1), interpolated so that any rate can be matched.
        self.threshold = float(np.quantile(scores, 1 - self.alpha, method="weibull"))
        room = abs(self.threshold - float(np.median(scores)))
        self.stride = self.step * (room or float(np.std(scores)) or 1.0)
        self.allowance, self.excess = float(self.burst), 0.0

    def _update(self, score: float) -> None:
        alarm = score > self.threshold
        counted = alarm and self.allowance >= 1
        self.excess = min(max(self.excess + alarm - self.alpha, 0.0), _MOST_EXCESS)
        ahead = self.catch_up and self.excess > _TOLERATED_EXCESS
        self.threshold += self.stride * (2 * counted if ahead else counted - self.alpha)
        self.allowance = min(self.allowance - counted + _COUNTED_RATE * self.alpha, self.burst)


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


def conformal_quantile(ascending: Sequence[float], alpha: float) -> float:
    """Return the ⌈(1 − α)(n + 1)⌉-th smallest score; ±∞ where there is no such rank."""
    rank = conformal_rank(len(ascending), 1 - alpha)
    if rank > len(ascending):
        return math.inf
    return ascending[rank - 1] if rank >= 1 else -math.inf


def _scale_odds(alpha: float, factor: float) -> float:
    return alpha * factor / (1 - alpha + alpha * factor)


RULES = {
    "sigma": SigmaRule,
    "split": SplitConformal,
    "adaptive": AdaptiveConformal,
    "guarded": GuardedConformal,
}


def build_rule(config: Mapping[str, Any]) -> Rule:
    """Return the rule that the `threshold` section of a config describes."""
    options = dict(config)
    name = options.pop("name", "")
    if name not in RULES:
        raise ConfigError(f"Unknown threshold.name '{name}'; {suggest(str(name), RULES)}")
    return RULES[name](**check_keywords(RULES[name], options, "threshold"))
