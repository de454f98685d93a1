"""`import pedtwin`, as a notebook uses it."""

import doctest
import logging
import os
import random
import shutil
import signal
import warnings
from dataclasses import replace

import geopandas as gpd
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import torch
from pandas.testing import assert_frame_equal

import pedtwin
from pedtwin import api
from pedtwin.cli import main
from pedtwin.conformance import check_detector
from pedtwin.detector import Ability, Detector, Scores
from pedtwin.errors import CheckpointError, ConfigError, DataError
from tests.pages.reading import embedded_part
from tests.support import city_from, without_timings, write_town

ZONE = "Pacific/Auckland"
FEW = {"onsets": 2, "horizon": 24, "kappa": 2}
QUICK_TWIN = {"window_hours": 12, "batch_size": 16}


class Excess(Detector):
    abilities = frozenset({Ability.EVIDENCE})

    def __init__(self, site, *, power: float = 1.0):
        super().__init__(site)
        self.power = power
        self.register_buffer("mean", torch.zeros(site.n_sensors))

    def fit_statistics(self, train):
        self.mean.copy_(train[0].counts[0].sum(0) / train[0].mask[0].sum(0).clamp(min=1))

    def score(self, stream, state):
        evidence = ((stream.counts - self.mean).abs() * stream.mask) ** self.power
        return Scores(evidence.sum(dim=-1), evidence=evidence), state


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    return folder, write_town(folder, ids=("007", "d", "=c", "<b>", "NA"))


@pytest.fixture(scope="module")
def long(town):
    path = town[0] / "counts.csv"
    return pd.read_csv(path, dtype={"sensor": str}, keep_default_na=False, parse_dates=["time"])


@pytest.mark.slow
def test_the_doctests():
    result = doctest.testmod(api)
    assert result.attempted > 15
    assert not result.failed


def test_the_names_are_visible():
    assert set(api.__all__) == set(pedtwin.__all__) <= set(dir(pedtwin))
    assert pedtwin.models.HardenedTwin.__name__ == "HardenedTwin"


def wide(long):
    return long.pivot(index="time", columns="sensor", values="count")


