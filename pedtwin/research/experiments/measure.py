"""What an experiment can measure of a finished run, beyond its `metrics.json`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from pydantic import PositiveFloat, PositiveInt

from pedtwin._core.registry import ATTACKS
from pedtwin.engine.folder import RunFolder, settings_of
from pedtwin.engine.run import shared_run
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.research.workers import Workers
from pedtwin.threats import Attack, relative_change, trace

_MONTH_HOURS = 720
_RECOVERED_RATE = 0.02


@dataclass(frozen=True)
class Subject:
    """One variant at one seed.

    Attributes:
        reference: The run of the variant that it is compared with, if any.
        withheld: The ids of the counters that the experiment kept from it.
        out: The experiment's folder, where a measure may keep its work.
    """

    run: Path
    reference: Path | None
    withheld: list[str]
    out: Path
    workers: Workers


class Measure(ABC):
    """A subclass takes the options under `measures.NAME`, and is registered by entry point."""

    @abstractmethod
    def __call__(self, subject: Subject) -> pd.DataFrame:
        """Return one row; or several, with an index that has a name."""


class AlarmHistory(Measure):
    """The figures of the threshold table and of the pandemic replay. A month is 30 days."""

    def __call__(self, subject: Subject) -> pd.DataFrame:
        return pd.DataFrame([history(pd.read_csv(RunFolder(subject.run).scores))])


def history(scores: pd.DataFrame) -> dict[str, float]:
    """Sum up a `scores.csv`.

    `recovery_days` is the wait for the first month in which at most 2% of hours raise an alarm.
    """
    alarms = scores["alarm"].where(scores["score"].notna())
    hours = min(_MONTH_HOURS, len(alarms))
    rate_from = alarms.rolling(hours, min_periods=1).mean().to_numpy()[hours - 1 :]
    calm = np.flatnonzero(rate_from <= _RECOVERED_RATE)
    thresholds = scores["threshold"].to_numpy()
    return {
        "first_month_far": rate_from[0],
        "lowest_month_far": np.nanmin(rate_from[::hours]),
        "highest_month_far": np.nanmax(rate_from[::hours]),
        "recovery_days": calm[0] / 24 if len(calm) else np.nan,
        "recalibrations": 1 + (thresholds[1:] != thresholds[:-1]).sum(),
    }


class Distortion(Measure):
    """The paper's impact of scaling by `factor`, in the first hour and over all `hours`."""

    def __init__(self, *, factor: PositiveFloat, hours: PositiveInt, onsets: PositiveInt) -> None:
        self.attack: Attack = ATTACKS.load("scale")(factor=factor)
        self.episodes = {"horizon": hours, "onsets": onsets}

    @torch.no_grad()
    def __call__(self, subject: Subject) -> pd.DataFrame:
        run, rows = shared_run(subject.run), []
        plan = plan_attacks(
            run.city, settings_of(run.config).attack.model_copy(update=self.episodes)
        )
        for episode in sorted(plan.episodes, key=lambda each: each.span.start):
            state = run.onset(episode).state
            clean, attacked = (
                trace(run.detector, stream, state)[1][0]
                for stream in (run.city.stream(episode.span), self.attack.apply(run.city, episode))
            )
            changes = attacked, clean, clean.sum(dim=-1)
            first_hour = relative_change(*(values[:1] for values in changes))
            rows.append((float(first_hour), float(relative_change(*changes))))
        return pd.DataFrame(rows, columns=["first_hour_impact", "impact"]).mean().to_frame().T
