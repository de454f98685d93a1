import shutil

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin._core.storage import cache_folder
from pedtwin.data import prepare
from pedtwin.errors import DataError
from tests.support import city_from, degrees_of, write_town


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.setenv("PEDTWIN_CACHE", str(tmp_path / "cache"))
    return write_town(tmp_path)


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def test_files_become_a_city(town, tmp_path):
    city = city_from(*town)
    table = pd.read_csv(tmp_path / "counts.csv")
    assert city.site.sensors == tuple("abcde")
    assert not city.site.simulated
    np.testing.assert_equal(city.counts, table["count"].to_numpy().reshape(-1, 5))
    assert city.time[0] == pd.Timestamp("2024-05-05 12:00Z").timestamp()
    assert city.week_hour[0] == 0


def test_each_dropped_counter_is_reported_with_its_reason(town, tmp_path):
    edit(tmp_path / "counts.csv", lambda t: t[(t["sensor"] != "a") | (t.index > len(t) / 4)])

    def move(sensors):
        elsewhere = sensors.iloc[[2]].assign(latitude=sensors["latitude"][2] + 0.0002)
        sensors.loc[3, ["longitude", "latitude"]] = degrees_of((350, -60))[0]
        return pd.concat([sensors.drop(1), elsewhere])

    edit(tmp_path / "sensors.csv", move)
    city = city_from(*town)
    assert city.site.sensors == ("e",)
    assert {
        "Dropped 1 counter (a): coverage under 80%",
        "Dropped 1 counter (b): no position in the location table",
        "Dropped 1 counter (c): positions over 10 m apart",
        "Dropped 1 counter (d): over 50 m from any street",
    } <= set(city.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(latitude=t["latitude"] + 0.1), r"from any street; the closest is 1\d,"),
        (lambda t: t.assign(longitude=0), "from any street"),
        (lambda t: t.assign(sensor=t["sensor"] + "x", name=""), "same ids"),
        (lambda t: t[:0], "same ids"),
    ],
)
def test_an_unmatched_counter_set_is_refused(town, tmp_path, change, message):
    edit(tmp_path / "sensors.csv", change)
    with pytest.raises(DataError, match=message):
        city_from(*town)


@pytest.mark.slow
def test_the_cache_follows_content_and_settings(town, tmp_path, monkeypatch):
    reads, read_sources = [], prepare.read_sources
    monkeypatch.setattr(prepare, "read_sources", lambda s, days: reads.append(s) or read_sources(s))
    first = city_from(*town)
    shutil.copy(tmp_path / "counts.csv", tmp_path / "copy.csv")
    again = city_from(*town, f"data.counts='{tmp_path / 'copy.csv'}'")
    assert len(reads) == 1
    assert (again.fingerprint, again.notes) == (first.fingerprint, first.notes)

    assert city_from(*town, "data.exclude=[a]").site.n_sensors == 4
    edit(tmp_path / "counts.csv", lambda t: t.assign(count=t["count"] + 1))
    np.testing.assert_equal(city_from(*town).counts, first.counts + 1)


@pytest.mark.slow
@pytest.mark.parametrize("keep", [0, 0.5])
def test_a_damaged_cache_entry_is_made_again(town, keep):
    fingerprint = city_from(*town).fingerprint
    (entry,) = (cache_folder() / "cities").iterdir()
    entry.write_bytes(entry.read_bytes()[: int(keep * entry.stat().st_size)])
    assert city_from(*town).fingerprint == fingerprint


def test_a_time_zone_on_the_half_hour_keeps_its_own_hours(town):
    city = city_from(*town, "data.timezone=Asia/Kolkata")
    assert city.time[0] == pd.Timestamp("2024-05-05 18:30Z").timestamp()
    assert not np.isnan(city.counts).any()


def test_a_refusal_for_coverage_says_how_full_the_counts_are_and_over_which_days():
    hours = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, *range(1921, 2400)], "h")
    frame = pd.DataFrame({"Quay": np.random.default_rng(0).poisson(50, len(hours))}, hours)
    with pytest.raises(DataError, match="has 20% of the hours from 2024-01-01 to 2024-04-09"):
        pedtwin.load_city(frame, "Asia/Tokyo").require_trainable()
