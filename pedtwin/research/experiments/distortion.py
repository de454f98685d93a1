"""How far an attack that makes no effort to hide moves a twin's flows."""

import pandas as pd
import torch
from pydantic import PositiveFloat, PositiveInt

from pedtwin._core.registry import ATTACKS
from pedtwin.engine.folder import settings_of
from pedtwin.engine.run import shared_run
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.research.experiments.measure import Measure, Subject
from pedtwin.threats import Attack, relative_change, trace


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
