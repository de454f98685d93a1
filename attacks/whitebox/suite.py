"""Runs several attacks, verifies each, and keeps the worst: in the manner of AutoAttack."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal, get_args

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor

from attacks.whitebox import ascent, search
from attacks.whitebox.problem import Objective, Problem
from attacks.whitebox.projection import project
from attacks.whitebox.surrogate import Surrogate
from attacks.whitebox.unnamed import attack_unnamed
from pedtwin.detector import Ability, Detector
from pedtwin.errors import ConfigError
from pedtwin.threats import Onset, Outcome, StealthyAdversary, Verdict

Method = Literal["pgd", "lagrangian", "ascent_up", "ascent_down", "search"]
Methods = Annotated[list[Method], Field(min_length=1)]

_START = 0.1  # the impact has no gradient at the truth
_CLEAR_WIN = 1.05


class Suite(StealthyAdversary):
    """A lower bound on the impact that an attacker who knows everything can have with no alarm.

    Args:
        steps: Of each ascent, and of the search.
        methods: By default all. A detector with no gradients always meets the search.
        restarts: Further ascents, from a random sign for each counter.
        hops: The reach of the detector's local model, if it has one; None for the whole graph.
        causal: If false, an ascent is verified as it stands; with `pgd`, as in the paper.
    """

    def __init__(
        self,
        *,
        objective: Objective = "traffic",
        steps: PositiveInt = 100,
        methods: Methods | None = None,
        restarts: NonNegativeInt = 0,
        hops: PositiveInt | None = 3,
        causal: bool = True,
    ) -> None:
        self.objective, self.steps, self.methods = objective, steps, methods or get_args(Method)
        self.restarts, self.hops, self.causal = restarts, hops, causal

    def attack(self, onset: Onset) -> Outcome:
        abilities = onset.detector.abilities
        if self.objective == "flows" and Ability.FLOWS not in abilities:
            raise ConfigError("This detector estimates no flows; attack it with objective=traffic")
        with _frozen(onset.detector):
            problem = Problem(onset, self.objective)
            surrogate, rng = Surrogate(problem, self.hops), onset.episode.rng()
            verdicts, warnings = {"truth": _verify(problem, problem.truth)}, []
            ascents = self._ascents(problem, rng) if Ability.GRADIENTS in abilities else {}
            if ascents:
                if ascent.gradients_vanish(surrogate, next(iter(ascents.values()))):
                    warnings.append("The score's gradient vanishes, so trust only the search")
                for name, reports in ascent.climb(surrogate, ascents, self.steps).items():
                    verdicts[name] = _verify(
                        problem, project(problem, reports) if self.causal else reports
                    )
            if "search" in self.methods or not ascents or warnings:
                verdicts["search"] = self._search(
                    surrogate, rng, thorough=not ascents or bool(warnings)
                )

        impacts = {name: verdict.impact for name, verdict in verdicts.items() if verdict.verified}
        climbed = max(impacts.get(name, 0) for name in ("truth", *ascents))
        if ascents and impacts.get("search", 0) > _CLEAR_WIN * climbed:
            warnings.append(
                "The gradient-free search beat every ascent, so worse attacks may exist"
            )
        return Outcome(verdicts, max(impacts, key=impacts.__getitem__), warnings)

    def measure(self, onset: Onset) -> dict[str, float]:
        """Add the damage that names no liar, if the detector has evidence for each counter."""
        outcome = self.attack(onset)
        if self.objective != "traffic" or Ability.EVIDENCE not in onset.detector.abilities:
            return outcome.figures()
        silent = outcome.worst.counts[:, list(onset.episode.sensors)]
        return outcome.figures() | self.measure_unnamed(onset, silent)

    def measure_unnamed(self, onset: Onset, *starts: Tensor) -> dict[str, float]:
        """Return that damage alone, which is quicker. `starts` are [H, κ] more reports to try."""
        with _frozen(onset.detector):
            surrogate = Surrogate(Problem(onset, "traffic"), self.hops)
            found = attack_unnamed(surrogate, list(starts), self.steps)
        return {"unnamed_damage": found.damage, "unnamed_net_damage": found.net_damage}

    def _ascents(self, problem: Problem, rng: np.random.Generator) -> dict[str, ascent.Ascent]:
        def signs() -> np.ndarray:
            return rng.choice([-1.0, 1.0], len(problem.sensors))

        starts: dict[str, tuple[type[ascent.Ascent], np.ndarray | float]] = {
            "pgd": (ascent.Projected, signs()),
            "lagrangian": (ascent.Lagrangian, signs()),
            "ascent_up": (ascent.Augmented, 1.0),
            "ascent_down": (ascent.Augmented, -1.0),
        }
        starts = {name: start for name, start in starts.items() if name in self.methods}
        starts |= {f"restart_{n + 1}": (ascent.Augmented, signs()) for n in range(self.restarts)}
        truth = problem.truth
        return {
            name: kind(problem, _START * truth.new_tensor(sign).expand_as(truth), self.steps)
            for name, (kind, sign) in starts.items()
        }

    def _search(self, surrogate: Surrogate, rng: np.random.Generator, thorough: bool) -> Verdict:
        """Lie as much as each hour allows, up and down; then vary the better at random."""
        problem = surrogate.problem

        def worth(verdict: Verdict) -> float:
            return verdict.impact if verdict.verified else -1

        refine = len(problem.sensors) if thorough else 1
        extremes = problem.ceiling, torch.zeros_like(problem.ceiling)
        greedy = max((_verify(problem, project(problem, x, refine)) for x in extremes), key=worth)
        varied = search.improve(surrogate, greedy.counts[:, problem.sensors], self.steps, rng)
        return max(greedy, _verify(problem, project(problem, varied)), key=worth)


def _verify(problem: Problem, reports: Tensor) -> Verdict:
    return problem.verify(problem.stream(reports[None]).counts[0])


@contextmanager
def _frozen(detector: Detector) -> Iterator[None]:
    """Keep gradients off the weights. cuDNN's recurrent layers give none outside training."""
    learning = [parameter for parameter in detector.parameters() if parameter.requires_grad]
    detector.requires_grad_(False)
    try:
        with torch.no_grad(), torch.backends.cudnn.flags(enabled=False):
            yield
    finally:
        for parameter in learning:
            parameter.requires_grad_()
