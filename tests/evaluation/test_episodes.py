from dataclasses import replace

import numpy as np
import pytest
import torch

from pedtwin.conformal import AdaptiveConformal
from pedtwin.data import Stream
from pedtwin.data.splits import Span
from pedtwin.detector import Deployment, Scores
from pedtwin.engine.overrides import compose
from pedtwin.errors import ConfigError, PedtwinError
from pedtwin.evaluation.episodes import run_episodes
from pedtwin.evaluation.plan import AttackSettings, plan_attacks
from pedtwin.findings.record import judged_scores
from tests.support import data_for, fitted, score, stream_of


def plan_of(city, *overrides):
    return plan_attacks(city, AttackSettings(**compose("train", overrides)["attack"]))


def test_default_attacks(city):
    names = [attack.name for attack in plan_of(city, "attack.onsets=1").attacks]
    assert names == ["none", "replay_24", "replay_168", "ramp_30d", "scale_0.6", "scale_0.8"]


@pytest.mark.slow
def test_episodes_are_seeded_and_lie_inside_the_test_split(city):
    episodes = plan_of(city).episodes
    assert plan_of(city, "attack.onsets=50", "seed=3", "model=pca").episodes == episodes[:50]
    assert plan_of(city, "attack.onsets=50", "attack.seed=1").episodes != episodes[:50]
    test = city.splits.test
    assert all(test.start <= e.span.start and e.span.stop <= test.stop for e in episodes)
    assert {(len(e.span), len(set(e.sensors))) for e in episodes} == {(168, 5)}
    assert len({e.span.start for e in episodes}) > 100


@pytest.mark.parametrize("key", ["attack.kappa", "attack.horizon"])
def test_a_plan_that_does_not_fit_the_city_is_refused(city, key):
    with pytest.raises(ConfigError, match=f"lower {key}"):
        plan_of(city, f"{key}=999")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["twin", "cusum"])
def test_branching_equals_replaying_each_attacked_history_from_the_start(city, name):
    detector = fitted(name, city)
    data, splits = data_for(detector, city), city.splits
    plan = plan_of(
        city, "attack.onsets=10", "attack.horizon=40", "attack.families.replay=null",
        "attack.families.ramp=null", "attack.families.scale.factor=0.3",
    )  # fmt: skip

    def judge(histories):
        """Yield each history's calibrated rule, and its scores in the test split."""
        test_hours = len(splits.test)
        for scores in judged_scores(score(detector, histories), histories):
            calibration = scores[-test_hours - len(splits.calibration) : -test_hours]
            rule = AdaptiveConformal(alpha=0.1, step=0.02, buffer=100).calibrate(calibration)
            yield rule, scores[-test_hours:]

    def after(episode):
        return city.stream(Span(episode.span.stop, splits.test.stop))

    ((rule, clean),) = judge(Stream.concatenate(list(data.replay(splits.test.stop))))
    outcomes = run_episodes(detector, data, plan, rule, clean)
    for attack in plan.attacks:
        # Each history goes on to the end of the split, so that all are scored in one batch.
        histories = [
            Stream.concatenate([*data.replay(e.span.start), attack.apply(city, e), after(e)])
            for e in plan.episodes
        ]
        found = zip(judge(Stream.stack(histories)), outcomes[attack.name].alarms, strict=True)
        for episode, ((rule, scores), alarms) in zip(plan.episodes, found, strict=True):
            hours = scores[: episode.span.stop - splits.test.start]
            np.testing.assert_equal(alarms, rule.run(hours).raised[-40:])
    assert np.isinf(outcomes["none"].attributable_delays).all()
    assert np.isfinite(outcomes["scale_0.3"].attributable_delays).any()


def test_no_state_crosses_the_excluded_block(city):
    detector = fitted("ewma", city)
    before_test = Span(city.splits.test.start - 30, city.splits.test.start)
    splits = replace(city.splits, excluded=before_test)
    data, deployment = data_for(detector, replace(city, splits=splits)), Deployment(detector)
    scores = Scores.concatenate([deployment.feed(part) for part in data.replay(splits.test.stop)])
    afresh = score(detector, city.stream(splits.test)).score
    torch.testing.assert_close(scores.score[:, -len(splits.test) :], afresh)


def test_an_hour_with_no_readings_is_not_judged_and_a_broken_score_is_an_error():
    stream = stream_of(torch.ones(2, 2), torch.tensor([[False, False], [True, False]]))
    np.testing.assert_equal(judged_scores(Scores(torch.ones(1, 2)), stream), [[np.nan, 1]])
    with pytest.raises(PedtwinError, match="not finite"):
        judged_scores(Scores(torch.full((1, 2), torch.nan)), stream)
