"""The checks that every detector must pass. A plugin's own tests call `check_detector`."""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch.testing import assert_close

from pedtwin._core.registry import DETECTORS
from pedtwin.api import demo_city
from pedtwin.checkpoint import (
    build_detector,
    read_checkpoint,
    restore,
    save_detector,
)
from pedtwin.data import WEEK_HOURS, City, CityDataModule, Stream
from pedtwin.data.splits import Span
from pedtwin.detector import Ability, Detector, Scores, State
from pedtwin.engine.trainers import quiet_lightning, seeded
from pedtwin.errors import first_line
from pedtwin.evaluation.sections import chosen
from pedtwin.heads import fitted_under

__all__ = ["check_detector"]

_HOURS = 60
_TRAINING_STEPS = 3


def check_detector(name: str | type[Detector], **options: Any) -> None:
    """Fit a detector, by class or registered name, briefly on a simulated city, and check it.

    Args:
        options: The detector's. With `head`, it is checked under that head: that tests a new head,
            or a detector's signed residuals.

    Raises:
        AssertionError: With a line for each broken promise.
    """
    cls = DETECTORS.load(name) if isinstance(name, str) else name
    head = chosen("head", options.pop("head", None))
    subject = _Subject(cls, options, _city(), head)
    failures = []
    for promise, check in _CHECKS.items():
        try:
            check(subject)
        except AssertionError as error:
            failures.append(f"- {promise} ({first_line(error)})")
    if failures:
        raise AssertionError(
            "\n".join([f"{getattr(name, '__name__', name)} breaks these promises:", *failures])
        )


@cache
def _city() -> City:
    return demo_city(blocks=4, counters=7, weeks=5)


@dataclass(frozen=True)
class _Subject:
    """The detector under test, with the hours on which it is tested and the state before them."""

    cls: type[Detector]
    options: dict[str, Any]
    city: City
    head: dict[str, Any]

    @cached_property
    def detector(self) -> Detector:
        return self.fit(self.city)

    @cached_property
    def history(self) -> Stream:
        return self.city.stream(Span(0, self.city.splits.test.start))

    @cached_property
    def stream(self) -> Stream:
        """Test hours with scattered outages, and one hour in which no counter reports."""
        stream = self.city.stream(self.city.splits.test).hours(0, _HOURS)
        up = np.random.default_rng(0).random(stream.mask.shape) > 0.1
        up[:, 20] = False
        return replace(stream, mask=stream.mask & torch.from_numpy(up))

    @cached_property
    @torch.no_grad()
    def state(self) -> State:
        lead_in = self.history.hours(-max(self.detector.warmup_hours, WEEK_HOURS), None)
        return self.detector.score(lead_in, self.detector.initial_state(1))[1]

    @cached_property
    def expected(self) -> Scores:
        """Its scores of `stream`, with which most checks compare."""
        return self.score(self.stream)

    @torch.no_grad()
    def score(self, stream: Stream, detector: Detector | None = None) -> Scores:
        return (detector or self.detector).score(stream, _copy(self.state))[0]

    def fit(self, city: City) -> Detector:
        with seeded(0), quiet_lightning(), warnings.catch_warnings(action="ignore"):
            detector = build_detector(self.cls, city.site, self.options)
            Trainer(
                accelerator="cpu",
                plugins=[LightningEnvironment()],
                barebones=True,
                max_epochs=2,
                check_val_every_n_epoch=2,
                limit_train_batches=_TRAINING_STEPS,
            ).fit(detector, CityDataModule(city))
            return fitted_under(detector, self.head, city)


def _same(found: Any, expected: Any) -> None:
    assert_close(found, expected, rtol=1e-3, atol=1e-4)


def _copy(state: State) -> State:
    return {key: value.clone() for key, value in state.items()}


def _is_causal(subject: _Subject) -> None:
    counts, now = subject.stream.counts.clone(), _HOURS // 2
    counts[:, now:] = 3 * counts[:, now:] + 7
    before, after = subject.expected, subject.score(replace(subject.stream, counts=counts))
    _same(after.score[:, :now], before.score[:, :now])
    if before.forecast and after.forecast:
        _same(after.forecast.mean[:, : now + 1], before.forecast.mean[:, : now + 1])


@torch.no_grad()
def _ignores_chunking(subject: _Subject) -> None:
    state, parts = _copy(subject.state), []
    for start, stop in pairwise([0, 1, 2, 27, _HOURS]):
        scores, state = subject.detector.score(subject.stream.hours(start, stop), state)
        parts.append(scores.score)
    _same(torch.cat(parts, dim=1), subject.expected.score)


