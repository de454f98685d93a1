import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.analysis import analyse, counter_years, level_shifts
from pedtwin.errors import ConfigError, DataError
from pedtwin.faults import KINDS
from tests.findings.towns import ZONE, local_hours, town

START, STOP = 24 * 50 + 9, 24 * 66 + 15
DAY = pd.Timedelta(days=1)
CLEAR = "strength > 5"


def spoil(grid, sensor, change, start=START, stop=STOP):
    counts = grid[sensor].to_numpy()
    changed = np.rint(change(counts, local_hours(grid)))
    grid.loc[grid.index[start:stop], sensor] = changed[start:stop]
    return grid


def fading(counts, _):
    return counts * np.interp(np.arange(len(counts)), [START, STOP], [1, 0.5])


def dropping(counts, _):
    return counts * np.where(np.random.default_rng(1).random(len(counts)) < 0.12, 0.4, 1)


# The fault, its size, and the days by which its ends may be off.
FAULTS = {
    "undercount": (lambda c, h: 0.75 * c, 0.75, 0.5),
    "overcount": (lambda c, h: 1.4 * c, 1.4, 0.5),
    "fade": (fading, 0.75, 4),
    "clock": (lambda c, h: np.roll(c, 1), 1, 0.5),
    "blind": (lambda c, h: c * np.where((h >= 15) & (h < 18), 0.4, 1), 0.4, 1),
    "phantom": (lambda c, h: c + 80 * (h < 4), None, 1),
    "dropouts": (dropping, 0.4, 3),
    "direction": (lambda c, h: c * np.where(h < 13, 0.7, 0.35), None, 0.5),
    "cap": (lambda c, h: np.minimum(c, np.quantile(c, 0.7)), None, 1),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_one_fault_is_one_finding_with_its_kind_ends_and_size(kind):
    change, size, days = FAULTS[kind]
    truth = town()
    analysis = analyse(spoil(truth.copy(), "c3", change), ZONE)
    (found,) = analysis.findings.query(CLEAR).itertuples()
    assert (found.sensor, found.kind) == ("c3", kind)
    assert abs(found.start - truth.index[START]) <= days * DAY
    assert abs(found.end - truth.index[STOP]) <= days * DAY
    assert size is None or found.size == pytest.approx(size, rel=0.1)
    honest, true = (table["c3"].iloc[START:STOP].sum() for table in (analysis.expected, truth))
    assert honest == pytest.approx(true, rel=0.04)


def test_blind_hours_written_as_zeros_are_not_a_gap_each_day():
    grid = spoil(town(), "c3", lambda c, h: c * ((h < 12) | (h >= 16)))
    found = analyse(grid, ZONE).findings.query("sensor == 'c3'")
    assert list(found["kind"]) == ["blind"]
    assert "between 12:00 and 16:00" in found["summary"].iloc[0]


@pytest.mark.parametrize(
    ("counters", "mean"),
    [(1, 300), (2, 300), (3, 300), (8, 6), pytest.param(82, 300, marks=pytest.mark.slow)],
)
def test_a_lasting_step_is_found_in_any_network(counters, mean):
    truth = town(counters, weeks=16, mean=mean, seed=counters)
    analysis = analyse(spoil(truth.copy(), "c0", lambda c, h: 0.5 * c, stop=None), ZONE)
    (found,) = analysis.findings.query(CLEAR).itertuples()
    assert (found.sensor, found.kind, found.end) == ("c0", "level", pd.NaT)
    assert abs(found.start - truth.index[START]) <= DAY
    assert found.size == pytest.approx(0.5, rel=0.12)
    after = slice(START, None)
    assert analysis.expected["c0"][after].sum() == pytest.approx(truth["c0"][after].sum(), rel=0.12)
    assert any("single counter" in note for note in analysis.notes) == (counters == 1)


@pytest.mark.slow
def test_a_step_and_its_return_months_later_are_one_finding_and_two_shifts():
    grid = spoil(town(weeks=34), "c1", lambda c, h: 1.6 * c, 24 * 60, 24 * 160)
    (found,) = analyse(grid, ZONE).findings.query(CLEAR).itertuples()
    assert found.kind == "overcount"
    assert abs(found.end - grid.index[24 * 160]) <= DAY / 2
    shifts = level_shifts(grid, ZONE).sort_values("day")
    assert [str(day) for day in shifts["day"]] == ["2024-03-08", "2024-06-16"]
    assert list(shifts["ratio"]) == pytest.approx([1.6, 1 / 1.6], rel=0.05)


def test_a_bad_first_week_is_not_a_step_that_lasts_for_ever():
    grid = spoil(town(), "c1", lambda c, h: 0.5 * c, 0, 24 * 9)
    (found,) = analyse(grid, ZONE).findings.query(CLEAR).itertuples()
    assert found.kind == "undercount"
    assert abs(found.end - grid.index[24 * 9]) <= DAY / 2


def test_a_missed_clock_change_is_named():
    grid = town(weeks=24)
    change = grid.index.get_loc(pd.Timestamp("2024-03-31 01:00Z"))
    spoil(grid, "c2", lambda c, h: np.roll(c, -1), change, None)
    (found,) = analyse(grid, ZONE).findings.query(CLEAR).itertuples()
    assert "1 hour early, as if it had missed the clock change" in found.summary
    assert found.end is pd.NaT


def test_a_clock_error_of_the_whole_export_is_an_event():
    grid = town()
    grid.iloc[START:STOP] = grid.shift(1).iloc[START:STOP]
    analysis = analyse(grid, ZONE)
    assert analysis.events["summary"].str.contains("8 counters ran 1 hour late for 1").any()


@pytest.mark.parametrize(("start", "stop"), [(START, STOP), (24 * 105 + 9, None)])
def test_swapped_counters_name_each_other(start, stop):
    grid = town(weeks=20 if stop else 30)
    grid.iloc[start:stop, [1, 4]] = grid.iloc[start:stop, [4, 1]].to_numpy()
    found = analyse(grid, ZONE).findings.query(CLEAR).sort_values("sensor")
    assert found[["sensor", "kind"]].to_numpy().tolist() == [["c1", "swap"], ["c4", "swap"]]
    assert "with c4" in found["summary"].iloc[0]
    assert (abs(found["start"] - grid.index[start]) <= DAY).all()


@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_several_faults_at_once_do_not_frame_the_others(factor):
    grid = town(12)
    for sensor in "c0", "c3", "c7", "c8":
        spoil(grid, sensor, lambda c, h: factor * c)
    found = analyse(grid, ZONE).findings.query("strength > 4")
    assert sorted(found["sensor"]) == ["c0", "c3", "c7", "c8"]
    assert list(found["size"]) == pytest.approx([factor] * 4, rel=0.1)


@pytest.mark.parametrize("counters", [3, 12])
def test_a_lockdown_a_storm_and_a_festival_are_events(counters):
    city = np.ones(24 * 7)
    city[100:140], city[20] = 0.3, 0.4
    grid = town(counters, weeks=24, city=city)
    crowded = grid.columns[: max(counters // 2, 3)]
    grid.loc[grid.index[24 * 50 : 24 * 53], crowded] *= 2
    analysis = analyse(grid, ZONE)
    assert analysis.findings.query("strength > 4").empty
    for day, size in (20, 0.4), (51, 2), (120, 0.3):
        events, noon = analysis.events, grid.index[24 * day + 12]
        sizes = events.loc[(events["start"] <= noon) & (noon < events["end"]), "size"]
        assert sizes.iloc[0] == pytest.approx(size, rel=0.35)


@pytest.mark.slow
def test_the_load_bounds_the_list_but_never_hides_what_is_certain():
    grid = town(6)
    for index in range(6):
        start = 24 * (20 + 17 * index)
        spoil(grid, f"c{index}", lambda c, h, i=index: (0.3 + 0.08 * i) * c, start, start + 240)
    few = analyse(grid, ZONE, load=3 / counter_years(grid) - 1e-6)
    assert few.findings.equals(analyse(grid, ZONE).findings.head(3))
    assert any("load left out" in note for note in few.notes)
    grid.iloc[100:110, 0], grid.iloc[3000:3024, 1] = 77, grid.iloc[2832:2856, 1].to_numpy()
    assert sorted(analyse(grid, ZONE, load=0).findings["kind"]) == ["copy", "stuck"]


@pytest.mark.parametrize("seed", range(12))
def test_short_and_broken_records_give_well_formed_tables(seed):
    rng = np.random.default_rng(seed)
    hours = [1, 5, 30, 200, 700, 1500][seed % 6]
    grid = town(int(rng.integers(1, 6)), 10, rng.choice([0.05, 3, 500]), seed).iloc[7 : 7 + hours]
    grid = grid.mask(rng.random(grid.shape) < rng.choice([0, 0.1, 0.7]))
    grid = grid.assign(never=np.nan, dead=0.0, late=grid["c0"].iloc[hours // 2 :] * 3 + 1)
    with np.errstate(all="raise", under="ignore"):
        analysis = analyse(grid if seed < 10 else grid[["never"]], ZONE, holidays="DE")
    found = analysis.findings
    assert list(found) == [
        "sensor",
        "kind",
        "start",
        "end",
        "size",
        "strength",
        "summary",
        "incident",
        "parameters",
    ]
    assert list(analysis.events) == ["start", "end", "size", "counters", "summary"]
    assert set(found["kind"]) <= set(KINDS)
    assert found["strength"].is_monotonic_decreasing
    assert not (found["end"] <= found["start"]).any()
    assert not found["summary"].str.contains("nan").any()
    assert analysis.expected.index.equals(grid.index)
    assert not (analysis.expected < 0).any(axis=None)


def test_bad_input_is_told_in_a_line():
    grid = town(2, weeks=1)
    for bad, words in [
        (grid.iloc[:0], "no counts"),
        (grid.tz_localize(None), "zone"),
        (grid.iloc[::2], "each hour"),
        (-grid, "negative"),
    ]:
        with pytest.raises(DataError, match=words):
            analyse(bad, ZONE)
    with pytest.raises(ConfigError, match="load"):
        analyse(grid, ZONE, load=float("nan"))


def test_an_empty_column_is_told_apart_from_a_short_record():
    grid = town(4, 10, 500, 0)
    notes = analyse(grid.assign(never=np.nan, brief=town(1, seed=9)["c0"][:200]), ZONE).notes
    assert "No usable count at all: never" in notes
    assert "Under four weeks of counts show little but gaps and repeats: brief" in notes
