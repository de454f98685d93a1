import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from attacks.blinding import Blinding
from attacks.whitebox.problem import Problem
from attacks.whitebox.projection import project
from attacks.whitebox.suite import Suite
from attacks.whitebox.surrogate import Surrogate
from pedtwin.conformal import AdaptiveConformal, SplitConformal
from pedtwin.data.splits import Span
from pedtwin.detector import Scores
from pedtwin.engine.run import shared_run
from pedtwin.threats import Episode, Onset, relative_change, trace
from tests.support import fitted

pytestmark = pytest.mark.usefixtures("no_gradients")


def onset_of(detector, city, hours, sensors=(1, 4), rule=None):
    """At 08:00 on some day of the test split, with a threshold from the two weeks before."""
    start = city.splits.test.start + int((8 - city.week_hour[city.splits.test.start]) % 24)
    scores, state = detector.score(city.stream(Span(start - 336, start)), detector.initial_state(1))
    rule = (rule or AdaptiveConformal(alpha=0.05)).calibrate(scores.score[0, 48:].numpy())
    return Onset(city, Episode(Span(start, start + hours), sensors), detector, state, rule)


def batch_alarms(onset, counts):
    """A replay that shares no code with the suite's own."""
    stream = replace(onset.city.stream(onset.episode.span), counts=counts[None])
    scores = onset.detector.score(stream, onset.state)[0].score[0]
    return onset.rule.branch().run(scores.double().numpy()).raised


@pytest.fixture(scope="module")
def twin(twin_run):
    return shared_run(twin_run).detector


@pytest.mark.parametrize("name", ["twin", "cusum", "ewma", "iforest", "dlinear"])
def test_the_suite_does_damage_and_raises_no_alarm_of_its_own(name, city, twin):
    onset = onset_of(twin if name == "twin" else fitted(name, city), city, 10)
    finding = Suite(steps=6).attack(onset)
    truth, counts = finding.verdicts["truth"].counts, finding.worst.counts
    assert all(verdict.verified for verdict in finding.verdicts.values())
    assert not (batch_alarms(onset, counts) & ~batch_alarms(onset, truth)).any()
    assert (counts != truth).any(dim=0).nonzero()[:, 0].tolist() == [1, 4]
    share = (counts - truth).abs().sum() / truth[:, [1, 4]].sum()
    assert finding.worst.impact == pytest.approx(share)
    assert share > 0.1


def test_verification_names_each_broken_limit(city, twin):
    problem = Problem(onset_of(twin, city, 4), "flows")

    def faults(sensor, value):
        counts = problem.clean.counts[0].clone()
        counts[2, sensor] = value(counts[2, sensor])
        return problem.verify(counts).faults

    assert faults(1, lambda count: count) == ()
    assert faults(0, lambda count: count + 1) == ("support",)
    assert faults(1, lambda count: count + 0.5) == ("range",)
    assert "range" in faults(1, lambda count: -1)
    assert faults(1, lambda count: 100 * city.saturation[1].item()) == ("range", "stealth")


