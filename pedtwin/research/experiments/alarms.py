"""How a run's false alarms are spread over its test split."""

import numpy as np
import pandas as pd

from pedtwin.engine.folder import RunFolder
from pedtwin.research.experiments.measure import Measure, Subject

_MONTH_HOURS = 720
_RECOVERED_RATE = 0.02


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
