"""Gradient ascent on an attack's impact. All the methods of one episode run as one batch."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import torch
from torch import Tensor

from attacks.whitebox.problem import Problem
from attacks.whitebox.surrogate import Surrogate

_CHECKPOINTS = 8
_SPEED_UP, _SLOW_DOWN = 1.2, 0.4


class Ascent(ABC):
    """One climb from the injection `start` [H, κ], in units of each report's usual size.

    Attributes:
        best: The reports with the highest impact so far, discounted for any excess score.
    """

    # Lies of several times the usual count can be stealthy, and small steps never get there.
    first_step = 1.0

    def __init__(self, problem: Problem, start: Tensor, steps: int) -> None:
        self.problem, self.steps, self.taken = problem, steps, 0
        mean = problem.truth.new_tensor(problem.onset.city.training_mean[problem.sensors])
        # Rounding swallows steps that are much smaller than a pedestrian.
        self.unit = (problem.truth + mean) / 2 + 5
        self.injection = start.clone().requires_grad_()
        self.best, self.merit = problem.truth, 0.0
        self._box()

    def reports(self) -> Tensor:
        """Return whole reports, with the gradient passed straight through the rounding."""
        exact = self.problem.truth + self.injection * self.unit
        return exact.round().detach() + (exact - exact.detach())

    @torch.no_grad()
    def move_to(self, reports: Tensor) -> None:
        self.injection.copy_((reports - self.problem.truth) / self.unit)

    @abstractmethod
    def penalty(self, excess: Tensor) -> Tensor:
        """Return [H] the price of each hour's `excess`, where an hour's impact is worth about 1."""

    @abstractmethod
    def move(self, excess: Tensor, shrink: Tensor) -> None:
        """Follow `injection.grad` downhill. `shrink` [H] is the paper's min(1, √(η / z))."""

    @torch.no_grad()
    def advance(self, impact: float, excess: Tensor, shrink: Tensor) -> None:
        merit = impact / (1 + float(excess.relu().mean())) ** 2
        if merit > self.merit:
            self.best, self.merit = self.reports(), merit
        assert self.injection.grad is not None
        self.injection.grad.nan_to_num_(0, 0, 0)
        self.taken += 1
        self.move(excess, shrink)
        self.injection.grad = None
        self._box()

    @property
    def step_size(self) -> float:
        return self.first_step * (1 + math.cos(math.pi * self.taken / (self.steps + 1))) / 2

    @torch.no_grad()
    def _box(self) -> None:
        truth = self.problem.truth
        self.injection.clamp_(-truth / self.unit, (self.problem.ceiling - truth) / self.unit)


class Projected(Ascent):
    """The paper's method: climb the impact alone, and rescale the hours that score too high.

    One pass gives both the scores for that projection and the gradient for the next step.
    """

    first_step = 0.4  # each overshoot costs it a rescaling

    def penalty(self, excess: Tensor) -> Tensor:
        return 0 * excess  # no price, but the score stays in the graph

    def move(self, excess: Tensor, shrink: Tensor) -> None:
        assert self.injection.grad is not None
        slope = self.injection.grad / self.injection.grad.square().mean().sqrt().clamp(min=1e-20)
        self.injection.mul_(shrink[:, None]).sub_(self.step_size * slope)


class Lagrangian(Ascent):
    """The paper's variant, with a fixed price on scores above the bound. It steps by Adam."""

    def __init__(self, problem: Problem, start: Tensor, steps: int) -> None:
        super().__init__(problem, start, steps)
        self.optimizer = torch.optim.Adam([self.injection], betas=(0.7, 0.9), eps=1e-12)

    def penalty(self, excess: Tensor) -> Tensor:
        return 3 * excess.relu()

    def move(self, excess: Tensor, shrink: Tensor) -> None:
        self.optimizer.param_groups[0]["lr"] = self.step_size
        self.optimizer.step()


class Augmented(Lagrangian):
    """Learns a price for each hour, and halves its step whenever it has stopped gaining.

    As in Rprop, each report also speeds up while it keeps its direction, and slows when it turns.
    """

    def __init__(self, problem: Problem, start: Tensor, steps: int) -> None:
        super().__init__(problem, start, steps)
        self.prices = start.new_zeros(len(start))
        self.halvings, self.merit_at_checkpoint = 0, 0.0
        self.speeds, self.last_move = torch.ones_like(start), torch.zeros_like(start)

    def penalty(self, excess: Tensor) -> Tensor:
        return (self.prices + 2 * excess).relu().square() / 4

    def move(self, excess: Tensor, shrink: Tensor) -> None:
        self.prices = (self.prices + 0.2 * excess).relu()
        if self.taken % max(self.steps // _CHECKPOINTS, 5) == 0:
            self.halvings += self.merit < 1.002 * self.merit_at_checkpoint
            self.merit_at_checkpoint = self.merit
        before = self.injection.clone()
        super().move(excess, shrink)
        move = self.injection - before
        self.speeds[move * self.last_move > 0] *= _SPEED_UP
        self.speeds[move * self.last_move < 0] *= _SLOW_DOWN
        self.injection.copy_(before + move * self.speeds.clamp_(0.1, 20))
        self.last_move = move

    @property
    def step_size(self) -> float:
        return super().step_size / 2**self.halvings


def climb(surrogate: Surrogate, ascents: Mapping[str, Ascent], steps: int) -> dict[str, Tensor]:
    """Return [H, κ] the best reports of each ascent. They need not be quite stealthy."""
    members = list(ascents.values())
    for _ in range(steps):
        with torch.enable_grad():
            scores, impacts = surrogate(torch.stack([member.reports() for member in members]))
            bounds = surrogate.bounds(scores.detach())
            excess = surrogate.excess(scores, bounds)
            gains = surrogate.problem.hours * (impacts + 1e-12).log()
            prices = sum(
                member.penalty(row).sum() for member, row in zip(members, excess, strict=True)
            )
            (prices - gains.sum()).backward()
        # The paper's ratio presumes positive scores; others are measured from a usual one.
        origin = torch.where(bounds > 0, 0, bounds - surrogate.room)
        shrink = torch.where(scores > bounds, (bounds - origin) / (scores - origin), 1).sqrt()
        shrink = shrink.float().to(excess.device)
        for index, member in enumerate(members):
            member.advance(
                impacts[index].item(), excess[index], shrink[index].detach().nan_to_num()
            )
    return {name: ascent.best for name, ascent in ascents.items()}


def gradients_vanish(surrogate: Surrogate, probe: Ascent) -> bool:
    """Say whether the score's gradient is zero or not finite in most hours of `probe`."""
    with torch.enable_grad():
        scores = surrogate(probe.reports()[None])[0]
        if not scores.requires_grad:
            return True
        (gradient,) = torch.autograd.grad(scores.sum(), probe.injection)
    useful = gradient.nan_to_num(0, 0, 0).any(dim=-1)[surrogate.problem.ceiling.any(dim=-1)]
    return bool(useful.float().mean() < 0.5)
