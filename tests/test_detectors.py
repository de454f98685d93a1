"""What every detector that we ship must do."""

import inspect

import pytest
import torch
from torch.testing import assert_close

from pedtwin._core.defaults import presets
from pedtwin._core.registry import DETECTORS
from pedtwin.conformance import check_detector
from pedtwin.detector import Ability
from pedtwin.engine.overrides import compose
from pedtwin.engine.training import train
from pedtwin.report import plots, run_page
from tests.baselines.pretrained import small_options
from tests.support import TINY, fitted, score

pytestmark = pytest.mark.parametrize("name", DETECTORS.names())


@pytest.fixture
def options(name, tmp_path):
    return small_options(name, tmp_path)


@pytest.mark.slow
def test_it_conforms(name, options):
    check_detector(name, **options)


@pytest.mark.slow
def test_it_runs_on_the_simulated_city(name, options, tmp_path):
    smallest = ["data.simulation.weeks=4", "trainer.max_epochs=1", "attack.onsets=1"]
    own = [f"model.{key}={value}" for key, value in options.items()]
    if name == "hardened_twin":
        own.append("model.fit_steps=40")
    only_one = ["attack.families.replay=null", "attack.families.ramp=null", "attack.horizon=12"]
    config = compose("train", [*TINY, *smallest, *only_one, f"model={name}", *own])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plots, "draw_all", lambda results: {})  # slow, and tested apart
        patch.setattr(run_page, "render", lambda *_: "")
        metrics = train(config | {"out": str(tmp_path / "run")})
    assert metrics["attack/scale_0.6/vus_pr"] > 0
    assert (metrics["test/mae"] is None) != (Ability.FORECAST in DETECTORS.load(name).abilities)


@pytest.mark.slow
def test_no_tensor_is_made_on_the_default_device(name, options, city):
    # Such a tensor would be on the CPU while the detector is on a GPU. Here it lands on "meta".
    detector, stream = fitted(name, city, **options), city.window(city.splits.train, 2).hours(0, 30)
    stream.mask[0, 9, 3] = False
    expected = score(detector, stream).score
    with torch.device("meta"):
        assert_close(score(detector, stream).score, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
def test_its_config_has_the_defaults_of_its_class(name):
    parameters = inspect.signature(DETECTORS.load(name)).parameters
    defaults = {key: p.default for key, p in parameters.items() if key != "site"}
    own = {key: value for key, value in presets("model")[name].items() if "$" not in str(value)}
    assert own.keys() <= defaults.keys()
    assert compose("train", [f"model={name}"])["model"] == {"name": name, **defaults, **own}
