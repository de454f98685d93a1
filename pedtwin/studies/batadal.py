"""The stage that ranks every detector among the teams of BATADAL."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pedtwin import metrics
from pedtwin._core.console import note
from pedtwin.checkpoint import load_detector
from pedtwin.conformal.rules import SplitConformal
from pedtwin.data.city import City
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.prepare import load_city
from pedtwin.detector import Deployment, Detector
from pedtwin.engine.folder import RunFolder
from pedtwin.errors import ConfigError, PedtwinError
from pedtwin.findings.record import Record
from pedtwin.research.jobs import job_folder
from pedtwin.research.leaderboard.ranking import CONTROLS
from pedtwin.studies.boards import detector_class, listed, run_settings, trained
from pedtwin.studies.runner import Seeds, StageRunner

# Every row may choose among these on the development set, as the teams could.
_ALPHAS, _SMOOTHING = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3), (1, 4, 12)
_USUAL = 0.01, 1


def batadal(runner: StageRunner) -> Seeds:
    """Train on the clean year, choose each alarm rule on development, and score the test once."""
    if (folder := runner.settings.batadal) is None:
        raise ConfigError("The stage batadal needs its files; give batadal=FOLDER")
    protocol, out, seed = runner.protocol, runner.folder, runner.seed
    twins = protocol.twin, f"{protocol.twin} lambda=0"
    models = [*protocol.batadal_models, *twins, *protocol.baselines, *protocol.rivals]
    models = [model for model in protocol.only or models if not detector_class(model).needs_counts]
    data = [f"data.dir='{folder}'"]
    options = [f"models={listed(models)}", f"seeds=[{seed}]", *protocol.training, f"out={out}"]
    runner.run("leaderboard", "data=batadal_development", *data, *options)

    development, test = (
        load_city(run_settings([f"data={name}", *data]).data)
        for name in ("batadal_development", "batadal")
    )
    rows = list(team_rows(folder / "entries", test))
    with runner.noting():
        for model in *models, *CONTROLS:
            run = RunFolder(trained(job_folder(out, f"{model} seed={seed}"), runner.stage))
            role = "control" if model in CONTROLS else "detector"
            try:
                figures = score_detector(load_detector(run.model), development, test)
            except PedtwinError as error:
                note(f"{model} has no score: {error}")
                figures = {}
            seconds = run.read_metrics()["cost/train_seconds"]
            rows.append({"model": model, "role": role, **figures, "train_seconds": seconds})
    runner.publish(runner.stage, pd.DataFrame(rows).sort_values("score", ascending=False))
    return [seed]


def team_rows(entries: Path, test: City) -> Iterator[dict[str, Any]]:
    """Score each team's own alarms, which are rows of a number, a start and an end."""
    assert test.labels is not None
    times = test.times(test.splits.test).tz_localize(None)
    for path in sorted(entries.glob("*.csv")):
        ranges = pd.read_csv(path, header=None, usecols=[1, 2], dtype=str, skipinitialspace=True)
        alarms = np.zeros(len(times), bool)
        for start, end in ranges.map(_moment).to_numpy():
            alarms |= (times >= start) & (times <= end)
        figures = _figures(test.labels[test.splits.test.rows], alarms)
        yield {"model": path.stem.replace("_", " "), "role": "team", **figures}


def score_detector(detector: Detector, development: City, test: City) -> dict[str, float | None]:
    """Return its figures on `test` under the rule that does best on `development`."""
    (calibration, developed, known), (_, scores, labels) = (
        _scores(detector, city) for city in (development, test)
    )

    def alarms(series: np.ndarray, alpha: float, rows: int) -> np.ndarray:
        clean, judged = (
            pd.Series(x).rolling(rows, min_periods=1).mean() for x in (calibration, series)
        )
        return SplitConformal(alpha=alpha).calibrate(clean.to_numpy()).run(judged.to_numpy()).raised

    tried = {
        r: _figures(known, alarms(developed, *r))["score"] for r in product(_ALPHAS, _SMOOTHING)
    }
    best = max(tried, key=tried.__getitem__)
    return {
        **_figures(labels, alarms(scores, *best)),
        "untuned_score": _figures(labels, alarms(scores, *_USUAL))["score"],
        "vus_pr": metrics.vus(labels, scores).pr,
        "development_score": tried[best],
        "alpha": best[0],
        "smoothing": best[1],
    }


def _scores(detector: Detector, city: City) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the scores of the calibration and the test split, and the latter's labels."""
    assert city.labels is not None
    splits, deployment = city.splits, Deployment(detector)
    streams = CityDataModule(city, warmup_hours=detector.warmup_hours).replay(splits.test.stop)
    record = Record.concatenate([Record(stream, deployment.feed(stream)) for stream in streams])
    calibration, test = (record.within(city, s).judged for s in (splits.calibration, splits.test))
    return calibration, test, city.labels[splits.test.rows]


def _moment(text: str) -> pd.Timestamp:
    day, month, year, hour = map(int, re.findall(r"\d+", text)[:4])
    return pd.Timestamp(2000 + year % 100, month, day, hour)


def _figures(labels: np.ndarray, alarms: np.ndarray) -> dict[str, float]:
    parts = metrics.batadal(labels, alarms)
    assert parts is not None
    return {"score": parts.score, **vars(parts)}
