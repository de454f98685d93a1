"""MEMTO."""

from itertools import islice

import torch
from pydantic import PositiveFloat, PositiveInt
from sklearn.cluster import KMeans
from torch import Tensor, nn

from baselines.attention import TokenEmbedding
from baselines.layers import entropy, require_multiple
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Windows

_ENTROPY_WEIGHT = 0.01


class Memto(WindowDetector):
    """A Transformer with a gated memory of normal states, which k-means sets after a first phase.

    Song, Kim, Oh and Cho, "MEMTO: Memory-guided Transformer for Multivariate Time Series Anomaly
    Detection", NeurIPS 2023. Departures from the authors' code: queries read the updated memory
    with its gradient, so that the gate learns; only training moves the memory; and the second
    phase keeps the network, in whose space the centroids lie.

    Args:
        first_phase: Epochs before k-means.
        temperature: Of the softmax over time that weights the error by the distance from memory.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    memory: Tensor

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 48,
        width: PositiveInt = 64,
        heads: PositiveInt = 4,
        layers: PositiveInt = 2,
        items: PositiveInt = 10,
        first_phase: PositiveInt = 2,
        temperature: PositiveFloat = 0.1,
        batch_size: PositiveInt = 32,
        stride: PositiveInt = 3,
        learning_rate: PositiveFloat = 0.002,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        require_multiple(width, heads, "heads")
        self.first_phase, self.temperature = first_phase, temperature
        self.encoder = nn.Sequential(
            TokenEmbedding(window, site.n_sensors, width),
            *(
                nn.TransformerEncoderLayer(width, heads, width, 0.0, "gelu", batch_first=True)
                for _ in range(layers)
            ),
            nn.LayerNorm(width),
        )
        self.gate = nn.Linear(2 * width, width)
        self.decoder = nn.Linear(2 * width, site.n_sensors)
        self.register_buffer("memory", nn.functional.normalize(torch.rand(items, width)))

    def proposals(self, queries: Tensor) -> Tensor:
        """Return [items, width] what each item gathers from all `queries` [M, L, width]."""
        flat = queries.flatten(end_dim=1)
        return (self.memory @ flat.T).softmax(dim=-1) @ flat.detach()

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the reconstruction, the queries, and [M, L, items] their logits over memory."""
        queries, memory = self.encoder(values), self.memory
        if self.training:
            proposed = self.proposals(queries)
            memory = memory.lerp(proposed, self.gate(torch.cat([memory, proposed], -1)).sigmoid())
            self.memory = memory.detach().clone()
        logits = queries @ memory.T
        retrieved = logits.softmax(dim=-1) @ memory
        return self.decoder(torch.cat([queries, retrieved], dim=-1)), queries, logits

    def loss(self, window: Window) -> Tensor:
        output, _, logits = self(window.values)
        return window.mean((output - window.values).square()) + _ENTROPY_WEIGHT * entropy(logits)

    def estimate(self, window: Window) -> Tensor:
        return self(window.values)[0][:, -1]

    def judge(self, window: Window) -> tuple[Tensor, Tensor]:
        output, queries, logits = self(window.values)
        distances = (queries - self.memory[logits.argmax(dim=-1)]).square().sum(dim=-1)
        errors = (output - window.values)[:, -1].square()
        return window.log_weighted_error(errors, distances / self.temperature), errors

    @torch.no_grad()
    def on_train_epoch_start(self) -> None:
        if self.current_epoch == self.first_phase:
            loader = self.trainer.train_dataloader
            assert loader is not None
            tenth = islice(loader, max(1, len(loader) // 10))
            self.cluster(torch.cat([self.as_window(b.to(self.device)).values for b in tenth]))

    def cluster(self, values: Tensor) -> None:
        """Set the memory to the centroids of the queries of `values` [M, L, N]."""
        queries = self.encoder(values).flatten(end_dim=1).cpu().numpy()
        centroids = KMeans(len(self.memory), n_init=1, random_state=0).fit(queries).cluster_centers_
        self.memory = self.memory.new_tensor(centroids)
