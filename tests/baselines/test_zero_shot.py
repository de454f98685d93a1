"""What surrounds a pretrained forecaster. `test_detectors.py` runs the real ones, if installed."""

import sys

import pytest
import torch
from torch.testing import assert_close

from baselines.foundation.zero_shot import Chronos, TinyTimeMixer, ZeroShot, _filled
from pedtwin.conformance import check_detector
from pedtwin.errors import CheckpointError, ConfigError
from tests.support import score, stream_of


class Yesterday(ZeroShot):
    """Stands in for a network: it repeats the last 24 hours."""

    def __init__(self, site, *, weights: str, refresh_hours: int = 6):
        super().__init__(site, weights, 30, refresh_hours)

    def open(self, folder):
        return lambda series: series[:, -24:].nan_to_num()


@pytest.fixture
def weights(tmp_path):
    for name in "config.json", "model.safetensors":
        (tmp_path / name).write_text("{}")
    return str(tmp_path)


@pytest.mark.slow
def test_it_conforms(weights):
    check_detector(Yesterday, weights=weights)


@pytest.mark.parametrize("refresh_hours", [1, 7, 24])
def test_each_hour_gets_its_own_step_of_the_latest_forecast(city, weights, refresh_hours):
    counts = 1 + torch.rand(2, 90, 7)
    detector = Yesterday(city.site, weights=weights, refresh_hours=refresh_hours)
    assert_close(score(detector, stream_of(counts)).forecast.mean[:, 28:], counts[:, 4:-24])


def test_weights_that_have_changed_since_the_run_are_refused(city, weights, tmp_path):
    first, later = (Yesterday(city.site, weights=weights) for _ in range(2))
    score(first, stream_of(torch.ones(30, 7)))
    later.load_state_dict(first.state_dict())
    (tmp_path / "model.safetensors").write_text("other")
    with pytest.raises(CheckpointError, match="has changed since"):
        score(later, stream_of(torch.ones(30, 7)))


@pytest.mark.parametrize(("cls", "extra"), [(Chronos, "chronos"), (TinyTimeMixer, "ttm")])
def test_an_absent_package_is_named_with_its_extra(city, weights, monkeypatch, cls, extra):
    for module in "chronos", "tsfm_public", "tsfm_public.models.tinytimemixer":
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ConfigError, match=rf"pedtwin\[{extra}\]"):
        score(cls(city.site, weights=weights), stream_of(torch.ones(30, 7)))


def test_a_gap_takes_the_same_hour_of_other_weeks_or_else_the_mean():
    series = torch.arange(200.0)[None].index_fill(1, torch.tensor([5, 100]), torch.nan)
    assert_close(_filled(series)[0, [5, 100]], torch.tensor([173, (19900 - 105) / 198]))
