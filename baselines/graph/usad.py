"""USAD."""

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.layers import perceptron
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Stream, Windows
from pedtwin.plugins import Fraction


class Usad(WindowDetector):
    """Two autoencoders with one encoder, which move from reconstruction to an adversarial game.

    Audibert et al., "USAD: UnSupervised Anomaly Detection on Multivariate Time Series", KDD 2020.
    It trains at a constant rate, as published. Departure from the authors' code: all gradients
    are cleared before each of the two steps.

    Args:
        alpha: The weight of the first autoencoder's error in the score; the rest is the game's.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    unit_range = True

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 12,
        latent: PositiveInt = 40,
        alpha: Fraction = 0.5,
        batch_size: PositiveInt = 64,
        stride: PositiveInt = 1,
        learning_rate: PositiveFloat = 0.001,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        self.automatic_optimization = False
        self.alpha, size = alpha, window * site.n_sensors
        sizes = [size, max(size // 2, 1), max(size // 4, 1), latent]
        self.encoder = nn.Sequential(nn.Flatten(), perceptron(sizes), nn.ReLU())
        shape = nn.Unflatten(1, (window, site.n_sensors))
        self.decoders = nn.ModuleList(
            nn.Sequential(perceptron(sizes[::-1]), nn.Sigmoid(), shape) for _ in range(2)
        )

    def squared_errors(self, values: Tensor, player: int) -> tuple[Tensor, Tensor]:
        """Return [M, L, N] errors of autoencoder `player`, and of the second after the first."""
        code = self.encoder(values)
        first = self.decoders[0](code)
        own = self.decoders[1](code) if player else first
        return (own - values).square(), (self.decoders[1](self.encoder(first)) - values).square()

    def player_loss(self, window: Window, player: int, epoch: int) -> Tensor:
        """Return the loss of autoencoder 0 or 1, in an `epoch` that is counted from 1."""
        own, game = map(window.mean, self.squared_errors(window.values, player))
        return own / epoch + (-1) ** player * (1 - 1 / epoch) * game

    def loss(self, window: Window) -> Tensor:
        """The first autoencoder's plain error, which means the same in every epoch."""
        return self.player_loss(window, player=0, epoch=1)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return [
            torch.optim.Adam(
                [*self.encoder.parameters(), *decoder.parameters()], self.learning_rate
            )
            for decoder in self.decoders
        ]

    def training_step(self, batch: Stream, batch_idx: int) -> None:
        window, optimizers = self.as_window(batch), self.optimizers()
        assert isinstance(optimizers, list)
        for player, optimizer in enumerate(optimizers):
            self.zero_grad()
            loss = self.player_loss(window, player, self.current_epoch + 1)
            self.manual_backward(loss)
            optimizer.step()
            key = f"train/loss{player + 1}"
            self.log(key, loss, on_step=False, on_epoch=True, batch_size=batch.n_streams)

    def estimate(self, window: Window) -> Tensor:
        return self.decoders[0](self.encoder(window.values))[:, -1]

    def errors(self, window: Window) -> Tensor:
        own, game = self.squared_errors(window.values, player=0)
        errors = (self.alpha * own + (1 - self.alpha) * game) * window.mask
        return errors.sum(dim=1) / window.mask.sum(dim=1).clamp(min=1)
