"""A search that needs no gradient, so that a detector cannot hide behind a lack of one."""

import numpy as np
import torch
from torch import Tensor

from attacks.whitebox.problem import Problem
from attacks.whitebox.surrogate import Surrogate

_TRIED_HOURS = 168  # in each step, so that a short episode gets many candidates


@torch.no_grad()
def improve(surrogate: Surrogate, start: Tensor, steps: int, rng: np.random.Generator) -> Tensor:
    """Change blocks of the stealthy reports `start` [H, κ] at random, and keep what gains."""
    problem = surrogate.problem
    population = max(2, _TRIED_HOURS // problem.hours)

    def judge(candidates: Tensor) -> tuple[Tensor, Tensor]:
        scores, impacts = surrogate(candidates)
        return impacts, surrogate.excess(scores, surrogate.bounds(scores)).relu().sum(dim=-1)

    # What excess the start shows is the surrogate's error, so as much is allowed throughout.
    best, (impact, allowed) = start, judge(start[None])
    for step in range(steps):
        longest = max(min(problem.hours, 3), round(problem.hours * (1 - step / steps) ** 3))
        candidates = torch.stack([_mutate(problem, best, longest, rng) for _ in range(population)])
        impacts, excess = judge(candidates)
        gains = torch.where(excess <= allowed + 1e-6, impacts, -1)
        if gains.max() >= impact:
            best, impact = candidates[gains.argmax()], gains.max()
    return best


def _mutate(problem: Problem, reports: Tensor, longest: int, rng: np.random.Generator) -> Tensor:
    """Change one to three blocks, since a gain in one place often needs a sacrifice in another."""
    lies = reports - problem.truth
    for _ in range(rng.integers(1, 4)):
        length = rng.integers(1, longest + 1)
        start = rng.integers(problem.hours - length + 1)
        counter = rng.integers(lies.shape[1] + 1)
        block = slice(start, start + length), slice(None) if counter == 0 else counter - 1
        match rng.integers(4):
            case 0:
                lies[block] *= -rng.random()
            case 1:
                lies[block] += rng.normal(0, 0.2) * (lies[block].abs() + 4) * lies[block].sign()
            case 2:
                lies[block] += rng.normal(0, 0.1) * (problem.truth[block] + 10)
            case _:
                lies[block] = rng.random() * problem.ceiling[block] - problem.truth[block]
    return problem.realisable(problem.truth + lies)
