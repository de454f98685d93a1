"""One fitted detector meets faults whose counter, onset and size are known."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
import torch
from scipy import stats

from pedtwin.data.splits import Span
from pedtwin.detector import KINDS, Deployment, NegativeBinomial
from pedtwin.engine.overrides import compose
from tests.support import built, city_from, data_for, stream_of

pytestmark = pytest.mark.usefixtures("no_gradients")

ONSET, HOURS = 34, 130  # it begins at ten in the morning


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


def scored(setting, change, counters=None, stop=HOURS):
    detector, state, clean, busy = setting
    counts, columns = clean.counts.clone(), busy if counters is None else counters
    counts[0, ONSET:stop, columns] = change(clean.counts[0, :, columns])[ONSET:stop].round()
    scores, state = detector.score(replace(clean, counts=counts), state)
    return scores.map(lambda tensor: tensor[0]), state


@pytest.mark.parametrize(
    ("kinds", "change"),
    [
        (["undercount"], lambda counts: 0.4 * counts),
        (["overcount", "added"], lambda counts: 2.5 * counts),
        (["stuck"], lambda counts: counts[ONSET].expand_as(counts)),
        (["replay"], lambda counts: counts.roll(24)),
        (["replay"], lambda counts: counts.roll(23)),
    ],
)
def test_a_fault_is_named_with_its_kind_and_onset_and_costs_few_alarms(setting, kinds, change):
    scores, (_, _, clean, busy) = scored(setting, change)[0], setting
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


def test_a_suspect_is_sized_held_while_it_lies_and_then_returns(setting):
    busy, stop = setting[3], ONSET + 48
    attribution = scored(setting, lambda counts: 0.4 * counts, stop=stop)[0].attribution
    assert attribution.ratio[stop - 1, busy] == pytest.approx(0.4, abs=0.06)
    assert attribution.quarantined[ONSET + 8 : stop, busy].all()
    assert not attribution.quarantined[stop + 24 :, busy].any()


def test_rain_on_the_whole_city_is_far_less_suspicious_than_three_liars(setting):
    busiest = setting[2].counts[0].sum(dim=0).topk(3).indices
    rain, liars = (
        scored(setting, lambda counts: 0.6 * counts, counters)[0]
        for counters in (slice(None), busiest)
    )
    assert set(liars.evidence[ONSET + 24].topk(3).indices.tolist()) == set(busiest.tolist())
    assert rain.evidence[ONSET + 24].max() < liars.evidence[ONSET + 24, busiest].min() / 2


def test_a_lie_that_grows_slowly_is_caught_before_it_doubles(setting):
    growth = 2 ** ((torch.arange(HOURS) - ONSET) / 72)
    held = scored(setting, lambda counts: counts * growth)[0].attribution.quarantined
    assert held[: ONSET + 72, setting[3]].any()


def test_a_lie_alarms_again_when_it_grows_in_quarantine_and_not_before(setting):
    later = ONSET + 48
    factor = torch.where(torch.arange(HOURS) < later, 8, 80)
    scores = scored(setting, lambda counts: factor * counts)[0]
    alarms = scores.score > 0
    assert scores.attribution.quarantined[ONSET + 8 :, setting[3]].all()
    assert not alarms[ONSET + 12 : later].any()
    assert alarms[later : later + 6].any()


def test_a_quarantined_counter_does_not_move_the_flows(setting, monkeypatch):
    detector = setting[0]

    def metered_flow(factor):
        flows = detector.flows(scored(setting, lambda counts: factor * counts)[1])
        return float(flows[0, detector.site.metered[setting[3]]].sum())

    honest, protected = metered_flow(1), metered_flow(10)
    monkeypatch.setattr(detector.quarantine, "rate", 0)
    assert protected == pytest.approx(honest, rel=0.1)
    assert metered_flow(10) > 1.3 * honest  # so the quarantine is what protects it


def test_the_forecast_follows_the_last_hours(setting):
    dry, wet = (
        scored(setting, lambda counts, k=k: k * counts, slice(None))[0].forecast.mean
        for k in (1, 0.5)
    )
    soon = slice(ONSET + 2, ONSET + 8)
    assert wet[soon].sum() < 0.8 * dry[soon].sum()


def test_calibration_undoes_too_narrow_a_forecast(city):
    forecaster = built("hardened_twin", city, street_flows=False).forecaster
    counts = stats.nbinom.rvs(10, 10 / 210, size=(400, 7), random_state=0)
    mean = torch.full((1, 400, 7), 200.0)
    forecaster.calibrate(NegativeBinomial(mean, torch.full_like(mean, 40)), stream_of(counts))
    assert forecaster.sharpness == pytest.approx(10 / 40, rel=0.15)


def test_it_forecasts_better_than_last_week_and_its_intervals_cover(setting):
    detector, state, clean, _ = setting
    forecast = detector.score(clean, state)[0].forecast
    inside = (clean.counts >= forecast.quantile(0.05)) & (clean.counts <= forecast.quantile(0.95))
    assert 0.85 <= inside[clean.mask].float().mean() <= 0.95
    last_week = state["copies.counts"][:, -168:][:, :HOURS]
    known = clean.mask & (last_week >= 0)
    errors = [(guess - clean.counts)[known].abs().mean() for guess in (forecast.mean, last_week)]
    assert errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize(
    "switch",
    [
        {"seasonal_weeks": 0, "recent_residuals": False, "city_factor": False, "pooled": False},
        {"given_others": False, "onset_hours": 1, "copy_checks": False, "drift_check": False},
        {"hourly_dispersion": False, "action_rate": 0},
    ],
)
def test_it_runs_with_parts_switched_off(city, switch):
    detector = built("hardened_twin", city, fit_steps=2, street_flows=False, **switch)
    detector.fit_statistics([city.stream(Span(0, 200))])
    scores = detector.score(city.stream(Span(200, 230)), detector.initial_state(1))[0]
    assert scores.score.isfinite().all()


@pytest.mark.slow
def test_each_switch_changes_the_scores_or_the_forecast(city):
    def outputs(**switch):
        detector = built("hardened_twin", city, fit_steps=2, street_flows=False, **switch)
        detector.fit_statistics([city.stream(Span(0, 200))])
        stream = city.stream(Span(200, 216))
        stream.counts[0, 8:, 0] *= 10
        scores = detector.score(stream, detector.initial_state(1))[0]
        forecast = scores.forecast
        return torch.cat([each.flatten() for each in (scores.score, forecast.mean, forecast.size)])

    flags = "recent_residuals city_factor hourly_dispersion given_others pooled"
    off = dict.fromkeys([*flags.split(), "copy_checks", "drift_check"], False)
    off |= {"seasonal_weeks": 0, "onset_hours": 1, "action_rate": 0}
    whole = outputs()
    assert whole.equal(outputs())
    assert [name for name, value in off.items() if whole.equal(outputs(**{name: value}))] == []


def test_it_brings_its_own_rule_unless_another_is_chosen():
    assert compose("train", ["model=hardened_twin"])["threshold"]["name"] == "guarded"
    assert (
        compose("train", ["model=hardened_twin", "threshold=split"])["threshold"]["name"] == "split"
    )
