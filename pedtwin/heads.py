"""Heads: ways of scoring a trained model's residuals, in place of the model's own score."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from pedtwin._core.checkpoint_format import HEAD, KEY
from pedtwin._core.console import console
from pedtwin._core.options import check_keywords
from pedtwin._core.registry import HEADS, NATIVE
from pedtwin.components.transform import Transform
from pedtwin.data.city import City, Site
from pedtwin.data.stream import WEEK_HOURS, Hourly, Stream
from pedtwin.detector import Ability, Detector, Forecast, Scores, State
from pedtwin.errors import ConfigError

__all__ = ["Head", "Residuals"]

# Before the keys of each part's state and weights.
_OF_MODEL = "model."
_OF_HEAD = "head."
_MAX_RESIDUAL = 20.0  # in logs: a model that has diverged must not overflow its head


@dataclass(frozen=True)
class Residuals(Hourly):
    """A stream, and how far a model missed it.

    Attributes:
        values: [B, T, N] the log of each reading less the log of what the model expected, so
            −0.5 is about 60% of that. It is 0 where masked. For real values it is their
            difference, in standard deviations of the sensor.
    """

    stream: Stream
    values: Tensor


class Head(nn.Module, ABC):
    """Turns any model's residuals into scores. It keeps a `Detector`'s promises about state.

    A subclass takes the site and then keyword-only options, and is registered under the entry
    point group `pedtwin.heads`. Whatever it fits goes in parameters and buffers.
    """

    abilities: frozenset[Ability] = frozenset()
    """Any of evidence, attribution and gradients. The forecast and the flows stay the model's."""
    warmup_hours: int = 0
    """The hours of residuals after which its initial state has been forgotten."""
    threshold_rule: str | None = None
    """The choice of `threshold=` that suits its scores, if the model's would not."""

    def __init__(self, site: Site) -> None:
        super().__init__()
        self.site = site

    def fit(self, past: Sequence[Residuals]) -> None:
        """Fit on the unbroken blocks of the training split, and then the validation split."""

    def initial_state(self, n_streams: int) -> State:
        """Return the state before any hour has been seen."""
        return {}

    @abstractmethod
    def score(self, residuals: Residuals, state: State) -> tuple[Scores, State]:
        """Score every hour from `state`, and return the state after the last."""


class Headed(Detector):
    """A trained `model` under the head that `choice` names, with that head's options."""

    offset: Tensor

    def __init__(self, model: Detector, choice: Mapping[str, Any]) -> None:
        super().__init__(model.site)
        options = dict(choice)
        name = str(options.pop("name", ""))
        cls = HEADS.load(name)
        options = check_keywords(cls, options, "head")
        if Ability.FORECAST not in model.abilities and not model.has_residuals:
            raise ConfigError(
                f"{type(model).__name__} gives neither a forecast nor signed residuals, so "
                f"head={name} has nothing to score; use head={NATIVE}"
            )
        self.choice, self.model = {"name": name, **options}, model
        self.head: Head = cls(model.site, **options)
        self.transform = Transform.of(model.site)
        self.register_buffer("offset", torch.ones(model.site.n_sensors))
        self.hparams.update(model.hparams)

        self.abilities = self.head.abilities | (model.abilities & {Ability.FORECAST, Ability.FLOWS})
        if Ability.GRADIENTS not in model.abilities:
            self.abilities -= {Ability.GRADIENTS}
        self.warmup_hours = model.warmup_hours + self.head.warmup_hours
        self.threshold_rule = self.head.threshold_rule or model.threshold_rule

    def save_hyperparameters(self, *args: Any, **kwargs: Any) -> None:
        """Keep none of its own: a checkpoint holds the model's options, and the head's apart."""

    @torch.no_grad()
    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        """Fit the head. The model stays as it is."""
        self.offset.copy_(self.transform.offset(Stream.concatenate(train)))
        lead_in = self.model.warmup_hours
        past = [self._after(block, min(lead_in, block.n_hours // 2)) for block in train]
        past.append(self._after(validation.hours(self.head.warmup_hours, None), lead_in))
        self.head.fit(past)

    def initial_state(self, n_streams: int) -> State:
        return _joined(self.model.initial_state(n_streams), self.head.initial_state(n_streams))

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        of_model, of_head = _parted(state)
        residuals, forecast, of_model = self._residuals(stream, of_model)
        scores, of_head = self.head.score(residuals, of_head)
        return replace(scores, forecast=forecast), _joined(of_model, of_head)

    def flows(self, state: State) -> Tensor:
        return self.model.flows(_parted(state)[0])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.model.on_save_checkpoint(checkpoint)
        checkpoint[KEY][HEAD] = self.choice

    def _residuals(self, stream: Stream, state: State) -> tuple[Residuals, Forecast | None, State]:
        forecast = None
        if Ability.FORECAST in self.model.abilities:
            scores, state = self.model.score(stream, state)
            forecast = scores.forecast
            assert forecast is not None
            values = self.transform.residual(stream.counts, forecast.mean, self.offset)
        else:
            values, state = self.model.signed_residuals(stream, state)
        values = values.clamp(-_MAX_RESIDUAL, _MAX_RESIDUAL).masked_fill(~stream.mask, 0)
        return Residuals(stream, values), forecast, state

    def _after(self, stream: Stream, lead_in: int) -> Residuals:
        """Return the residuals of `stream`, less the `lead_in` hours in which the model is cold."""
        state, parts = self.model.initial_state(1), []
        for week in stream.chunks(WEEK_HOURS):
            residuals, _, state = self._residuals(week, state)
            parts.append(residuals)
        return Residuals.concatenate(parts).hours(lead_in, None)


def under_head(detector: Detector, choice: Mapping[str, Any]) -> Detector:
    """Return the model of `detector` under `choice`: `detector` itself, if it is so already.

    Any other head that this returns is not fitted yet.
    """
    model = detector.model if isinstance(detector, Headed) else detector
    if choice.get("name") == NATIVE:
        if extra := sorted(choice.keys() - {"name"}):
            raise ConfigError(f"Unknown option 'head.{extra[0]}'; head={NATIVE} has none")
        return model
    headed = Headed(model, choice)
    return detector if isinstance(detector, Headed) and detector.choice == headed.choice else headed


def fitted_under(detector: Detector, choice: Mapping[str, Any], city: City) -> Detector:
    """Return the same for a trained `detector`, with a new head fitted on `city`."""
    headed = under_head(detector, choice)
    if isinstance(headed, Headed) and headed is not detector:
        validation = city.window(city.splits.validation, headed.warmup_hours)
        with console.status("Fitting the head"):
            headed.eval().fit_score(city.training_streams(), validation)
    return headed


def model_weights(checkpoint: Mapping[str, Any]) -> State:
    """Return the weights in a checkpoint, less those of any head."""
    weights = dict(checkpoint["state_dict"])
    return _parted(weights)[0] if HEAD in checkpoint[KEY] else weights


def _joined(of_model: State, of_head: State) -> State:
    state = {_OF_MODEL + key: value for key, value in of_model.items()}
    return state | {_OF_HEAD + key: value for key, value in of_head.items()}


def _parted(state: State) -> tuple[State, State]:
    def under(prefix: str) -> State:
        return {key.removeprefix(prefix): x for key, x in state.items() if key.startswith(prefix)}

    return under(_OF_MODEL), under(_OF_HEAD)
