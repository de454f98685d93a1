from dataclasses import replace

import numpy as np
import pytest
import torch

from attacks.parametric import Ramp, Replay, Scale
from pedtwin.data.splits import Span
from pedtwin.engine.overrides import compose
from pedtwin.evaluation.plan import AttackSettings, plan_attacks
from pedtwin.threats import Episode

EPISODE = Episode(Span(1400, 1460), (0,))


@pytest.fixture
def sawtooth(city):
    """Counts run from 0 to 83 and start again; their record is 200."""
    counts = np.indices(city.counts.shape, np.float32)[0] % 84
    counts[-1] = 200
    return replace(city, counts=counts)


def reported(attack, city):
    return attack.apply(city, EPISODE).counts[0, :, 0].tolist()


def test_replay_repeats_the_past_unless_it_has_no_recording(sawtooth):
    sawtooth.counts[1376] = np.nan
    assert reported(Replay(lag=24), sawtooth) == [1400 % 84] + [t % 84 for t in range(1377, 1436)]


def test_ramp_grows_to_its_share_of_the_interquartile_range(sawtooth):
    bias = np.array(reported(Ramp(days=1, size=2), sawtooth)) - np.arange(1400, 1460) % 84
    assert bias[[0, 6, 24, 59]].tolist() == [0, 21, 83, 83]


def test_scaling_rounds_and_saturates(sawtooth):
    expected = [min(round(2.6 * (t % 84)), 200) for t in range(1400, 1460)]
    assert reported(Scale(factor=2.6), sawtooth) == expected
    assert 200 in expected


def test_the_whole_grid_keeps_to_the_threat_model(city):
    settings = AttackSettings(**compose("train", ["attack=paper", "attack.onsets=8"])["attack"])
    plan = plan_attacks(city, settings)
    assert len(plan.attacks) == 1 + 2 + 9 + 4 + 2
    for attack in [*plan.attacks[1:], Ramp(days=1, size=-5)]:
        for episode in plan.episodes:
            clean, attacked = city.stream(episode.span), attack.apply(city, episode)
            changed = (attacked.counts != clean.counts).any(dim=1)[0].nonzero()[:, 0].tolist()
            assert changed
            assert set(changed) <= set(episode.sensors)
            assert torch.equal(attacked.mask, clean.mask)
            assert torch.equal(attacked.counts, attacked.counts.round().abs())
            assert (attacked.counts.numpy() <= np.nanmax(city.counts, axis=0)).all()
