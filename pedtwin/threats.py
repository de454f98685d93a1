"""The interfaces of attacks, adversaries and compromised sets, and the limits that they keep."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from pedtwin._core.console import note
from pedtwin._core.options import OpenFraction, Settings
from pedtwin.conformal.rules import Rule
from pedtwin.data.city import City
from pedtwin.data.splits import Span
from pedtwin.data.stream import Stream
from pedtwin.detector import Detector, Scores, State
from pedtwin.findings.certificate import Certificate
from pedtwin.findings.record import judged_scores
from pedtwin.findings.suspects import suspected

__all__ = [
    "Adversary",
    "Attack",
    "Certificate",
    "CompromisedSets",
    "Episode",
    "Onset",
    "Outcome",
    "StealthyAdversary",
    "Verdict",
    "judged_scores",
    "relative_change",
    "trace",
]


class AttackSettings(Settings):
    """`configs/attack/default.yaml` holds the defaults and explains each option."""

    far: OpenFraction
    onsets: NonNegativeInt
    validation_onsets: NonNegativeInt = 0
    horizon: PositiveInt
    kappa: PositiveInt
    sets: str
    set_options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    seed: NonNegativeInt
    families: dict[str, dict[str, Any] | None]
    own: list[str] = []  # noqa: RUF012 (the names of attacks that were given as objects)
    shams: NonNegativeInt = 2
    load: PositiveFloat = 4.0
    fault_onsets: NonNegativeInt = 0
    adversary_onsets: NonNegativeInt = 0
    adversary_horizon: PositiveInt = 48
    adversaries: dict[str, dict[str, Any] | None] = {}  # noqa: RUF012


@dataclass(frozen=True)
class Episode:
    """The hours of one attack, from its onset, and the indices of the counters that it holds."""

    span: Span
    sensors: tuple[int, ...]

    def rng(self) -> np.random.Generator:
        """Return random numbers that are the same whichever detector meets the episode."""
        return np.random.default_rng([self.span.start, *self.sensors])


class Attack(ABC):
    """A way of falsifying counts. A subclass takes keyword-only options."""

    needs_streets: bool = False
    """Leave it out, with a note, for a city that has counts alone."""
    is_fault: bool = False
    """Score it also by whether a finding names its counter."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name in metrics and tables. It differs whenever the options do."""

    @abstractmethod
    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        """Return [H, N] what each counter would report; NaN lets its true reading through."""

    def victims(self, city: City, episode: Episode) -> tuple[int, ...]:
        """Return the counters that may change: the episode's, unless it drags others in."""
        return episode.sensors

    def apply(self, city: City, episode: Episode) -> Stream:
        """Return the episode's hours as the detector receives them.

        Only compromised counters change, to whole numbers from 0 to their saturation. Masked
        hours stay masked.
        """
        clean = city.stream(episode.span)
        wanted = np.clip(np.rint(self.falsify(city, episode)), 0, city.saturation)
        compromised = np.isin(np.arange(city.site.n_sensors), self.victims(city, episode))
        counts = np.where(compromised & ~np.isnan(wanted), wanted, city.counts[episode.span.rows])
        return replace(clean, counts=torch.from_numpy(counts.astype(np.float32))[None])


class CompromisedSets(ABC):
    """A way of choosing which counters the adversary holds. A subclass takes keyword options."""

    @abstractmethod
    def choose(self, city: City, kappa: int, rng: np.random.Generator) -> np.ndarray:
        """Return the indices of `kappa` distinct counters."""


@dataclass(frozen=True)
class Onset:
    """A deployment just before the first hour of `episode`. Branch `rule` before running it.

    Attributes:
        finding_threshold: The evidence above which a counter has a finding, at the run's load.
    """

    city: City
    episode: Episode
    detector: Detector
    state: State
    rule: Rule
    finding_threshold: float = float("inf")

    def states(self, n_streams: int) -> State:
        """Return `state` for so many streams."""
        return {key: value.repeat_interleave(n_streams, 0) for key, value in self.state.items()}

    def named(self, scores: Scores, stream: Stream) -> np.ndarray:
        """Mark [B, H, κ] where a compromised counter is a suspect, or has a finding."""
        assert scores.evidence is not None
        alarms = np.stack([self.rule.branch().run(s).raised for s in judged_scores(scores, stream)])
        named = suspected(scores, alarms) | (scores.evidence > self.finding_threshold).cpu().numpy()
        return named[..., list(self.episode.sensors)]

    def certificate(self) -> Certificate | None:
        """Return the bounds on a lie that names no liar, if the detector has a guard."""
        if not (certify := getattr(self.detector, "certify", None)):
            return None
        clean, sensors = self.city.stream(self.episode.span), list(self.episode.sensors)
        return certify(clean, self.state, sensors, self.city.saturation[sensors])


class Adversary(ABC):
    """Unlike an `Attack`, it sees the detector and its threshold. It takes keyword-only options."""

    @abstractmethod
    def measure(self, onset: Onset) -> dict[str, float]:
        """Attack one episode, and return figures that can be averaged over episodes."""


@dataclass(frozen=True)
class Verdict:
    """The replay of one attack.

    Attributes:
        counts: [H, N] as the detector received them.
        faults: The limits that it broke: any of `support`, `range` and `stealth`.
        flows: [H, E] the detector's estimates, if they are the objective.
    """

    counts: Tensor
    impact: float
    faults: tuple[str, ...]
    scores: np.ndarray
    thresholds: np.ndarray
    flows: Tensor | None

    @property
    def verified(self) -> bool:
        return not self.faults


@dataclass(frozen=True)
class Outcome:
    """The `verdicts` of all methods in one episode, and of the `truth`, which changes nothing.

    The `winner` is the method with the highest verified impact.
    """

    verdicts: dict[str, Verdict]
    winner: str
    warnings: list[str]

    @property
    def worst(self) -> Verdict:
        return self.verdicts[self.winner]

    def figures(self) -> dict[str, float]:
        """Return the `damage` and each method's own, and print the warnings."""
        for warning in self.warnings:
            note(warning)
        each = {name: v.impact * v.verified for name, v in self.verdicts.items() if name != "truth"}
        return {"damage": self.worst.impact, **each}


class StealthyAdversary(Adversary):
    """One that seeks the most damage with no alarm, and hands over the counts that do it."""

    @abstractmethod
    def attack(self, onset: Onset) -> Outcome:
        """Return what each method achieves in one episode."""

    def measure(self, onset: Onset) -> dict[str, float]:
        return self.attack(onset).figures()


def trace(
    detector: Detector, stream: Stream, state: State, with_flows: bool = True
) -> tuple[Tensor, Tensor]:
    """Score hour by hour; return [B, T] scores, and [B, T, E] flows or else an empty tensor."""
    scores, flows = [], []
    for hour in stream.chunks(1):
        scored, state = detector.score(hour, state)
        scores.append(scored.score)
        flows.append(detector.flows(state) if with_flows else scored.score[:, :0])
    return torch.cat(scores, dim=1), torch.stack(flows, dim=1)


def relative_change(flows: Tensor, clean: Tensor, totals: Tensor) -> Tensor:
    """Return the paper's impact, for flows [..., H, E] and the city's clean `totals` [H]."""
    return ((flows - clean).abs().sum(dim=-1) / totals).mean(dim=-1)