@torch.no_grad()
def _keeps_its_state(subject: _Subject) -> None:
    state = _copy(subject.state)
    subject.detector.score(subject.stream, state)
    assert_close(state, subject.state, rtol=0, atol=0)


@torch.no_grad()
def _ignores_companions(subject: _Subject) -> None:
    detector, other = subject.detector, subject.history.hours(5, 5 + _HOURS)
    fresh = detector.initial_state(1)
    states = {key: torch.cat([fresh[key], subject.state[key]]) for key in fresh}
    together = detector.score(Stream.stack([other, subject.stream]), states)[0].score
    alone = detector.score(other, fresh)[0].score, subject.expected.score
    _same(together, torch.cat(alone))


def _ignores_masked_values(subject: _Subject) -> None:
    stream = subject.stream
    altered = replace(stream)
    # Past the guard in `Stream`: a detector that reads these zeros as counts is wrong too.
    altered.counts.masked_fill_(~stream.mask, 4321)
    _same(subject.score(altered).score, subject.expected.score)


def _survives_saving(subject: _Subject) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.ckpt")
        save_detector(subject.detector, path)
        loaded = restore(read_checkpoint(path), str(path), subject.cls)
    _same(subject.score(subject.stream, loaded).score, subject.expected.score)


def _follows_its_seed(subject: _Subject) -> None:
    again = subject.fit(subject.city)
    _same(subject.score(subject.stream, again).score, subject.expected.score)


@torch.no_grad()
def _finite_on(detector: Detector, stream: Stream) -> bool:
    return bool(detector.score(stream, detector.initial_state(1))[0].score.isfinite().all())


def _stays_finite(subject: _Subject) -> None:
    counts = subject.city.counts.copy()
    counts[:, 0], counts[:, 1], counts[10:, 2] = 0, 12, np.nan
    broken = replace(subject.city, counts=counts)
    detectors = subject.detector, subject.fit(broken)
    streams = subject.stream, broken.stream(broken.splits.test)
    if not all(_finite_on(detector, stream) for detector in detectors for stream in streams):
        raise AssertionError("a score is NaN or infinite")


def _has_flows(detector: Detector, state: State) -> bool:
    try:
        detector.flows(state)
    except NotImplementedError:
        return False
    return True


def _offers_what_it_declares(subject: _Subject) -> None:
    detector, counts = subject.detector, subject.stream.counts.clone().requires_grad_()
    wants_gradient = Ability.GRADIENTS in detector.abilities
    with torch.set_grad_enabled(wants_gradient):
        scores, state = detector.score(replace(subject.stream, counts=counts), _copy(subject.state))
    offered = {
        Ability.FORECAST: scores.forecast is not None,
        Ability.EVIDENCE: scores.evidence is not None,
        Ability.ATTRIBUTION: scores.attribution is not None,
        Ability.GRADIENTS: wants_gradient and scores.score.requires_grad,
        Ability.FLOWS: _has_flows(detector, state),
    }
    if offered[Ability.GRADIENTS]:
        (gradient,) = torch.autograd.grad(scores.score.sum(), counts)
        offered[Ability.GRADIENTS] = bool(gradient.isfinite().all() and gradient.any())
    if wrong := [a.value for a in Ability if offered[a] != (a in detector.abilities)]:
        raise AssertionError(f"not so for {', '.join(wrong)}")
    if scores.evidence is not None and scores.evidence[~subject.stream.mask].any():
        raise AssertionError("a masked counter has evidence")
    flows_shape = 1, detector.site.graph.n_segments
    if offered[Ability.FLOWS] and detector.flows(state).shape != flows_shape:
        raise AssertionError("flows are not [streams, segments]")


_CHECKS: dict[str, Callable[[_Subject], None]] = {
    "later data changes no score, and an hour's counts not its forecast": _is_causal,
    "chunking changes nothing": _ignores_chunking,
    "the state that it is given stays as it is": _keeps_its_state,
    "other streams in a batch change nothing": _ignores_companions,
    "masked values change nothing": _ignores_masked_values,
    "saving and loading preserves scores": _survives_saving,
    "the same seed gives the same scores": _follows_its_seed,
    "scores stay finite with a dead or constant counter": _stays_finite,
    "it offers what it declares": _offers_what_it_declares,
}
