"""Halves and doubles each setting of the audit, and measures it again."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from pedtwin.auditing.tuning import Tuning
from pedtwin.studies.audit import labels, long_faults, long_scoring, sound, trials
from pedtwin.studies.audit.accounts import Counts, audited

_RATE = 3  # an hour, of the sound counters


def variants() -> Iterator[tuple[str, float, Tuning]]:
    """Yield the defaults, and then each setting's name, a factor, and the tuning with both."""
    defaults = Tuning()
    yield "defaults", 1, defaults
    for name, value in asdict(defaults).items():
        for factor in 0.5, 2:
            yield name, factor, replace(defaults, **{name: type(value)(factor * value)})


def gauge(
    labelled: Counts, days: pd.DataFrame, records: list[Counts], load: float, rate: float
) -> Callable[[Tuning], dict[str, Any]]:
    """Return a function that gives the main figures of a tuning, always on the same faults.

    They are those of the `labelled` record's `days`, the share of its readings flagged, the share
    of two plantings of long faults in `records` that is found `whole`, that of two-week faults in
    the first record that is `missed`, and the findings a year of `sound` counters.
    """
    plantings = [
        (counts, *long_faults.plant(counts, list(counts.dates.year), np.random.default_rng(seed)))
        for counts in records
        for seed in range(2)
    ]

    def figures(tuning: Tuning) -> dict[str, Any]:
        options: dict[str, Any] = {"load": load, "tuning": tuning}
        account, first = audited(labelled, **options), records[0]
        long = pd.concat(
            long_scoring.told(stages, audited(faulty, **options), counts)
            for counts, faulty, stages in plantings
        )
        short, _ = trials.run_trials(first.grid, first.timezone, rate=rate, trials=1, **options)
        return {
            **labels.score(days, account, labelled),
            "flagged": account.flagged.sum() / labelled.grid.count().sum(),
            "long_faults": len(long),
            "whole": long["whole"].mean(),
            "missed": (short.loc[short["method"] == "audit", "findings"] == 0).mean(),
            "sound": sound.false_findings(_RATE, **options)["findings"],
        }

    return figures
