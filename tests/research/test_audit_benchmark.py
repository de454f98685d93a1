import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.analysis import analyse
from pedtwin.auditing.tuning import Tuning
from pedtwin.errors import ConfigError, PedtwinError
from pedtwin.studies.audit import (
    growth,
    labels,
    long_faults,
    long_trials,
    replay,
    scaling,
    sentences,
    short_trials,
    sound,
    stability,
)
from pedtwin.studies.audit.command import audit_benchmark
from pedtwin.studies.audit.methods import Counts, Result, with_ends
from pedtwin.studies.audit.segmentation import ruptures_results
from pedtwin.studies.audit.short_faults import plant
from pedtwin.studies.audit.stability import stays
from tests.findings.towns import ZONE, town
from tests.research.studies import fill_pages_here
from tools.manual.audit_tables import AUDIT_TABLES
from tools.manual.figure_tables import FIGURE_TABLES


def flat(sensors="ab"):
    """Return the year 1970, with 100 in every hour."""
    times = pd.date_range("1970-01-01", periods=365 * 24, freq="h", tz="UTC")
    return Counts(pd.DataFrame(100.0, times, list(sensors)), "UTC")


def spans(*rows):
    """Return findings of `sensor`, `kind`, first day, day after the last, and size."""
    table = pd.DataFrame(rows, columns=["sensor", "kind", "start", "end", "size"])
    days = {key: pd.to_datetime(table[key], unit="D", utc=True) for key in ("start", "end")}
    return table.assign(**days, is_break=table["kind"] == "level")


def result(counts, totals, *rows):
    """Return a result that flags its `rows`, bar breaks and gaps, and divides by their size."""
    flagged = np.zeros(totals.shape)
    for sensor, kind, first, stop, _ in rows:
        flagged[first:stop, counts.column(sensor)] += kind not in ("level", "gap")

    def repaired(confirmed):
        mended = totals.copy()
        for sensor, _, first, stop, size in (rows[row] for row in confirmed):
            mended[first:stop, counts.column(sensor)] /= size
        return mended

    return Result(spans(*rows), flagged, repaired)


def test_planting_changes_the_hours_that_it_lists_and_no_others():
    grid = town(12, weeks=30)
    faulty, faults = plant(grid, ZONE, np.random.default_rng(0), rate=2)
    changed = faulty != grid
    assert faults["fault"].nunique() > 8
    for fault in faults.itertuples():
        hours = (grid.index >= fault.start) & (grid.index < fault.end)
        assert changed.loc[hours, fault.sensor].any()
        if fault.fault == "swap":
            changed.loc[hours, (grid.loc[hours, fault.sensor] == faulty[hours].T).all(axis=1)] = (
                False
            )
        changed.loc[hours, fault.sensor] = False
    assert not changed.any(axis=None)


def test_only_a_new_finding_of_the_counter_at_the_time_counts():
    def table(*rows):
        rows = pd.DataFrame(rows, columns=["sensor", "start", "end"]).assign(kind="x", strength=1)
        days = {key: pd.to_datetime(rows[key], unit="D", utc=True) for key in ("start", "end")}
        return rows.assign(**days)

    faults = table(*((sensor, 100, 114) for sensor in "abcde"))[["sensor", "start", "end"]]
    found = table(
        ("a", 101, None), ("b", 100, 114), ("c", 60, None), ("d", 114, 120), ("e", 95, 99)
    )
    scored = short_trials.score(faults, found, clean=table(("b", 101, 110)))
    assert list(scored["findings"]) == [1, 0, 0, 0, 0]
    assert scored["late"][0] == 24


