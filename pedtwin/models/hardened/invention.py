"""Tests for counters whose counts are made up.

Such counts follow the counter's own past too closely, today's crowds and weather too little, or
have the wrong noise. A small network weighs those signs. It learns them from forgeries that are
planted in the training period.
"""

import math

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.detector import KINDS, State
from pedtwin.models.hardened.conditional import ConditionalFeatures, StudentResidual
from pedtwin.models.hardened.hypotheses import RULED_OUT, Hypotheses
from pedtwin.models.hardened.reference import Seasonal
from pedtwin.models.hardened.regression import descend

WINDOWS = 3, 8, 20, 48
"""The hours over which the signs are added up."""

_WEEKS, _PEERS = 4, 5  # with which a reading is compared
_COMPARED = 3 + _WEEKS + _PEERS
_INPUTS = 2 * _COMPARED + 6
_WIDTH, _SIGNS = 48, 12
_BATCH = 48  # series
_EXPECTED_LIARS = 2.5
_MAX_LOG_RATIO = 12.0


class Invention(nn.Module):
    """Gives each counter the log-likelihood ratio that its last hours were made up."""

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.n_sensors = n_sensors
        self.signs = nn.Sequential(
            *(nn.Linear(_INPUTS, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _WIDTH), nn.SiLU()),
            *(nn.Linear(_WIDTH, _SIGNS), nn.Tanh()),
        )
        self.verdict = nn.Sequential(
            nn.Linear(_SIGNS * len(WINDOWS), _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, 1)
        )
        self.requires_grad_(False)

    def initial_state(self, n_streams: int) -> State:
        """`logs` are −1 where masked."""
        like, n = self.verdict[0].get_parameter("bias"), self.n_sensors
        return {
            "invention.logs": like.new_full((n_streams, _WEEKS * WEEK_HOURS, n), -1),
            "invention.compared": like.new_zeros(n_streams, 1, n, _COMPARED),
            "invention.signs": like.new_zeros(n_streams, max(WINDOWS), n, _SIGNS),
        }

    def inputs(
        self,
        seasonal: Seasonal,
        features: ConditionalFeatures,
        residual: StudentResidual,
        closeness: Tensor,
        state: State,
        sensors: list[int] | slice = slice(None),
    ) -> tuple[Tensor, State]:
        """Return [B, T, N, F] what the network reads of each hour; 0 where masked.

        The last of the F is 1 where there is a reading. `closeness` is that of `Peers`. With
        `sensors`, only `seasonal` and `closeness` still hold the other counters.
        """
        nearest = closeness.topk(min(_PEERS, self.n_sensors), dim=0).indices.T
        nearest = nearest.repeat(1, _PEERS)[sensors, :_PEERS]  # a small city has too few
        peers = seasonal.residual[..., nearest]
        seasonal = seasonal.map(lambda tensor: tensor[..., sensors])
        mask, level, own, noise = features.mask, seasonal.level, seasonal.residual, features.noise
        logs, kept_logs = extend_history(state["invention.logs"], (level + own).where(mask, -1))
        weeks = logs[:, :-1].unfold(1, _WEEKS * WEEK_HOURS, 1)[..., ::WEEK_HOURS]
        parts = [
            torch.stack([own, features.implied, residual.error], dim=-1),
            (weeks - level[..., None]) * (weeks >= 0),
            peers,
        ]
        compared = torch.cat(parts, dim=-1) * mask[..., None]
        joined, kept = extend_history(state["invention.compared"], compared)
        changes = joined.diff(dim=1)
        # The numbers here only standardise.
        sizes = [
            (residual.scale / noise).log(),
            noise.log() + 2,
            (level - 5) / 2,
            -level / 2 - noise.log() + 1,  # the share of its noise that Poisson's law explains
            (seasonal.spread.clamp(min=0.01) / noise).log(),
            torch.ones_like(level),
        ]
        scaled = (torch.cat([compared, changes], dim=-1) / noise[..., None]).asinh()
        found = torch.cat([scaled, torch.stack(sizes, dim=-1)], dim=-1) * mask[..., None]
        return found, {"invention.logs": kept_logs, "invention.compared": kept}

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] log-likelihood ratios, and the next state."""
        signs, hours = self.signs(inputs) * inputs[..., -1:], inputs.shape[1]
        joined, kept = extend_history(state["invention.signs"], signs)
        totals = joined.cumsum(dim=1)
        sums = [(totals[:, -hours:] - totals[:, -hours - w : -w]) / w**0.5 for w in WINDOWS]
        return self.verdict(torch.cat(sums, dim=-1))[..., 0], {"invention.signs": kept}

    def fit(self, inputs: Tensor, forged: Tensor, steps: int) -> None:
        """Learn from single counters' `inputs` [S, T, F], which are `forged` [S, T] or honest."""
        read = inputs[..., -1] > 0
        # The first hours have too little before them, and lies matter most while they are young.
        read[:, : max(WINDOWS)] = False
        young = read & forged & (forged.cumsum(dim=1) <= max(WINDOWS))
        honest = read & ~forged
        weights = young / young.sum().clamp(min=1) + honest / honest.sum().clamp(min=1)
        start = {"invention.signs": inputs.new_zeros(_BATCH, max(WINDOWS), 1, _SIGNS)}

        def loss(rows: Tensor) -> Tensor:
            ratios = self(inputs[rows, :, None], start)[0][..., 0]
            return nn.functional.binary_cross_entropy_with_logits(
                ratios, forged[rows].float(), weights[rows] * len(inputs) / _BATCH, reduction="sum"
            )

        descend(self, loss, torch.randint(len(inputs), (steps, _BATCH)))

    def silence(self) -> None:
        """Rule out made-up counts, where there was nothing to learn from."""
        self.verdict[-1].get_parameter("weight").zero_()
        self.verdict[-1].get_parameter("bias").fill_(RULED_OUT)

    def hypotheses(self, ratios: Tensor, copying: Tensor) -> Hypotheses:
        """`ratios` [B, N] are of one hour. `copying` marks those in quarantine for such a lie."""
        share = _EXPECTED_LIARS / (self.n_sensors + 2 * _EXPECTED_LIARS)
        odds = ratios.clamp(RULED_OUT, _MAX_LOG_RATIO)[..., None] + math.log(share / (1 - share))
        prior = torch.full_like(odds[:, 0], self.n_sensors * math.log(1 - share))
        return Hypotheses(
            odds=odds,
            new_odds=odds.masked_fill(copying[..., None], RULED_OUT),
            prior=prior,
            active=torch.ones_like(prior, dtype=torch.bool),
            kind=torch.full_like(odds, KINDS.index("invented"), dtype=torch.long),
            age=torch.full_like(odds, WINDOWS[2] - 1, dtype=torch.long),  # it dates no onset
        )
