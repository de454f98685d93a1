"""The check for made-up counts, and the score that stays up while counters lie."""

from dataclasses import replace

import pytest
import torch

from attacks.invented import Invented
from pedtwin.conformance import check_detector
from pedtwin.data.splits import Span
from pedtwin.detector import KINDS
from pedtwin.models import HardenedTwin
from pedtwin.models.hardened.hourly import score_floor
from pedtwin.models.hardened.synthetic import plant_invented
from pedtwin.threats import Episode
from tests.support import city_from

EXTENDED = {"invention_check": True, "standing_evidence": True, "street_flows": False}
LIARS = [0, 2, 4, 6, 8]


@pytest.fixture(scope="module")
@torch.no_grad()
def deployed():
    """The city, the twin, and its state at the start of the test split."""
    size = "blocks=4", "counters=14", "weeks=18"
    city = city_from(*(f"data.simulation.{each}" for each in size))
    torch.manual_seed(0)
    twin = HardenedTwin(city.site, fit_steps=200, guard_width=None, **EXTENDED).eval()
    twin.fit_statistics(city.training_streams())
    start = city.splits.test.start
    return city, twin, twin.score(city.window(Span(start, start), 1000), twin.initial_state(1))[1]


@pytest.mark.slow
def test_it_conforms():
    check_detector("hardened_twin", fit_steps=20, creep_check=True, **EXTENDED)


@pytest.mark.slow
@pytest.mark.parametrize(("counters", "hours"), [(3, 400), (7, 300)])
@torch.no_grad()
def test_too_few_counters_or_weeks_for_the_check_are_no_error(counters, hours, caplog):
    size = "blocks=4", f"counters={counters}", "weeks=6"
    city = city_from(*(f"data.simulation.{each}" for each in size), "attack.kappa=1")
    twin = HardenedTwin(city.site, fit_steps=5, **EXTENDED).eval()
    twin.fit_statistics([city.stream(Span(0, hours))])
    scores = twin.score(city.stream(Span(hours, hours + 48)), twin.initial_state(1))[0]
    assert scores.score.isfinite().all()
    assert ("Left out the check for made-up counts" in caplog.text) == (hours < 2 * 168)


@pytest.mark.slow
@torch.no_grad()
def test_made_up_counts_are_quarantined_as_such_and_an_honest_week_is_not(deployed):
    city, twin, state = deployed
    episode = Episode(city.splits.test.chunks(96)[0], tuple(LIARS))
    streams = Invented(source="weeks").apply(city, episode), city.stream(episode.span)
    lied, honest = (twin.score(stream, state)[0] for stream in streams)
    found, by_chance = (
        (attribution.quarantined & (attribution.kind == KINDS.index("invented")))[0].any(dim=0)
        for attribution in (lied.attribution, honest.attribution)
    )
    assert found[LIARS].all()
    assert not by_chance.any()


@pytest.mark.slow
@torch.no_grad()
def test_the_score_falls_back_after_a_quarantine_unless_its_evidence_stands(deployed, monkeypatch):
    city, twin, state = deployed
    clean = city.stream(city.splits.test).hours(0, 96)
    factors = torch.ones(14).index_fill(0, torch.tensor(LIARS), 0.5)
    lie = replace(clean, counts=(clean.counts * factors).round())
    usual = twin.score(clean, state)[0].score.quantile(0.95)
    assert (twin.score(lie, state)[0].score[0, 24:] > usual).all()
    monkeypatch.setattr(twin, "standing_evidence", False)
    assert (twin.score(lie, state)[0].score[0, 24:] > usual).float().mean() < 0.3


@pytest.mark.slow
@torch.no_grad()
def test_the_attackers_quick_model_knows_the_floor_and_the_check_for_made_up_counts(
    deployed, monkeypatch
):
    city, twin, state = deployed
    state = state | {"quarantine.bar": torch.tensor([1e3])}  # it leaves quarantines out
    episode = Episode(city.splits.test.chunks(48)[0], tuple(LIARS))
    clean, lie = city.stream(episode.span), Invented(source="weeks").apply(city, episode)
    local = twin.local_model(clean, state, LIARS, None)
    honest, lied = (twin.score(stream, state)[0].score for stream in (clean, lie))
    torch.testing.assert_close(local(clean)[0], honest, atol=1e-3, rtol=0)
    rise = (lied - honest)[0, 24:].mean()
    assert rise > 1
    # It rises by less, since it leaves out what liars add to one another's evidence.
    assert (local(lie)[0] - honest)[0, 24:].mean() > rise / 3
    monkeypatch.setattr(twin, "invention", None)
    blind = twin.local_model(clean, state, LIARS, None)
    assert (blind(lie)[0] - blind(clean)[0])[0, 24:].mean() < rise / 3


def test_one_faulty_counter_raises_no_standing_score_and_many_stay_under_a_new_alarm():
    evidence = 1e4 * torch.ones(9, 8).tril(-1)[None]  # against none, one, and so on
    scores = score_floor(evidence)[0]
    assert scores[0] == scores[1] < 0 < scores[-1] < 2


def test_planted_counts_change_only_what_is_marked_and_keep_the_level(city):
    block = city.training_streams()[0]
    stream, planted = plant_invented(block, 3 * 168, 64, 1 - torch.eye(7))
    true = block.counts[:, 3 * 168 : 4 * 168].expand_as(planted)
    assert torch.equal(stream.counts[~planted], true[~planted])
    assert (stream.counts != true)[planted].float().mean() > 0.7
    recent = block.counts[0, : 3 * 168].unflatten(0, (3, 168)).mean(dim=0).expand_as(planted)
    assert 0.9 < stream.counts[planted].sum() / recent[planted].sum() < 1.1
