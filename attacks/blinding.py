"""An attack on the threshold itself."""

import math

import torch

from attacks.whitebox.problem import Problem, Step
from pedtwin.detector import State
from pedtwin.threats import Adversary, Onset

_SHARES = [0.7**power for power in range(10)]


class Blinding(Adversary):
    """Provokes alarms until adaptive conformal goes blind, and then reports what it likes.

    It is not stealthy. Its figures are the `alarms` that it needed, the share of hours that were
    `blind`, and the `damage` in those: falsified pedestrians over the whole episode's true ones.
    """

    @torch.no_grad()
    def measure(self, onset: Onset) -> dict[str, float]:
        problem = Problem(onset, "traffic")
        state, rule, alarms, blind, falsified = onset.state, onset.rule.branch(), 0, 0, 0.0
        for hour, (truth, ceiling) in enumerate(zip(problem.truth, problem.ceiling, strict=True)):
            if rule.threshold == math.inf:
                report = torch.where(ceiling - truth > truth, ceiling, 0)
                step = problem.step(hour, report, state)
                blind, falsified = blind + 1, falsified + float((report - truth).abs().sum())
            else:
                step = _provoke(problem, hour, state, rule.threshold)
            alarms, state = alarms + rule.judge(step.score), step.state
        damage = falsified / problem.traffic
        return {"alarms": alarms, "blind": blind / problem.hours, "damage": damage}


def _provoke(problem: Problem, hour: int, state: State, threshold: float) -> Step:
    """Return the mildest alarm, or else the truth: a high score would raise the next threshold."""
    truth, ceiling = problem.truth[hour], problem.ceiling[hour]
    extremes = ceiling, torch.zeros_like(truth)
    reports = (truth.lerp(end, share).round() for end in extremes for share in _SHARES)
    steps = [problem.step(hour, report, state) for report in (truth, *reports)]
    alarming = (step for step in steps if step.score > threshold)
    return min(alarming, key=lambda step: step.score, default=steps[0])
