"""The graph deviation network."""

from collections.abc import Sequence

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.windowed import Window, WindowDetector
from pedtwin.components import extend_history
from pedtwin.data import Site, Stream, Windows
from pedtwin.detector import Scores, State
from pedtwin.plugins import Fraction

_SMOOTHING_HOURS = 4


class Gdn(WindowDetector):
    """Forecasts by attention over counters with similar embeddings; the worst error is the score.

    Deng and Hooi, "Graph Neural Network-Based Anomaly Detection in Multivariate Time Series", AAAI
    2021. Departure: errors are scaled by their median and IQR on validation, not on the test.

    Args:
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    median: Tensor
    spread: Tensor

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 24,
        width: PositiveInt = 64,
        neighbours: PositiveInt = 5,
        dropout: Fraction = 0.2,
        batch_size: PositiveInt = 32,
        stride: PositiveInt = 2,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, Windows(window + 1, batch_size, stride), learning_rate)
        self.warmup_hours += _SMOOTHING_HOURS
        self.neighbours = min(neighbours, site.n_sensors)
        self.embedding = nn.Parameter(nn.init.kaiming_uniform_(torch.empty(site.n_sensors, width)))
        self.encode = nn.Linear(window, width, bias=False)
        # Each gives two parts of a logit: as the target of a link, and as its source.
        self.from_hidden = nn.Linear(width, 2, bias=False)
        self.from_embedding = nn.Parameter(torch.zeros(width, 2))
        self.after_attention = nn.Sequential(nn.BatchNorm1d(width), nn.ReLU())
        self.head = nn.Sequential(
            nn.BatchNorm1d(width), nn.ReLU(), nn.Dropout(dropout), nn.Linear(width, 1)
        )
        self.register_buffer("median", torch.zeros(site.n_sensors))
        self.register_buffer("spread", torch.ones(site.n_sensors))

    def attention(self, hidden: Tensor) -> Tensor:
        """Return [M, N, N] each counter's weights over its sources, for `hidden` [M, N, width]."""
        unit = nn.functional.normalize(self.embedding.detach(), dim=1)
        similarity = unit @ unit.T
        sources = similarity.topk(self.neighbours, dim=1).indices
        barrier = torch.full_like(similarity, -torch.inf).scatter(1, sources, 0)
        target, source = (self.from_hidden(hidden) + self.embedding @ self.from_embedding).unbind(
            -1
        )
        logits = nn.functional.leaky_relu(target[:, :, None] + source[:, None], 0.2)
        return (logits + barrier).softmax(dim=-1)

    def forward(self, past: Tensor) -> Tensor:
        """Return [M, N] the hour after `past` [M, L, N]."""
        hidden = self.encode(past.mT)
        gathered = self.after_attention((self.attention(hidden) @ hidden).flatten(end_dim=1))
        personal = gathered.view_as(hidden) * self.embedding
        return self.head(personal.flatten(end_dim=1)).view(len(past), -1)

    def estimate(self, window: Window) -> Tensor:
        return self(window.values[:, :-1])

    def errors(self, window: Window) -> Tensor:
        return (self.estimate(window) - window.values[:, -1]).abs()

    def loss(self, window: Window) -> Tensor:
        return window.mean(self.errors(window).square())

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        stream, state = self.warm_up(validation)
        errors = self.slide(self.errors, stream, state)[0].masked_fill(~stream.mask, torch.nan)[0]
        # A counter that was dark takes the quartiles of all the others.
        levels = errors.new_tensor([0.25, 0.5, 0.75])
        own, pooled = errors.nanquantile(levels, dim=0), errors.nanquantile(levels)
        low, median, high = torch.where(own.isnan(), pooled[:, None], own)
        self.median.copy_(median)
        self.spread.copy_(high - low + 0.01)

    def initial_state(self, n_streams: int) -> State:
        recent = self.median.new_zeros(n_streams, _SMOOTHING_HOURS - 1, self.site.n_sensors)
        return super().initial_state(n_streams) | {"recent": recent}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        errors, state = self.slide(self.errors, stream, state)
        scaled = (errors - self.median) / self.spread * stream.mask
        joined, recent = extend_history(state["recent"], scaled)
        evidence = joined.unfold(1, _SMOOTHING_HOURS, 1).mean(dim=-1) * stream.mask
        return Scores(evidence.amax(dim=-1), evidence=evidence), state | {"recent": recent}
