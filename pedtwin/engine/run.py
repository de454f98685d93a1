"""A trained run: its results, and the detector and city behind them."""

from datetime import date
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.defaults import Config
from pedtwin._core.storage import digest
from pedtwin.checkpoint import read_checkpoint, restore
from pedtwin.conformal.rules import build_rule, match_far
from pedtwin.data import frames
from pedtwin.data.city import City
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.prepare import load_city
from pedtwin.detector import Ability, Deployment, Detector
from pedtwin.engine.folder import Metrics, RunFolder, settings_of, stored_config, typed
from pedtwin.engine.settings import RunSettings
from pedtwin.errors import ConfigError, DataError
from pedtwin.evaluation.episodes import CleanWalk
from pedtwin.evaluation.load import finding_threshold
from pedtwin.evaluation.results import Results
from pedtwin.findings.record import Record
from pedtwin.flows.counted import Counted, read_counted
from pedtwin.flows.predictors import Predictors
from pedtwin.flows.streets import StreetFlows
from pedtwin.report import run_page
from pedtwin.threats import Episode, Onset

Moment = str | date | None
Input = str | PathLike[str] | pd.DataFrame | None


class Run:
    """What `pedtwin.train` and `pedtwin.open_run` return. A stored run is read as it is needed."""

    def __init__(self, _folder: RunFolder | None, _cls: type[Detector] | None = None) -> None:
        self._folder, self._cls = _folder, _cls

    @property
    def path(self) -> Path | None:
        """The run's folder, if it has one."""
        return self._folder.path if self._folder else None

    @cached_property
    def config(self) -> Config:
        """Every option, as in `config.yaml`."""
        return self._stored.read_config()

    @cached_property
    def metrics(self) -> Metrics:
        """The keys of `metrics.json`. What is undefined is None."""
        return self._stored.read_metrics()

    @cached_property
    def scores(self) -> pd.DataFrame:
        """`time` (UTC), `score`, `threshold` and `alarm` of each hour of the clean test split."""
        return self._stored.read_table("scores")

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """A row for each counter behind each of those alarms, the most suspicious first."""
        return self._stored.read_table("suspects")

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """A row for each attack in each episode, with the hours to the alarm; `inf` for a miss."""
        return self._stored.read_table("episodes")

    @cached_property
    def detector(self) -> Detector:
        """The fitted LightningModule."""
        return restore(read_checkpoint(self._stored.model), str(self._stored.model), self._cls)

    @cached_property
    def city(self) -> City:
        """The data. For a stored run, its files must be where they were."""
        city = load_city(self._settings.data)
        if city.fingerprint != self.config["fingerprint"]:
            raise DataError(f"The data of {self.path} has changed; evaluate that run again")
        return city

    @cached_property
    def fingerprint(self) -> str:
        """A hash that differs whenever its alarms at the matched false-alarm rate could."""
        model = [dict(self.detector.hparams), dict(self.detector.state_dict())]
        model += [self.config["head"]] if "head" in self.config else []
        threshold = [self._settings.threshold, self._settings.attack.far]
        return digest([self.city.fingerprint, model, threshold])

    def onset(self, episode: Episode) -> Onset:
        """Return the deployment just before an episode of the test split, for an adversary.

        Its rule is at the matched false-alarm rate. Asking in order of time is quickest.
        """
        return self._walk.onset(episode)

    def flows(
        self,
        start: Moment = None,
        end: Moment = None,
        *,
        short_counts: Input = None,
        short_sensors: Input = None,
    ) -> gpd.GeoDataFrame:
        """Return each street's mean hourly `flow` both ways, with its interval and its shape.

        Args:
            start, end: Local days, both included, or times. By default the test split.
            short_counts: Hourly counts of counters that were lent, as a file or a DataFrame.
            short_sensors: Their positions, if the city's table lacks them.
        """
        return self._street_flows(start, end, short_counts, short_sensors).table

    def place(self, budget: int = 5, objective: str = "flows") -> gpd.GeoDataFrame:
        """Propose new counters' streets, for the objective `flows`, `hidden` or `balances`."""
        return self._street_flows(None, None, None, None).place(budget, objective)

    def _street_flows(
        self, start: Moment, end: Moment, short_counts: Input, short_sensors: Input
    ) -> StreetFlows:
        site, test = self.city.site, self.city.times(self.city.splits.test)
        site.require_streets("A map of flows", "choose another run")
        first = clock.moment(start, "start", site.timezone) or test[0]
        last = clock.moment(end, "end", site.timezone, whole_day=True) or test[-1] + clock.HOUR
        if last <= first:
            raise ConfigError("The end is not after the start; give both, or correct one of them")
        counts, sensors = _file(short_counts, "counts"), _file(short_sensors, "sensors")
        counted = read_counted(self._settings.data, counts, sensors) if counts or sensors else None
        return StreetFlows(counted or self._counted, self._predictors, first, last)

    @cached_property
    def _counted(self) -> Counted:
        return read_counted(self._settings.data)

    @cached_property
    def _predictors(self) -> Predictors:
        return Predictors.of(self._counted.graph, self._counted.places)

    def __repr__(self) -> str:
        return f"<Run of {self._title}, seed {self.config['seed']}>"

    def _repr_html_(self) -> str:
        return run_page.run_html(self._title, self.metrics, self.suspects, self.path)

    @property
    def _title(self) -> str:
        data = self.config["data"]
        city = f"{data['name']} (simulated)" if data.get("simulation") else data["name"]
        return f"{self._settings.title} on {city}"

    @property
    def _stored(self) -> RunFolder:
        assert self._folder is not None  # or `finished_run` has set all that would be read
        return self._folder

    @cached_property
    def _settings(self) -> RunSettings:
        return settings_of(self.config)

    @cached_property
    def _walk(self) -> CleanWalk:
        data = CityDataModule(self.city, warmup_hours=self.detector.warmup_hours)
        deployment, splits = Deployment(self.detector), self.city.splits
        streams = data.replay(splits.test.stop)
        record = Record.concatenate([Record(stream, deployment.feed(stream)) for stream in streams])
        calibration, test = (record.within(self.city, s) for s in (splits.calibration, splits.test))
        rule, attack = build_rule(self._settings.threshold), self._settings.attack
        matched = match_far(rule, calibration.judged, test.judged, attack.far)
        threshold = finding_threshold(test, attack.load)
        return CleanWalk(self.detector, data, splits.test, matched, test.judged, threshold)


