import numpy as np
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

from pedtwin.detector import NegativeBinomial
from pedtwin.models.hardened.conditional import StudentResidual
from pedtwin.models.hardened.peers import Peers
from pedtwin.models.hardened.reference import Reference, latest_alike
from pedtwin.models.hardened.regression import Lags
from pedtwin.models.hardened.shifts import Shifts
from tests.support import built, stream_of

pytestmark = pytest.mark.usefixtures("no_gradients")


@pytest.mark.parametrize("hours", [1, 5])
def test_lags_are_means_of_earlier_hours(hours):
    groups, series = [[1], [2, 3, 7], [4, 4, 5]], torch.randn(2, 20, 3)
    expected = [
        [torch.stack([series[:, t - lag] for lag in group]).mean(dim=0) for group in groups]
        for t in range(20 - hours, 20)
    ]
    expected = torch.stack([torch.stack(hour, dim=-1) for hour in expected], dim=1)
    assert_close(Lags(groups)(series, hours), expected)


def test_alike_hours_are_the_latest_within_reach():
    keys, history = torch.randint(4, (1, 40)), 12
    places, exists = latest_alike(keys, 40 - history, count=3, min_age=2)
    for hour, now in enumerate(range(history, 40)):
        earlier = [t for t in range(now - 2, now - history - 1, -1) if keys[0, t] == keys[0, now]]
        assert places[0, hour][exists[0, hour]].tolist() == earlier[:3]


def levels_of(counts):
    reference = Reference(1, weeks=6)
    reference.fit(stream_of(torch.full((168, 1), 100.0)))
    seasonal = reference(stream_of(counts[:, None]), reference.initial_state(1))[0]
    return reference.to_counts(seasonal.level)[0, :, 0]


def test_the_reference_ignores_a_lie_for_a_week_and_one_odd_week_for_good():
    counts = torch.full((9 * 168,), 100.0)
    counts[6 * 168 : 7 * 168] = 1000
    levels = levels_of(counts)
    assert_close(levels[: 7 * 168], torch.full((7 * 168,), 100.0), atol=0.1, rtol=0)
    assert levels.max() < 112  # a plain mean of logs would give about 170


def test_the_reference_follows_a_lasting_change():
    assert levels_of(torch.full((7 * 168,), 200.0))[-1] == pytest.approx(200, rel=0.06)


def test_what_moves_all_counters_is_implied_by_the_others():
    common, own = 0.2 * torch.randn(2000, 1), 0.03 * torch.randn(2000, 8)
    mask, slot = torch.ones(2000, 8, dtype=torch.bool), torch.arange(2000) % 168
    mask[:, 7] = False  # dark throughout training
    peers = Peers(8)
    peers.fit((common + own) * mask, mask, slot)
    residual = torch.full((1, 2, 8), -0.3)
    residual[0, 1, 0] = 0.5
    implied = peers(residual, torch.ones(1, 2, 8, dtype=torch.bool), slot[None, :2])[0]
    assert_close(implied[0], residual[0, 0], atol=0.02, rtol=0)
    assert_close(implied[1], residual[0, 0], atol=0.02, rtol=0)  # the liar misleads nobody


def test_the_density_of_an_error_is_students():
    residual = StudentResidual(*torch.tensor([[0.3], [0.1], [5.0], [0.0]]))
    assert float(residual.log_density()) == pytest.approx(
        stats.t.logpdf(0.3, 5, scale=0.1), rel=1e-5
    )


def test_shift_ratios_equal_the_likelihood_of_the_corrected_series():
    hours, onsets, memory = 9, 6, np.array([0.5, 0.2])
    rng, reference = np.random.default_rng(0), Reference(1, weeks=1)
    gaps, level = rng.normal(0, 0.2, hours), np.log(rng.uniform(20, 500, hours) + 1)

    def errors(series):
        return np.convolve(series, [1, *-memory])[:hours]

    def hourly(values):
        return torch.tensor(values).float().expand(hours).reshape(1, hours, 1)

    residual = StudentResidual(
        hourly(errors(gaps)),
        hourly(0.1),
        hourly(4.0),
        torch.tensor(memory).float().expand(1, hours, 1, 2),
    )
    shifts = Shifts(1, onsets, torch.eye(2, 168))
    state, stream = shifts.initial_state(1), stream_of(torch.ones(hours, 1))
    effects, ratios = (
        shifts.effects(stream, hourly(level), residual, state, reference)[0],
        state["shifts.ratios"],
    )
    for hour in range(hours):
        ratios = shifts.advance(effects, hour, ratios)

    usual = np.exp(level) - 1
    for size, age in np.ndindex(len(shifts.factors), onsets):
        effect = (
            np.log(usual * float(shifts.factors[size]) + float(shifts.shares[size]) + 1) - level
        )
        corrected = gaps - effect * (np.arange(hours) >= hours - 1 - age)
        honest, lying = (stats.t.logpdf(errors(x), 4, scale=0.1).sum() for x in (gaps, corrected))
        assert ratios[0, 0, size, age] == pytest.approx(lying - honest, abs=0.02)


def test_calibration_undoes_too_narrow_a_forecast(city):
    forecaster = built("hardened_twin", city, street_flows=False).forecaster
    counts = stats.nbinom.rvs(10, 10 / 210, size=(400, 7), random_state=0)
    mean = torch.full((1, 400, 7), 200.0)
    forecaster.calibrate(NegativeBinomial(mean, torch.full_like(mean, 40)), stream_of(counts))
    assert forecaster.sharpness == pytest.approx(10 / 40, rel=0.15)
