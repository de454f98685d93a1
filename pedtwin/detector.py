"""The interface behind which every detector stands."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import wraps
from typing import Any

import torch
from lightning import Callback, LightningModule
from lightning.pytorch.utilities.types import STEP_OUTPUT, OptimizerLRScheduler
from torch import Tensor

from pedtwin._core import checkpoint_format
from pedtwin.components.fitting import FittingSequence
from pedtwin.components.forecast import Forecast, NegativeBinomial
from pedtwin.data.city import Site
from pedtwin.data.datamodule import Windows
from pedtwin.data.stream import Hourly, Stream

__all__ = [
    "KINDS",
    "Ability",
    "Attribution",
    "Deployment",
    "Detector",
    "Forecast",
    "NegativeBinomial",
    "Scores",
    "State",
]

KINDS = ("undercount", "overcount", "added", "replay", "stuck", "invented")
"""The kinds of lie. Stored states hold their indices, so new ones go at the end."""

State = dict[str, Tensor]
"""All that a detector remembers of B streams. The first axis of every tensor is the stream."""


Response = Callable[[Stream], tuple[Tensor, Tensor]]
"""Maps falsified streams to [B, T] scores and [B, T, E′] flows, in pedestrians. E′ may be 0."""


class Ability(Enum):
    """What a detector may offer beside its score."""

    FORECAST = "forecast"  # `Scores.forecast` is set
    EVIDENCE = "evidence"  # `Scores.evidence` is set
    ATTRIBUTION = "attribution"  # `Scores.attribution` is set
    GRADIENTS = "gradients"  # the score is differentiable in the counts
    FLOWS = "flows"  # `Detector.flows` works


@dataclass(frozen=True)
class Attribution(Hourly):
    """The likeliest lie of every counter, supposing that it lies. All are [B, T, N].

    Attributes:
        quarantined: True while the detector trusts `believed` and not the reading.
        kind: An index into `KINDS`.
        age: Hours since the onset.
        ratio: The readings since then, over what was believed.
        believed: Pedestrians, estimated without the counter's own recent readings.
    """

    quarantined: Tensor
    kind: Tensor
    age: Tensor
    ratio: Tensor
    believed: Tensor


@dataclass(frozen=True)
class Scores(Hourly):
    """A detector's verdict on a stream.

    Attributes:
        score: [B, T] finite; larger is more suspicious.
        forecast: The distribution of each count, made before that hour's counts were seen.
        evidence: [B, T, N] how suspicious each counter is; 0 where it is masked.
    """

    score: Tensor
    forecast: Forecast | None = None
    evidence: Tensor | None = None
    attribution: Attribution | None = None


class Detector(LightningModule, ABC):
    """Fits on clean hours, then scores streams causally from a state that can be copied.

    A subclass takes the site and then keyword-only options of plain types, which are checked
    against their annotations and stored in checkpoints. Whatever it fits goes in parameters and
    buffers. `Trainer.fit` calls `fit_statistics`, then trains by gradient if `windows` is set,
    then calls `fit_score`. The framework owns the splits, masks, thresholds and metrics.
    """

    abilities: frozenset[Ability] = frozenset()
    windows: Windows | None = None
    """Set this, and write `training_step` and `configure_optimizers`, to learn by gradient."""
    fixed_epochs: int | None = None
    """Train this long and keep the last weights, if the validation loss cannot rank epochs."""
    warmup_hours: int = 0
    """The clean hours after which the initial state has been forgotten."""
    needs_streets: bool = False
    """Refuse a city that has counts alone."""
    needs_counts: bool = False
    """Refuse real values. `components.Transform` lets a detector take both."""
    threshold_rule: str = "adaptive"
    """The choice of `threshold=` that suits its scores."""

    _has_statistics = False  # fitted by the caller, and so not again by `Trainer.fit`
    _needs_score = False  # the weights have changed since `fit_score`

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if fit := vars(cls).get("fit_statistics"):

            @wraps(fit)
            def fit_statistics(self: "Detector", *args: Any, **kwargs: Any) -> Any:
                result = fit(self, *args, **kwargs)
                self._has_statistics = True
                return result

            cls.fit_statistics = fit_statistics  # type: ignore[method-assign]

    def __init__(self, site: Site) -> None:
        super().__init__()
        if self.needs_counts:
            site.require_counts(type(self).__name__, "choose a model such as balance or pca")
        if self.needs_streets:
            site.require_streets(type(self).__name__, "choose a model such as hardened_twin")
        self.site = site
        # Lightning would also collect what a subclass passes on to the classes between it and us.
        lineage = (kind for kind in type(self).__mro__ if issubclass(kind, Detector))
        own, *inherited = (set(inspect.signature(kind).parameters) for kind in lineage)
        self.save_hyperparameters(ignore=["site", *set().union(*inherited) - own], logger=False)

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        """Fit what needs no gradient. `train` has one stream for each unbroken block."""

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        """Fit what scales the score, once the weights are final. Calibration sees other hours.

        `validation` starts with `warmup_hours` of lead-in, which `warm_up` consumes.
        """

    def initial_state(self, n_streams: int) -> State:
        """Return the state before any hour has been seen, on the detector's device."""
        return {}

    @abstractmethod
    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        """Score every hour from `state`, and return the state after the last.

        A score depends on no later hour, no other stream, and not on how the hours are cut into
        calls. `state` must be left as it is, because attack episodes branch from it.
        """

    def signed_residuals(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] each log reading less the log of what it expected, and the next state.

        Write this to get every head. A detector that forecasts gets them without it.
        """
        raise NotImplementedError(f"{type(self).__name__} gives no signed residuals")

    @property
    def has_residuals(self) -> bool:
        """Whether `signed_residuals` works."""
        return type(self).signed_residuals is not Detector.signed_residuals

    def flows(self, state: State) -> Tensor:
        """Return [B, E] pedestrians on each directed segment in the last hour that was scored."""
        raise NotImplementedError(f"{type(self).__name__} estimates no flows")

    def local_model(
        self, clean: Stream, state: State, sensors: Sequence[int], hops: int | None
    ) -> Response | None:
        """Return a quick, differentiable stand-in for streams that falsify `sensors` in `clean`.

        It works within `hops` of those counters, and only its changes from `clean` need be about
        right: whatever an attacker finds on it is then replayed through `score`.
        """
        return None

    def warm_up(self, stream: Stream) -> tuple[Stream, State]:
        """Consume the first `warmup_hours` of `stream`; return the rest and the state before it."""
        state = self.initial_state(stream.n_streams)
        if self.warmup_hours:
            state = self.score(stream.hours(None, self.warmup_hours), state)[1]
        return stream.hours(self.warmup_hours, None), state

    def past_forecasts(self, train: Sequence[Stream], validation: Stream) -> tuple[Stream, Tensor]:
        """Return the hours of both splits as one stream, and [1, T, N] their predicted means.

        Errors are best sized on all of them: in a single month, a stadium may have had no game.
        """
        parts = [*((block, self.initial_state(1)) for block in train), self.warm_up(validation)]
        means = [self._forecast_of(stream, state).mean for stream, state in parts]
        return Stream.concatenate([stream for stream, _ in parts]), torch.cat(means, dim=1)

    def configure_callbacks(self) -> Sequence[Callback]:
        """Have any `Trainer` do the whole fit. An override must keep what this returns."""
        present = any(isinstance(each, FittingSequence) for each in self.trainer.callbacks)  # type: ignore[attr-defined]
        return [] if present else [FittingSequence()]

    def training_step(self, batch: Stream, batch_idx: int) -> STEP_OUTPUT:
        """Return the loss on a batch of `windows`."""
        if self.windows is not None:
            raise NotImplementedError(f"{type(self).__name__} sets windows, so it needs a loss")
        return None

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """Return the optimiser. This one is for detectors with no `windows`, and does nothing."""
        if self.windows is not None:
            raise NotImplementedError(f"{type(self).__name__} sets windows, so it needs its own")
        return torch.optim.SGD([torch.zeros(0, requires_grad=True)])

    def validation_step(self, batch: Stream, batch_idx: int) -> None:
        """Log `validation/loss` on one unbroken roll-out. Override it if there is no forecast."""
        self.log_dict(self.forecast_errors(batch), batch_size=1)

    def forecast_errors(self, validation: Stream) -> dict[str, Tensor]:
        """Return `validation/loss` and `validation/mae` over the hours after the warm-up."""
        stream, state = self.warm_up(validation)
        forecast = self._forecast_of(stream, state)
        return {
            "validation/loss": -forecast.log_prob(stream.counts)[stream.mask].mean(),
            "validation/mae": (forecast.mean - stream.counts)[stream.mask].abs().mean(),
        }

    def on_test_start(self) -> None:
        with torch.inference_mode(False):
            self._deployment = Deployment(self)

    def test_step(self, batch: Stream, batch_idx: int) -> dict[str, Scores]:
        # What a detector caches in inference mode, an adversary could not differentiate later.
        with torch.inference_mode(False):
            return {"scores": self._deployment.feed(batch)}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint_format.stamp(checkpoint, type(self), self.site)
        if self._needs_score:
            checkpoint[checkpoint_format.KEY][checkpoint_format.UNFINISHED] = True

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._needs_score = checkpoint_format.UNFINISHED in checkpoint.get(
            checkpoint_format.KEY, {}
        )

    def _forecast_of(self, stream: Stream, state: State) -> Forecast:
        forecast = self.score(stream, state)[0].forecast
        if forecast is None:
            raise NotImplementedError(
                f"{type(self).__name__} makes no forecast, so it needs its own validation_step"
            )
        return forecast


class Deployment:
    """Feeds one stream to a detector piece by piece. After a gap in time, it starts afresh."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self.state = detector.initial_state(1)
        self._next_time: int | None = None

    @torch.no_grad()
    def feed(self, stream: Stream) -> Scores:
        self._restart_unless_at(int(stream.time[0, 0]))
        scores, self.state = self.detector.score(stream.to(self.detector.device), self.state)
        self._next_time = int(stream.time[0, -1]) + self.detector.site.step
        return scores

    def state_after(self, streams: Iterable[Stream], time: int) -> State:
        """Feed `streams`, and return the state from which the hour at `time` would be scored."""
        for stream in streams:
            self.feed(stream)
        self._restart_unless_at(time)
        return self.state

    def _restart_unless_at(self, time: int) -> None:
        if time != self._next_time:
            self.state = self.detector.initial_state(1)
