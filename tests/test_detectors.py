"""What every registered detector must do."""

import inspect
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from pedtwin.checkpoint import load_detector, save_detector
from pedtwin.data import Stream
from pedtwin.detector import Ability, Scores
from pedtwin.registry import DETECTORS
from pedtwin.runs.launch import compose
from tests.support import fitted, score

CLOSE = {"rtol": 1e-4, "atol": 1e-4}


@pytest.fixture(scope="module", params=DETECTORS.names())
def name(request):
    return request.param


@pytest.fixture(scope="module")
def detector(name, city):
    return fitted(name, city)


@pytest.fixture(scope="module")
def stream(city):
    stream = city.stream(city.splits.test).hours(0, 200)
    mask = stream.mask & (torch.rand(1, 200, 7, generator=torch.Generator().manual_seed(0)) > 0.1)
    mask[:, 50] = False
    return replace(stream, mask=mask)


def test_the_future_changes_no_score_and_the_present_no_forecast(detector, stream):
    counts = stream.counts.clone()
    counts[:, 180:] = 3 * counts[:, 180:] + 7
    before, after = score(detector, stream), score(detector, replace(stream, counts=counts))
    assert_close(after.score[:, :180], before.score[:, :180], **CLOSE)
    if before.forecast:
        assert_close(after.forecast.mean[:, :181], before.forecast.mean[:, :181], **CLOSE)


@torch.no_grad()
def test_chunking_changes_nothing_and_no_state_is_written_to(detector, stream):
    state, parts = detector.initial_state(1), []
    for start, stop in [(0, 1), (1, 2), (2, 39), (39, 200)]:
        given, kept = state, {key: value.clone() for key, value in state.items()}
        scores, state = detector.score(stream.hours(start, stop), given)
        assert_close(given, kept, rtol=0, atol=0)
        parts.append(scores)
    assert_close(Scores.concatenate(parts).score, score(detector, stream).score, **CLOSE)


def test_other_streams_in_a_batch_change_nothing(detector, stream, city):
    other = city.stream(city.splits.train).hours(5, 205)
    together = score(detector, Stream.stack([other, stream])).score
    alone = torch.cat([score(detector, other).score, score(detector, stream).score])
    assert_close(together, alone, **CLOSE)


def test_masked_values_change_nothing(detector, stream):
    poisoned = replace(stream, counts=stream.counts.where(stream.mask, torch.nan))
    assert_close(score(detector, poisoned).score, score(detector, stream).score)


def test_saving_and_loading_preserves_scores(detector, stream, tmp_path):
    save_detector(detector, tmp_path / "model.ckpt")
    loaded = load_detector(tmp_path / "model.ckpt")
    assert torch.equal(score(loaded, stream).score, score(detector, stream).score)


def test_the_same_seed_gives_the_same_scores(name, detector, stream, city):
    assert torch.equal(score(fitted(name, city), stream).score, score(detector, stream).score)


def test_dead_and_constant_counters_keep_scores_finite(name, stream, city):
    counts = city.counts.copy()
    counts[:, 0], counts[:, 1], counts[10:, 2] = 0, 12, np.nan
    broken = replace(city, counts=counts)
    detector = fitted(name, broken)
    assert score(detector, broken.stream(city.splits.test)).score.isfinite().all()
    assert score(detector, stream).score.isfinite().all()


def test_it_offers_what_it_declares(detector, stream, city):
    counts = stream.counts[:, :30].clone().requires_grad_()
    stream = replace(stream.hours(0, 30), counts=counts)
    scores, state = detector.score(stream, detector.initial_state(1))
    assert (scores.forecast is not None) == (Ability.FORECAST in detector.abilities)
    assert (scores.evidence is not None) == (Ability.EVIDENCE in detector.abilities)
    if scores.evidence is not None:
        assert not scores.evidence[~stream.mask].any()
    if Ability.GRADIENTS in detector.abilities:
        (gradient,) = torch.autograd.grad(scores.score.sum(), counts)
        assert gradient.isfinite().all()
        assert gradient.any()
    if Ability.FLOWS in detector.abilities:
        assert detector.flows(state).shape == (1, city.site.graph.n_segments)


def test_no_tensor_is_made_on_the_default_device(detector, stream):
    # Such a tensor would be on the CPU while the detector is on a GPU. Here it lands on "meta".
    expected = score(detector, stream).score
    with torch.device("meta"):
        assert_close(score(detector, stream).score, expected)


def test_the_config_and_the_class_have_the_same_defaults(name):
    parameters = inspect.signature(DETECTORS.load(name)).parameters
    defaults = {key: p.default for key, p in parameters.items() if key != "site"}
    assert compose("train", [f"model={name}"])["model"] == {"name": name, **defaults}
