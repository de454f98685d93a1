"""What the evaluating callbacks share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from pedtwin._core import defaults
from pedtwin.conformal.rules import Rule, build_rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation import sections
from pedtwin.findings.record import Record

Metrics = dict[str, float | None]


class Evaluation(Callback, ABC):
    """Records the clean roll-out of `Trainer.test`, evaluates it, and logs the result.

    Attributes:
        validation, calibration, test: The record of those splits.
        metrics: What `evaluate` returned.
    """

    validation: Record
    calibration: Record
    test: Record
    metrics: Metrics

    @abstractmethod
    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        """Return flat metrics, with None for those that are undefined."""

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._records: list[Record] = []

    def on_test_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, *_: Any
    ) -> None:
        self._records.append(Record(batch, outputs["scores"]).to("cpu"))

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        data = getattr(trainer, "datamodule", None)
        if not isinstance(pl_module, Detector) or not isinstance(data, CityDataModule):
            raise TypeError(f"{type(self).__name__} needs a Detector and a CityDataModule")
        record, city = Record.concatenate(self._records), data.city
        self._records = []
        self.validation, self.calibration, self.test = (
            record.within(city, span)
            for span in (city.splits.validation, city.splits.calibration, city.splits.test)
        )
        with torch.inference_mode(False), torch.no_grad():  # adversaries need gradients
            self.metrics = self.evaluate(pl_module.eval(), data)
        # What the module logs, `Trainer.test` also prints and returns; but it refuses None.
        log_metrics(trainer, {key: None for key, value in self.metrics.items() if value is None})
        for key, value in self.metrics.items():
            if value is not None:
                pl_module.log(key, torch.tensor(value, dtype=torch.float64, device="cpu"))


def log_metrics(trainer: Trainer, metrics: Mapping[str, Any]) -> None:
    """Log to every logger, outside any loop of the trainer too."""
    for logger in trainer.loggers if metrics else []:
        logger.log_metrics(dict(metrics), step=trainer.global_step)
        logger.save()


def usual_rule(detector: Detector) -> Rule:
    """Return the threshold rule that `pedtwin train` gives `detector`."""
    return build_rule(defaults.resolve(sections.section("threshold", detector.threshold_rule)))
