"""What every kind of fault promises: it is undone where it can be, and leaves other hours alone."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pedtwin import faults
from pedtwin.data.days import LocalDays
from tests.findings.towns import ZONE, town

GRID = town(3, weeks=6)
DAYS = LocalDays(GRID.index, ZONE)


def readings(counts):
    return faults.Readings(counts, DAYS, list(GRID.columns))


def drawn(seed):
    """Return faults of random hours and sizes, each with the hours that it must lose."""
    rng = np.random.default_rng(seed)
    start = int(rng.integers(200, 400))
    stop, size = start + int(rng.integers(72, 500)), rng.uniform(0.15, 0.9)
    place, hours = (1, start, stop), tuple(((rng.integers(24) + np.arange(3)) % 24).tolist())
    own, none = GRID["c1"].to_numpy()[start:stop], np.zeros(stop - start, bool)
    in_hours = np.isin(GRID.index.tz_convert(ZONE).hour[start:stop], hours)
    dips, ceiling = rng.random(stop - start) < 0.1, float(np.median(own))
    at = tuple(int(time.timestamp()) // 3600 for time in GRID.index[start:stop][dips])
    row = np.arange(stop - start)
    return [
        (faults.Level(*place, size=size), none),
        (faults.Undercount(*place, size=size), none),
        (faults.Undercount(*place, size=0.05), ~none),
        (faults.Overcount(*place, size=1 / size), none),
        (faults.Fade(*place, size=0.7, lowest=size, fall=60), none),
        (
            faults.Direction(*place, size=0.5, shares=tuple(rng.uniform(0.2, 0.8, 48).round(3))),
            none,
        ),
        (faults.Blind(*place, size=size, hours=hours), none),
        (faults.Blind(*place, size=0.0, hours=hours), in_hours),
        (faults.Phantom(*place, size=3.0, hours=hours, added=40.0), in_hours),
        (faults.Dropouts(*place, size=size, at=at), dips),
        (faults.Clock(*place, size=1.0, lag=2), row >= len(row) - 2),
        (faults.Clock(*place, size=1.0, lag=-1), row == 0),
        (faults.Cap(*place, reading=ceiling), own >= ceiling),
        (faults.Stuck(*place, reading=7.0), ~none),
        (faults.Copy(*place, other=2, lag=168), ~none),
        (faults.Gap(*place, size=0.0), ~none),
    ]


@pytest.mark.parametrize("seed", range(8))
def test_undoing_a_fault_gives_the_counts_back_but_for_the_hours_that_it_destroyed(seed):
    truth = GRID.to_numpy()
    for fault, lost in drawn(seed):
        counts = truth.copy()
        counts[fault.rows, 1] = fault.apply(readings(truth))
        assert (counts != truth).any(), fault.kind
        untouched = ~fault.touched(readings(counts))
        assert (counts == truth)[fault.rows, 1][untouched].all(), fault.kind
        expected = np.where(lost, np.nan, truth[fault.rows, 1])
        np.testing.assert_allclose(fault.undo(readings(counts)), expected, err_msg=fault.kind)


def test_a_swap_is_undone_from_the_other_counter():
    truth = GRID.to_numpy()
    counts = truth.copy()
    counts[100:300, [0, 2]] = truth[100:300, [2, 0]]
    undone = faults.Swap(0, 100, 300, other=2).undo(readings(counts))
    assert undone.tolist() == truth[100:300, 0].tolist()


def test_a_fault_is_the_same_once_its_parameters_have_been_stored():
    truth, sensors = readings(GRID.to_numpy()), list(GRID.columns)
    for fault, _ in drawn(0):
        stored = json.loads(json.dumps(fault.parameters(sensors)))
        common = {name: getattr(fault, name) for name in ("counter", "start", "stop", "size")}
        again = faults.KINDS[fault.kind].restore(stored, sensors, **common)
        np.testing.assert_allclose(again.apply(truth), fault.apply(truth), rtol=1e-3)


@pytest.mark.parametrize("kind", faults.KINDS.values())
def test_a_kind_that_is_given_by_its_name_alone_has_a_sentence_and_an_undo(kind):
    fault, counts = kind(1, 48, 120, size=0.5), readings(GRID.to_numpy())
    assert "3 days from 10 Jan 2024" in fault.describe(counts)
    assert fault.undo(counts).shape == (72,)


def test_a_fade_tells_its_loss_and_its_fall():
    fade = faults.Fade(0, 48, 24 * 23, size=0.61, lowest=0.5, fall=24 * 9)
    assert fade.describe(readings(GRID.to_numpy())) == (
        "Counted 39% less than expected for 21 days from 10 Jan 2024, "
        "having faded to 50% over 9 days."
    )


def test_only_a_break_that_is_a_large_fall_puts_its_hours_in_doubt():
    step = faults.Level(0, 48, len(GRID), size=0.8, is_break=True)
    assert [replace(step, size=size).puts_in_doubt for size in (0.5, 0.8, 1.5)] == [1, 0, 0]
