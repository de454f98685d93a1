"""One fitted detector meets faults whose counter, onset and size are known."""

from dataclasses import replace
from itertools import cycle
from operator import itemgetter

import numpy as np
import pytest
import torch

from pedtwin.data.splits import Span
from pedtwin.data.stream import Stream
from pedtwin.detector import KINDS, Deployment
from tests.support import built, city_from, data_for

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_gradients")]

ONSET, HOURS = 34, 130  # it begins at ten in the morning
LATER = ONSET + 48
HOUR = torch.arange(HOURS)

# What the busy counter reports from the onset on, given its true counts [HOURS].
LIES = {
    "honest": lambda counts: counts,
    "too few": lambda counts: 0.4 * counts,
    "too many": lambda counts: 2.5 * counts,
    "tenfold": lambda counts: 10 * counts,
    "stuck": lambda counts: counts[ONSET].expand_as(counts),
    "a day ago": lambda counts: counts.roll(24),
    "23 hours ago": lambda counts: counts.roll(23),
    "too few for two days": lambda counts: counts * torch.where(HOUR < LATER, 0.4, 1),
    "growing slowly": lambda counts: counts * 2 ** ((HOUR - ONSET) / 72),
    "growing in quarantine": lambda counts: counts * torch.where(HOUR < LATER, 8, 80),
}


@torch.enable_grad()
def train_flows(twin, city):
    """Until it is trained, the twin hardly follows any reading, whether true or false."""
    optimizer, rng = torch.optim.Adam(twin.parameters(), 0.03), np.random.default_rng(0)
    for batch, _ in zip(cycle(data_for(twin, city).train_dataloader()), range(15)):
        optimizer.zero_grad()
        twin.losses(batch.hours(None, twin.windows.lead_in + 10), rng)["loss"].backward()
        optimizer.step()


@pytest.fixture(scope="module")
def setting():
    """A fitted detector, its state, the clean hours that follow, and a busy counter."""
    city = city_from(
        "data.simulation.blocks=5", "data.simulation.counters=14", "data.simulation.weeks=14"
    )
    detector = built("hardened_twin", city, fit_steps=120)
    with torch.no_grad():
        data = data_for(detector, city)
        detector.fit_statistics(city.training_streams())
        detector.fit_score(city.training_streams(), data.validation_stream())
    train_flows(detector.streets.twin, city)
    start = city.splits.calibration.start
    start += -city.week_hour[start] % 24
    state = Deployment(detector).state_after(data.replay(start), int(city.time[start]))
    clean = city.stream(Span(start, start + HOURS))
    return detector, state, clean, int((clean.counts.sum(dim=1) * clean.mask.all(dim=1)).argmax())


def falsified(clean, change, counters):
    counts = clean.counts.clone()
    counts[0, ONSET:, counters] = change(clean.counts[0, :, counters])[ONSET:].round()
    return replace(clean, counts=counts)


def busiest_three(clean):
    return clean.counts[0].sum(dim=0).topk(3).indices


@pytest.fixture(scope="module")
@torch.no_grad()
def outcomes(setting):
    """The scores and the last state of each case. One batch costs little more than one stream."""
    detector, state, clean, busy = setting
    streams = {name: falsified(clean, lie, busy) for name, lie in LIES.items()} | {
        "rain": falsified(clean, lambda counts: 0.6 * counts, slice(None)),
        "heavy rain": falsified(clean, lambda counts: 0.5 * counts, slice(None)),
        "three liars": falsified(clean, lambda counts: 0.6 * counts, busiest_three(clean)),
    }
    states = {key: value.repeat_interleave(len(streams), 0) for key, value in state.items()}
    scores, states = detector.score(Stream.stack(list(streams.values())), states)
    return {
        name: (scores.map(itemgetter(row)), {key: x[[row]] for key, x in states.items()})
        for row, name in enumerate(streams)
    }


