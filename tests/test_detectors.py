"""What every detector that we ship must do."""

import inspect

import pytest
import torch
from torch.testing import assert_close

from pedtwin.conformance import check_detector
from pedtwin.registry import DETECTORS
from pedtwin.runs.launch import compose
from tests.support import ROOT, fitted, score

pytestmark = pytest.mark.parametrize("name", DETECTORS.names())


def test_it_conforms(name):
    check_detector(name)


def test_no_tensor_is_made_on_the_default_device(name, city):
    # Such a tensor would be on the CPU while the detector is on a GPU. Here it lands on "meta".
    detector, stream = fitted(name, city), city.window(city.splits.train, lead_in=2).hours(0, 30)
    stream.mask[0, 9, 3] = False
    expected = score(detector, stream).score
    with torch.device("meta"):
        assert_close(score(detector, stream).score, expected)


def test_its_config_has_the_defaults_of_its_class(name):
    assert (ROOT / f"configs/model/{name}.yaml").exists()
    parameters = inspect.signature(DETECTORS.load(name)).parameters
    defaults = {key: p.default for key, p in parameters.items() if key != "site"}
    assert compose("train", [f"model={name}"])["model"] == {"name": name, **defaults}
