"""Checks on the real Melbourne files. Point PEDTWIN_MELBOURNE at their folder to run them."""

import os

import pytest

from pedtwin import metrics
from pedtwin.data.services.melbourne import STUDY_COUNTERS
from pedtwin.data.splits import Span
from tests.support import city_from, fitted, score

FOLDER = os.environ.get("PEDTWIN_MELBOURNE")
pytestmark = pytest.mark.skipif(not FOLDER, reason="PEDTWIN_MELBOURNE is not set")


@pytest.fixture(scope="module")
def melbourne():
    return city_from("data=melbourne", f"data.dir='{FOLDER}'")


def test_46_counters_stay_and_two_pairs_share_a_street(melbourne):
    street = dict(zip(melbourne.site.sensors, melbourne.site.streets, strict=True))
    assert (len(street), len(set(street.values()))) == (46, 44)
    assert tuple(map(int, street)) == STUDY_COUNTERS
    assert (street["23"], street["59"]) == (street["24"], street["61"])


def test_last_weeks_count_has_its_known_error(melbourne):
    test = melbourne.splits.test
    stream = melbourne.stream(Span(test.start - 168, test.stop))
    forecast = score(fitted("seasonal_naive", melbourne), stream).forecast.hours(168, None)
    error = metrics.mae(forecast, stream.counts[:, 168:], stream.mask[:, 168:])
    assert error == pytest.approx(86.5, rel=0.03)
