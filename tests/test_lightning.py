"""A plain Trainer does the whole job."""

import pytest
import torch
import wandb
from lightning import Trainer
from lightning.pytorch.loggers import WandbLogger
from torch.testing import assert_close

import pedtwin
from pedtwin.callbacks import (
    BestWeights,
    ConformalRecalibration,
    FidelityEvaluation,
    MatchedFarEvaluation,
)
from pedtwin.checkpoint import load_detector
from pedtwin.data import CityDataModule, Windows
from pedtwin.detector import Detector, Scores
from pedtwin.models import HardenedTwin, Twin
from tests.support import built, without_timings

PLAIN = {"accelerator": "cpu", "enable_progress_bar": False, "enable_model_summary": False}
BARE = {**PLAIN, "logger": False, "enable_checkpointing": False}
FEW = {"onsets": 2, "horizon": 12, "families": {"replay": None, "ramp": None}}


class Diary(Detector):
    """Its weight rises by one each epoch, and validates best at 2."""

    warmup_hours = 5

    def __init__(self, site, *, learns: bool = True):
        super().__init__(site)
        self.windows = Windows(4, 2, stride=10_000) if learns else None
        self.weight, self.calls = torch.nn.Parameter(torch.zeros(())), []
        self.register_buffer("scale", torch.zeros(()))

    def fit_statistics(self, train):
        self.calls.append("statistics")

    def training_step(self, batch, batch_idx):
        self.calls.append("step")
        return -self.weight

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 1)

    def validation_step(self, batch, batch_idx):
        self.log("validation/loss", (self.weight - 2).abs(), batch_size=1)

    def fit_score(self, train, validation):
        self.calls.append(("score", self.weight.item(), validation.n_hours))
        self.scale.copy_(self.weight)

    def score(self, stream, state):
        return Scores(self.scale * stream.counts.sum(dim=-1)), state


def test_the_three_steps_come_in_order_and_the_score_sees_the_best_weights(city):
    hours, data = len(city.splits.validation) + 5, CityDataModule(city)
    for detector, callbacks, steps, weight in [
        (Diary(city.site), [], 3, 3),
        (Diary(city.site), [BestWeights()], 3, 2),
        (Diary(city.site, learns=False), [BestWeights()], 0, 0),
    ]:
        Trainer(max_epochs=3, callbacks=callbacks, **BARE).fit(detector, data)
        assert detector.calls == ["statistics", *["step"] * steps, ("score", weight, hours)]


def test_fixed_epochs_bind_any_trainer(city):
    detector = Diary(city.site)
    detector.fixed_epochs = 3
    Trainer(max_epochs=9, callbacks=[BestWeights()], **BARE).fit(detector, CityDataModule(city))
    assert detector.scale == 3


def test_statistics_that_the_caller_has_fitted_are_kept(city):
    detector, expected = built("pca", city), built("pca", city)
    for each in (detector, expected):
        each.fit_statistics([city.stream(city.splits.validation)])
    Trainer(max_epochs=1, **BARE).fit(detector, CityDataModule(city))
    assert_close(detector.state_dict(), expected.state_dict())


def test_the_checkpoint_of_an_epoch_is_scaled_before_it_is_tested(city, tmp_path):
    detector, data = Diary(city.site), CityDataModule(city)
    trainer = Trainer(max_epochs=1, default_root_dir=tmp_path, logger=False, **PLAIN)
    trainer.fit(detector, data)
    fresh = Diary(city.site)
    trainer.test(fresh, data, ckpt_path="best", verbose=False, weights_only=True)
    assert fresh.scale == 1
    trainer.save_checkpoint(tmp_path / "whole.ckpt")
    trainer.test(fresh, data, ckpt_path=tmp_path / "whole.ckpt", verbose=False, weights_only=True)
    assert len(fresh.calls) == 1


@pytest.mark.slow
def test_a_plain_trainer_gives_the_metrics_of_train(tmp_path):
    city = pedtwin.demo_city(blocks=4, counters=5, weeks=3)
    options = {"street_flows": False, "fit_steps": 10, "seasonal_weeks": 1}
    options |= {"invention_check": True, "standing_evidence": True}  # as `train` has them
    expected = pedtwin.train(city, HardenedTwin, attack=FEW, **options).metrics
    torch.manual_seed(0)
    detector, data = HardenedTwin(city.site, **options), CityDataModule(city)
    callbacks = [FidelityEvaluation(), ConformalRecalibration(), MatchedFarEvaluation(plan=FEW)]
    logger = WandbLogger(offline=True, save_dir=tmp_path)
    trainer = Trainer(max_epochs=1, callbacks=callbacks, logger=logger, **PLAIN)
    try:
        trainer.fit(detector, data)
        (found,) = trainer.test(detector, data, verbose=False)
        logged = logger.experiment.summary["test/mae"]
    finally:
        wandb.finish()
        wandb.teardown()
    wanted = without_timings(expected).items()
    assert found == pytest.approx(
        {key: value for key, value in wanted if value is not None and not key.startswith("data/")}
    )
    assert logged == expected["test/mae"]
    trainer.save_checkpoint(tmp_path / "model.ckpt")
    assert_close(load_detector(tmp_path / "model.ckpt").state_dict(), detector.state_dict())


@pytest.mark.slow
def test_adversaries_get_gradients_from_a_trainer_in_inference_mode(city):
    adversaries = {"whitebox": {"steps": 2, "methods": ["ascent_up"]}, "blinding": None}
    plan = {"onsets": 0, "horizon": 6, "adversary_onsets": 1, "adversaries": adversaries}
    twin, data = Twin(city.site, window_hours=4), CityDataModule(city)
    trainer = Trainer(max_steps=2, callbacks=[MatchedFarEvaluation(plan=plan)], **BARE)
    trainer.fit(twin, data)
    (found,) = trainer.test(twin, data, verbose=False)
    assert found["adversary/whitebox/ascent_up"] > 0


def test_flows_are_validated_on_the_whole_split_after_a_short_warm_up(city):
    hardened = built("hardened_twin", city, seasonal_weeks=1)
    twin = hardened.streets.twin
    twin.fit_statistics(city.training_streams())
    data = CityDataModule(city)
    (found,) = Trainer(**BARE).validate(hardened, data, verbose=False)
    stream = city.window(city.splits.validation, twin.warmup_hours)
    stream.mask[:, : twin.warmup_hours - hardened.warmup_hours] = False
    with torch.no_grad():
        expected = twin.forecast_errors(stream.map(torch.clone))["validation/loss"]
    assert found["validation/loss"] == pytest.approx(float(expected), rel=1e-3)
