"""A counter that lies must get the evidence."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from pedtwin._core.registry import DETECTORS
from pedtwin.components import Mahalanobis
from pedtwin.data import Stream
from pedtwin.detector import Ability
from tests.baselines.pretrained import small_options
from tests.support import fitted, score

pytestmark = pytest.mark.usefixtures("no_gradients")
# gpt4ts shares its scoring with gpt4ts_scratch, and its weights are slow to make.
BASELINES = [
    name
    for name in DETECTORS.names()
    if DETECTORS.load(name).__module__.startswith("baselines.")
    and ".controls." not in DETECTORS.load(name).__module__
    and name != "gpt4ts"
]


def test_only_dcdetector_has_no_evidence():
    without = [name for name in BASELINES if Ability.EVIDENCE not in DETECTORS.load(name).abilities]
    assert without == ["dcdetector"]


# rolling_cusum clips its residuals, so it needs more than three hours; it is tested below.
@pytest.mark.parametrize("name", sorted(set(BASELINES) - {"dcdetector", "rolling_cusum"}))
def test_the_liar_has_the_most_evidence(name, city, tmp_path):
    detector = fitted(name, city, **small_options(name, tmp_path))
    noon = 3 * 168 + int(np.argmax(city.week_hour[3 * 168 :] == 60))
    past = city.training_streams()[0].hours(max(noon - detector.warmup_hours, 0), noon + 3)
    state = detector.score(past.hours(None, -3), detector.initial_state(1))[1]
    # In stream i counter i lies, so grossly that untrained networks see it. The last is clean.
    clean = Stream.stack([past.hours(-3, None)] * 8)
    lies = replace(clean, counts=clean.counts * (1 + 1e6 * torch.eye(8, 7)[:, None]))
    states = {key: torch.cat([value] * 8) for key, value in state.items()}
    evidence = detector.score(lies, states)[0].evidence.sum(dim=1)
    assert clean.mask.all()
    if name == "dada":  # with random weights, its reconstructions may as well agree more
        evidence = (evidence - evidence[7]).abs()
    assert evidence[:7].argmax(dim=1).tolist() == list(range(7))


@pytest.mark.parametrize("liar", range(7))
@pytest.mark.parametrize(("ridge", "places"), [(None, 1), (0.1, 2)])
def test_rolling_cusum_names_the_liar_after_a_day(ridge, places, liar, city):
    # The regression may put first the counter that resembles the liar most.
    detector, (stream,) = fitted("rolling_cusum", city, ridge=ridge), city.training_streams()
    counts = stream.counts.clone()
    counts[:, -24:, liar] *= 0.5
    evidence = score(detector, replace(stream, counts=counts)).evidence[0, -1]
    assert liar in evidence.topk(places).indices


def test_a_contribution_is_the_fall_in_length_without_that_counter():
    residuals, norm = torch.randn(1, 500, 5) @ torch.randn(5, 5), Mahalanobis(5, floor=0.01)
    norm.fit(residuals, residuals.isfinite(), torch.ones(5))
    covariance = (norm.correlation * norm.scale * norm.scale[:, None]).double()

    def length(counters):
        kept = residuals[0, 0, counters].double()
        return float(kept @ torch.linalg.solve(covariance[counters][:, counters], kept))

    seen = [0, 1, 2, 3]
    expected = [length(seen) - length([i for i in seen if i != out]) for out in range(5)]
    found = norm.contributions(residuals[:, :1], (torch.arange(5) < 4)[None, None])
    assert found.flatten().tolist() == pytest.approx(expected, rel=1e-3, abs=1e-5)


def test_the_isolation_forests_evidence_adds_up_to_its_score(city):
    stream = city.stream(city.splits.validation)
    found, whole = score(fitted("iforest", city), stream), stream.mask.all(dim=-1)
    assert_close(2 ** (found.evidence.sum(dim=-1) - 1)[whole], found.score[whole])
