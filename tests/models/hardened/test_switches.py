"""The hardened twin's options."""

import pytest
import torch

from pedtwin.data.splits import Span
from pedtwin.engine.overrides import compose
from tests.support import built

pytestmark = pytest.mark.usefixtures("no_gradients")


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
