"""The tests of hypotheses, their pooling and the quarantine, on evidence that is made to order."""

import math

import pytest
import torch
from scipy import stats

from pedtwin.detector import KINDS
from pedtwin.models.hardened.conditional import StudentResidual
from pedtwin.models.hardened.copies import Copies
from pedtwin.models.hardened.drift import Drift
from pedtwin.models.hardened.hypotheses import Hypotheses, Posterior, posterior_of
from pedtwin.models.hardened.quarantine import Quarantine
from tests.support import stream_of

pytestmark = pytest.mark.usefixtures("no_gradients")


def log_bayes_factor(odds, pooled=True):
    odds = torch.tensor(odds)[None, :, None]
    zero = torch.zeros(1)
    hypotheses = Hypotheses.all_active(odds, odds, zero, zero.long(), zero.long())
    return float(posterior_of(hypotheses, pooled).log_bayes_factor)


def test_weak_evidence_adds_up_over_counters_unless_pooling_is_off():
    exact = math.log1p(math.exp(-3))  # each counter lies or does not, independently
    assert log_bayes_factor([-3.0] * 4) == pytest.approx(4 * exact, rel=0.01)
    assert log_bayes_factor([-3.0] * 4, pooled=False) == pytest.approx(exact, rel=0.01)


def test_several_suspects_outweigh_one_with_the_same_evidence_in_all():
    assert log_bayes_factor([8.0, 8.0, 8.0]) > 1.3 * log_bayes_factor([24.0, -30.0, -30.0])


def test_a_noisy_replay_is_told_from_an_honest_counter():
    spread, rates = 0.4, 500 * (0.4 * torch.randn(48, 2)).exp()
    counts = torch.poisson(rates)
    counts[24:, 0] = torch.poisson(counts[:24, 0] * (1 + 0.05 * torch.randn(24)))
    stream, copies = stream_of(counts), Copies(2)
    error, ones = (stream.counts / 500).log(), torch.ones(1, 48, 2)
    state, residual = (
        copies.initial_state(1),
        StudentResidual(error, spread * ones, 30 * ones, ones),
    )
    likelihoods = copies.likelihoods(stream, 500 * ones, residual, state, torch.ones(2))[0]
    for hour in range(48):
        odds, state = copies.advance(likelihoods, hour, state)
    replayed, honest = odds[0].amax(dim=-1)
    assert honest < 0 < replayed
    assert KINDS[copies.kinds[odds[0, 0].argmax()]] == "replay"


def test_drift_finds_totals_that_are_too_low_or_too_high():
    drift, believed = Drift(3), torch.full((1, 3), 500.0)
    recent = drift.initial_state(1)["drift.recent"]
    counts, noise = believed * torch.tensor([0.4, 1.1, 2.5]), torch.full((1, 3), 0.11)
    for _ in range(24):
        recent = drift.advance(drift.terms(counts, believed > 0, believed, noise), recent)
    found = drift.hypotheses(recent, excused=torch.zeros(1, 3))
    odds, best = found.odds[0].max(dim=-1)
    assert (odds > 0).tolist() == [True, False, True]
    assert [KINDS[found.kind[best[i]]] for i in (0, 2)] == ["undercount", "overcount"]


def quarantine_over(quarantine, factors, count):
    """Return [T, B] scores and the attributions of a counter that reads `count` instead of 100."""
    ones = torch.ones(factors.shape[1], 1)
    state, scores, attributions = quarantine.initial_state(len(ones), ones), [], []
    for factor in factors:
        posterior = Posterior(factor, ones, ones, 0 * ones.long(), 0 * ones.long(), ones)
        scores.append(quarantine.score(posterior, state))
        readings = count * ones, ones > 0, 100 * state["quarantine.level"].exp()
        attribution, state = quarantine(posterior, ones < 0, *readings, state)
        attributions.append(attribution)
    return torch.stack(scores), attributions


def test_actions_settle_at_their_rate_and_score_clear_of_other_hours():
    factors = torch.tensor(stats.norm.rvs(9, 2, (200, 50), random_state=0)).float()
    scores = quarantine_over(Quarantine(1, 0.1, 168, 24), factors, 100)[0][100:]
    assert (scores > 0).float().mean() == pytest.approx(0.1, abs=0.01)
    assert scores[scores > 0].min() > 1


def test_a_shift_that_outlasts_the_quarantine_becomes_the_new_level():
    factors = torch.zeros(70, 1)
    factors[0] = 20
    attributions = quarantine_over(Quarantine(1, 0.005, 48, 24), factors, 40)[1]
    assert [bool(each.quarantined) for each in attributions] == [True] * 48 + [False] * 22
    believed = [float(attributions[hour].believed) for hour in (47, -1)]
    assert believed == pytest.approx([100, 40], rel=0.02)
