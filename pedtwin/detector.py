"""The interface behind which every detector stands."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from pedtwin import checkpoint_format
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

KINDS = ("undercount", "overcount", "added", "replay", "stuck")
"""The kinds of lie. Stored states hold their indices, so new ones go at the end."""

State = dict[str, Tensor]
"""All that a detector remembers of B streams. The first axis of every tensor is the stream."""


Response = Callable[[Stream], tuple[Tensor, Tensor]]
"""Maps falsified streams to [B, T] scores and [B, T, E′] flows, in pedestrians."""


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
    buffers. The framework calls `fit_statistics`, then trains by gradient if `windows` is set,
    then calls `fit_score`. It owns the splits, the masks, the thresholds and the metrics.
    """

    abilities: frozenset[Ability] = frozenset()
    windows: Windows | None = None
    """Set this, and write `training_step` and `configure_optimizers`, to learn by gradient."""
    fixed_epochs: int | None = None
    """Train this long and keep the last weights, if the validation loss cannot rank epochs."""
    warmup_hours: int = 0
    """The clean hours after which the initial state has been forgotten."""

    def __init__(self, site: Site) -> None:
        super().__init__()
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
        self._deployment = Deployment(self)

    def test_step(self, batch: Stream, batch_idx: int) -> dict[str, Scores]:
        return {"scores": self._deployment.feed(batch)}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint_format.stamp(checkpoint, type(self), self.site)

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
        self._next_time = int(stream.time[0, -1]) + 3600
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
