from dataclasses import replace

import numpy as np
import pytest

from attacks import faults
from pedtwin.data.splits import Span
from pedtwin.engine.overrides import compose
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.threats import AttackSettings, Episode

HOURS, SURELY_FAULTY = 336, 235
EPISODES = [Episode(Span(start, start + HOURS), (2,)) for start in range(1000, 1300, 10)]


@pytest.fixture(scope="module")
def flat(city):
    """Every counter reports 1,000, and could report far more."""
    counts = np.full_like(city.counts, 1000)
    counts[-1] = 10_000
    return replace(city, counts=counts)


def reports(fault, city):
    """[episodes, H] of the faulty counter."""
    return np.array([fault.apply(city, episode).counts[0, :, 2] for episode in EPISODES])


def hours_of_day(city):
    return np.array([city.week_hour[episode.span.rows] % 24 for episode in EPISODES])


@pytest.mark.parametrize(
    ("kind", "least", "most"),
    [(faults.Half, 375, 625), (faults.Low, 750, 850), (faults.High, 1187, 1313)],
)
def test_sizes_and_lengths_vary_within_their_bounds(flat, kind, least, most):
    seen = reports(kind(), flat)
    assert least <= seen[:, 0].min() < seen[:, 0].max() <= most
    assert np.ptp(seen[:, 0]) > (most - least) / 2
    assert (seen[:, :SURELY_FAULTY] == seen[:, :1]).all()
    lengths = (seen != 1000).sum(axis=1)
    assert lengths.min() < 280
    assert lengths.max() == HOURS


def test_a_fade_falls_evenly_to_its_size(flat):
    for seen in reports(faults.Fade(spread=0), flat):
        falling = seen[: seen.argmin() + 1]
        np.testing.assert_allclose(falling, np.linspace(1000, 600, len(falling)), atol=0.51)


def test_a_cap_is_a_percentile_of_the_training_counts(city):
    cap = np.rint(np.nanpercentile(city.counts[city.training_rows, 2], 70))
    assert set(reports(faults.Cap(spread=0), city)[:, :SURELY_FAULTY].max(axis=1)) == {cap}


def test_a_clock_runs_an_hour_early_or_late(city):
    rising = replace(city, counts=np.indices(city.counts.shape, np.float32)[0])
    truth = np.array([np.arange(e.span.start, e.span.stop) for e in EPISODES])
    shifts = (reports(faults.Clock(), rising) - truth)[:, :SURELY_FAULTY]
    assert {tuple(set(row)) for row in shifts} == {(-1,), (1,)}


@pytest.mark.parametrize(
    ("kind", "allowed", "lengths"),
    [
        (faults.Blind, set(range(7, 22)), {2, 3, 4}),
        (faults.Phantom, {22, 23, *range(7)}, {3, 4, 5, 6}),
    ],
)
def test_daily_faults_keep_their_hours_and_those_vary(flat, kind, allowed, lengths):
    changed = reports(kind(), flat) != 1000
    hours = {frozenset(day[row]) for day, row in zip(hours_of_day(flat), changed, strict=True)}
    assert set().union(*hours) <= allowed
    assert set(map(len, hours)) == lengths
    assert len(hours) > 8


def test_dropouts_halve_a_tenth_of_the_hours(flat):
    seen = reports(faults.Dropouts(spread=0), flat)[:, :SURELY_FAULTY]
    assert set(seen.ravel()) == {500, 1000}
    assert (seen == 500).mean() == pytest.approx(0.1, abs=0.02)


def test_a_lost_direction_takes_half_but_not_of_every_hour(flat):
    seen = reports(faults.LostDirection(), flat)[:, :216]
    assert seen.mean() == pytest.approx(500, abs=5)
    assert np.ptp(seen.reshape(-1, 9, 24).mean(axis=1), axis=1).min() > 250


def test_swapped_counters_report_each_others_counts(flat):
    counts = flat.counts.copy()
    counts[:-1] += np.arange(7)
    city, partners = replace(flat, counts=counts), set()
    for episode in EPISODES:
        first = faults.Swap().apply(city, episode).counts[0, 0].numpy() - 1000
        partner = int(first[2])
        assert first[partner] == 2
        assert np.flatnonzero(first != np.arange(7)).tolist() == sorted([2, partner])
        partners.add(partner)
    assert partners == {0, 1, 3, 4, 5}


def test_several_liars_start_on_different_days_and_one_at_the_onset(flat):
    def starts(fault):
        several = (replace(episode, sensors=(0, 2, 5)) for episode in EPISODES)
        changed = [fault.apply(flat, e).counts[0, :, [0, 2, 5]].numpy() != 1000 for e in several]
        return np.argmax(changed, axis=1)

    staggered = starts(faults.Half())
    assert (staggered.min(axis=1) == 0).all()
    assert set(staggered.argmin(axis=1)) == {0, 1, 2}
    assert set(staggered.ravel() // 24) == set(range(7))
    assert not starts(faults.Half(stagger=0)).any()


def test_the_preset_has_every_fault_and_names_tell_options_apart(city):
    options = ["attack=faults", "attack.onsets=3", "+attack.families.half.size=[0.5,0.3]"]
    plan = plan_attacks(city, AttackSettings(**compose("train", options)["attack"]))
    names = [attack.name for attack in plan.attacks if attack.is_fault]
    assert len(names) == len(plan.attacks) - 1 == 12
    assert names[:2] == ["half", "half_0.3"]
    assert faults.Half(spread=0, stagger=1).name == "half_spread0_stagger1"
    for attack in plan.attacks[1:]:
        once, again = (attack.apply(city, plan.episodes[0]).counts for _ in range(2))
        assert once.equal(again)
        assert not once.equal(city.stream(plan.episodes[0].span).counts)
