"""The balances of zones: what flows in, less what is stored, less the usual demand."""

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor, nn

from pedtwin.graph.sensor_network import Balances
from pedtwin.models.balance.relations import TypicalWeek

_ROUNDS = 3
_TERMS = 5  # of an imbalance's variance
_MIN_VARIANCE = 0.02  # as a share of its mean, so that no still hour dominates the fit


class Zones(nn.Module):
    """R balances of N sensors. The tanks' areas and the unmetered demand are learnt.

    Attributes:
        inflow, levels: [R, N] as in `Balances`.
        members: [R, N] the sensors without which a balance cannot be taken.
        areas: [R, N] the flow that raises each level by 1 in a step.
        variance: [R, 5] the weights of a constant, the square of a zone's usual traffic, the flow
            through it and its square, and the squared change of the flows, since a pump may have
            switched at any time in a step.
    """

    inflow: Tensor
    levels: Tensor
    members: Tensor
    areas: Tensor
    variance: Tensor

    def __init__(self, balances: Balances) -> None:
        super().__init__()
        inflow, levels = torch.tensor(balances.inflow), torch.tensor(balances.levels)
        self.register_buffer("inflow", inflow, persistent=False)
        self.register_buffer("levels", levels, persistent=False)
        self.register_buffer("members", (inflow != 0) | levels, persistent=False)
        self.register_buffer("areas", torch.zeros_like(inflow))
        self.register_buffer("variance", inflow.new_ones(len(inflow), _TERMS))
        self.demand, self.traffic = TypicalWeek(len(inflow)), TypicalWeek(len(inflow))

    def fit(self, pairs: Tensor, known: Tensor, slot: Tensor, noise: Tensor) -> None:
        """Fit by weighted least squares. The arguments are as for `Relations`, untransformed."""
        complete, net = self.is_complete(known), self._net_inflow(pairs)
        now, before = pairs.chunk(2, dim=1)
        self.traffic.fit(now.abs() @ self.inflow.abs().T, complete.double(), slot)
        rises, terms = now - before, self._variance_terms(pairs, slot)
        floor = self.inflow.square() @ noise.square()
        weights = complete.double()
        for _ in range(_ROUNDS):
            for zone in self.levels.any(dim=1).nonzero()[:, 0].tolist():
                tanks = self.levels[zone]
                self.areas[zone, tanks] = _areas(
                    net[:, zone], rises[:, tanks], weights[:, zone], slot
                )
            self.demand.fit(net - rises @ self.areas.T, weights, slot)
            squares = self._imbalance(pairs, slot).square()
            for zone, rows in enumerate(complete.T):
                self.variance[zone] = _variance(
                    squares[rows, zone], terms[rows, zone], weights[rows, zone], floor[zone]
                )
            weights = complete / (terms * self.variance).sum(dim=-1)

    def forward(self, pairs: Tensor, known: Tensor, slot: Tensor) -> Tensor:
        """Return [T, R] each zone's standardised imbalance; 0 where a reading is missing."""
        spread = (self._variance_terms(pairs, slot) * self.variance).sum(dim=-1).sqrt()
        return self._imbalance(pairs, slot) / spread * self.is_complete(known)

    def sensor_evidence(self, evidence: Tensor) -> Tensor:
        """Return [..., N] the least `evidence` [..., R] of a sensor's zones: a liar breaks all."""
        # A sensor is in at most two zones.
        first = self.members.int().argmax(dim=0)
        last = len(self.members) - 1 - self.members.flip(0).int().argmax(dim=0)
        return evidence[..., first].minimum(evidence[..., last]) * self.members.any(dim=0)

    def is_complete(self, known: Tensor) -> Tensor:
        """Mark [T, R] where a zone has all its readings: of the row before too, if it stores."""
        now, before = (~known).double().chunk(2, dim=1)
        members = self.members.double().T
        return now @ members + self._stores * (before @ members) == 0

    @property
    def _stores(self) -> Tensor:
        return self.levels.any(dim=1).double()

    def _net_inflow(self, pairs: Tensor) -> Tensor:
        """A level changes by the mean flow between two rows. A junction balances at once."""
        now, before = pairs.chunk(2, dim=1)
        return now @ self.inflow.T + self._stores / 2 * ((before - now) @ self.inflow.T)

    def _imbalance(self, pairs: Tensor, slot: Tensor) -> Tensor:
        now, before = pairs.chunk(2, dim=1)
        return self._net_inflow(pairs) - (now - before) @ self.areas.T - self.demand(slot)

    def _variance_terms(self, pairs: Tensor, slot: Tensor) -> Tensor:
        """Return [T, R, 5] what an imbalance's variance grows with."""
        now, before = pairs.chunk(2, dim=1)
        # The lesser of what enters and what leaves, or a liar could widen its own tolerance.
        through = (now.abs() @ self.inflow.abs().T - (now @ self.inflow.T).abs()) / 2
        switching = self._stores * ((now - before).square() @ self.inflow.square().T)
        usual = self.traffic(slot).square()
        return torch.stack([torch.ones_like(usual), usual, through, through**2, switching], dim=-1)


def _areas(net: Tensor, rises: Tensor, weights: Tensor, slot: Tensor) -> Tensor:
    """Regress the net inflow [T] on the levels' rises [T, K], both less their typical week."""
    both = torch.column_stack([net, rises])
    week = TypicalWeek(both.shape[1]).to(both.device)
    week.fit(both, weights[:, None].expand_as(both), slot)
    both = (both - week(slot)) * weights.sqrt()[:, None]
    return torch.linalg.pinv(both[:, 1:]) @ both[:, 0]


def _variance(squares: Tensor, terms: Tensor, weights: Tensor, floor: Tensor) -> Tensor:
    """Return [5] weights of `terms` [T, 5], none negative, that predict the `squares` [T]."""
    found = np.r_[np.inf, np.zeros(_TERMS - 1)]  # a zone that was never complete is not tested
    if len(squares):
        weighted = (terms * weights[:, None]).cpu().numpy()
        units = np.linalg.norm(weighted, axis=0).clip(min=1e-12)
        found = nnls(weighted / units, (squares * weights).cpu().numpy())[0] / units
        found[0] = max(found[0], _MIN_VARIANCE * float(squares.mean()), float(floor))
    return terms.new_tensor(found)