def test_long_faults_change_their_own_hours_by_their_size_and_no_others():
    counts = Counts(sound.simulated(300, np.random.default_rng(0)), sound.TIMEZONE)
    true, kinds = counts.grid, set()
    for seed in range(3):
        faulty, stages = long_faults.plant(counts, [2021, 2023], np.random.default_rng(seed))
        changed = faulty.grid != true
        assert not changed[counts.local.year == 2022].any(axis=None)
        for stage in stages.itertuples():
            hours = (true.index >= stage.start) & (true.index < stage.end)
            given, honest = faulty.grid.loc[hours, stage.sensor], true.loc[hours, stage.sensor]
            if stage.kind == "clock":
                assert given.equals(true[stage.sensor].shift(int(stage.size))[hours])
            elif stage.kind == "blind":
                assert 2 <= len(set(counts.local[hours][given != honest].hour)) <= 4
            elif stage.kind != "fade":
                assert given.sum() / honest.sum() == pytest.approx(stage.size, abs=0.08)
            changed.loc[hours, stage.sensor] = False
            kinds.add(stage.kind)
        assert not changed.any(axis=None)
    assert len(kinds) >= 5


def test_a_lost_direction_swings_between_the_rush_hours_of_working_days():
    local, rng = flat().local, np.random.default_rng(0)
    left = long_faults.corrupted("direction", 0.5, np.full(8760, 100), slice(8760), local, rng)
    swing = pd.Series(left).groupby([local.day_of_week < 5, local.hour]).mean().unstack()
    swing = abs(swing[8] - swing[17])
    assert swing[True] > 15 and swing[False] < 3


@pytest.mark.parametrize(
    ("rows", "whole", "kind"),
    [
        ([("a", "undercount", 103, 200, 0.5)], True, 1),
        ([("a", "undercount", 100, 140, 0.5), ("a", "direction", 140, 200, 0.5)], True, 0),
        ([("a", "undercount", 100, 200, 0.5), ("a", "level", 20, 365, 2)], True, 1),
        ([("a", "undercount", 100, 365, 0.5)], False, 1),
        ([("a", "undercount", 105, 200, 0.5)], False, 1),
        ([("a", "undercount", 100, 110, 0.5), ("a", "undercount", 190, 200, 0.5)], False, 1),
        ([("a", "level", 100, 200, 0.5)], False, 0),
        ([("b", "undercount", 100, 200, 0.5)], False, 0),
    ],
)
def test_a_fault_is_whole_only_with_both_ends_and_the_days_between(rows, whole, kind):
    counts, stages = flat(), spans(("a", "under", 100, 200, 0.5)).assign(fault=0, group="months")
    told = long_trials.detection(stages, result(counts, np.ones((365, 2)), *rows), counts).iloc[0]
    assert (told["whole"], told["kind"]) == (whole, kind)


def test_the_years_error_counts_what_confirming_mends_and_what_it_spoils():
    counts, stages = flat(), spans(("a", "under", 100, 200, 0.5)).assign(fault=0, group="months")
    true = np.ones((365, 2))
    faulty = true.copy()
    faulty[100:200, 0] = 0.5
    rows = ("a", "undercount", 100, 180, 0.5), ("a", "undercount", 250, 300, 0.5)
    ours = result(counts, faulty, *rows, ("a", "level", 20, 365, 3))
    untouched = result(counts, true, ("a", "overcount", 190, 200, 2))
    errors = long_trials.errors(stages, ours, untouched, counts).iloc[0]
    assert errors.to_dict() == pytest.approx(
        {"error": 5 / 360, "error_raw": 10 / 365, "error_all": 40 / 365, "error_left": 50 / 365}
    )


def test_labelled_days_and_spells_are_scored_beside_chance():
    counts = flat()
    days = pd.DataFrame({"sensor": "a", "day": counts.dates, "label": "both_directions"})
    days.loc[[*range(50, 60), *range(61, 70), *range(200, 210), 300], "label"] = "one_direction"
    days.loc[[10, 55], "label"] = "edited"
    rows = ("a", "direction", 49, 70, 0.5), ("a", "direction", 197, 210, 0.5)
    score = labels.score(days, result(counts, np.ones((365, 2)), *rows), counts)
    assert (score["spells"], score["ends"], score["to_the_day"]) == (2, 2, 1)
    assert score["one_direction"] == pytest.approx(28 / 29)
    assert score["both_directions"] == pytest.approx(5 / 334)
    assert (score["edited"], score["edited_chance"]) == pytest.approx((0.5, 34 / 365))
    unclear = labels.score(days.drop([197, 198]), result(counts, np.ones((365, 2)), *rows), counts)
    assert (score["to_the_clear_day"], unclear["to_the_clear_day"]) == (1, 2)
    assert unclear["to_the_day"] == 1


