import pandas as pd
import pytest

import pedtwin
from pedtwin.errors import CheckpointError, ConfigError
from tests.findings.towns import ZONE, town
from tests.review.conftest import MARKUP, counts


def id_of(review, sensor):
    return review.findings.query("sensor == @sensor").index[0]


@pytest.mark.slow
def test_a_later_verdict_stands_until_it_is_undone_and_the_trail_keeps_all(review):
    number, before = id_of(review, "007"), review.findings
    first = review.rule(number, "fault", end="2024-05-30T12:00", size=1.25, note="a", author="x")
    second = review.rule(number, "nothing")
    assert review.findings.loc[number, ["verdict", "kind"]].tolist() == ["nothing", "undercount"]
    review.undo(second)
    ruled = review.findings.loc[number, ["verdict", "kind", "size", "end", "note"]]
    assert ruled.tolist() == ["fault", "overcount", 1.25, pd.Timestamp("2024-05-30T10:00Z"), "a"]
    review.undo(first)
    pd.testing.assert_frame_equal(review.findings, before)
    trail = review.verdicts
    assert (trail["undoes"].fillna(0).tolist(), trail["author"][1]) == ([0, 0, 2, 1], "x")
    assert not trail["stands"].any()
    with pytest.raises(ConfigError, match="No verdict 1 stands"):
        review.undo(first)


@pytest.mark.slow
def test_verdicts_survive_the_audit_of_a_longer_file_and_take_effect(review):
    review.rule(id_of(review, "007"), "fault", note="=cmd()")
    review.rule(id_of(review, MARKUP), "change")
    entered = review.add_fault("c5", "2024-06-03", "2024-06-04", size=2)
    longer = counts(20)
    longer.iloc[24 * 39 : 24 * 40, 0] //= 2  # so that the finding is no longer quite the same
    audit = pedtwin.audit(pedtwin.load_city(longer, ZONE), load=1, out=review.path)

    ruled = audit.findings.query("verdict != ''").set_index("sensor")
    assert ruled["verdict"].to_dict() == {"007": "fault", MARKUP: "change", "c5": "fault"}
    assert (len(ruled), ruled["start"]["007"]) == (3, longer.index[24 * 40])
    assert "'=cmd()" in (review.path / "findings.csv").read_text()
    cleaned, true = audit.cleaned.set_index("sensor"), town(8, weeks=20, start="2024-04-01")
    assert set(cleaned["flag"][MARKUP]) == {"ok"}
    assert cleaned["repaired"]["007"].sum() == pytest.approx(true["c0"].sum(), rel=0.01)
    halved = cleaned.loc["c5"].query("flag == 'confirmed'")
    assert (len(halved), halved["repaired"].sum()) == (
        24,
        pytest.approx(halved["raw"].sum() / 2, abs=1),
    )

    review.rule(id_of(review, "007"), "nothing")
    review.undo(entered)
    assert review.findings.query("verdict != ''")["verdict"].sort_values().tolist() == [
        "change",
        "nothing",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blind", "fade", "gap"])
def test_a_factor_that_a_person_gives_is_used_whatever_the_kind(review, kind):
    review.add_fault("c5", "2024-06-03", "2024-06-04", size=0.25, kind=kind)
    with pytest.raises(ConfigError, match="the counts end at 2024-07-08 00:00"):
        review.add_fault("c5", "2031-06-03", "2031-06-04")
    assert [review.findings[name].dtype.kind for name in ("start", "end")] == ["M", "M"]
    audit = pedtwin.audit(pedtwin.load_city(counts(14), ZONE), load=1, out=review.path)
    changed = audit.cleaned.query("flag == 'confirmed'")
    assert (len(changed), changed["repaired"].tolist()) == (24, (4 * changed["raw"]).tolist())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"verdict": "falt"}, "did you mean 'fault'"),
        ({"finding": 5}, "no finding 5"),
        ({"end": "2024-01-01"}, "not after the start"),
        ({"start": "01/02/2024"}, "such as 2024-01-31"),
        ({"start": "0024-05-01"}, "such as 2024-01-31"),
        ({"size": -1}, "reported over true"),
        ({"size": float("nan")}, "reported over true"),
    ],
)
def test_a_bad_verdict_is_explained_and_not_kept(review, options, message):
    with pytest.raises(ConfigError, match=message):
        review.rule(**{"finding": id_of(review, "007"), "verdict": "fault"} | options)
    assert review.verdicts.empty


def test_what_cannot_be_reviewed_says_why(review, tmp_path):
    for path, message in (tmp_path, "no audit's folder"), (tmp_path / "a.db", "no monitor state"):
        with pytest.raises(CheckpointError, match=message):
            pedtwin.open_review(path)
    with pytest.raises(ConfigError, match="did you mean 'c5'"):
        review.add_fault("c55", "2024-06-03")
    (review.path / "record.db").write_text("not a database, though long enough to be one" * 9)
    with pytest.raises(CheckpointError, match="restore the file"):
        pedtwin.audit(pedtwin.load_city(counts(6), ZONE), out=review.path)
