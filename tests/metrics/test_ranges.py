"""The range metrics against their definitions, written as plain loops."""

import json
import os
from itertools import groupby, pairwise, product
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.metrics import average_precision_score, roc_auc_score

from pedtwin import metrics
from pedtwin.components.forecast import NegativeBinomial
from pedtwin.errors import DataError


def runs(flags):
    groups = ([t for t, _ in g] for on, g in groupby(enumerate(flags), lambda p: p[1]) if on)
    return [(group[0], group[-1]) for group in groups]


@pytest.fixture(params=range(8))
def series(request):
    rng = np.random.default_rng(request.param)
    labels = np.repeat(np.arange(10) % 2 == request.param % 2, rng.integers(1, 9, 10))
    return labels, (labels + rng.normal(size=len(labels))).round(1)


def test_vus(series):
    labels, scores = series
    n, pr, roc = len(labels), [], []
    thresholds = np.sort(scores)[::-1][np.linspace(0, n - 1, 20).astype(int)]
    for w in range(13):
        weight, groups = np.zeros(n), []
        for a, b in runs(labels):
            widened = set(range(max(a - w // 2, 0), min(b + w // 2 + 1, n)))
            for t in widened - set(np.flatnonzero(labels)):
                weight[t] = min(1, weight[t] + np.sqrt(1 - max(a - t, t - b) / w))
            groups.append(widened | (groups.pop() if groups and groups[-1] & widened else set()))
        points, area = [(0, 0)], 0
        for flagged in scores >= thresholds[:, None]:
            tp, p = (labels + weight) @ flagged, labels.sum() + weight @ flagged / 2
            tpr = min(tp / p, 1) * np.mean([flagged[list(group)].any() for group in groups])
            area += (tpr - points[-1][1]) * tp / flagged.sum()
            points.append(((flagged.sum() - tp) / (n - p), tpr))
        pr.append(area)
        roc.append(np.trapezoid(*np.array([*points, (1, 1)]).T[::-1]))
    found = metrics.vus(labels, scores, window=12, thresholds=20)
    assert (found.pr, found.roc) == pytest.approx((np.mean(pr), np.mean(roc)), abs=1e-12)


def test_vus_with_no_tolerance_is_the_ordinary_area_once_the_event_is_found():
    labels = np.arange(100) // 20 == 2
    scores = labels + np.random.default_rng(0).normal(size=100)
    found = metrics.vus(labels, scores, window=0)
    assert found.roc == pytest.approx(roc_auc_score(labels, scores))
    assert found.pr == pytest.approx(average_precision_score(labels, scores))


def test_pate(series):
    labels, scores = series
    distinct, spans = sorted(set(scores), reverse=True), runs(labels)
    held = set(scores[labels])
    inner = [s for s, lower in pairwise(distinct[1:]) if {s, lower} & held]
    thresholds = np.percentile([distinct[0], *inner, distinct[-1]], np.linspace(100, 0, 250))
    areas = []
    for early, delay in product((0, 4), (0, 3)):
        curve = [(0, 1)]
        for flagged in scores >= thresholds[:, None]:
            tp, fn, high = 0, 0, -1
            for (a, b), (following, _) in zip(spans, [*spans[1:], (len(labels), 0)], strict=True):
                low, high = max(0, a - early, high + 1), min(b + delay, following - 1)
                c, m, hits = (a + b) / 2, b - a + 1, runs(flagged[a : b + 1])
                tp += flagged[a : b + 1].sum()
                tp += sum((high - t) / (high - c) for t in range(b + 1, high + 1) if flagged[t])
                tp += sum((t - low) / (c - low) for t in range(low, a) if flagged[t] and hits)
                r = hits[0][1] - hits[0][0] + 1 if hits else m
                for j in np.flatnonzero(~flagged[a : b + 1]):
                    fn += 1 if j <= r else 1 - (r + 1) * (j - r / 2) / (m * (m - 1) / 2)
            if tp / (tp + fn) >= curve[-1][0]:
                curve.append((tp / (tp + fn), tp / flagged.sum()))
        areas.append(np.trapezoid(*np.array(curve).T[::-1]))
    assert metrics.pate(labels, scores, early=4, delay=3) == pytest.approx(
        np.mean(areas), abs=1e-12
    )


def test_affiliation_is_the_chance_that_a_random_point_does_no_better():
    time = np.arange(20)
    labels, alarms = (time >= 4) & (time < 7), np.isin(time, [6, 9, 16, 17])
    x = np.arange(0.005, 20, 0.01)
    alarmed, inside = x[alarms[x.astype(int)]], x[labels[x.astype(int)]]
    to_event = np.maximum(4 - x, x - 7).clip(0)
    precision = (to_event >= to_event[alarms[x.astype(int)], None]).mean()
    distances = abs(inside[:, None] - x)
    recall = (distances >= abs(inside[:, None] - alarmed).min(axis=1, keepdims=True)).mean()
    found = metrics.affiliation(labels, alarms)
    assert (found.precision, found.recall) == pytest.approx((precision, recall), abs=1e-3)


def test_an_alarm_serves_only_its_own_zone():
    labels, alarms = [1, 1, 0, 0, 0, 1], [1, 1, 0, 0, 0, 0]
    assert metrics.affiliation(labels, alarms) == metrics.Affiliation(1, 0.5, 2 / 3)


def test_chance_flatters_affiliation_and_point_adjustment():
    labels = np.arange(20_000) % 1000 > 831
    alarms = np.random.default_rng(0).random(20_000) < 0.02
    assert metrics.affiliation(labels, alarms).f1 == pytest.approx(0.68, abs=0.03)
    assert metrics.point_adjusted_f1(labels, alarms) > 0.9
    assert metrics.point_adjusted_f1([0, 1, 1, 0, 1], [1, 0, 1, 0, 0]) == 2 * 2 / (3 + 3)


def test_undefined_values_are_none():
    nothing, something = [0, 0, 0], [0, 1, 0]
    assert (
        metrics.vus(nothing, something)
        == metrics.vus([1] * 3, something)
        == metrics.Vus(None, None)
    )
    assert metrics.pate(nothing, something) is metrics.point_adjusted_f1(nothing, something) is None
    assert metrics.affiliation(nothing, something) == metrics.Affiliation(None, None, None)
    assert metrics.affiliation(something, nothing) == metrics.Affiliation(None, 0, None)


@pytest.mark.parametrize("measure", [metrics.vus, metrics.pate, metrics.affiliation])
@pytest.mark.parametrize(
    ("labels", "values", "message"),
    [([0, 1], [0], "shape"), ([0, 2], [0, 1], "0 or 1"), ([0, 1], [0, np.nan], "finite")],
)
def test_bad_series_are_refused(measure, labels, values, message):
    with pytest.raises(DataError, match=message):
        measure(labels, values)


REFERENCES = os.environ.get("PEDTWIN_METRIC_REFERENCES")


@pytest.mark.skipif(not REFERENCES, reason="PEDTWIN_METRIC_REFERENCES is not set")
def test_values_recorded_from_the_reference_packages():
    recorded = json.loads(Path(REFERENCES).read_text())
    for case in recorded["cases"]:
        labels, scores, p = np.zeros(case["length"]), np.array(case["scores"]), case["params"]
        for start, stop in case["events"]:
            labels[start:stop] = 1
        alarms = scores > case["alarm_threshold"]
        volume = metrics.vus(labels, scores, p["vus_window"], thresholds=p["vus_thresholds"])
        found = {
            **{f"vus_{key}": value for key, value in vars(volume).items()},
            **{f"affiliation_{k}": v for k, v in vars(metrics.affiliation(labels, alarms)).items()},
            "point_adjusted_f1": metrics.point_adjusted_f1(labels, alarms),
            "pate": metrics.pate(
                labels, scores, p["pate_early"], p["pate_delay"],
                splits=p["pate_splits"], include_zero=p["pate_include_zero"],
            ),
        }  # fmt: skip
        expected = {key: case["expected"][key] for key in found}
        assert found == pytest.approx(expected, abs=1e-9), case["name"]
    for case in recorded["crps_cases"]:
        y, mean, size = torch.tensor(
            [case[k] for k in ("observation", "mean", "size")], dtype=float
        )
        found = NegativeBinomial(mean[None], size[None]).crps(y[None])
        assert found.item() == pytest.approx(case["crps_by_summation"], abs=1e-9)
