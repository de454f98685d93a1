"""Evaluates a fitted detector, and writes the results to the run folder and the logger."""

import statistics
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from lightning.pytorch.loggers import Logger, WandbLogger

from pedtwin._core.console import console
from pedtwin._core.storage import write_table, write_text
from pedtwin.callbacks import ConformalRecalibration, FidelityEvaluation, MatchedFarEvaluation
from pedtwin.callbacks.base import Metrics, log_metrics
from pedtwin.callbacks.tuning import TuningObjective
from pedtwin.callbacks.unattacked import LabelledEvaluation
from pedtwin.conformal.rules import Rule, build_rule
from pedtwin.data.city import City, takes_attacks
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.prepare import load_city
from pedtwin.data.splits import Span
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.detector import Ability, Deployment, Detector
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.history import History
from pedtwin.engine.loggers import log_figures
from pedtwin.engine.settings import RunSettings
from pedtwin.engine.trainers import build_trainer, seeded
from pedtwin.errors import ConfigError
from pedtwin.evaluation.plan import AttackPlan, plan_attacks
from pedtwin.evaluation.results import FlowSnapshot, Results, attacks_table
from pedtwin.heads import fitted_under
from pedtwin.report import plots, run_page
from pedtwin.threats import Attack

_TIMED_HOURS = 48


@dataclass(frozen=True)
class Assessment:
    """The city, threshold rule and attacks of a run.

    They are prepared before training, so that a bad option costs seconds and not an hour.
    """

    settings: RunSettings
    city: City
    rule: Rule
    plan: AttackPlan
    tuning_plan: AttackPlan

    @classmethod
    def prepare(
        cls, settings: RunSettings, city: City | None = None, own: Sequence[Attack] = ()
    ) -> "Assessment":
        rule = build_rule(settings.threshold)
        with console.status("Preparing the data"):
            city = city or load_city(settings.data)
        city.require_trainable()
        if not takes_attacks(city) and settings.attack.validation_onsets:
            raise ConfigError(
                "validation/partial_auc needs planted attacks, and so counts with no labels; tune "
                "on a labelled/ metric of data that you keep for development"
            )
        tuning_plan = plan_attacks(city, settings.attack, "validation", own)
        plan = plan_attacks(city, settings.attack, "test", own)
        return cls(settings, city, rule, plan, tuning_plan)

    def data_for(self, detector: Detector) -> CityDataModule:
        return CityDataModule(
            self.city,
            windows=detector.windows,
            warmup_hours=detector.warmup_hours,
            seed=self.settings.seed,
        )

    def with_head(self, detector: Detector) -> Detector:
        """Return the trained `detector` under the run's head, which is fitted if it is new."""
        # Seeded afresh, so that a head is the same whether its model was just trained or stored.
        with seeded(self.settings.seed):
            return fitted_under(detector, self.settings.head, self.city)

    def run(
        self,
        detector: Detector,
        training: Mapping[str, float],
        folder: RunFolder | None,
        logger: Logger | None,
    ) -> Results:
        """Evaluate, and publish to the folder and the logger. The metrics include `training`."""
        results = self._evaluate(detector, training, logger)
        to_wandb = isinstance(logger, WandbLogger)
        figures = plots.draw_all(results) if folder or to_wandb else {}
        if folder:
            for name, table in results.tables().items():
                write_table(folder.table(name), table)
            History.of(self.data_for(detector)).save(folder.history)
            write_text(folder.report, run_page.render(results, figures, self.settings.plain()))
            folder.write_metrics(results.metrics)
        if isinstance(logger, WandbLogger):
            logger.log_table("tables/attacks", dataframe=attacks_table(results.metrics))
            logger.log_table("tables/episodes", dataframe=results.episodes.astype(str))
            log_figures(logger, figures, results.title)
        return results

    def _evaluate(
        self, detector: Detector, training: Mapping[str, float], logger: Logger | None
    ) -> Results:
        data, site = self.data_for(detector), self.city.site
        is_labelled = self.city.labels is not None
        recalibration = (LabelledEvaluation if is_labelled else ConformalRecalibration)(self.rule)
        attacks = MatchedFarEvaluation(self.rule, self.plan)
        evaluations = [
            TuningObjective(self.tuning_plan),
            FidelityEvaluation(),
            recalibration,
            attacks,
        ]
        trainer = build_trainer(
            self.settings.trainer,
            logger,
            list(evaluations),
            enable_checkpointing=False,
        )
        trainer.test(detector, data, verbose=False)

        detector.eval()
        facts: Metrics = {
            "data/simulated": int(site.simulated),
            "data/sensors": site.n_sensors,
            "data/junctions": site.graph.n_junctions,
            "data/segments": site.graph.n_segments,
            **({} if site.has_counts else {"data/real": 1}),
            **training,
            "cost/score_ms": milliseconds_per_hour(detector, self.city),
            "cost/parameters": sum(parameter.numel() for parameter in detector.parameters()),
        }
        log_metrics(trainer, facts)
        return Results(
            model=self.settings.title,
            city=self.city,
            plan=self.plan,
            test=recalibration.test,
            alarms=recalibration.alarms,
            outcomes=attacks.outcomes,
            episodes=attacks.episodes,
            snapshot=_busy_hour(detector, data) if Ability.FLOWS in detector.abilities else None,
            metrics=facts | {k: v for each in evaluations for k, v in each.metrics.items()},
        )


def milliseconds_per_hour(detector: Detector, city: City) -> float:
    """Return the median time to score one hour as it arrives."""
    deployment, seconds = Deployment(detector), []
    for hour in map(city.stream, city.splits.test.chunks(1)[:_TIMED_HOURS]):
        start = time.perf_counter()
        deployment.feed(hour)
        seconds.append(time.perf_counter() - start)
    return 1000 * statistics.median(seconds)


@torch.no_grad()
def _busy_hour(detector: Detector, data: CityDataModule) -> FlowSnapshot:
    """Estimate the flows in the busiest hour of the first test week."""
    city = data.city
    week = city.splits.test.chunks(WEEK_HOURS)[0]
    row = week.start + int(np.nansum(city.counts[week.rows], axis=1).argmax())
    deployment = Deployment(detector)
    for stream in data.replay(row + 1):
        deployment.feed(stream)
    flows = detector.flows(deployment.state)[0].cpu().numpy()
    return FlowSnapshot(city.times(Span(row, row + 1))[0], flows)