SHAPES = {
    "long": lambda long: long,
    "shuffled": lambda long: long.sample(frac=1, random_state=0),
    "times as text": lambda long: long.astype({"time": str}),
    "categories and floats": lambda long: long.astype({"sensor": "category", "count": float}),
    "series": lambda long: long.set_index(["sensor", "time"])["count"],
    "wide": wide,
    "wide with an unnamed index": lambda long: wide(long).rename_axis(None),
    "wide by periods": lambda long: wide(long).to_period("h"),
    "wide in another zone": lambda long: wide(long).tz_localize(ZONE).tz_convert("Asia/Kolkata"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_frame_gives_its_counts_at_their_hours(long, shape):
    frame = SHAPES[shape](long)
    before, city = frame.copy(), pedtwin.load_city(frame, timezone=ZONE)
    np.testing.assert_array_equal(city.counts, wide(long)[list(city.site.sensors)])
    assert city.site.n_sensors == 5
    assert city.time[0] == pd.Timestamp("2024-05-06", tz=ZONE).timestamp()
    assert frame.equals(before)


@pytest.mark.slow
def test_frames_give_the_city_that_files_give(town, long):
    folder, options = town
    sensors = pd.read_csv(folder / "sensors.csv", dtype={"sensor": str}, keep_default_na=False)
    streets = gpd.read_file(folder / "streets.geojson")
    points = gpd.points_from_xy(sensors["longitude"], sensors["latitude"], crs=4326)
    projected = gpd.GeoDataFrame(index=sensors["sensor"], geometry=points).to_crs(2193)
    expected = city_from(*options)
    city = pedtwin.load_city(long, ZONE, sensors=sensors, streets=streets)
    assert city.fingerprint == expected.fingerprint
    city = pedtwin.load_city(long, ZONE, sensors=projected, streets=streets.to_crs(2193))
    np.testing.assert_allclose(city.site.positions, expected.site.positions, atol=0.01)


@pytest.mark.slow
def test_python_gives_the_results_of_the_command_line(city, twin_run):
    attack, trainer = {"onsets": 6, "horizon": 48}, {"max_epochs": 2}
    run = pedtwin.train(city, model="twin", attack=attack, trainer=trainer, **QUICK_TWIN)
    stored = pedtwin.open_run(twin_run)
    assert without_timings(run.metrics) == without_timings(stored.metrics)
    for table in ("scores", "suspects", "episodes"):
        assert_frame_equal(getattr(run, table), getattr(stored, table), rtol=1e-12)
    assert run.fingerprint == stored.fingerprint
    assert run.config == stored.config | {"out": None}


def global_settings():
    loggers = [logging.getLogger(name) for name in ("", "lightning.pytorch", "lightning.fabric")]
    return {
        "random": (random.getstate(), np.random.get_state()[1].tolist()),  # noqa: NPY002
        "torch": (torch.get_rng_state().tolist(), torch.get_num_threads(), torch.is_grad_enabled()),
        "environment": dict(os.environ),
        "logging": [(logger.level, len(logger.handlers)) for logger in loggers],
        "warnings": list(warnings.filters),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "matplotlib": dict(dict.items(mpl.rcParams)),
    }


@pytest.mark.slow
def test_a_call_writes_nothing_prints_nothing_and_changes_no_setting(
    long, tmp_path, monkeypatch, capsys
):
    def work():
        city = pedtwin.load_city(long, ZONE)
        return pedtwin.train(city, "usad", attack=FEW, trainer={"max_epochs": 1}, seed=3)

    monkeypatch.chdir(tmp_path)
    first = work()  # other libraries add warning filters when they are imported
    random.seed(1), torch.manual_seed(1), monkeypatch.delenv("PL_GLOBAL_SEED", raising=False)
    before = global_settings()
    assert work().scores.equals(first.scores)
    assert global_settings() == before
    assert not list(tmp_path.iterdir())
    assert capsys.readouterr().out == ""


@pytest.mark.slow
def test_a_class_of_ones_own_trains_is_kept_and_is_ranked(long, tmp_path, monkeypatch):
    monkeypatch.setenv("PEDTWIN_CACHE", str(tmp_path / "cache"))
    city, out = pedtwin.load_city(long, ZONE, name="<i>${x}"), tmp_path / "run"
    run = pedtwin.train(city, Excess, power=2, attack=FEW, threshold={"alpha": 0.2}, out=out)
    train, test = (city.counts[span.rows] for span in (city.splits.train, city.splits.test))
    expected = ((test - train.mean(axis=0)) ** 2).sum(axis=1)
    np.testing.assert_allclose(run.scores["score"], expected, rtol=1e-4)

    shutil.rmtree(tmp_path / "cache")
    opened = pedtwin.open_run(out, model=Excess)
    assert opened.city.fingerprint == city.fingerprint
    assert opened.detector.power == 2
    assert {"NA", "=c", "<b>"} <= set(run.suspects["sensor"])
    assert_frame_equal(opened.suspects, run.suspects)
    for shown in (opened._repr_html_(), city._repr_html_()):
        assert "&lt;i&gt;${x}" in shown
        assert "<b>" not in shown
    others = [pedtwin.train(city, "random", attack=FEW, seed=seed) for seed in (0, 1)]
    table = pedtwin.compare([out, *others]).set_index("model")
    assert table["seeds"].to_dict() == {"Excess": 1, "random": 2}

    with pytest.raises(CheckpointError, match="model=CLASS"):
        _ = pedtwin.open_run(out).detector
    with pytest.raises(CheckpointError, match="code may have changed"):
        pedtwin.train(city, Excess, power=2, attack=FEW, threshold={"alpha": 0.2}, out=out)
    with pytest.raises(DataError, match="load the city again"):
        pedtwin.train(city, "random", attack=FEW, out=tmp_path / "other")
    check_detector(Excess)


def test_a_changed_city_is_trained_on_as_it_is(long):
    city = pedtwin.load_city(long, ZONE)
    counts = city.counts.copy()
    counts[-20:, 1] *= 9
    run = pedtwin.train(replace(city, counts=counts), Excess, attack={"onsets": 0})
    assert run.suspects["sensor"].iloc[-1] == city.site.sensors[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cusm"}, "did you mean 'cusum'"),
        ({"model": "pca", "explaned": 0.5}, "did you mean 'explained'"),
        ({"attack": {"onset": 2}}, "'attack.onset'; did you mean 'onsets'"),
        ({"attack": "ful"}, "did you mean 'full'"),
        ({"attack": 20}, "a name or a dict"),
        ({"model": dict}, "no subclass"),
        ({"lambda_tr": -1}, "lambda_tr=-1"),
    ],
)
def test_a_mistake_in_training_is_named(city, options, message):
    with pytest.raises(ConfigError, match=message):
        pedtwin.train(city, **options)


def test_a_mistake_in_loading_is_named(long, town):
    for error, message, arguments, options in [
        (ConfigError, "timezone' is required", [long], {}),
        (ConfigError, "did you mean 'holidays'", [long, ZONE], {"holiday": "NZ"}),
        (ConfigError, "data.sensors", [long, ZONE], {"streets": town[0] / "streets.geojson"}),
        (DataError, "is empty", [long[:0], ZONE], {}),
        (DataError, "several levels", [long.pivot(index="time", columns="sensor"), ZONE], {}),
    ]:
        with pytest.raises(error, match=message):
            pedtwin.load_city(*arguments, **options)
    with pytest.raises(ConfigError, match="takes a city"):
        pedtwin.train(long)


@pytest.mark.slow
def test_what_needs_streets_says_so_or_is_left_out(long, caplog):
    city = pedtwin.load_city(long, ZONE)
    with pytest.raises(ConfigError, match=r"Twin needs streets.*hardened_twin"):
        pedtwin.train(city, "twin")
    with pytest.raises(ConfigError, match="sets=degree needs streets"):
        pedtwin.train(city, "pca", attack={"sets": "degree"})
    run = pedtwin.train(city, "pca", attack={"preset": "full", **FEW, "adversary_onsets": 0})
    assert "Left out coordinated_open, coordinated_loop" in caplog.text
    assert {"noisy_replay_168"} == {
        a for a in run.episodes["attack"] if a.startswith(("noi", "co"))
    }


@pytest.mark.slow
@pytest.mark.parametrize("placed", [0, 4])
def test_the_commands_work_with_no_streets(town, long, placed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lying = (long["sensor"] == "NA") & (long.index >= len(long) - 5 * 20)
    long.assign(count=long["count"].mask(lying, long["count"] // 3)).to_csv("c.csv", index=False)
    data = ["data.counts=c.csv", f"data.timezone={ZONE}"]
    if placed:  # all but the last counter
        lines = (town[0] / "sensors.csv").read_text().splitlines()
        (tmp_path / "s.csv").write_text("\n".join(lines[: placed + 1]))
        data.append("data.sensors=s.csv")
    model = ["model=hardened_twin", "model.fit_steps=40", "attack.onsets=0"]
    model += ["model.seasonal_weeks=1", "data.splits.proportions=[20,2,2,1]"]
    assert main(["check", *data, "out=check"]) == 0
    assert main(["train", *data, *model, "out=run"]) == 0
    assert main(["monitor", "run=run", "counts=c.csv", "state=s.db", "page=status.html"]) == 0
    run = pedtwin.open_run("run")
    assert Ability.FLOWS not in run.detector.abilities
    assert run.suspects[["sensor", "kind"]].iloc[-1].tolist() == ["NA", "undercount"]
    for page in ("check/check.html", "run/report.html"):
        assert ('id="map"' in (tmp_path / page).read_text()) == bool(placed), page
    assert bool(embedded_part(tmp_path / "status.html", "city")["map"]) == bool(placed)
