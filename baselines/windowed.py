"""The base of the networks that look at a trailing window of hours."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from baselines.scaler import Scaler
from pedtwin.components import cosine_adam, extend_history
from pedtwin.data import COVARIATES, Hourly, Site, Stream, Windows
from pedtwin.detector import Ability, Detector, Scores, State


@dataclass(frozen=True)
class Window(Hourly):
    """M windows of L hours. The last hour is the one that is scored.

    Attributes:
        values: [M, L, N] scaled readings, with outages filled.
        mask: [M, L, N] true where the reading is real.
        covariates: [M, L, P].
    """

    values: Tensor
    mask: Tensor
    covariates: Tensor

    def mean(self, errors: Tensor) -> Tensor:
        """Average `errors` over the real readings: [M, L, N] of all hours, [M, N] of the last."""
        mask = self.mask if errors.dim() == 3 else self.mask[:, -1]
        return (errors * mask).sum() / mask.sum().clamp(min=1)

    def over_counters(self, errors: Tensor) -> Tensor:
        """Return [M] the mean of `errors` [M, N] over the counters that report in the last hour."""
        mask = self.mask[:, -1]
        return (errors * mask).sum(dim=-1) / mask.sum(dim=-1).clamp(min=1)

    def log_weighted_error(self, errors: Tensor, logits: Tensor) -> Tensor:
        """Return [M] the log of the last hour's softmax of `logits` [M, L] times its mean error.

        The product itself would often underflow to zero, and tie at the threshold.
        """
        return logits.log_softmax(dim=1)[:, -1] + (self.over_counters(errors) + 1e-12).log()


class WindowDetector(Detector):
    """Slides a window by one hour at a time, and gives its verdict to the window's last hour.

    All subclasses share two departures from their publications: scores are causal in that way,
    and unless they say otherwise they train by Adam with a cosine schedule.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})
    unit_range: ClassVar[bool] = False
    """Scale the input to [0, 1], and not to mean 0 and deviation 1."""
    windows_at_once: ClassVar[int] = 96

    def __init__(
        self, site: Site, windows: Windows, learning_rate: float, deseasonalise: bool = False
    ) -> None:
        super().__init__(site)
        self.windows, self.learning_rate = windows, learning_rate
        self.window_hours = self.warmup_hours = windows.hours
        self.scaler = Scaler(site, self.unit_range, deseasonalise)

    @abstractmethod
    def loss(self, window: Window) -> Tensor:
        """Return the training loss."""

    def errors(self, window: Window) -> Tensor:
        """Return [M, N] each counter's error in the last hour: by default, the squared one."""
        return (self.estimate(window) - window.values[:, -1]).square()

    def estimate(self, window: Window) -> Tensor:
        """Return [M, N] its estimate of the last hour's `values`. Write this to get every head."""
        raise NotImplementedError

    @property
    def has_residuals(self) -> bool:
        return type(self).estimate is not WindowDetector.estimate

    def signed_residuals(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        scaled, state = self.slide(lambda w: w.values[:, -1] - self.estimate(w), stream, state)
        return scaled * self.scaler.scale, state

    def judge(self, window: Window) -> tuple[Tensor, Tensor]:
        """Return [M] the scores of the last hour, and [M, N] the evidence against each counter."""
        errors = self.errors(window)
        return window.over_counters(errors), errors

    def validation_loss(self, window: Window) -> Tensor:
        """Return what chooses the best epoch. Override it if `loss` changes with the epoch."""
        return self.loss(window)

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.scaler.fit(train)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return cosine_adam(self, self.learning_rate)

    def training_step(self, batch: Stream, batch_idx: int) -> Tensor | None:
        loss = self.loss(self.as_window(batch))
        self.log("train/loss", loss, on_step=False, on_epoch=True, batch_size=batch.n_streams)
        return loss

    def validation_step(self, batch: Stream, batch_idx: int) -> None:
        def repeated_loss(window: Window) -> Tensor:
            # Once for each window, so that a short last batch weighs less.
            return self.validation_loss(window).expand(len(window.values))

        losses = self.slide(repeated_loss, *self.warm_up(batch))[0]
        self.log("validation/loss", losses.mean(), batch_size=1)

    def initial_state(self, n_streams: int) -> State:
        zeros, earlier = self.scaler.centre.new_zeros, self.window_hours - 1
        return {
            "values": zeros(n_streams, earlier, self.site.n_sensors),
            "mask": zeros(n_streams, earlier, self.site.n_sensors).bool(),
            "covariates": zeros(n_streams, earlier, len(COVARIATES)),
            "deviation": zeros(n_streams, self.site.n_sensors),
        }

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        def side_by_side(window: Window) -> Tensor:
            return torch.column_stack(self.judge(window))

        verdicts, state = self.slide(side_by_side, stream, state)
        evidence = verdicts[..., 1:] * stream.mask.to(verdicts.device)
        return Scores(verdicts[..., 0], evidence=evidence), state

    def typical(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] the scaled reading that is usual in each hour, and the new state."""
        return self.scaler.typical[stream.slot], state

    def as_window(self, batch: Stream) -> Window:
        """Return each stream of a training batch as one window."""
        values = self.scaler(batch, torch.zeros_like(batch.counts[:, 0]))[0]
        return Window(values, batch.mask, batch.covariates)

    def slide(
        self, function: Callable[[Window], Tensor], stream: Stream, state: State
    ) -> tuple[Tensor, State]:
        """Return [B, T, ...] `function` of the window that ends at each hour, and the new state."""
        typical, state = self.typical(stream, state)
        values, deviation = self.scaler(stream, state["deviation"], typical)
        state, unfolded = state | {"deviation": deviation}, []
        for name, new in (
            ("values", values),
            ("mask", stream.mask),
            ("covariates", stream.covariates),
        ):
            joined, state[name] = extend_history(state[name], new)
            unfolded.append(joined.unfold(1, self.window_hours, 1).transpose(2, 3))
        results = []
        numbers = torch.arange(stream.n_streams * stream.n_hours, device=values.device)
        for batch in numbers.split(self.windows_at_once):
            streams, hours = batch // stream.n_hours, batch % stream.n_hours
            results.append(function(Window(*(windows[streams, hours] for windows in unfolded))))
        return torch.cat(results).unflatten(0, stream.time.shape), state


class Reconstructor(WindowDetector):
    """Learns to reproduce a whole window, and scores the squared error of its last hour."""

    @abstractmethod
    def forward(self, values: Tensor) -> Tensor:
        """Return [M, L, N] the reconstruction of `values` [M, L, N]."""

    def loss(self, window: Window) -> Tensor:
        return window.mean((self(window.values) - window.values).square())

    def estimate(self, window: Window) -> Tensor:
        return self(window.values)[:, -1]
