"""Small cities and helpers that several test modules use."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import torch

from baselines.windowed import Window
from pedtwin._core.options import parse
from pedtwin.checkpoint import build_detector
from pedtwin.data import CityDataModule, Site, Stream
from pedtwin.data.covariates import COVARIATES
from pedtwin.data.prepare import load_city
from pedtwin.data.settings import DataSettings
from pedtwin.engine.overrides import compose
from pedtwin.engine.training import train
from pedtwin.graph import StreetGraph

ROOT = Path(__file__).parent.parent
TINY = ("data.simulation.blocks=4", "data.simulation.counters=7", "data.simulation.weeks=10")
QUICK = (*TINY, "trainer.max_epochs=2", "attack.onsets=6", "attack.horizon=48")
QUICK_TWIN = (*QUICK, "model.window_hours=12", "model.batch_size=16")
# A twin's time goes by the hours, so this is added where nothing rests on a long history.
BRIEF = ("data.simulation.weeks=5", "trainer.max_epochs=1")

# Auckland, in UTM zone 60 south.
CRS, CORNER = "EPSG:32760", np.array([300_000.0, 5_920_000.0])


def data_settings(*overrides):
    return parse(DataSettings, compose("train", overrides)["data"], "data")


def city_from(*overrides):
    return load_city(data_settings(*overrides))


def run_train(out, *overrides, base=QUICK_TWIN):
    return train(compose("train", [*base, f"out='{out}'", *overrides]))


def read_metrics(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((run / "metrics.json").read_text(), parse_constant=refuse)


def without_timings(metrics):
    return {key: value for key, value in metrics.items() if not key.startswith("cost/")}


def data_for(detector, city):
    return CityDataModule(city, windows=detector.windows, warmup_hours=detector.warmup_hours)


def built(name, city, seed=0, **options):
    torch.manual_seed(seed)
    return build_detector(name, city.site, options).eval()


@torch.no_grad()
def fitted(name, city, seed=0, **options):
    """A detector with its statistics fitted; its weights, if it has any, are left at random."""
    detector = built(name, city, seed, **options)
    detector.fit_statistics(city.training_streams())
    for parameter in detector.parameters():
        parameter += 0.1 * torch.randn_like(parameter)
    detector.fit_score(city.training_streams(), data_for(detector, city).validation_stream())
    return detector


@torch.no_grad()
def score(detector, stream):
    return detector.score(stream, detector.initial_state(stream.n_streams))[0]


def stream_of(counts, mask=None):
    """A stream that starts on a Monday at midnight, from counts [T, N] or [B, T, N]."""
    counts = torch.as_tensor(counts, dtype=torch.float32)
    counts = counts.reshape(-1, *counts.shape[-2:])
    mask = torch.ones_like(counts).bool() if mask is None else mask.reshape(counts.shape)
    hours = torch.arange(counts.shape[1]).expand(counts.shape[:2])
    covariates = torch.zeros(*hours.shape, len(COVARIATES))
    return Stream(counts, mask, covariates, 3600 * hours, hours % 168)


def counters(size):
    """A site of counts, of which only the size matters."""
    zeros, names = np.zeros(size, int), tuple(map(str, range(size)))
    return Site("", False, "UTC", StreetGraph.empty(CRS), names, names, np.zeros((size, 2)), zeros)


def lines_of(*paths, road_type="street"):
    """Streets from lists of (x, y), in metres from a corner."""
    shapes = [shapely.LineString(np.array(path) + CORNER) for path in paths]
    return gpd.GeoDataFrame({"road_type": road_type}, range(len(shapes)), geometry=shapes, crs=CRS)


def degrees_of(*points):
    """[N, 2] longitude and latitude of points given in metres from the corner."""
    shapes = gpd.GeoSeries(shapely.points(np.array(points) + CORNER), crs=CRS)
    return shapely.get_coordinates(shapes.to_crs(4326))


def write_town(folder, ids=("a", "b", "c", "d", "e"), names=None):
    """Write the files of a town with five counters on a ladder of streets; return the options."""
    rails = [[(x, y) for x in range(0, 501, 100)] for y in (0, 100)]
    rungs = [[(x, 0), (x, 100)] for x in range(0, 501, 100)]
    lines_of(*rails, *rungs).to_crs(4326).to_file(folder / "streets.geojson")
    longitude, latitude = degrees_of(*[(50 + 100 * i, 5) for i in range(5)]).T
    sensors = {"sensor": ids, "name": names or ids, "latitude": latitude, "longitude": longitude}
    pd.DataFrame(sensors).to_csv(folder / "sensors.csv", index=False)
    hours = pd.date_range("2024-05-06", periods=8 * 168, freq="h")
    rate = np.outer(60 + 50 * np.sin(2 * np.pi * hours.hour / 24), range(1, 6))
    counts = np.random.default_rng(0).poisson(rate).ravel()
    table = {"time": hours.repeat(5), "sensor": np.tile(ids, len(hours)), "count": counts}
    pd.DataFrame(table).to_csv(folder / "counts.csv", index=False)
    return [
        "data=files",
        "data.timezone=Pacific/Auckland",
        f"data.counts='{folder / 'counts.csv'}'",
        f"data.sensors='{folder / 'sensors.csv'}'",
        f"data.streets='{folder / 'streets.geojson'}'",
    ]


def random_windows(model, count=4):
    values = torch.rand(count, model.window_hours, model.site.n_sensors)
    return Window(values, values >= 0, torch.zeros(*values.shape[:2], len(COVARIATES)))


def learns(module):
    return any(p.grad is not None and p.grad.any() for p in module.parameters())


def weights_of(run):
    return torch.load(run / "model.ckpt", weights_only=True)["state_dict"]
