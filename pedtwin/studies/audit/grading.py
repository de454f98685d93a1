"""Whether the averages that are graded fit to publish are right, under faults with no verdict."""

import numpy as np
import pandas as pd

from pedtwin.figures.grades import CAVEAT, PUBLISH, WITHHOLD
from pedtwin.figures.totals import totals
from pedtwin.studies.audit import long_faults, short_faults
from pedtwin.studies.audit.methods import Counts, history_of

RIGHT = 0.05
"""An average that is no further from the truth is right."""

_COMPLETE = 0.9  # of a period's hours, by the rule that count programmes have
_TOUCHED = 0.001  # the share by which the planted faults move a period's raw counts


def trials(counts: Counts, load: float, rate: float, repeats: int) -> pd.DataFrame:
    """Return, for years and months, the `share` that each rule passes and how many are `right`.

    The trials plant faults of two weeks and long ones in turn. The truth is the repaired average
    of the untouched counts. `touched` is `right` among the periods whose counts a fault has moved,
    and `covers` is how often the interval of those holds the truth. The control, `shuffled`, deals
    the grades out at random.
    """
    keys, parts = ["sensor", "period"], []
    truth = totals(history_of(counts, load))[[*keys, "repaired", "raw"]]
    for trial in range(repeats):
        rng = np.random.default_rng(trial)
        if trial % 2:
            faulty = long_faults.plant(counts, counts.local.year.unique().tolist(), rng)[0]
        else:
            faulty = counts.with_values(
                short_faults.plant(counts.grid, counts.timezone, rng, rate)[0]
            )
        rows = totals(history_of(faulty, load)).merge(truth, on=keys, suffixes=("", "_true"))
        parts.append(rows.assign(shuffled=rng.permutation(rows["grade"].to_numpy())))
    rows = pd.concat(parts, ignore_index=True)
    true, is_year = rows["repaired_true"], rows["period"].str.len() == 4
    is_right = abs(rows["repaired"] - true) <= RIGHT * true
    is_touched = abs(rows["raw"] - rows["raw_true"]) > _TOUCHED * true
    covers = (rows["low"] <= true) & (true <= rows["high"])
    length = np.where(
        is_year, 365, pd.to_datetime(rows["period"], format="ISO8601").dt.days_in_month
    )
    passed = {grade: rows["grade"] == grade for grade in (PUBLISH, CAVEAT, WITHHOLD)} | {
        "complete": rows["days"] * (1 - rows["estimated"]) >= _COMPLETE * length,
        "shuffled": rows["shuffled"] == PUBLISH,
    }
    return pd.DataFrame(
        {
            "period": period,
            "rule": rule,
            "figures": (chosen & among).sum(),
            "share": chosen[among].mean(),
            "right": is_right[chosen & among].mean(),
            "figures_touched": (chosen & among & is_touched).sum(),
            "touched": is_right[chosen & among & is_touched].mean(),
            "covers": covers[chosen & among & is_touched].mean(),
        }
        for period, among in (("year", is_year), ("month", ~is_year))
        for rule, chosen in passed.items()
    )
