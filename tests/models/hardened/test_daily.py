"""What the hardened twin does by the day, and before its fit."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import pedtwin
from pedtwin.data.splits import Span
from pedtwin.data.stream import Stream
from pedtwin.detector import NegativeBinomial
from pedtwin.findings.causal import _fit_to
from pedtwin.models.hardened.daily import Daily
from pedtwin.models.hardened.forecaster import DELAY_HOURS, adapt_intervals, covered
from pedtwin.models.hardened.screening import without_faults
from tests.findings.towns import ZONE, local_hours, town
from tests.support import built


def city_of(grid):
    city = pedtwin.load_city(grid.round(), ZONE)
    return city, city.stream(Span(0, len(grid)))


@pytest.fixture(scope="module")
def blind():
    """`c2` is half blind in the afternoons of the last week, after the clocks have changed."""
    grid = town(8, weeks=7, start="2024-02-26")
    grid.loc[(grid.index >= grid.index[-168]) & np.isin(local_hours(grid), [14, 15]), "c2"] *= 0.5
    return city_of(grid)


@pytest.mark.usefixtures("no_gradients")
def test_a_blind_afternoon_adds_evidence_as_days_close_and_moves_no_score(blind):
    city, stream = blind
    twin, like = built("hardened_twin", city), torch.zeros(())
    twin.reference.fit(stream)
    kept = twin.daily(stream.hours(None, -30), twin.daily.initial_state(1, like))[1]
    fresh = twin.initial_state(1)
    older = {
        key: value
        for key, value in fresh.items()
        if not key.startswith(("daily", "coverage", "guard", "unreported"))
    }
    known, unknown = (twin.score(stream.hours(-30, None), s)[0] for s in (fresh | kept, older))
    torch.testing.assert_close(known.score, unknown.score)
    _, hours, counters = (known.evidence > unknown.evidence + 20).nonzero().T
    assert set(counters.tolist()) == {2}
    assert set((stream.week_hour[0, -30:][hours] % 24).tolist()) == {23}


def test_daily_evidence_depends_neither_on_the_cuts_nor_on_other_streams(blind):
    daily, stream = Daily(8), blind[1]
    whole = daily(stream.hours(5, None), daily.initial_state(1, torch.zeros(())))[0]
    both = Stream.stack([stream.hours(None, -5), stream.hours(5, None)])
    state, parts = daily.initial_state(2, torch.zeros(())), []
    for part in both.chunks(37):
        if len(parts) % 9 == 0:
            _fit_to.cache_clear()  # as after a restart
        evidence, state = daily(part, state)
        parts.append(evidence[1:])
    assert whole.max() > 20
    torch.testing.assert_close(torch.cat(parts, dim=1), whole)


def test_faults_of_the_training_period_are_left_out_of_the_fit_with_a_note(caplog):
    grid = town(8, weeks=12)
    grid.iloc[500:740, 1] *= 0.3
    grid.iloc[900:930, 4] = 55
    city, stream = city_of(grid)
    (screened,) = without_faults([stream], city.site)
    left_out = (~screened.mask[0]).numpy()
    assert left_out.sum(axis=0).tolist() == pytest.approx([0, 240, 0, 0, 30, 0, 0, 0], abs=6)
    assert left_out[510:730, 1].all()
    assert "Findings in the training period: 2" in caplog.text


@pytest.mark.parametrize("claimed", [8.0, 50.0])
def test_intervals_that_start_too_wide_or_narrow_come_to_cover_what_they_claim(blind, claimed):
    rng, day = np.random.default_rng(0), blind[1].hours(None, 24)
    forecast = NegativeBinomial(torch.full((1, 24, 8), 500.0), torch.full((1, 24, 8), claimed))
    state, shares = {"coverage.sharpening": torch.zeros(1, DELAY_HOURS)}, []
    for _ in range(200):
        counts = torch.tensor(rng.negative_binomial(20, 20 / 520, (1, 24, 8))).float()
        adapted, state = adapt_intervals(forecast, replace(day, counts=counts), state)
        shares.append(covered(adapted, counts).float().mean())
    assert abs(shares[0] - 0.9) > 0.07
    assert np.mean(shares[100:]) == pytest.approx(0.9, abs=0.01)
