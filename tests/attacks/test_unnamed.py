"""The attacks that name no liar, against the hardened twin and its certificate."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from attacks.whitebox.problem import Problem
from attacks.whitebox.suite import Suite
from attacks.whitebox.surrogate import Surrogate
from attacks.whitebox.unnamed import attack_unnamed
from pedtwin.conformal import SplitConformal
from pedtwin.data.splits import Span
from pedtwin.errors import PedtwinError
from pedtwin.findings.certificate import Certificate
from pedtwin.findings.record import Record
from pedtwin.findings.suspects import suspects_in
from pedtwin.studies.certificate import scenarios
from pedtwin.threats import Episode, Onset
from tests.attacks.test_whitebox import onset_of
from tests.support import built, city_from, fitted

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_gradients")]


@pytest.fixture(scope="module")
def onset():
    city = city_from(
        "data.simulation.blocks=4", "data.simulation.counters=10", "data.simulation.weeks=14"
    )
    twin = built("hardened_twin", city, fit_steps=60, street_flows=False).eval()
    start = city.splits.test.start + int(-city.week_hour[city.splits.test.start] % 24)
    with torch.no_grad():
        twin.fit_statistics(city.training_streams())
        scores, state = twin.score(city.stream(Span(start - 1008, start)), twin.initial_state(1))
    rule = SplitConformal(alpha=0.02).calibrate(scores.score[0, 504:].numpy())
    return Onset(city, Episode(Span(start, start + 60), (1, 4)), twin, state, rule, 20.0)


def names(onset, counts):
    """The hours and counters that a user would be shown, found apart from the attack's code."""
    stream = replace(onset.city.stream(onset.episode.span), counts=counts[None])
    record, site = Record(stream, onset.detector.score(stream, onset.state)[0]), onset.city.site
    alarms = onset.rule.branch().run(record.judged).raised
    found = {tuple(pair) for pair in (record.scores.evidence[0] > 20).nonzero().tolist()}
    for hour, alarm in enumerate(alarms):
        listed = suspects_in(record.hours(hour, hour + 1), site, alarm)
        found |= {(hour, site.sensors.index(each.sensor)) for each in listed}
    return {pair for pair in found if pair[1] in onset.episode.sensors}


def test_the_attack_names_no_liar_and_gets_a_fair_share_of_the_certificate(onset):
    problem, bound = Problem(onset, "traffic"), onset.certificate()
    found = attack_unnamed(Surrogate(problem, None), [], steps=20)
    anyway = names(onset, problem.clean.counts[0])
    for reports in found.worst, found.worst_net:
        assert names(onset, problem.stream(reports[None]).counts[0]) <= anyway
    assert names(onset, problem.stream((3 * problem.truth)[None]).counts[0]) - anyway
    lies = found.worst - problem.truth
    assert found.damage == pytest.approx(float(lies.abs().sum() / problem.truth.sum()))
    assert 0.1 * bound.damage < found.damage <= bound.damage
    assert 0.1 * bound.net_damage < found.net_damage <= bound.net_damage


def test_an_attack_that_beats_its_certificate_is_an_error(onset, monkeypatch):
    monkeypatch.setattr(Certificate, "net_damage", 1e-3)
    short = replace(onset, episode=Episode(onset.episode.span.chunks(12)[0], (1, 4)))
    with pytest.raises(PedtwinError, match="has beaten its certificate"):
        Suite(steps=1).measure_unnamed(short)


def test_the_local_model_follows_the_full_one_while_no_quarantine_begins(onset):
    quiet = replace(onset, state=onset.state | {"quarantine.bar": torch.tensor([40.0])})
    problem = Problem(quiet, "traffic")
    reports = problem.realisable(problem.truth * torch.tensor([0.75, 1.3])[:, None, None])
    full = onset.detector.score(problem.stream(reports), quiet.states(2))[0].score
    local = Surrogate(problem, None)(reports)[0]
    rise = (full - torch.tensor(problem.clean_scores)).abs().mean()
    assert rise > 1
    assert (local - full).abs().mean() < 0.25 * rise


def test_withholding_each_days_last_hour_only_delays_its_evidence(onset):
    stream = onset.city.stream(onset.episode.span)
    state = onset.state | {"guard.peak": 2 * torch.eye(10)[1:2]}  # it has been flagged today
    mask = stream.mask.clone()
    mask[:, 23:26, 1] = False
    for each, hour in (stream, 23), (replace(stream, mask=mask), 26):
        evidence = onset.detector.score(each, state)[0].evidence[0, :, 1]
        assert (evidence > 20).nonzero().tolist() == [[hour]]
        assert evidence[hour] == pytest.approx(40 * (1 + np.log(2)))


def test_a_detector_with_evidence_and_no_guard_gets_the_damage_and_no_certificate(city):
    plain = onset_of(fitted("cusum", city), city, 8)
    figures = Suite(steps=3).measure(plain)
    assert plain.certificate() is None
    assert 0 < figures["unnamed_net_damage"] <= figures["unnamed_damage"]


def test_the_enemies_table_tells_a_gross_lie_from_none(onset):
    kept = {name: scenarios.SCENARIOS[name] for name in ("no lie but rounding", "halve, and wait")}
    longer = replace(onset, episode=Episode(onset.episode.span.chunks(48)[0], (1, 4)))
    table = scenarios.run_scenarios([longer], {n: s._replace(hours=48) for n, s in kept.items()})
    assert (table["named"].tolist(), table["days"].tolist()) == ([0, 1], [np.inf, 1])
