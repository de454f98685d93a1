"""The findings are given here by their days, so that each case is the one it names."""

import numpy as np
import pandas as pd

from pedtwin.data.days import LocalDays
from pedtwin.faults import Blind, Gap, Level, Overcount, Readings, Undercount
from pedtwin.record.tracker import track

DAYS, OPEN_FROM = 800, 700
TIMES = pd.date_range("2022", periods=24 * DAYS, freq="h", tz="UTC")
READINGS = Readings(np.full((len(TIMES), 1), 50, np.float32), LocalDays(TIMES, "UTC"), ["a"])


def fault(kind, start, stop=DAYS, size=0.5, **parameters):
    return kind(0, 24 * start, 24 * stop, 9, size, **parameters)


def step(start, stop=DAYS, size=0.7):
    return fault(Level, start, stop, size, is_break=True)


def tracked(earlier, *fresh, withdrawn=None):
    """Return the record's findings by id, and the new ones under None."""
    hours = [np.arange(len(TIMES))[:, None] >= 24 * day for day in (OPEN_FROM, OPEN_FROM + 30)]
    done = track(earlier, withdrawn or {}, list(fresh), *hours, READINGS, 2 * READINGS.counts)
    return done.settled | done.revised | ({None: done.opened} if done.opened else {})


def test_the_settled_past_neither_loses_a_finding_nor_gains_one():
    past = {1: fault(Undercount, 100, 120), 2: step(200)}
    assert (
        tracked(past, fault(Undercount, 104, 140), fault(Blind, 300, 320), step(250, size=2))
        == past
    )


def test_a_recent_finding_keeps_its_id_as_it_changes_and_when_it_comes_back():
    lasting, ended = fault(Level, 750), fault(Blind, 751, 780)
    assert tracked({1: lasting}, ended) == {1: ended}
    assert tracked({1: lasting}) == {}
    assert tracked({}, ended, withdrawn={1: lasting}) == {1: ended}
    opposite = fault(Overcount, 750, 790, 2)
    assert tracked({1: lasting}, opposite) == {None: [opposite]}


def test_a_fresh_finding_gives_way_to_a_settled_one_but_for_a_short_gap():
    past = {1: fault(Undercount, 600, 650), 2: fault(Gap, 660, 662)}
    assert tracked(past, fault(Level, 590, size=0.3)) == past | {None: [fault(Level, 650)]}


def test_a_finding_that_began_long_ago_is_settled_some_weeks_after_its_end():
    ended, late = fault(Undercount, 600, 720), fault(Undercount, 600, 740)
    assert tracked({1: ended}, fault(Undercount, 600, 723)) == {1: ended}
    assert tracked({1: ended}, late) == {1: ended, None: [fault(Undercount, 720, 740)]}
    assert tracked({1: late}, ended) == {1: ended}


def test_a_settled_break_becomes_a_fault_only_when_the_counter_comes_back():
    past = {1: step(100, 500, 1.4), 2: step(500)}
    assert tracked(past, fault(Level, 510, size=0.7)) == past
    mended = fault(Undercount, 502, 770, 0.7)
    assert tracked(past, mended) == {1: step(100, size=1.4), 2: mended}


def test_a_break_that_took_months_to_show_is_added_once():
    late = step(600)
    assert tracked({1: step(100, size=1.4)}, late) == {1: step(100, 600, 1.4), None: [late]}
    assert tracked({1: late}, step(620)) == {1: late}
