"""The detector that every forecaster is wrapped in."""

from abc import abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from baselines.windowed import Window, WindowDetector
from pedtwin.components import Mahalanobis, likeliest_sizes
from pedtwin.data import Site, Stream, Windows
from pedtwin.detector import Ability, NegativeBinomial, Scores, State

_MIN_ERROR = 0.01


class Forecaster(WindowDetector):
    """Predicts each hour from the `window` hours before it, and scores the error as the twin does.

    The publications define no anomaly score and no predictive distribution. The score is the
    Mahalanobis length of the scaled error, and the distribution is a negative binomial around the
    forecast. Both are fitted on validation.
    """

    abilities = WindowDetector.abilities | {Ability.FORECAST}
    error_mean: Tensor
    size: Tensor

    def __init__(
        self, site: Site, window: int, batch_size: int, stride: int, learning_rate: float
    ) -> None:
        super().__init__(site, Windows(window + 1, batch_size, stride), learning_rate)
        self.error_norm = Mahalanobis(site.n_sensors, _MIN_ERROR)
        self.register_buffer("error_mean", torch.zeros(site.n_sensors))
        self.register_buffer("size", torch.ones(site.n_sensors))

    @abstractmethod
    def forward(self, past: Window) -> Tensor:
        """Return [M, N] the next hour. The covariates of `past` run one hour ahead."""

    def penalty(self, errors: Tensor) -> Tensor:
        """Return the loss of each error."""
        return errors.square()

    def loss(self, window: Window) -> Tensor:
        return window.mean(self.penalty(self.errors(window)))

    def errors(self, window: Window) -> Tensor:
        return window.values[:, -1] - self._predict(window)

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        stream, state = self.warm_up(validation)
        mean, errors, _ = self._forecast(stream, state)
        readings = stream.mask.sum(dim=(0, 1)).clamp(min=1)
        self.error_mean.copy_((errors * stream.mask).sum(dim=(0, 1)) / readings)
        self.error_norm.fit(errors - self.error_mean, stream.mask, torch.ones_like(self.size))
        self.size.copy_(likeliest_sizes(mean, stream))

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        mean, errors, state = self._forecast(stream, state)
        errors = (errors - self.error_mean) * stream.mask
        forecast = NegativeBinomial(mean, self.size.expand_as(mean))
        evidence = (errors / self.error_norm.scale).square()
        return Scores(self.error_norm(errors, stream.mask), forecast, evidence), state

    def _predict(self, window: Window) -> Tensor:
        return self(Window(window.values[:, :-1], window.mask[:, :-1], window.covariates[:, 1:]))

    def _forecast(self, stream: Stream, state: State) -> tuple[Tensor, Tensor, State]:
        """Return [B, T, N] predicted pedestrians, [B, T, N] scaled errors, and the next state."""
        observed = self.scaler(stream, state["deviation"])[0]
        predicted, state = self.slide(self._predict, stream, state)
        return self.scaler.to_counts(predicted), observed - predicted, state