def _file(given: Input, option: str) -> Path | None:
    if isinstance(given, pd.DataFrame):
        return frames.as_file(given, option)
    return None if given is None else Path(given).expanduser()


def finished_run(
    settings: RunSettings, detector: Detector, results: Results, folder: RunFolder | None
) -> Run:
    """Return the run that has just ended, with nothing left to read."""
    run = Run(folder)
    tables: dict[str, Any] = {name: typed(table) for name, table in results.tables().items()}
    vars(run).update(
        tables,
        config=stored_config(settings, results.city),
        metrics=results.metrics,
        detector=detector,
        city=results.city,
    )
    return run


def shared_run(path: str | Path) -> Run:
    """Return the run at `path`. The last few stay open, since a clean roll-out is slow."""
    folder = RunFolder(Path(path).expanduser().absolute())
    folder.read_config()
    return _open(folder, digest([file for file in (folder.config, folder.model) if file.exists()]))


def open_twin(path: str | Path, city: City) -> Run:
    """Return the run at `path`, which must estimate the flows of `city`.

    The last few stay open and are shared, so do not change one.
    """
    run = shared_run(path)
    if Ability.FLOWS not in run.detector.abilities:
        raise ConfigError(
            f"{path} holds {run.config['model']['name']}, which has no flows; give a twin"
        )
    if run.city.fingerprint != city.fingerprint:
        raise ConfigError(f"{path} has other data or splits; give a twin trained on the same")
    return run


@lru_cache(maxsize=3)
def _open(folder: RunFolder, content: str) -> Run:
    return Run(folder)
