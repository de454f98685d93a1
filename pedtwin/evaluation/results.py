"""Everything that an evaluation found, and its tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from pedtwin.conformal.rules import Alarms
from pedtwin.data.city import City
from pedtwin.evaluation.episodes import Outcome
from pedtwin.evaluation.plan import AttackPlan
from pedtwin.findings.record import Record
from pedtwin.findings.suspects import Suspect, suspects_in

MEASURES = (
    *("delay", "missed", "attributable_delay", "attributable_missed"),
    *("skill", "skill_low", "skill_high", "found", "found_low", "found_high", "found_by_chance"),
)


@dataclass(frozen=True)
class FlowSnapshot:
    """[E] pedestrians on each directed segment, estimated for the hour at the UTC `time`."""

    time: pd.Timestamp
    flows: np.ndarray


@dataclass(frozen=True)
class Results:
    """`test` and `alarms` cover the clean test split, at the rule's nominal level."""

    model: str
    city: City
    plan: AttackPlan
    test: Record
    alarms: Alarms
    outcomes: dict[str, Outcome]
    episodes: pd.DataFrame
    snapshot: FlowSnapshot | None
    metrics: dict[str, float | None]

    @property
    def title(self) -> str:
        return f"{self.model} on {self.city.site.title}"

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables of a run folder, by the names of their files."""
        return {
            "scores": self.scores_table(),
            "episodes": self.episodes,
            "suspects": self.suspects_table(),
        }

    def scores_table(self) -> pd.DataFrame:
        """Return a row for each test hour."""
        labels, test = self.city.labels, self.city.splits.test
        return pd.DataFrame(
            {
                "time": self.city.times(test),
                "score": self.alarms.scores,
                "threshold": self.alarms.thresholds,
                "alarm": self.alarms.raised.astype(int),
                **({} if labels is None else {"label": labels[test.rows].astype(int)}),
            }
        )

    def suspects_table(self) -> pd.DataFrame:
        """Return a row for each suspect of each alarm."""
        times = self.city.times(self.city.splits.test)
        rows = [
            {"time": times[hour], **vars(suspect)}
            for hour in np.flatnonzero(self.alarms.raised).tolist()
            for suspect in suspects_in(self.test.hours(hour, hour + 1), self.city.site, alarm=True)
        ]
        return pd.DataFrame(rows, columns=["time", *(field.name for field in fields(Suspect))])


def attacks_table(metrics: Mapping[str, float | None]) -> pd.DataFrame:
    """Return a row for each attack among the `metrics`, with those `MEASURES` that it has."""
    found = (re.fullmatch(r"attack/(.+)/attributable_missed", key) for key in metrics)
    rows = [
        [match[1], *(metrics.get(f"attack/{match[1]}/{measure}") for measure in MEASURES)]
        for match in filter(None, found)
    ]
    return pd.DataFrame(rows, columns=["attack", *MEASURES], dtype=object)
