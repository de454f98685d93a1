"""What people know of a site explains its findings, sets its breaks and calibrates it."""

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.cli import main
from pedtwin.errors import ConfigError, DataError
from pedtwin.reading.site_log import read_events
from tests.findings.towns import ZONE
from tests.record.city import TRUE, between, day

TYPED = 'O\'Connell Straße, "north" ${side} (1=2)'


def date(number):
    return f"{day(number):%Y-%m-%d}"


@pytest.mark.slow
def test_a_closure_keeps_its_zeros_and_is_not_filled_with_the_usual_crowds(city):
    city.grid.loc[between(255, 265), "c4"] = 0
    city.grid.loc[between(258, 260), "c4"] = np.nan
    city.audit(250, 290)
    assert city.cleaned()["c4"][day(255) : day(264)].min() > 0
    entry = city.review.add_entry("closure", date(255), date(264), sensor="c4", note="Resurfacing")
    city.audit()
    assert city.cleaned()["c4"][day(255) : day(264, 23)].max() == 0
    city.review.remove_entry(entry)
    city.audit()
    filled = city.cleaned()["c4"][day(255) : day(264, 23)].sum()
    assert filled == pytest.approx(TRUE["c4"][between(255, 265)].sum(), rel=0.05)
    assert city.review.site_log["stands"].tolist() == [False, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "sensor", "last", "is_explained"),
    [
        ("closure", "c0", 59, True),
        ("school_holidays", "c0", 59, True),
        ("school_holidays", None, 59, False),  # they do not halve one street alone
        ("closure", "c0", 50, False),
        ("closure", "c5", 59, False),
    ],
)
def test_an_entry_explains_the_findings_within_it(city, kind, sensor, last, is_explained):
    city.review.add_entry(kind, date(40), date(last), sensor=sensor, note="=Known")
    city.audit()
    (row,) = city.review.findings.query("sensor == 'c0'").to_dict("records")
    assert (row["verdict"], "=Known" in row["note"]) == ("change" * is_explained, is_explained)
    assert ("suspect" in set(city.cleaned("flag")["c0"])) != is_explained
    city.review.rule(city.finding("c0"), "fault")
    city.audit()
    assert "confirmed" in set(city.cleaned("flag")["c0"])


@pytest.mark.slow
def test_a_new_device_is_a_break_that_ends_the_old_ones_fault_and_verdict(city):
    city.grid.loc[between(270, 400), "c2"] = (0.55 * TRUE["c2"]).round()
    city.grid.loc[between(300, 314), "c2"] //= 2
    city.review.rule(city.finding("c2"), "fault")
    city.review.add_entry("replaced", date(270), sensor="c2")
    city.audit(250, 335)
    old, step, new = city.review.findings.query("sensor == 'c2'").sort_values("start").itertuples()
    assert (old.end, step.start, step.summary[:12]) == (day(270), day(270), "Was replaced")
    assert (step.size, new.size) == pytest.approx((0.55, 0.5), abs=0.04)
    flags = city.cleaned("flag")["c2"]
    assert set(flags[day(270) : day(299)]) == {"ok"}
    assert set(flags[day(301) : day(313)]) == {"suspect"}


@pytest.mark.slow
def test_manual_counts_calibrate_their_own_period_and_nothing_twice(city):
    def counted(first, hours, factor):
        people = round(factor * TRUE["c5"][day(first, 9) : day(first, 8 + hours)].sum())
        review.add_entry(
            "manual_count", day(first, 9), day(first, 9 + hours), sensor="c5", count=people
        )

    review = city.review
    review.add_entry("moved", date(150), sensor="c5")
    counted(160, 4, 1.25)
    counted(200, 8, 1.25)
    review.add_fault("c5", day(170), day(171), size=0.5)
    review.add_entry("manual_count", day(71, 9), day(71, 11), sensor="c1", count=900)
    audit = pedtwin.audit(pedtwin.load_city(city.file(0, 250), ZONE), out=city.folder)

    daily = city.cleaned()["c5"].groupby(lambda time: time.tz_convert(ZONE).date()).sum()
    true = TRUE["c5"][between(0, 250)].groupby(lambda time: time.tz_convert(ZONE).date()).sum()
    factors = np.select([np.arange(250) == 170, np.arange(250) >= 150], [2, 1.25], 1)
    np.testing.assert_allclose(daily / true, factors, rtol=1e-3)
    assert set(city.cleaned("flag")["c5"][day(171) :]) == {"calibrated"}
    assert sum("is not used: the counter's own hours" in note for note in audit.notes) == 1


@pytest.mark.slow
def test_a_file_is_entered_whole_and_replaces_what_it_gave_before(city, capsys):
    file = city.root / "site log.csv"
    file.write_text(
        "Kind;Counter;Start;End;Count;Note\n"
        f"Closure;c0;{date(40)};{date(59)};;Works, north side\n"
        f"school holidays;;{date(100)};{date(110)};;\n"
        f"replaced;c6;{date(80)};;;\n"
    )
    city.audit(None, None, f"data.events='{file}'")
    assert city.table("findings").query("sensor == 'c0'")["verdict"].tolist() == ["change"]
    assert read_events(file, ZONE).empty
    file.write_text(file.read_text().replace(date(80), date(81)))
    log = ["log", f"audit='{city.folder}'"]
    assert main([*log, f"file='{file}'"]) == 0
    assert (
        main([*log, "kind=event", f"start={date(5)}T18:00", f"end={date(5)}", f"note={TYPED}"]) == 0
    )
    assert "Works, north side" in capsys.readouterr().out
    entries = city.review.site_log.query("stands")
    assert entries["note"].iloc[-1] == TYPED
    assert entries["start"].tolist() == [day(40), day(100), day(81), day(5, 18)]
    assert entries["end"].tolist() == [day(60), day(111), pd.NaT, day(6)]

    file.write_text(file.read_text() + f"event;c66;{date(1)};{date(2)};;\n")
    with pytest.raises(ConfigError, match="did you mean 'c6'"):
        city.review.add_entries(file)
    file.write_text(file.read_text().replace("Closure", "Closuer"))
    with pytest.raises(DataError, match=r"line 2: kind 'Closuer'.*did you mean 'closure'"):
        city.review.add_entries(file)
    pd.testing.assert_frame_equal(city.review.site_log.query("stands"), entries)


def test_a_spreadsheets_day_number_includes_its_day_only_if_it_has_no_time(tmp_path):
    (tmp_path / "log.csv").write_text("start,end\n45425,45426\n45425.25,45425.5\n")
    events = read_events(tmp_path / "log.csv", "UTC")
    assert ((events["end"] - events["start"]) / pd.Timedelta(hours=1)).tolist() == [48, 6]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"kind": "moved"}, "name the counter"),
        ({"kind": "event"}, "end is missing"),
        ({"kind": "closure", "end": date(1)}, "not after the start"),
        ({"kind": "closure", "count": 3}, "only for the kind manual_count"),
        ({"kind": "manual_count", "sensor": "c0", "end": date(9)}, "not above zero"),
        ({"kind": "manual_count", "sensor": "c0", "end": day(9, 0.5), "count": 3}, "whole hours"),
    ],
)
def test_a_bad_entry_is_refused_with_its_cause(city, entry, message):
    with pytest.raises(ConfigError, match=message):
        city.review.add_entry(start=date(5), **entry)
    assert city.review.site_log.empty
