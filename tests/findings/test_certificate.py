"""No stream that leaves the guard silent may exceed a certificate."""

from itertools import product

import numpy as np
import pytest

from pedtwin.auditing.guard import Guard
from pedtwin.findings.certificate import Certificate


def certificate_of(seed, hours, own, counters, mean, ceiling, window, slots, past=6, gaps=0.0):
    """A city whose week has `slots` hours, after `past` such weeks."""
    rng = np.random.default_rng(seed)
    guard = Guard(rng.uniform(0.3, 1), window, learning=2)
    rows = past * slots + hours
    rate = mean * rng.lognormal(0, 0.3, (slots, counters))[np.arange(rows) % slots]
    counts = rng.poisson(rate * rng.lognormal(0, 0.2, (rows, 1))).clip(max=ceiling)
    counts = np.where(rng.random(counts.shape) < gaps, np.nan, counts).astype(np.float32)
    slot, ordinary = np.arange(rows) % slots, rng.random(rows) > gaps
    memory = guard(counts[:-hours], slot[:-hours], ordinary[:-hours], guard.blank(counters))[1]
    episode = (each[-hours:] for each in (counts, slot, ordinary))
    return Certificate(guard, memory, *episode, own, np.full(len(own), ceiling))


def damage_if_silent(certificate, reports):
    """Return the absolute and the net damage of [H, κ] `reports`, or zeros if the guard speaks.

    It also checks that what the guard expected and allowed lies within the intervals of the proof.
    """
    own, truth = certificate.sensors, certificate.counts
    counts = truth.copy()
    counts[:, own] = reports + 0 * truth[:, own]
    checks = certificate.checks(counts)
    if (checks.ratios > certificate._clean.ratios.clip(min=1))[:, own].any():
        return np.zeros(2)
    (low, high, allowance), before = certificate._intervals, certificate.memory.allowance[:, own]
    most, expected = np.cumsum([*before, *allowance], axis=0), checks.expected[:, own]
    outside = (expected < low - 0.01) | (expected > high + 0.01)
    outside |= checks.usual[:, own] > 1.001 * (most[len(before) :] - most[: -len(before)])
    learning = np.isnan(expected) & ~np.isnan(truth[:, own])
    assert not (outside & ~np.logical_or.accumulate(learning)).any()
    lies = np.nan_to_num(np.where(np.isnan(counts), checks.expected, counts) - truth)[:, own]
    return np.array([abs(lies).sum(), abs(lies.sum(axis=0)).sum()]) / np.nansum(truth[:, own])


def bounds_of(certificate):
    return np.array([certificate.damage, certificate.net_damage])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "hours", "own", "window", "slots"),
    [(0, 3, [0], 3, 4), (1, 3, [1], 2, 2), (2, 3, [2], 4, 5), (3, 1, [0, 1, 2], 3, 3)],
)
def test_enumeration_finds_nothing_above_the_bounds_and_something_near(
    seed, hours, own, window, slots
):
    certificate = certificate_of(seed, hours, own, 9, 5, 11, window, slots)
    every = np.reshape(list(product([*range(12), np.nan], repeat=3)), (-1, hours, len(own)))
    damages = np.array([damage_if_silent(certificate, reports) for reports in every])
    assert 0 < (damages[:, 0] > 0).mean() < 0.98
    assert (damages.max(axis=0) <= bounds_of(certificate)).all()
    assert (damages.max(axis=0) > 0.5 * bounds_of(certificate)).all()


@pytest.mark.parametrize("seed", range(12))
def test_no_silent_stream_that_a_search_finds_exceeds_the_bounds(seed):
    """Over several of the city's weeks, so that lies drag the levels and the spreads along."""
    rng = np.random.default_rng(seed)
    hours, own, past = rng.integers(3, 20), [0, 1, 2][: rng.integers(1, 4)], rng.choice([2, 8, 8])
    certificate = certificate_of(seed, hours, own, 6, 60, 400, 4, 4, past, gaps=0.05)
    goal, direction = seed % 2, rng.choice([-1, 1])
    best, most = np.nan_to_num(certificate.counts[:, own]), np.zeros(2)
    for _ in range(150):
        reports = best.copy()
        start, size = rng.integers(hours), rng.normal(0.1 * direction, 0.2, len(own))
        reports[start : start + rng.choice([1, 3, hours])] *= np.exp(size)
        withheld = rng.random(reports.shape) < 0.02
        damage = damage_if_silent(certificate, np.where(withheld, np.nan, reports.clip(0, 400)))
        assert (damage <= bounds_of(certificate)).all()
        if damage[goal] > most[goal]:
            best, most = reports.clip(0, 400), damage
    assert most[goal] > 0


def test_a_liar_that_rides_the_limit_for_weeks_drags_the_reference_and_stays_within_the_bound():
    certificate = certificate_of(0, 24, [0], 15, 400, 10**5, 4, 4, past=20)
    reports = certificate.counts[:, :1].copy()
    for start in range(0, 24, 4):
        for factor in 1.04 ** np.arange(40):
            # Only the hours so far must pass: later ones are raised in their turn.
            counts = certificate.counts.copy()
            counts[:start, :1] = reports[:start]
            counts[start:, 0] *= factor
            if (certificate.excess(counts)[: start + 4] <= 1).all():
                reports = counts[:, :1]
    lies = (reports - certificate.counts[:, :1]) / certificate.counts[:, 0].mean()
    assert lies[-4:].mean() > 2 * lies[:4].mean()
    assert (
        0.2 * certificate.net_damage
        < damage_if_silent(certificate, reports)[1]
        <= certificate.net_damage
    )


def test_with_steady_peers_one_window_is_bounded_by_its_limit_and_the_honest_error():
    guard, counts = Guard(window=4, learning=1), np.full((12, 9), 97, np.float32)
    slot, ordinary = np.arange(12) % 4, np.ones(12, bool)
    memory = guard(counts[:8], slot[:8], ordinary[:8], guard.blank(9))[1]
    counts[8:, 0] = 90
    certificate = Certificate(
        guard, memory, counts[8:], slot[8:], ordinary[8:], [0], np.array([1e3])
    )
    usual = 4 * 100 * 0.25 * 0.8  # the first spread, after one error of nothing
    expected = (guard.limits[::-1] * usual + 4 * 7) / (4 * 90)
    np.testing.assert_allclose(bounds_of(certificate), expected, rtol=1e-3)
    np.testing.assert_allclose(certificate.optima()[0].sum() / 360 - 1, expected[1], rtol=1e-3)
