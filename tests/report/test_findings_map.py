"""The audit's map, read back as XML."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd

from pedtwin.graph.network import StreetGraph
from pedtwin.report.findings_map import findings_map

SVG = "{http://www.w3.org/2000/svg}"


def drawn(**columns):
    placed = pd.DataFrame(columns, index=[f"c{i}" for i in range(len(columns["x"]))])
    page = ElementTree.fromstring(findings_map(placed, StreetGraph.empty("EPSG:32755")))
    return page, page.find(f"{SVG}svg")


def test_north_is_up_and_the_counter_with_most_findings_is_darkest():
    _, area = drawn(name=["A & <B>", "", "C"], x=[0, 400, 0], y=[0, 0, 200], faults=[0, 1, 9])
    dots = area.findall(f"{SVG}circle")
    origin, east, north = (np.array([dot.get("cx"), dot.get("cy")], float) for dot in dots)
    np.testing.assert_allclose((north - origin)[::-1] * -2, east - origin, atol=0.3)
    assert east[0] > origin[0]
    assert [dots[0].get("fill"), dots[2].get("fill")] == ["#ffffcc", "#800026"]
    assert {text.text for text in area.findall(f"{SVG}text")} == {"A & <B>", "c1", "C"}


def test_a_remote_counter_is_counted_and_does_not_squeeze_the_others():
    page, area = drawn(name=[""] * 5, x=[0, 100, 200, 300, 9e5], y=[0] * 5, faults=[0] * 5)
    assert "Counters too far away to show: 1" in page.itertext()
    assert {text.text for text in area.findall(f"{SVG}text")} == {"c0", "c1", "c2", "c3"}
