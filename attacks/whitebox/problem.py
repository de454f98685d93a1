"""What a stealthy attack may do and what it is worth, judged on the full model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from pedtwin.data import Stream
from pedtwin.detector import Scores, State
from pedtwin.threats import Onset, Verdict, judged_scores, relative_change, trace

Objective = Literal["flows", "traffic"]


@dataclass(frozen=True)
class Step:
    """One hour of the detector. `expected` [κ] is its forecast, if it makes one."""

    report: Tensor
    score: float
    expected: Tensor | None
    state: State


class Problem:
    """An episode of H hours and κ counters. *Reports* [..., H, κ] are what those counters say.

    The impact is the mean relative ℓ1 change of the `flows`, or the falsified share of the
    compromised counters' `traffic`.

    Attributes:
        truth, ceiling: [H, κ] the true and the highest reports; both 0 where masked.
    """

    def __init__(self, onset: Onset, objective: Objective) -> None:
        self.onset, self.objective, self.detector = onset, objective, onset.detector
        self.sensors, self.hours = list(onset.episode.sensors), len(onset.episode.span)
        self.clean = onset.city.stream(onset.episode.span).to(self.detector.device)
        self._by_hour = self.clean.chunks(1)
        self.truth = self.clean.counts[0][:, self.sensors]
        saturation = self.truth.new_tensor(onset.city.saturation[self.sensors])
        self.ceiling = saturation * self.clean.mask[0][:, self.sensors]
        self.traffic = max(float(self.truth.sum()), 1.0)
        self.clean_scores, self.clean_flows = self._replay(self.clean)
        self.clean_alarms = onset.rule.branch().run(self.clean_scores)

    def stream(self, reports: Tensor) -> Stream:
        """Return the streams that carry `reports` [B, H, κ]."""
        clean = self.clean.map(lambda tensor: tensor.expand(len(reports), *tensor.shape[1:]))
        counts = clean.counts.clone()
        counts[..., self.sensors] = reports
        return replace(clean, counts=counts)

    def realisable(self, reports: Tensor) -> Tensor:
        """Return the nearest whole reports within range."""
        return reports.round().clamp(min=0).minimum(self.ceiling)

    def falsified_share(self, reports: Tensor) -> Tensor:
        return (reports - self.truth).abs().sum(dim=(-2, -1)) / self.traffic

    def net_share(self, reports: Tensor) -> Tensor:
        """Return how far the counters' totals move, each either way, as a share of the traffic."""
        return (reports - self.truth).sum(dim=-2).abs().sum(dim=-1) / self.traffic

    def bound(self, hour: int, threshold: float) -> float:
        """Return the highest stealthy score. An hour that alarms anyway may keep its score."""
        clean = self.clean_scores[hour]
        return max(threshold, clean) if clean > self.clean_alarms.thresholds[hour] else threshold

    def step(self, hour: int, report: Tensor, state: State) -> Step:
        """Score one hour in which the compromised counters say `report` [κ]."""
        counts = self._by_hour[hour].counts.clone()
        counts[0, 0, self.sensors] = report
        stream = replace(self._by_hour[hour], counts=counts)
        scores, state = self.detector.score(stream, state)
        expected = scores.forecast.mean[0, 0, self.sensors] if scores.forecast else None
        return Step(report, float(judged_scores(scores, stream)[0, 0]), expected, state)

    def verify(self, counts: Tensor) -> Verdict:
        """Replay `counts` [H, N] hour by hour through the detector and its rule, and check each."""
        reports = counts[:, self.sensors]
        scores, flows = self._replay(replace(self.clean, counts=counts[None]))
        thresholds = self.onset.rule.branch().run(scores).thresholds
        bounds = [self.bound(hour, threshold) for hour, threshold in enumerate(thresholds)]
        broken = {
            "support": not counts.equal(self.stream(reports[None]).counts[0]),
            "range": not reports.equal(self.realisable(reports)),
            "stealth": (scores > bounds).any(),
        }
        impact = self.falsified_share(reports)
        if flows is not None and self.clean_flows is not None:
            impact = relative_change(flows, self.clean_flows, self.clean_flows.sum(dim=-1))
        faults = tuple(name for name, is_broken in broken.items() if is_broken)
        return Verdict(counts, float(impact), faults, scores, thresholds, flows)

    @torch.no_grad()
    def _replay(self, stream: Stream) -> tuple[np.ndarray, Tensor | None]:
        # Hour by hour, as `step` does, so that both round alike.
        wants_flows = self.objective == "flows"
        scores, flows = trace(self.detector, stream, self.onset.state, wants_flows)
        return judged_scores(Scores(scores), stream)[0], flows[0] if wants_flows else None
