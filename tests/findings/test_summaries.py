import pandas as pd
import pytest

from pedtwin.data.days import LocalDays
from pedtwin.findings.kinds import Finding
from pedtwin.findings.summaries import of_finding


@pytest.mark.parametrize(
    ("last_day", "ending"),
    [(13, "."), (34, ", and stayed there for 21 days."), (60, ", and has not recovered.")],
)
def test_a_fade_tells_its_fall_from_its_time_at_the_bottom(last_day, ending):
    days = LocalDays(pd.date_range("2023-03-01", periods=24 * 60, freq="h", tz="UTC"), "UTC")
    fade = Finding(0, "fade", 24 * 4, 24 * last_day, strength=9, size=0.5, lag=24 * 9)
    fall = "Faded to 50% of the expected count over 9 days from 5 Mar 2023"
    assert of_finding(fade, days, ["a"]) == fall + ending
