"""A projection that lands inside the stealthy set: one hour after another, on the full model."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from attacks.whitebox.problem import Problem, Step
from pedtwin.conformal import Rule
from pedtwin.detector import State

_LINE_STEPS = 6
_RANDOM_ANCHORS = 12
_HALVING_RETREATS = 3  # so many retreats halve the lies, and later ones tell the truth
# Kept under the threshold, so that a replay which rounds otherwise is stealthy too.
_MARGIN = 1e-4


@torch.no_grad()
def project(problem: Problem, wanted: Tensor, refine: int = 0) -> Tensor:
    """Return stealthy whole reports [H, κ] near `wanted`.

    Earlier lies can leave an hour with no stealthy report at all. The attack then goes back and
    lies less, each time further back. At worst that ends at the truth, which is always stealthy.

    Args:
        refine: How many counters, in turn, are then pushed on by themselves in each hour.
    """
    wanted, rng = problem.realisable(wanted), problem.onset.episode.rng()
    steps: list[Step] = []
    rules, furthest, retreats = [problem.onset.rule], -1, 0
    while (hour := len(steps)) < problem.hours:
        state = steps[-1].state if steps else problem.onset.state
        search = _Hour(problem, hour, state, rules[-1])
        step = search.nearest(wanted[hour], steps[-1] if steps else None, refine, rng)
        if step is not None:
            steps.append(step)
            rules.append(rules[-1].branch())
            rules[-1].judge(step.score)
            continue

        # Count the retreats since the furthest hour was first reached. Each goes twice as far back.
        retreats = 1 if hour > furthest else retreats + 1
        furthest = max(hour, furthest)
        if 2 ** (retreats - 3) > problem.hours:  # even the truth failed: scores are not repeatable
            return problem.truth
        back = max(0, min(hour - 1, furthest - 2 ** (retreats - 1)))
        again = slice(back, furthest + 1)
        lies = torch.zeros_like(wanted[again])
        if retreats <= _HALVING_RETREATS:
            told = torch.stack([step.report for step in steps[back:]] or [wanted[back]])
            lies[: len(told)] = (told - problem.truth[back : back + len(told)]) / 2
        wanted[again] = (problem.truth[again] + lies).round()
        del steps[back:], rules[back + 1 :]
    return torch.stack([step.report for step in steps])


class _Hour:
    """The search for one hour's reports [κ], whose score must not pass `limit`."""

    def __init__(self, problem: Problem, hour: int, state: State, rule: Rule) -> None:
        self.problem, self.hour, self.state = problem, hour, state
        self.truth, self.ceiling = problem.truth[hour], problem.ceiling[hour]
        bound = problem.bound(hour, rule.threshold)
        safe = bound - _MARGIN * abs(bound) if math.isfinite(bound) else bound
        self.limit = max(safe, min(problem.clean_scores[hour], bound))

    def nearest(
        self, wanted: Tensor, previous: Step | None, refine: int, rng: np.random.Generator
    ) -> Step | None:
        """Return a stealthy step as near `wanted` as can be found, if there is any."""
        target = self._try(wanted)
        if self._passes(target):
            return target
        best = next(filter(self._passes, self._anchors(target, previous, rng)), None)
        if best is None:
            return None
        best = self._towards(best, target)
        for turn in range(min(refine, len(wanted))):
            counter, report = (self.hour + turn) % len(wanted), best.report.clone()
            report[counter] = wanted[counter]
            best = self._towards(best, self._try(report))
        return best

    def _anchors(
        self, target: Step, previous: Step | None, rng: np.random.Generator
    ) -> Iterator[Step]:
        """Yield reports that may look innocent. Once the state is dragged, the truth need not."""
        guesses = [self.truth] if target.expected is None else [target.expected, self.truth]
        if previous is not None:
            ratio = (previous.report + 1) / (self.problem.truth[self.hour - 1] + 1)
            guesses.append((self.truth + 1) * ratio - 1)
        tried = [target]
        for guess in guesses:
            tried.append(self._try(guess))
            yield tried[-1]
        for _ in range(_RANDOM_ANCHORS):
            calmest = min(tried, key=lambda step: step.score).report
            noise = calmest.new_tensor(rng.normal(0, 0.2, len(calmest)))
            tried.append(self._try(calmest + noise * (calmest + 5)))
            yield tried[-1]

    def _towards(self, inside: Step, outside: Step) -> Step:
        """Search the line between them by false position, on the root of the rise in score."""
        if self._passes(outside):
            return outside
        start, end, floor = inside.report, outside.report, inside.score

        def height(score: float) -> float:
            return math.sqrt(max(score - floor, 0))

        goal, low, high = height(self.limit), 0.0, 1.0
        for attempt in range(_LINE_STEPS):
            below, above = height(inside.score), height(outside.score)
            if (outside.report - inside.report).abs().max() <= 1 or 0 < 0.99 * goal <= below:
                break
            share = (0.997 * goal - below) / (above - below)
            # Bisection takes over where the score is nothing like a parabola.
            position = low + (high - low) * (share if attempt < 2 and share > 0 else 0.5)
            step = self._try(start.lerp(end, position))
            if self._passes(step):
                inside, low = step, position
            else:
                outside, high = step, position
        return inside

    def _try(self, report: Tensor) -> Step:
        whole = report.round().clamp(min=0).minimum(self.ceiling)
        return self.problem.step(self.hour, whole, self.state)

    def _passes(self, step: Step) -> bool:
        return not step.score > self.limit  # an hour with no readings has no score