def test_a_finding_stays_only_with_its_kind_and_both_ends():
    older = spans(*((s, "fade", 100, 365 if s == "e" else 200, 1) for s in "abcde"))
    newer = spans(
        ("a", "fade", 102, 197, 1),
        ("b", "clock", 100, 200, 1),
        ("c", "fade", 100, 210, 1),
        ("e", "fade", 100, 372, 1),
    )
    assert list(stays(older, newer, flat().end)) == [True, False, False, False, True]


def test_a_break_is_read_from_the_parameters():
    rows = spans(*[("a", "level", 1, None, 2)] * 3).assign(
        parameters=['{"is_break": true}', '{"lag": 1}', ""]
    )
    found = with_ends(rows, flat().end)
    assert list(found["is_break"]) == [True, False, False] and (found["end"] == flat().end).all()


def test_a_sentence_that_misstates_its_figure_is_caught():
    grid = town(8, weeks=20)
    grid.iloc[24 * 60 : 24 * 80, 0] //= 2
    counts, analysis = Counts(grid, ZONE), analyse(grid, ZONE)
    first = sentences.figures(counts, analysis).iloc[0]
    assert first["measured"] == pytest.approx(0.5, abs=0.05) and first["off"] < 0.05
    analysis.findings.loc[0, "summary"] = "Counted 1,050.5% more than expected."
    first = sentences.figures(counts, analysis).iloc[0]
    assert first["stated"] == pytest.approx(11.505) and first["off"] > 10


def test_the_plain_segmentation_finds_and_repairs_a_plain_fault(monkeypatch):
    pytest.importorskip("ruptures")
    true = Counts(town(8, weeks=40), ZONE)
    grid = true.grid.copy()
    grid.iloc[24 * 100 : 24 * 170, 0] //= 2
    ends = {"start": grid.index[[24 * 100]], "end": grid.index[[24 * 170]]}
    stages = pd.DataFrame(ends).assign(fault=0, group="", sensor="c0", kind="under", size=0.5)
    ours, untouched = (ruptures_results(c)["ruptures/10_0.25"] for c in (Counts(grid, ZONE), true))
    assert long_trials.detection(stages, ours, true)["whole"].all()
    errors = long_trials.errors(stages, ours, untouched, true).iloc[0]
    assert errors["error"] < 0.02 and errors["error_left"] > 0.1
    monkeypatch.setitem(sys.modules, "ruptures", None)
    with pytest.raises(PedtwinError, match="pip install ruptures"):
        ruptures_results(true)


def test_each_setting_is_halved_and_doubled_alone():
    variants = list(stability.variants())
    assert len(variants) == 1 + 2 * len(fields(Tuning))
    for name, factor, tuning in variants[1:]:
        assert vars(tuning) == vars(Tuning()) | {name: factor * getattr(Tuning(), name)}


def test_scaling_tiles_a_network_of_each_size_without_exact_copies(monkeypatch):
    seen = []
    monkeypatch.setattr(scaling, "analyse", lambda grid, _: seen.append(grid))
    scaling.scaling(town(3, weeks=52), ZONE, 2, [(2, 1), (5, 3)])
    assert [grid.shape for grid in seen] == [(8736, 2), (3 * 8736, 5)]
    years = seen[1].to_numpy().reshape(3, 8736, 5)
    assert (years[0] == years[1]).mean() < 0.2 and (years[..., 0] == years[..., 2]).mean() < 0.2


