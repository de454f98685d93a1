"""The quick view of a problem on which attacks are optimised. Nothing that it says is trusted."""

import numpy as np
import torch
from torch import Tensor

from attacks.whitebox.problem import Problem
from pedtwin.data import Stream
from pedtwin.threats import relative_change, trace


class Surrogate:
    """Scores whole batches of reports, on the detector's local model if it has one."""

    def __init__(self, problem: Problem, hops: int | None) -> None:
        self.problem, onset = problem, problem.onset
        local = problem.detector.local_model(problem.clean, onset.state, problem.sensors, hops)
        with torch.no_grad():
            if local and problem.objective == "flows" and not local(problem.clean)[1].numel():
                local = None
            self._respond = local or self._full_model
            scores, self._clean_flows = self._respond(problem.clean)
        self._totals = None if problem.clean_flows is None else problem.clean_flows.sum(dim=-1)
        clean = np.nan_to_num(problem.clean_scores)
        # In 64 bits, and so on the CPU: not every device has them.
        self._offset = torch.tensor(clean, dtype=torch.float64) - scores.cpu()
        # The room between a usual score and an alarm: the unit in which excess is measured.
        thresholds = problem.clean_alarms.thresholds
        top = np.median(np.where(np.isfinite(thresholds), thresholds, clean.max()))
        self.room = float(abs(top - np.median(clean))) or 1.0

    def __call__(self, reports: Tensor) -> tuple[Tensor, Tensor]:
        """Return [B, H] scores, on the CPU, and [B] impacts for `reports` [B, H, κ]."""
        problem = self.problem
        scores, flows = self._respond(problem.stream(reports))
        scores = scores.cpu() + self._offset
        if self._totals is None:
            return scores, problem.falsified_share(reports)
        return scores, relative_change(flows, self._clean_flows, self._totals)

    def with_evidence(self, reports: Tensor) -> tuple[Tensor, Tensor]:
        """Return [B, H] scores, on the CPU, and [B, H, κ] the compromised counters' evidence."""
        respond = getattr(self._respond, "with_evidence", None)
        stream = self.problem.stream(reports)
        if respond:
            scores, evidence = respond(stream)
            return scores.cpu() + self._offset, evidence
        full = self.problem.detector.score(stream, self.problem.onset.states(len(reports)))[0]
        assert full.evidence is not None
        return full.score.cpu().double(), full.evidence[..., self.problem.sensors]

    def bounds(self, scores: Tensor) -> Tensor:
        """Return [B, H] the bounds that the rule would set, were `scores` held within them."""
        problem, rows = self.problem, []
        for row in scores.tolist():
            rule, bounds = problem.onset.rule.branch(), []
            for hour, score in enumerate(row):
                if np.isnan(problem.clean_scores[hour]):
                    bounds.append(np.inf)
                    continue
                bounds.append(problem.bound(hour, rule.threshold))
                rule.judge(min(score, bounds[-1]))
            rows.append(bounds)
        return scores.new_tensor(rows)

    def excess(self, scores: Tensor, bounds: Tensor) -> Tensor:
        """Return how far each score lies above its bound, on a scale that tames outliers."""
        excess = ((scores - bounds) / self.room).clamp(-10, 1e9).asinh().float()
        return excess.to(self.problem.detector.device)

    def _full_model(self, stream: Stream) -> tuple[Tensor, Tensor]:
        detector, state = self.problem.detector, self.problem.onset.states(stream.n_streams)
        if self.problem.objective == "flows":
            return trace(detector, stream, state)
        return detector.score(stream, state)[0].score, stream.counts[..., :0]