@pytest.mark.parametrize(
    ("kinds", "lie"),
    [
        (["undercount"], "too few"),
        (["overcount", "added"], "too many"),
        (["stuck"], "stuck"),
        (["replay"], "a day ago"),
        (["replay"], "23 hours ago"),
    ],
)
def test_a_fault_is_named_with_its_kind_and_onset_and_costs_few_alarms(
    setting, outcomes, kinds, lie
):
    scores, (_, _, clean, busy) = outcomes[lie][0], setting
    attribution = scores.attribution
    hour = int(attribution.quarantined[:, busy].nonzero()[0])
    assert ONSET <= hour <= ONSET + 8
    assert scores.score[hour] > 0
    assert scores.evidence[hour].argmax() == busy
    assert KINDS[attribution.kind[ONSET + 12, busy]] in kinds
    assert abs(attribution.age[ONSET + 12, busy] - 12) <= 1
    assert (scores.score > 0).sum() <= 4
    # A small counter may repeat yesterday's readings by chance, just as the replay begins.
    assert attribution.quarantined[: ONSET + 24].any(dim=0).sum() <= 1 + (kinds == ["replay"])
    later = slice(ONSET + 24, ONSET + 72)
    truth = clean.counts[0, later, busy]
    assert attribution.believed[later, busy].sum() == pytest.approx(float(truth.sum()), rel=0.12)


def test_a_suspect_is_sized_held_while_it_lies_and_then_returns(setting, outcomes):
    busy, stop = setting[3], LATER
    attribution = outcomes["too few for two days"][0].attribution
    assert attribution.ratio[stop - 1, busy] == pytest.approx(0.4, abs=0.06)
    assert attribution.quarantined[ONSET + 8 : stop, busy].all()
    assert not attribution.quarantined[stop + 24 :, busy].any()


def test_rain_on_the_whole_city_is_far_less_suspicious_than_three_liars(setting, outcomes):
    busiest = busiest_three(setting[2])
    rain, liars = outcomes["rain"][0], outcomes["three liars"][0]
    assert set(liars.evidence[ONSET + 24].topk(3).indices.tolist()) == set(busiest.tolist())
    assert rain.evidence[ONSET + 24].max() < liars.evidence[ONSET + 24, busiest].min() / 2


def test_a_lie_that_grows_slowly_is_caught_before_it_doubles(setting, outcomes):
    held = outcomes["growing slowly"][0].attribution.quarantined
    assert held[: ONSET + 72, setting[3]].any()


def test_a_lie_alarms_again_when_it_grows_in_quarantine_and_not_before(setting, outcomes):
    scores = outcomes["growing in quarantine"][0]
    alarms = scores.score > 0
    assert scores.attribution.quarantined[ONSET + 8 :, setting[3]].all()
    assert not alarms[ONSET + 12 : LATER].any()
    assert alarms[LATER : LATER + 6].any()


def test_a_quarantined_counter_does_not_move_the_flows(setting, outcomes, monkeypatch):
    detector, state, clean, busy = setting

    def metered_flow(state):
        return float(detector.flows(state)[0, detector.site.metered[busy]].sum())

    honest, protected = metered_flow(outcomes["honest"][1]), metered_flow(outcomes["tenfold"][1])
    monkeypatch.setattr(detector.quarantine, "rate", 0)
    unprotected = metered_flow(detector.score(falsified(clean, LIES["tenfold"], busy), state)[1])
    assert protected == pytest.approx(honest, rel=0.1)
    assert unprotected > 1.3 * honest  # so the quarantine is what protects it


def test_the_forecast_follows_the_last_hours(outcomes):
    dry, wet = (outcomes[name][0].forecast.mean for name in ("honest", "heavy rain"))
    soon = slice(ONSET + 2, ONSET + 8)
    assert wet[soon].sum() < 0.8 * dry[soon].sum()


def test_it_forecasts_better_than_last_week_and_its_intervals_cover(setting, outcomes):
    _, state, clean, _ = setting
    forecast = outcomes["honest"][0].forecast.map(lambda tensor: tensor[None])
    inside = (clean.counts >= forecast.quantile(0.05)) & (clean.counts <= forecast.quantile(0.95))
    assert 0.85 <= inside[clean.mask].float().mean() <= 0.95
    last_week = state["copies.counts"][:, -168:][:, :HOURS]
    known = clean.mask & (last_week >= 0)
    errors = [(guess - clean.counts)[known].abs().mean() for guess in (forecast.mean, last_week)]
    assert errors[0] < 0.8 * errors[1]
