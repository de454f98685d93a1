"""The residual outside the principal subspace."""

from collections.abc import Sequence

import torch
from pydantic import PositiveInt
from torch import Tensor

from baselines.seasonal import SeasonalDetector
from pedtwin.components import by_mask_pattern
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Scores, State
from pedtwin.plugins import OpenFraction

_MIN_SCALE = 0.1


class PcaResidual(SeasonalDetector):
    """The Q statistic of standardised log counts, per degree of freedom.

    Jackson and Mudholkar, "Control procedures for residuals associated with principal component
    analysis", Technometrics 21, 1979. Departures, both for outages: training fills them from the
    seasonal profile, and scoring fits the components to the observed counters alone.

    Args:
        explained: Keep the fewest components that explain this share of the variance, and always
            fewer than there are counters.
        recent_weeks: Fit on the last weeks of training alone; null takes them all.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})
    centre: Tensor
    scale: Tensor
    components: Tensor
    rank: Tensor

    def __init__(
        self, site: Site, *, explained: OpenFraction = 0.9, recent_weeks: PositiveInt | None = None
    ) -> None:
        super().__init__(site, recent_weeks)
        self.explained = explained
        self.register_buffer("centre", torch.zeros(site.n_sensors))
        self.register_buffer("scale", torch.ones(site.n_sensors))
        self.register_buffer("components", torch.eye(site.n_sensors))
        self.register_buffer("rank", torch.tensor(0))

    def fit_model(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        logs = self.profile.transformed(stream.counts)
        logs = torch.where(stream.mask, logs, self.profile.centre[stream.slot])[0]
        self.centre.copy_(logs.mean(dim=0))
        self.scale.copy_(logs.std(dim=0, correction=0).clamp(min=_MIN_SCALE))
        standard = (logs - self.centre) / self.scale
        variances, vectors = torch.linalg.eigh(standard.T @ standard)
        self.components.copy_(vectors.flip(1))
        short = variances.flip(0).cumsum(dim=0) < self.explained * variances.sum()
        self.rank.copy_((short.sum() + 1).clamp(max=self.site.n_sensors - 1))

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        evidence = self._outside(stream).square()
        freedom = (stream.mask.sum(dim=-1) - self.rank).clamp(min=1)
        return Scores(evidence.sum(dim=-1) / freedom, evidence=evidence), state

    def signed_residuals(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        return self._outside(stream) * self.scale, state

    def _outside(self, stream: Stream) -> Tensor:
        standard = (self.profile.transformed(stream.counts) - self.centre) / self.scale
        return by_mask_pattern(self._residual, standard, stream.mask)

    def _residual(self, readings: Tensor, observed: Tensor) -> Tensor:
        basis = self.components[observed, : int(self.rank)]
        return readings - readings @ torch.linalg.pinv(basis).T @ basis.T
