import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pedtwin
from pedtwin.data import prepare, read_counts
from pedtwin.data.archive import archive_of, read_archive
from pedtwin.errors import DataError, PedtwinError
from tests.support import data_settings

HOURS = pd.date_range("2024-01-01", periods=240, freq="h")


def walkers(columns, rows=240):
    return np.random.default_rng(0).poisson(40, (rows, columns)).astype(np.float32)


def archive_from(folder, table, *options):
    path = folder / "counts.csv"
    table.to_csv(path, index=False, float_format="%g")
    settings = data_settings("data=files", f"data.counts='{path}'", "data.timezone=UTC", *options)
    return read_archive(settings)


def long_table(sensor, names, values, times=HOURS):
    return pd.DataFrame(values, columns=names).assign(time=times, sensor=sensor)


def test_channels_go_by_the_column_of_the_grid(tmp_path):
    values = walkers(5)
    names = ["Arch", "Bridge IN", "Bridge OUT", "Quay IN", "Quay OUT"]
    table = pd.DataFrame(values, columns=names).assign(time=HOURS)
    archive = archive_from(tmp_path, table, "data.exclude=[Bridge]")
    assert list(archive.grid) == ["Arch", "Quay"]
    assert list(archive.channels) == [1]
    assert archive.channels[1].dtype == np.float32
    assert_array_equal(archive.channels[1], values[:, 3:])
    assert archive.weather is None


@pytest.mark.parametrize("steps", [1, 4])
def test_a_living_direction_is_kept_where_the_total_is_masked(tmp_path, steps):
    values = walkers(2, 240 * steps)
    values[100 * steps + steps // 2 : 130 * steps, 1] = np.nan
    times = pd.date_range(HOURS[0], periods=len(values), freq=f"{60 // steps}min")
    archive = archive_from(tmp_path, long_table("A", ["direction_1", "direction_2"], values, times))
    hourly = values.reshape(240, steps, 2).sum(axis=1)
    assert_array_equal(archive.channels[0], hourly)
    assert_array_equal(archive.grid["A"], hourly.sum(axis=1))


def test_each_counter_has_its_own_number_of_channels(tmp_path):
    four, two = walkers(4), walkers(2)
    names = [f"channel_{number}" for number in range(1, 5)]
    table = pd.concat([long_table("A", names, four), long_table("B", names[:2], two)])
    archive = archive_from(tmp_path, table)
    assert_array_equal(archive.channels[0], four)
    assert_array_equal(archive.channels[1], two)
    public = read_counts(tmp_path / "counts.csv", "UTC")
    assert list(public) == ["time", "sensor", "count", "direction_1", "direction_2"]


def test_channels_may_have_a_row_each(tmp_path):
    values, ways = walkers(3), ["east", "north", "west"]
    table = long_table("A", ways, values).melt(["time", "sensor"], ways, "direction", "count")
    assert_array_equal(archive_from(tmp_path, table).channels[0], values)


def test_directions_that_contradict_their_total_are_unknown(tmp_path):
    values = walkers(2)
    table = long_table("A", ["direction_1", "direction_2"], values).assign(count=values.sum(axis=1))
    table.loc[[7, 9], "count"] += [30, -30]
    values[[7, 9]] = np.nan
    assert_array_equal(archive_from(tmp_path, table).channels[0], values)


def test_rain_belongs_to_the_hour_in_which_it_fell(tmp_path):
    weather = pd.DataFrame({"time": HOURS[:50], "temperature": np.arange(50), "precipitation": 0})
    weather.loc[10, "precipitation"] = 3  # between 09:00 and 10:00
    weather.to_csv(tmp_path / "rain.csv", index=False)
    table = long_table("A", ["count"], walkers(1))
    archive = archive_from(tmp_path, table, f"data.weather='{tmp_path / 'rain.csv'}'")
    assert archive.weather.index.equals(archive.grid.index)
    assert archive.weather["temperature"].dropna().tolist() == list(range(50))
    assert archive.weather["precipitation"].idxmax().hour == 9
    with pytest.raises(DataError, match=r"check data\.weather"):
        archive_from(tmp_path, table, f"data.weather='{tmp_path / 'mistyped.csv'}'")


def test_changed_hours_lose_their_channels():
    city = pedtwin.demo_city(blocks=4, counters=7, weeks=10)
    before = archive_of(city, city.settings)
    counts = city.counts.copy()
    counts[1000:1048, 2] = 123_456
    after = archive_of(dataclasses.replace(city, counts=counts), city.settings)
    changed = after.grid.columns.get_loc(city.site.sensors[2])
    assert len(after.channels) == 7
    for column, parts in before.channels.items():
        assert_array_equal(parts.sum(axis=1), before.grid.iloc[:, column])
        expected = parts.copy()
        if column == changed:
            expected[1000:1048] = np.nan
        assert_array_equal(after.channels[column], expected)
    assert after.weather.equals(before.weather)
    assert after.weather["precipitation"].max() > 0


def test_an_audit_reads_the_files_once_even_if_the_city_is_too_short_to_train_on(monkeypatch):
    city = pedtwin.load_city(pd.DataFrame(walkers(2, 3), HOURS[:3], ["Arch", "Quay"]), "UTC")
    reads, read_sources = [], prepare.read_sources
    monkeypatch.setattr(
        prepare, "read_sources", lambda s, **k: reads.append(s) or read_sources(s, **k)
    )
    assert_array_equal(archive_of(city, city.settings).grid, city.counts)
    assert len(reads) == 1
    with pytest.raises(PedtwinError) as refusal:
        prepare.load_city(city.settings)
    assert str(refusal.value) == city.obstacle
