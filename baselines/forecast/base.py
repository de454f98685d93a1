"""The detector that every forecaster is wrapped in."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from baselines.history import History
from baselines.windowed import Window, WindowDetector
from pedtwin.components import Mahalanobis
from pedtwin.data import Site, Stream, Windows
from pedtwin.detector import Ability, Scores, State

_MIN_ERROR = 0.01


class Forecaster(WindowDetector):
    """Predicts each hour from the `window` hours before it, and scores the error as the twin does.

    The publications define no anomaly score and no predictive distribution. The score is the
    Mahalanobis length of the scaled error, and the distribution is a negative binomial around the
    forecast, or a normal one for real values. Both are fitted on validation. A counter's evidence
    is how much the length falls when that counter is left out.

    With `seasonal_weeks`, a departure, the network reads and predicts deviations from each hour's
    median in that many past weeks. That gives all of them the twin's history, at no cost in size.
    """

    abilities = WindowDetector.abilities | {Ability.FORECAST}
    absolute_loss: ClassVar[bool] = False
    """Train on the absolute error, and not on the squared one."""
    error_mean: Tensor
    size: Tensor

    def __init__(
        self,
        site: Site,
        window: int,
        batch_size: int,
        stride: int,
        learning_rate: float,
        seasonal_weeks: int = 0,
    ) -> None:
        self.day = site.rows_per_day if seasonal_weeks else 0
        self.lead_in = 7 * self.day * seasonal_weeks + self.day // 24  # as `History` keeps
        windows = Windows(window + 1, batch_size, stride, self.lead_in)
        super().__init__(site, windows, learning_rate, deseasonalise=seasonal_weeks > 0)
        self.seasonal_weeks = seasonal_weeks
        self.warmup_hours += self.lead_in
        self.error_norm = Mahalanobis(site.n_sensors, _MIN_ERROR)
        self.register_buffer("error_mean", torch.zeros(site.n_sensors))
        self.register_buffer("size", torch.ones(site.n_sensors))

    @abstractmethod
    def forward(self, past: Window) -> Tensor:
        """Return [M, N] the next hour. The covariates of `past` run one hour ahead."""

    def loss(self, window: Window) -> Tensor:
        errors = self.errors(window)
        return window.mean(errors.abs() if self.absolute_loss else errors.square())

    def errors(self, window: Window) -> Tensor:
        return window.values[:, -1] - self._predict(window)

    def initial_state(self, n_streams: int) -> State:
        state = super().initial_state(n_streams)
        if self.seasonal_weeks:
            state |= History.empty(n_streams, 7 * self.seasonal_weeks, self.size, self.day)
        return state

    def typical(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        if not self.seasonal_weeks:
            return super().typical(stream, state)
        history, state = History.extend(state, self.scaler.standardise(stream), stream, self.day)
        return self._recently_typical(history, stream), state

    def as_window(self, batch: Stream) -> Window:
        if not self.seasonal_weeks:
            return super().as_window(batch)
        history = History(
            self.scaler.standardise(batch), batch.mask, batch.slot, self.lead_in, self.day
        )
        own = batch.hours(self.lead_in, None)
        typical = self._recently_typical(history, own)
        values = self.scaler(own, torch.zeros_like(typical[:, 0]), typical)[0]
        return Window(values, own.mask, own.covariates)

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        stream, state = self.warm_up(validation)
        mean, errors, _ = self._forecast(stream, state)
        readings = stream.mask.sum(dim=(0, 1)).clamp(min=1)
        self.error_mean.copy_((errors * stream.mask).sum(dim=(0, 1)) / readings)
        self.error_norm.fit(errors - self.error_mean, stream.mask, torch.ones_like(self.size))
        self.size.copy_(self.scaler.transform.sizes(mean, stream))

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        mean, errors, state = self._forecast(stream, state)
        errors = (errors - self.error_mean) * stream.mask
        forecast = self.scaler.transform.forecast(mean, self.size)
        evidence = self.error_norm.contributions(errors, stream.mask)
        return Scores(self.error_norm(errors, stream.mask), forecast, evidence), state

    def _recently_typical(self, history: History, stream: Stream) -> Tensor:
        median, seen = history.weekly_median(stream)
        return median.where(seen, self.scaler.typical[stream.slot])

    def _predict(self, window: Window) -> Tensor:
        return self(Window(window.values[:, :-1], window.mask[:, :-1], window.covariates[:, 1:]))

    def _forecast(self, stream: Stream, state: State) -> tuple[Tensor, Tensor, State]:
        """Return [B, T, N] predicted pedestrians, [B, T, N] scaled errors, and the next state."""
        typical = self.typical(stream, state)[0]
        observed = self.scaler(stream, state["deviation"], typical)[0]
        predicted, state = self.slide(self._predict, stream, state)
        level = predicted + typical if self.seasonal_weeks else predicted
        return self.scaler.to_counts(level), observed - predicted, state
