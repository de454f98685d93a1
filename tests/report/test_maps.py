import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

from pedtwin.report import maps


def drawn(*groups):
    figure = Figure((10, 8), layout="constrained")
    axes = figure.subplots()
    axes.set_aspect("equal")
    axes.plot([-30_000, 30_000], [0, 0])  # a street far longer than the counters' area
    for points in groups:
        maps.mark(axes, points, [f"Counter {i}" for i in range(len(points))], "counter", "red")
    maps.frame(axes, np.concatenate(groups))
    figure.draw_without_rendering()
    return axes


@pytest.mark.parametrize(("counters", "least_named"), [(30, 30), (200, 40)])
def test_labels_cover_neither_each_other_nor_a_counter(counters, least_named):
    points = np.random.default_rng(0).normal(0, 150, (counters, 2)) ** 3 / 1e5
    points[1] = points[0]
    points += np.random.default_rng(1).uniform(0, 300, points.shape) * (np.c_[:counters] > 1)
    axes = drawn(points[::2], points[1::2])
    boxes = [text.get_window_extent() for text in axes.texts if text.get_visible()]
    assert len(boxes) >= least_named
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert not any(box.count_contains(axes.transData.transform(points)) for box in boxes)


def test_the_frame_holds_the_counters_but_for_a_stray_one():
    points = np.random.default_rng(0).uniform(0, 1000, (12, 2))
    axes = drawn(points, np.array([[5e6, 5e6], [np.nan, np.nan]]))
    assert axes.viewLim.count_contains(points) == 12
    assert max(axes.viewLim.size) < 1500
    assert axes.get_title("right").endswith(": 1")
