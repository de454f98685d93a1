"""Real values come in as they are, from any of their forms."""

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.errors import ConfigError, DataError
from tests.support import city_from


@pytest.fixture
def speeds():
    times = pd.date_range("2024-03-01", periods=600, freq="5min")
    values = np.random.default_rng(0).normal(0, 65, (600, 3)).round(3)
    return pd.DataFrame(values, times, ["773869", "717447", "north"]).assign(closed=0.0)


def real(readings, **options):
    return pedtwin.load_city(readings, values="real", **options)


def assert_holds(city, frame):
    assert city.site.sensors == tuple(frame)
    assert np.array_equal(city.counts, frame.to_numpy(np.float32), equal_nan=True)
    assert city.times(city.whole).tz_localize(None).equals(frame.index.as_unit("s"))


def test_nothing_is_summed_or_dropped_for_its_sign_or_its_zeros(speeds):
    city = real(speeds, timezone="UTC", step="5min")
    assert_holds(city, speeds)
    assert city.site.step == 300
    assert np.array_equal(np.diff(city.window(city.splits.train, 5).time[0]), [300] * 334)


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame.to_csv(path),
        lambda frame, path: path.write_text("Speeds,,,,\n\n" + frame.to_csv(index_label="time")),
        lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index_label="Zeit"),
        lambda frame, path: frame[::-1].to_csv(path, sep="\t", encoding="utf-16"),
        lambda frame, path: frame.rename_axis("time").reset_index().to_csv(path),
        lambda frame, path: frame.rename_axis("time").reset_index().to_parquet(path),
    ],
)
def test_a_table_gives_the_same(speeds, tmp_path, write):
    write(speeds, tmp_path / "speeds")
    assert_holds(city_from(f"data.counts='{tmp_path / 'speeds'}'", "data.values=real"), speeds)


def test_so_do_frames_of_other_shapes_and_arrays(speeds, tmp_path):
    assert_holds(real(speeds.rename_axis("when").reset_index()), speeds)
    assert_holds(real(speeds.set_axis(speeds.index.astype(str))), speeds)
    assert_holds(real(speeds.tz_localize("UTC").tz_convert("Asia/Tokyo")), speeds)
    np.savez(tmp_path / "a.npz", data=speeds, sensors=list(speeds), time=speeds.index.to_numpy())
    assert_holds(real(tmp_path / "a.npz"), speeds)
    numbered, clock = speeds.set_axis(list("0123"), axis=1), {"start": "2024-03-01", "step": "5min"}
    assert_holds(real(speeds.to_numpy(), **clock), numbered)
    np.savez(tmp_path / "b.npz", data=np.stack([0 * speeds, speeds], axis=-1))
    assert_holds(real(tmp_path / "b.npz", channel=1, **clock), numbered)
    with pytest.raises(DataError, match=r"2 channels.*data\.channel, from 0 to 1"):
        real(tmp_path / "b.npz")


def test_readings_with_no_times_get_no_calendar(speeds):
    city = real(speeds.to_numpy())
    assert not city.week_hour.any()
    assert not city.covariates.any()
    assert "nominal" in city.notes[0]


def test_an_absent_row_is_masked_and_the_repeated_hour_is_kept():
    times = pd.date_range("2024-10-26", periods=300, freq="30min", tz="Europe/Berlin")
    frame = pd.DataFrame({"a": np.arange(300.0)}, times.tz_localize(None))
    city = real(frame[frame["a"] != 7], timezone="Europe/Berlin")
    assert np.array_equal(city.counts[:, 0], frame["a"].mask(frame["a"] == 7), equal_nan=True)


def test_a_sparse_sensor_is_dropped_with_a_note(speeds):
    city = real(speeds.assign(north=speeds["north"].iloc[:200]))
    assert city.site.sensors == ("773869", "717447", "closed")
    assert "Dropped north: it has readings at 33%" in city.notes[0]


@pytest.mark.parametrize("with_times", [True, False])
def test_a_second_file_is_the_test_split_and_no_state_crosses_to_it(speeds, with_times):
    first, second = (p if with_times else p.to_numpy() for p in (speeds[:400], speeds[450:]))
    city = real(first, test_counts=second)
    assert np.array_equal(city.counts[city.splits.test.rows], speeds[450:].astype(np.float32))
    assert city.splits.calibration.stop == 400
    assert not city.window(city.splits.test, 60).mask[0, :60].any()


def shifted(frame, row, minutes):
    times = frame.index.to_numpy().copy()
    times[row] += np.timedelta64(minutes, "m")
    return frame.set_axis(times)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: shifted(f, 9, 2), {}, r"irregular.*5min apart.*00:47:00.*resample"),
        (lambda f: shifted(f, 0, 2), {}, r"irregular.*00:02:00"),
        (lambda f: shifted(f, 9, 5), {}, r"two rows for 2024-03-01 00:50:00.*pivot"),
        (lambda f: shifted(f, 599, 10**7), {}, "Most moments have no row"),
        (lambda f: f, {"step": "1h"}, r"5min apart, not data\.step=1h.*resample"),
        (lambda f: f.shift(29, "D"), {"timezone": "Europe/Berlin"}, r"skip.*data\.timezone=UTC"),
        (lambda f: f.replace(0, np.inf), {}, "infinite reading of closed"),
        (lambda f: f.assign(note="wet"), {}, r"note 'wet' is not a number.*data\.skip_columns"),
        (lambda f: f[["north", "north"]], {}, "two sensors named 'north'"),
        (lambda f: f[:1], {}, "single row"),
        (lambda f: f, {"exclude": ["south"]}, "south, which is no column"),
    ],
)
def test_bad_readings_are_named_with_a_remedy(speeds, change, options, message):
    with pytest.raises(DataError, match=message):
        real(change(speeds), **options)


def test_a_pickled_array_is_not_unpickled(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    with pytest.raises(DataError, match="save plain arrays"):
        real(tmp_path / "objects.npy")


def test_counts_and_real_values_do_not_take_each_others_options(speeds):
    with pytest.raises(ConfigError, match=r"data\.step needs data\.values=real"):
        pedtwin.load_city(speeds.abs().round(), "UTC", step="5min")
    with pytest.raises(ConfigError, match="use pedtwin train"):
        pedtwin.audit(real(speeds))
