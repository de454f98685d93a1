"""A trained run, opened again in order to attack or inspect it."""

from functools import cached_property, lru_cache
from pathlib import Path

from pedtwin.checkpoint import load_detector
from pedtwin.conformal.matching import match_far
from pedtwin.conformal.rules import build_rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.prepare import load_city
from pedtwin.detector import Deployment
from pedtwin.errors import DataError
from pedtwin.evaluation.onsets import CleanWalk
from pedtwin.evaluation.record import Record
from pedtwin.runs.folder import RunFolder
from pedtwin.storage import digest


class DeployedRun:
    """Its settings, city and detector.

    Attributes:
        identity: Differs whenever its alarms at the matched rate could.
    """

    def __init__(self, folder: RunFolder) -> None:
        self.folder, self.settings = folder, folder.read_settings()
        self.detector, self.city = load_detector(folder.model), load_city(self.settings.data)
        if self.city.fingerprint != folder.read_config()["fingerprint"]:
            raise DataError(f"The data of {folder.path} has changed; evaluate that run again")
        self.data = CityDataModule(self.city, warmup_hours=self.detector.warmup_hours)
        model = [dict(self.detector.hparams), dict(self.detector.state_dict())]
        threshold = [self.settings.threshold, self.settings.attack.far]
        self.identity = digest([self.city.fingerprint, model, threshold])

    @staticmethod
    def open(path: str | Path) -> "DeployedRun":
        """Return the run at `path`. The last few stay open, since a clean roll-out is slow."""
        folder = RunFolder(Path(path).expanduser().absolute())
        folder.read_config()
        files = [file for file in (folder.config, folder.model) if file.exists()]
        return _open(folder, digest(files))

    @cached_property
    def walk(self) -> CleanWalk:
        """The clean test split, under the run's own rule at its matched false-alarm rate."""
        deployment, splits = Deployment(self.detector), self.city.splits
        streams = self.data.replay(splits.test.stop)
        record = Record.concatenate([Record(stream, deployment.feed(stream)) for stream in streams])
        calibration, test = (
            record.within(self.city, span).judged for span in (splits.calibration, splits.test)
        )
        rule = build_rule(self.settings.threshold)
        matched = match_far(rule, calibration, test, self.settings.attack.far)
        return CleanWalk(self.detector, self.data, splits.test, matched, test)


@lru_cache(maxsize=3)
def _open(folder: RunFolder, content: str) -> DeployedRun:
    return DeployedRun(folder)
