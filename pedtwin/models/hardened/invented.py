"""Tests for counters whose counts are invented.

Such counts follow the counter's own past too closely, today's crowds and weather too little, or
have the wrong noise. A small network finds them. It is trained on the counts that `synthetic`
plants in the training period.
"""

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.detector import State
from pedtwin.models.hardened.conditional import ConditionalFeatures, StudentResidual
from pedtwin.models.hardened.hypotheses import (
    RULED_OUT,
    Hypotheses,
    kind_indices,
    liar_priors,
    register_constants,
)
from pedtwin.models.hardened.reference import Seasonal
from pedtwin.models.hardened.regression import minimise

WINDOWS = 3, 8, 20, 48
"""The hours over which the network's hourly features are added up."""

# A reading is compared with three residuals, with earlier weeks and with the closest counters.
_WEEKS = 4
_PEERS = 5
_COMPARED = 3 + _WEEKS + _PEERS
_INPUTS = 2 * _COMPARED + 6  # those, their changes since the last hour, and six of context
_WIDTH = 48
_FEATURES = 12
_BATCH_SERIES = 48
_MAX_LOG_RATIO = 12.0
_NOMINAL_AGE = WINDOWS[2] - 1  # the test does not date an onset


class InventedCounts(nn.Module):
    """Gives each counter the log-likelihood ratio that its last hours were invented.

    Checkpoints fix the names of its two networks:
        signs: Maps one hour's inputs to features between −1 and 1.
        verdict: Maps the features' sums over the `WINDOWS` to the ratio.

    Its state holds the last hours of `logs` (the log counts; −1 where masked), of the values that
    are `compared`, and of the features (`signs`).
    """

    priors: Tensor
    kinds: Tensor
    ages: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.n_sensors = n_sensors
        self.signs = nn.Sequential(
            nn.Linear(_INPUTS, _WIDTH),
            nn.SiLU(),
            nn.Linear(_WIDTH, _WIDTH),
            nn.SiLU(),
            nn.Linear(_WIDTH, _FEATURES),
            nn.Tanh(),
        )
        self.verdict = nn.Sequential(
            nn.Linear(_FEATURES * len(WINDOWS), _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, 1)
        )
        self.base_odds, prior = liar_priors(n_sensors)
        register_constants(
            self,
            priors=torch.tensor([prior]),
            kinds=kind_indices("invented"),
            ages=torch.tensor([_NOMINAL_AGE]),
        )
        self.requires_grad_(False)

    def initial_state(self, n_streams: int) -> State:
        like, n_sensors = self.priors, self.n_sensors
        return {
            "invention.logs": like.new_full((n_streams, _WEEKS * WEEK_HOURS, n_sensors), -1),
            "invention.compared": like.new_zeros(n_streams, 1, n_sensors, _COMPARED),
            "invention.signs": like.new_zeros(n_streams, max(WINDOWS), n_sensors, _FEATURES),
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
        """Return [B, T, N, F] what the network reads of each hour, and the next state.

        All F are 0 where masked, and the last is 1 elsewhere.

        Args:
            closeness: [N, N] that of `Peers`.
            sensors: The counters to which `features`, `residual` and `state` have been cut down.
        """
        nearest = closeness.topk(min(_PEERS, self.n_sensors), dim=0).indices.T
        nearest = nearest.repeat(1, _PEERS)[sensors, :_PEERS]  # a small city's peers are repeated
        peer_residuals = seasonal.residual[..., nearest]
        seasonal = seasonal.map(lambda tensor: tensor[..., sensors])
        mask, level, noise = features.mask, seasonal.level, features.noise

        logs = torch.where(mask, level + seasonal.residual, -1)
        logs, kept_logs = extend_history(state["invention.logs"], logs)
        earlier_weeks = logs[:, :-1].unfold(1, _WEEKS * WEEK_HOURS, 1)[..., ::WEEK_HOURS]
        parts = [
            torch.stack([seasonal.residual, features.implied, residual.error], dim=-1),
            (earlier_weeks - level[..., None]) * (earlier_weeks >= 0),
            peer_residuals,
        ]
        compared = torch.cat(parts, dim=-1) * mask[..., None]
        with_last_hour, kept_compared = extend_history(state["invention.compared"], compared)
        changes = with_last_hour.diff(dim=1)

        # The numbers here only standardise. Stored weights were trained with them.
        context = [
            (residual.scale / noise).log(),
            noise.log() + 2,
            (level - 5) / 2,
            -level / 2 - noise.log() + 1,  # the share of its noise that Poisson's law explains
            (seasonal.spread.clamp(min=0.01) / noise).log(),
            torch.ones_like(level),
        ]
        scaled = (torch.cat([compared, changes], dim=-1) / noise[..., None]).asinh()
        inputs = torch.cat([scaled, torch.stack(context, dim=-1)], dim=-1) * mask[..., None]
        return inputs, {"invention.logs": kept_logs, "invention.compared": kept_compared}

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] log-likelihood ratios, and the next state."""
        hours, has_reading = inputs.shape[1], inputs[..., -1:]
        features, kept = extend_history(state["invention.signs"], self.signs(inputs) * has_reading)
        totals = features.cumsum(dim=1)
        sums = [
            (totals[:, -hours:] - totals[:, -hours - window : -window]) / window**0.5
            for window in WINDOWS
        ]
        return self.verdict(torch.cat(sums, dim=-1))[..., 0], {"invention.signs": kept}

    def fit(self, inputs: Tensor, planted: Tensor, steps: int) -> None:
        """Learn from single counters' `inputs` [S, T, F], which are `planted` [S, T] or honest."""
        usable = inputs[..., -1] > 0
        usable[:, : max(WINDOWS)] = False  # these hours have too little before them
        # Lies matter most in their first hours. With both classes weighing the same, the
        # classifier's logit is a log-likelihood ratio.
        lying = usable & planted & (planted.cumsum(dim=1) <= max(WINDOWS))
        honest = usable & ~planted
        weights = lying / lying.sum().clamp(min=1) + honest / honest.sum().clamp(min=1)
        start = {"invention.signs": inputs.new_zeros(_BATCH_SERIES, max(WINDOWS), 1, _FEATURES)}

        def loss(rows: Tensor) -> Tensor:
            ratios = self(inputs[rows, :, None], start)[0][..., 0]
            batch_weights = weights[rows] * len(inputs) / _BATCH_SERIES
            return nn.functional.binary_cross_entropy_with_logits(
                ratios, planted[rows].float(), batch_weights, reduction="sum"
            )

        minimise(self, loss, torch.randint(len(inputs), (steps, _BATCH_SERIES)))

    def disable(self) -> None:
        """Rule out invented counts whatever the input, where there was nothing to learn from."""
        self.verdict[-1].get_parameter("weight").zero_()
        self.verdict[-1].get_parameter("bias").fill_(RULED_OUT)

    def hypotheses(self, ratios: Tensor, known: Tensor) -> Hypotheses:
        """`ratios` [B, N] are of one hour. `known` marks those in quarantine for such a lie."""
        odds = ratios.clamp(RULED_OUT, _MAX_LOG_RATIO)[..., None] + self.base_odds
        new_odds = odds.masked_fill(known[..., None], RULED_OUT)
        return Hypotheses.all_active(odds, new_odds, self.priors, self.kinds, self.ages)