def write_counts(grid, path):
    grid.rename_axis("time").astype(int).to_csv(path)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Write a town whose first counter loses a direction for 30 days, and its second halves."""
    folder = tmp_path_factory.mktemp("town")
    grid = town(10, weeks=52)
    local = grid.index.tz_convert(ZONE).tz_localize(None)
    one = np.random.default_rng(0).binomial(grid["c0"].astype(int), 0.5)
    lost = (local >= "2024-03-01") & (local < "2024-03-31")
    other = np.where(lost, 0, grid["c0"] - one)
    grid["c0"] = one + other
    grid.iloc[24 * 250 :, 1] //= 2
    write_counts(grid, folder / "counts.csv")
    both = pd.DataFrame({"sensor": "c0", "time": local, "in": one, "out": other})
    both.to_csv(folder / "directions.csv", index=False)
    label = np.where(lost, "one_direction", "both_directions")
    days = pd.DataFrame({"sensor": "c0", "day": local.normalize(), "label": label})
    days.drop_duplicates().to_csv(folder / "days.csv", index=False)
    (folder / "notes.csv").write_text("id,note\nc0,Mended on 31/03/24\nc2,Moved 1-5-2024\nc3,\n")
    return {name: folder / f"{name}.csv" for name in ("counts", "notes", "days", "directions")}


@pytest.fixture
def config(files, tmp_path, monkeypatch):
    fill_pages_here(monkeypatch)
    (tmp_path / "page.md").write_text(
        "".join(f"<!-- generated: {name} -->\n<!-- end -->\n" for name in AUDIT_TABLES)
    )
    case = {"record": "town", "years": [2024, 2024], "trials": 2}
    return (
        dict.fromkeys(["dir", "cities", "results"], tmp_path)
        | {"rival": None, "load": 4, "rate": 2, "counters": 1, "repairs": {}, "hidden": 1}
        | {
            "records": {
                "town": {key: files[key] for key in ("counts", "notes")} | {"timezone": ZONE}
            }
        }
        | {"labels": {"record": "town", "days": files["days"], "directions": files["directions"]}}
        | {"whole": {"Town": "town"}, "long": {"Town": case}, "sensitivity": ["Town"]}
        | {"cases": {"Town": case | {"rival_trials": 1}}, "pages": [tmp_path / "page.md"]}
    )


def test_a_misspelt_part_is_refused_before_anything_runs(config):
    with pytest.raises(ConfigError, match="labels"):
        audit_benchmark(config | {"only": ["sound", "lables"]})
    assert not list(config["results"].glob("audit_*"))


@pytest.mark.slow
def test_two_runs_at_once_write_tables_in_which_the_controls_miss(config):
    pytest.importorskip("ruptures")
    halves = ["Town", "hardware", "whole"], ["long/Town", "labels"]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda only: audit_benchmark(config | {"only": only}), halves))

    def table(name):
        return pd.read_csv(config["results"] / f"audit_{name}.csv")

    missed = table("faults").groupby("method")["missed"].mean()
    assert missed["audit"] < 0.3 and missed["random"] > 0.7 and missed["sham"] > 0.7
    whole = table("long").groupby("method")["whole"].mean()
    assert whole["audit"] > 0.5 and whole["sham"] == 0
    ends = table("labels").set_index("method")["ends"]
    assert list(ends[["audit", "directions", "shifted"]]) == [1, 1, 0]
    assert table("cities")["week"][0] > 0.5 and table("cities")["stay_by_chance"][0] == 0
    assert list(table("hardware")["plain"]) == pytest.approx([2, 1], rel=0.1)
    page = config["pages"][0].read_text()
    assert "\n| audit |" in page and "\n| 2 to 12 months |" in page
    assert page.count("This needs") == 1
    spent = json.loads((config["results"] / "provenance/audit.json").read_bytes())["seconds"]
    assert set(spent) == {"short/Town", "hardware", "whole/Town", "long/Town", "labels"}


@pytest.mark.slow
def test_a_growing_record_is_measured_beside_its_controls(config, tmp_path, monkeypatch):
    # Each update analyses the whole record again, so the live one is young and seldom updated.
    monkeypatch.setattr("pedtwin.studies.audit.live._STEP", 5 * 24)
    write_counts(town(10, weeks=15, start="2024-09-16"), tmp_path / "young.csv")
    config["records"]["young"] = {"counts": tmp_path / "young.csv", "timezone": ZONE}
    feed = {"record": "town", "years": [2024, 2024], "since": "2024-12-01", "counters": 5}
    young = {"record": "young", "years": [2024, 2024], "since": "2024-11-20"}
    feeds = {"replay": {"Town": feed}, "live": {"Town": young}}
    audit_benchmark(config | feeds | {"only": ["replay", "live"]})
    kept, anew = pd.read_csv(config["results"] / "audit_replay.csv").to_dict("records")
    assert kept["ended_findings"] == anew["ended_findings"] == 1
    assert kept["confirmed_hours"] > 24 * 100 and kept["confirmed_hours_moved"] == 0
    live = pd.read_csv(config["results"] / "audit_live.csv")
    assert live["missed"].mean() < 0.5 < live["sham_missed"].mean()
    assert kept["begun_findings"] == 2  # the step, which has not ended, is counted too
    assert kept["begun_moved"] == 0


@pytest.mark.slow
def test_the_published_figures_are_measured_beside_their_rivals_and_controls(config):
    pytest.importorskip("ruptures")
    case = {"record": "town", "years": [2024, 2024], "trials": 2}
    cut = {"record": "town", "years": [2024, 2024], "counted": [2024], "cases": 8}
    parts = {"simulated": {6: 2}, "grades": {"Town": case}, "expansions": {"Town": cut}}
    parts["daily"] = {"Town": case | {"rival_trials": 1}}
    page = config["pages"][0]
    page.write_text(
        "".join(f"<!-- generated: {name} -->\n<!-- end -->\n" for name in FIGURE_TABLES)
    )
    audit_benchmark(config | parts | {"only": list(parts)})

    def table(name):
        return pd.read_csv(config["results"] / f"audit_{name}.csv")

    right = table("grades").query("period == 'month'").set_index("rule")["right"]
    assert right["publish"] > max(0.95, right["complete"], right["shuffled"])
    assert (table("expansions")["ours"] < table("expansions")["other_week"]).all()
    missed = table("daily").query("fault in ('gross', 'mild')").groupby("method")["missed"].mean()
    assert missed["audit"] < 0.3 and missed["random"] > 0.7
    assert table("growth_coverage")["error"].item() < 0.05
    assert page.read_text().count("This needs") == 1


@pytest.mark.slow
def test_growth_is_moved_less_than_a_sum_and_follows_a_true_rise():
    counts = growth.simulated(8, np.random.default_rng(0))[0]
    table = growth.steadiness(counts.by_day(), load=4, trials=1).set_index("method")
    assert table.loc["typical", "moved"] < 0.015 < table.loc["summing", "moved"]
    assert table["rise"].tolist() == pytest.approx([0.05] * 5, abs=0.005)


def test_a_finding_moves_if_it_goes_or_changes_but_not_by_ending():
    old = spans(*[("a", "level", 10, None, 0.5)] * 2, *[("a", "blind", 10, 20, 0.5)] * 4)
    new = spans(
        ("a", "undercount", 11, 200, 0.5),
        ("a", "level", 15, None, 0.5),
        ("a", "blind", 10, 24, 0.4),
        ("a", "blind", 10, 25, 0.5),
        ("a", "clock", 10, 20, 0.5),
    )
    assert replay._moved(old, new).tolist() == [False, True, False, True, True, True]


@pytest.mark.slow
def test_a_setting_that_blinds_the_audit_shows_in_its_sensitivity(config, monkeypatch):
    blind = Tuning(
        **{name: 1e4 * value for name, value in vars(Tuning()).items() if "cost" in name}
    )
    variants = [("defaults", 1, Tuning()), ("costs", 1e4, blind)]
    monkeypatch.setattr(stability, "variants", lambda: variants)
    monkeypatch.setattr(sound, "_COUNTERS", 4)
    audit_benchmark(config | {"only": ["sensitivity"]})
    missed = pd.read_csv(config["results"] / "audit_sensitivity.csv")["missed"]
    assert missed[0] < 0.3 and missed[1] > 0.7
