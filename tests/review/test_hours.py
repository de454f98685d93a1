"""A verdict is about hours. The findings are given here, so that each case is the one it names."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.auditing import devices, verdicts
from pedtwin.auditing.analysis import Analysis
from pedtwin.data.archive import read_archive
from pedtwin.engine import audit as engine
from pedtwin.engine import audit_folder
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import ConfigError
from pedtwin.pages import files
from pedtwin.record import findings, series, update
from pedtwin.review.access import Access
from pedtwin.review.server import build_app
from tests.findings.towns import town
from tests.support import ROOT

TRUE = 120 * town(3, weeks=20, mean=20, start="2024-04-01") + 120  # whole after any factor here
BREAK = {"is_break": True}


def day(number):
    return pd.NaT if number is None else TRUE.index[0] + pd.Timedelta(days=number)


def scaled(*faults):
    """Return the counts with `c0` multiplied in each (first day, day after, factor)."""
    grid = TRUE.copy()
    for start, stop, factor in faults:
        grid.iloc[24 * start : stop and 24 * stop, 0] *= factor
    return grid


def finding(kind, start, stop, size, parameters=None):
    return "c0", kind, day(start), day(stop), size, json.dumps(parameters) if parameters else ""


@pytest.fixture(scope="module")
def archive():
    return read_archive(pedtwin.load_city(TRUE, "UTC").settings)


@pytest.fixture
def audit(archive, tmp_path):
    """Audit the first `days` of a grid into one folder, as if the search had found `rows`.

    Each audit writes only `totals.csv`. The test's last one then writes the other tables too.
    """
    snapshots = []

    def write_totals(snapshot, path):
        if path.name == "totals.csv":
            files.write_file(snapshot, path)
            snapshots.append(snapshot)

    def run(grid, days, *rows, reanalyse=True):
        grid = grid[: 24 * days].astype("float32")
        table = pd.DataFrame(rows, columns=["sensor", "kind", "start", "end", "size", "parameters"])
        table = table.assign(strength=9.0 - table.index / 10, summary="Found.")
        table = table.astype({"start": object, "end": object, "size": float})
        for name in "start", "end":
            table[name] = pd.to_datetime(table[name], utc=True)
        incidents = pd.DataFrame(columns=["incident", "kind", "start", "end", "summary"])

        def found(counts, *given, **named):
            return Analysis(table, table[:0], incidents, counts, [])

        counters = archive.counters.assign(name=["Bridge", "Quay", "Quay"])
        with (
            mock.patch.object(devices, "analyse", found),
            mock.patch.object(audit_folder, "write_file", write_totals),
            mock.patch.object(update, "weeks", return_value=pd.DataFrame()),
        ):
            given = replace(archive, grid=grid, counters=counters)
            return engine.audit_archive(given, 1, AuditFolder(tmp_path), reanalyse)

    yield run
    for name in files.BESIDE_THE_PAGE:
        files.write_file(snapshots[-1], tmp_path / name)


def rule(done, verdict="fault", row=0, **options):
    review = pedtwin.open_review(done.path)
    return review.rule(review.findings.index[row], verdict, **options)


def repaired(done):
    return done.cleaned.query("sensor == 'c0'")["repaired"].to_numpy()


def assert_counts(done, grid):
    np.testing.assert_array_equal(repaired(done), grid["c0"][: len(repaired(done))])


@pytest.mark.slow
@pytest.mark.parametrize(
    "later", [("level", 20, None, 4), ("level", 21, None, 4), ("undercount", 20, 30, 0.8)]
)
def test_a_verdict_keeps_its_hours_and_factor_whatever_is_found_later(audit, later):
    grid = scaled((20, 30, 4))
    rule(audit(grid, 70, finding("overcount", 20, 30, 4)))
    done = audit(grid, 77, finding(*later))
    assert_counts(done, TRUE)
    assert (done.cleaned["flag"] == "confirmed").sum() == 240
    ruled = done.findings.query("verdict == 'fault'")[["kind", "start", "end", "size"]]
    assert ruled.to_numpy().tolist() == [["overcount", day(20), day(30), 4]]
    # Only a finding that reaches far beyond it is still to be reviewed.
    assert (done.findings["verdict"] == "").sum() == (later[2] is None)


def test_a_fault_that_a_later_audit_loses_is_undone_by_its_own_parameters(audit):
    grid = TRUE.copy()
    hours = (grid.index >= day(20)) & (grid.index < day(30)) & grid.index.hour.isin([7, 8])
    grid.loc[hours, "c0"] /= 4
    rule(audit(grid, 70, finding("blind", 20, 30, 0.25, {"hours": [7, 8]})))
    assert_counts(audit(grid, 77), TRUE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "later", "stop"),
    [
        (None, [finding("level", 41, None, 0.52)], None),
        (None, [finding("undercount", 40, 80, 0.5)], 80),
        (None, [finding("level", 40, None, 0.8)], 70),
        (None, [], 70),
        (BREAK, [finding("level", 40, None, 0.5, BREAK), finding("level", 80, None, 2)], 80),
    ],
)
def test_a_lasting_verdict_goes_on_only_while_its_fault_is_found(audit, parameters, later, stop):
    grid = scaled((40, stop, 0.5))
    rule(audit(grid, 70, finding("level", 40, None, 0.5, parameters)))
    done = audit(grid, 120, *later)
    assert_counts(done, TRUE)
    notes = pedtwin.open_review(done.path).notes
    assert [f"ended at {day(stop):%F}" in note for note in notes] == [True] if stop else not notes
    if stop:
        assert notes[0] in done.notes
        review = pedtwin.open_review(done.path)
        review.rule(review.findings.query("verdict == 'fault'").index[0], "fault")
        assert review.notes == []
        assert_counts(audit(grid, 140, *later), TRUE)


@pytest.mark.slow
@pytest.mark.parametrize(("found_to", "stop"), [(110, 110), (80, 120), (None, 120)])
def test_a_lasting_verdict_gives_back_no_more_than_a_recovery_takes_to_show(audit, found_to, stop):
    grid, lasting = scaled((40, stop, 0.5)), finding("level", 40, None, 0.5)
    rule(audit(grid, 70, lasting))
    audit(grid, 120, lasting)
    assert_counts(
        audit(grid, 130, *[finding("undercount", 40, found_to, 0.5)] * bool(found_to)), TRUE
    )
    assert_counts(audit(grid, 140, lasting), TRUE)  # once over, it never goes on


@pytest.mark.slow
def test_a_verdict_is_suspended_while_its_counts_are_corrected(audit):
    grid, fault = scaled((20, 30, 0.5)), finding("undercount", 20, 30, 0.5)
    rule(audit(grid, 70, fault))
    done = audit(TRUE, 77)
    assert_counts(done, TRUE)
    assert "is suspended" in done.notes[-1]
    # A file that only begins later has not corrected them.
    audit(grid, 77)
    assert_counts(audit(grid[605:], 40), TRUE)


@pytest.mark.slow
def test_the_later_verdict_rules_and_factors_never_multiply(audit, caplog):
    grid, fault = scaled((20, 40, 0.5)), finding("undercount", 25, 30, 0.25)
    first = rule(done := audit(grid, 70, fault))
    review = pedtwin.open_review(done.path)
    second = review.add_fault("bridge", day(20), day(40), size=0.5)
    assert f"overrules verdict {first} where both apply, within 120 hours" in caplog.text
    assert review.add_fault("c0", day(20), day(40), size=0.5) == second
    assert (rule(done), len(review.verdicts)) == (first, 2)
    assert_counts(audit(grid, 70, fault), TRUE)
    review.undo(second)
    assert_counts(audit(grid, 70, fault), scaled((20, 40, 0.5), (25, 30, 4)))
    with pytest.raises(ConfigError, match="give c1 or c2"):
        review.add_fault("Quay", day(1))


@pytest.mark.slow
@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_fault_within_a_break_is_undone_against_its_level(audit, order):
    grid = scaled((20, None, 0.5), (40, 50, 0.25))
    rows = finding("level", 20, None, 0.5, BREAK), finding("undercount", 40, 50, 0.25)
    for row in order:
        rule(audit(grid, 70, *rows), row=row)
    assert_counts(done := audit(grid, 70, *rows), TRUE)
    assert pedtwin.open_review(done.path).notes == []
    rule(done, row=1, size=0.125)  # a person's factor is against the truth
    assert_counts(audit(grid, 70, *rows), TRUE)
    rule(done, row=1)
    rule(done, "change")
    assert_counts(audit(grid, 70, *rows), scaled((20, None, 0.5)))


@pytest.mark.slow
def test_a_fault_that_is_later_found_as_a_break_is_not_divided_twice(audit):
    grid, later = scaled((20, None, 0.5)), finding("level", 19, None, 0.5, BREAK)
    rule(audit(grid, 70, finding("undercount", 20, 40, 0.5)))
    rule(audit(grid, 120, later), start=day(20))
    assert_counts(audit(grid, 120, later), TRUE)


@pytest.mark.slow
def test_sound_hours_within_a_confirmed_fault_can_be_ruled_out_of_it(audit):
    grid = scaled((20, 60, 0.5), (30, 35, 2))
    rows = finding("undercount", 20, 60, 0.5), finding("overcount", 30, 35, 2)
    rule(done := audit(grid, 70, *rows))
    rule(done, "nothing", row=1)
    assert_counts(audit(grid, 70, *rows), TRUE)


@pytest.mark.slow
def test_dismissed_zeros_stand_and_those_that_follow_do_not(audit):
    grid = scaled((20, 26, 0))
    rule(audit(grid, 70, finding("gap", 20, 25, 0)), "nothing")
    counts = repaired(audit(grid, 77, finding("gap", 20, 26, 0)))
    assert np.flatnonzero(counts == 0).tolist() == list(range(24 * 20, 24 * 25))


@pytest.mark.slow
def test_a_stale_verdict_is_refused_with_the_other_shown(audit):
    rows = finding("undercount", 20, 30, 0.5), finding("overcount", 40, 45, 2)
    done = audit(TRUE, 70, *rows)
    mine = pedtwin.open_review(done.path)
    first, second = map(int, mine.findings.index)
    rule(done, "change", author="colleague", note="Road works")
    with pytest.raises(ConfigError, match=r"colleague has meanwhile ruled 'change'.*Road works"):
        mine.rule(first, "fault")
    mine.rule(second, "fault")
    client = build_app(mine, Access()).test_client()
    reply = client.post("/api/verdicts", json={"finding": first, "verdict": "fault", "as_of": 0})
    assert (reply.status_code, len(mine.verdicts)) == (409, 2)
    assert mine.rule(first, "fault") == 3


@pytest.mark.slow
def test_an_effect_is_what_then_happens_and_an_incident_takes_one_verdict(audit):
    grid = scaled((20, 30, 0.5), (33, 45, 2))
    rows = finding("undercount", 20, 30, 0.5), finding("overcount", 33, 45, 2)
    review = pedtwin.open_review(audit(grid, 70, *rows).path)
    effect = review.effect(review.findings.index[0])
    assert effect.hours["after"].to_dict() == TRUE["c0"][24 * 20 : 24 * 30].to_dict()
    assert effect.hours["covered"].all()
    published = pd.read_csv(review.path / "totals.csv")["total"][0]
    lost = (TRUE["c0"] - grid["c0"])[24 * 20 : 24 * 30].sum()
    assert effect.totals.loc[2024].tolist() == [published, published + lost]
    assert len(review.effect(sensor="Bridge", start=day(1), end=day(2), size=2).hours) == 24
    assert review.verdicts.empty

    (incident,) = review.incidents.index
    given = review.rule_incident(incident, "fault")
    assert review.rule_incident(incident, "fault") == given == [1, 2]
    assert_counts(audit(grid, 70, *rows), TRUE)
    review.undo(given)
    assert_counts(audit(grid, 70, *rows), grid)


def as_released(folder, parameters=True):
    """Put the files of an earlier release in the place of the record."""
    with AuditFolder(folder).open(write=False) as store:
        found, parts = findings.read_found(store), ("count", "expected")
        hours = [series.read_frame(store, part).add_prefix(f"{part} ") for part in parts]
        names = ", ".join(
            f'"{row[1]}"'
            for row in store.execute("PRAGMA table_info(verdicts)")
            if row[1] not in verdicts.ADDED
        )
        rows = store.execute(f"SELECT {names} FROM verdicts").fetchall()
    ids = dict(zip(found.index, verdicts.with_ids(found).index, strict=True))
    with closing(sqlite3.connect(folder / "verdicts.db")) as log, log:
        log.execute(verdicts.TABLE)
        log.executemany(f"INSERT INTO verdicts VALUES ({', '.join('?' * 15)})", rows)
        log.executemany("UPDATE verdicts SET finding = ?2 WHERE finding = ?1", ids.items())
    (folder / "review").mkdir()
    found[verdicts.COLUMNS + ["parameters"] * parameters].to_parquet(
        folder / "review/findings.parquet"
    )
    pd.concat(hours, axis=1).to_parquet(folder / "review/hours.parquet")
    pd.DataFrame().to_parquet(folder / "review/weeks.parquet")
    manifest = json.loads((folder / "audit.json").read_text())
    (folder / "audit.json").write_text(json.dumps(manifest | {"format": 1}))
    (folder / "record.db").unlink()
    return (folder / "verdicts.db").read_bytes()


@pytest.mark.slow
def test_a_released_verdict_keeps_its_hours_through_a_migration_that_is_all_or_nothing(audit):
    grid = scaled((50, 70, 0.5), (55, 60, 0.5))
    grid.iloc[24 * 20 : 24 * 30, 0] = TRUE["c0"].shift(1)[24 * 20 : 24 * 30]
    rows = finding("clock", 20, 30, 1, {"lag": 1}), finding("undercount", 55, 60, 0.25)
    done = audit(grid, 70, *rows, finding("level", 50, None, 0.5))
    for row in range(3):  # the shorter ruled then, though it came first
        rule(done, row=row)
    released = as_released(done.path)
    assert len(pedtwin.open_review(done.path).findings.query("verdict == 'fault'")) == 3
    with (
        mock.patch.object(verdicts, "_finding_of", side_effect=[-1, KeyboardInterrupt]),
        pytest.raises(KeyboardInterrupt),
    ):
        audit(grid, 120)
    assert (done.path / "verdicts.db").read_bytes() == released
    for _ in range(2):
        wrong = np.flatnonzero(repaired(audit(grid, 120)) != TRUE["c0"][: 24 * 120])
        assert wrong.tolist() == [24 * 30 - 1]  # the hour that the clock lost


@pytest.mark.slow
@pytest.mark.parametrize("ruled_then", [True, False])
def test_a_released_audit_measured_a_fault_against_the_step_before_it(audit, ruled_then):
    grid = scaled((10, None, 0.5), (20, 25, 0.5), (40, None, 0.5))
    steps = finding("level", 10, None, 0.5), finding("level", 40, None, 0.5)
    done = audit(grid, 70, *steps, finding("undercount", 20, 25, 0.5))
    if not ruled_then:
        as_released(done.path, parameters=False)
    for row in range(3):
        rule(done, row=row)
    if ruled_then:
        as_released(done.path, parameters=False)
    assert_counts(audit(grid, 70), TRUE)


def test_a_released_monitor_state_is_migrated_with_its_verdict(tmp_path):
    shutil.unpack_archive(ROOT / "tests/released/verdicts_1_2.zip", tmp_path)
    review = pedtwin.open_review(tmp_path / "state.db")
    before = review.findings
    review.add_fault("a", "2024-06-27", "2024-06-28")
    pd.testing.assert_frame_equal(review.findings[:1], before)
    with closing(sqlite3.connect(review.path)) as state:
        assert state.execute("PRAGMA user_version").fetchone() == (3,)
        (end,) = state.execute("SELECT value FROM facts WHERE name = 'next_hour'").fetchone()
        assert state.execute("SELECT until FROM verdicts WHERE id = 3").fetchone() == (int(end),)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("PEDTWIN_SEEDS", "4"))))
def test_each_hour_is_corrected_once_by_the_last_standing_verdict_on_it(audit, seed):
    """Findings, verdicts, undos and further weeks come at random, beside a plain account."""
    rng, days, given = np.random.default_rng(seed), 40, {}

    def hours():
        start = int(rng.integers(1, days - 2))
        stop = None if rng.random() < 0.3 else int(rng.integers(start + 1, days))
        return start, stop, float(rng.choice([0.25, 0.5, 2, 4]))

    def place_of(row):
        stop = None if pd.isna(row["end"]) else (row["end"] - day(0)).days
        return (row["start"] - day(0)).days, stop, row["size"]

    changed, reach = 0, {}
    for _ in range(7):
        drawn = {start: (stop, size) for start, stop, size in (hours() for _ in range(4))}
        rows = [finding("level", start, *rest) for start, rest in drawn.items()]
        done = audit(TRUE, days, *rows, reanalyse=seed % 2)
        factors = (TRUE["c0"][: 24 * days] / repaired(done)).to_numpy().reshape(-1, 24)
        found = [place_of(row) for _, row in done._analysis.findings.iterrows()]

        allowed = [{1.0} for _ in range(days)]
        for number in sorted(given):
            start, stop, size, until = given[number]
            allowed[start : stop or until] = [{size} for _ in range(start, stop or until)]
            for later in range(days if stop else until, days):
                # It may go on, but only where some finding does, or did at the last update.
                went_on = reach.get(number, 0) > later
                if went_on or any(
                    a < reach.get(number, until) and later < (b or days) for a, b, _ in found
                ):
                    allowed[later].add(size)
        assert all(set(own) <= may for own, may in zip(factors, allowed, strict=True))
        changed += (factors != 1).sum()
        for number, (_, stop, _, until) in given.items():
            if stop is None:
                so_far = reach.get(number, until)
                reach[number] = max([so_far, *(b or days for a, b, _ in found if a < so_far)])

        review = pedtwin.open_review(done.path)
        if given and rng.random() < 0.5:
            review.undo(number := int(rng.choice(list(given))))
            del given[number]
        start, stop, size = hours()
        number = review.add_fault("c0", day(start), day(stop), size=size)
        given[number] = start, stop, size, days
        for number, row in review.findings.query("verdict == ''")[:2].iterrows():
            verdict = str(rng.choice(["fault", "nothing"]))
            start, stop, size = place_of(row)
            if review.findings["verdict"].get(number) == "":
                ruling = review.rule(number, verdict)
                given[ruling] = start, stop, size if verdict == "fault" else 1.0, days
        days += int(rng.choice([0, 7, 14]))
    assert changed