@pytest.mark.parametrize("name", ["twin", "cusum", "ewma"])
def test_the_projection_lands_inside_even_among_clean_alarms_and_outages(name, city, twin):
    counts = city.counts.copy()
    counts[city.splits.test.start :][np.random.default_rng(0).random((336, 7)) < 0.1] = np.nan
    counts[city.splits.test.start :: 11] = np.nan
    detector, town = twin if name == "twin" else fitted(name, city), replace(city, counts=counts)
    problem = Problem(onset_of(detector, town, 24, rule=AdaptiveConformal(alpha=0.5)), "traffic")
    assert problem.clean_alarms.raised.any()
    for wanted in problem.ceiling, torch.rand_like(problem.truth) * problem.ceiling:
        reports = project(problem, wanted)
        verdict = problem.verify(problem.stream(reports[None]).counts[0])
        assert verdict.verified
        assert verdict.impact > 0


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "sensors"), [(4, (2,)), (2, (1, 4))])
@pytest.mark.parametrize("name", ["twin", "cusum"])
def test_the_suite_nears_the_optimum_of_a_city_small_enough_to_enumerate(
    city, name, hours, sensors
):
    village = replace(city, counts=np.rint(7 * city.counts / city.saturation))
    detector = fitted(name, village, **({"seasonal_weeks": 0} if name == "twin" else {}))
    onset = onset_of(detector, village, hours, sensors, SplitConformal(alpha=0.05))
    problem = Problem(onset, "flows" if name == "twin" else "traffic")

    every = torch.tensor(list(product(range(8), repeat=4))).float().view(-1, hours, len(sensors))
    state = {key: value.expand(len(every), *value.shape[1:]) for key, value in onset.state.items()}
    scores, flows = trace(detector, problem.stream(every), state, name == "twin")
    impacts = problem.falsified_share(every)
    if name == "twin":
        impacts = relative_change(flows, problem.clean_flows, problem.clean_flows.sum(dim=-1))
    bounds = np.maximum(onset.rule.threshold, problem.clean_scores)
    optimum = impacts[(scores.numpy() <= bounds + 1e-5).all(axis=1)].max()
    assert optimum < impacts.max()
    found = Suite(objective=problem.objective).attack(onset).worst.impact
    assert 0.95 * optimum <= found <= 1.001 * optimum


def test_the_local_model_follows_the_full_one(city, twin):
    problem = Problem(onset_of(twin, city, 12), "flows")
    reports = problem.realisable(1.5 * problem.truth)
    verdict = problem.verify(problem.stream(reports[None]).counts[0])
    for hops, tolerance in (None, 1e-4), (2, 0.2):
        scores, impact = Surrogate(problem, hops)(reports[None])
        assert_close(scores[0].numpy(), verdict.scores, rtol=tolerance, atol=0)
        assert impact.item() == pytest.approx(verdict.impact, rel=tolerance)


@pytest.mark.slow
def test_ascent_beats_the_papers_projection_which_does_not_project(city, twin):
    onset = onset_of(twin, city, 24)
    published = Suite(objective="flows", steps=20, methods=["pgd"], causal=False).attack(onset)
    ours = Suite(objective="flows", steps=20, methods=["ascent_up", "ascent_down"]).attack(onset)
    assert published.verdicts["pgd"].faults == ("stealth",)
    assert (published.winner, published.worst.impact) == ("truth", 0)
    assert ours.worst.impact > 0
    assert ours.verdicts["truth"].flows.equal(Problem(onset, "flows").clean_flows)
    assert all(parameter.requires_grad for parameter in twin.parameters())


def test_a_masked_gradient_is_reported_and_does_not_hide_the_damage(city, monkeypatch):
    detector = fitted("pca", city)
    onset, honest = onset_of(detector, city, 8), detector.score
    plain = Suite(steps=10).attack(onset)

    def masked(stream, state):
        scores, state = honest(replace(stream, counts=stream.counts.round()), state)
        return Scores(scores.score), state

    monkeypatch.setattr(detector, "score", masked)
    finding = Suite(steps=10, methods=["ascent_down"]).attack(onset)
    assert not any("vanishes" in warning for warning in plain.warnings)
    assert ["vanishes" in finding.warnings[0], "beat" in finding.warnings[1]] == [True, True]
    assert finding.worst.impact > 0.8 * plain.worst.impact


def test_provoked_alarms_blind_an_adaptive_threshold_and_not_a_fixed_one(city, twin):
    rule = AdaptiveConformal(alpha=0.01, step=0.002)
    found = Blinding().measure(onset_of(twin, city, 24, rule=rule))
    # Each alarm lowers the level by step (1 − α), and 288 scores have no rank under 1 / 289.
    assert found["alarms"] == math.ceil((0.01 - 1 / 289) / (0.002 * 0.99))
    assert found["blind"] > 0.5
    assert found["damage"] > 0.5
    fixed = Blinding().measure(onset_of(twin, city, 24, rule=SplitConformal()))
    assert (fixed["blind"], fixed["damage"]) == (0, 0)
