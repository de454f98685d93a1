import math

import numpy as np
import pytest
import torch
from lightning import LightningModule, Trainer

from pedtwin.callbacks import ConformalRecalibration, MatchedFarEvaluation
from pedtwin.callbacks.best_weights import BestWeights
from pedtwin.conformal import AdaptiveConformal, SplitConformal
from pedtwin.data import CityDataModule
from pedtwin.detector import Detector, Scores
from pedtwin.engine.overrides import compose
from pedtwin.evaluation.plan import AttackSettings, plan_attacks
from tests.support import city_from, fitted

pytestmark = pytest.mark.filterwarnings("ignore")
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


class Total(Detector):
    def score(self, stream, state):
        return Scores(stream.counts.sum(dim=-1)), state


def test_recalibration_uses_the_calibration_split_alone(city):
    callback = ConformalRecalibration(SplitConformal(alpha=0.05))
    Trainer(callbacks=[callback], **QUIET).test(Total(city.site), CityDataModule(city))
    totals = np.nansum(city.counts, axis=1)
    calibration = np.sort(totals[city.splits.calibration.rows])
    threshold = calibration[math.ceil(0.95 * (len(calibration) + 1)) - 1]
    assert set(callback.alarms.thresholds) == {threshold}
    far = (totals[city.splits.test.rows] > threshold).mean()
    assert callback.metrics == {"test/far": far, "test/blind": 0}


@pytest.mark.slow
def test_chance_detects_every_attack_as_it_detects_none():
    city = city_from("data.simulation.blocks=4", "data.simulation.weeks=150")
    settings = AttackSettings(
        **compose("train", ["attack.families.replay=null", "attack.families.ramp=null"])["attack"]
    )
    callback = MatchedFarEvaluation(AdaptiveConformal(alpha=0.2), plan_attacks(city, settings))
    Trainer(callbacks=[callback], **QUIET).test(fitted("random", city), CityDataModule(city))
    found = callback.metrics
    assert 0.0095 <= found["test/matched_far"] <= 0.01
    assert found["attack/none/delay"] == pytest.approx(math.log(0.5) / math.log(0.99), abs=20)
    assert found["attack/scale_0.6/delay"] == found["attack/none/delay"]
    assert found["attack/scale_0.6/attributable_missed"] == 1
    assert found["attack/scale_0.6/attributable_delay"] is None


class Overshoot(LightningModule):
    """Its weight rises by 1 in each epoch, and validation wants it to be 2."""

    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(()))

    def training_step(self, batch):
        return -self.weight

    def validation_step(self, batch):
        self.log("validation/loss", (self.weight - 2).abs(), batch_size=1)

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=1)


def test_the_best_weights_are_kept_and_not_the_last():
    best = BestWeights()
    Trainer(callbacks=[best], max_epochs=4, **QUIET).fit(Overshoot(), [0], [0])
    assert (best.weights["weight"], best.metrics) == (2, {"validation/loss": 0})
