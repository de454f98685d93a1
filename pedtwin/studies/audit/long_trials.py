"""Sets the audit, its rivals and a control against the same faults of a day to a year."""

from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin.errors import DataError
from pedtwin.studies.audit import long_scoring
from pedtwin.studies.audit.accounts import Account, Counts, audited
from pedtwin.studies.audit.long_faults import plant
from pedtwin.studies.audit.rival import rival_accounts
from pedtwin.studies.audit.segmentation import ruptures_accounts


def all_accounts(counts: Counts, load: float, rival: Path | None) -> dict[str, Account]:
    """Return the account of the `audit`, and of each variant of its rivals.

    Args:
        rival: An interpreter that has `traffic-anomaly`, or None to do without it.
    """
    accounts = {"audit": audited(counts, load=load), **ruptures_accounts(counts)}
    return accounts | (rival_accounts(counts, load, rival) if rival else {})


def run_trials(
    counts: Counts,
    years: list[int],
    *,
    load: float,
    trials: int,
    rival: Path | None = None,
    rival_trials: int = 0,
) -> pd.DataFrame:
    """Return a row for each method and each fault planted in `years`, as `long_scoring` scores it.

    `paired` marks the trials that `traffic-anomaly` ran too. The control, `sham`, looks for the
    faults in the audit of the untouched counts, and repairs nothing.
    """
    rival = rival if rival_trials else None
    untouched, scored = all_accounts(counts, load, rival), []
    for trial in range(trials):
        faulty, stages = plant(counts, years, np.random.default_rng(trial))
        if stages.empty:
            continue
        paired, tables = rival is not None and trial < rival_trials, {}
        for method, account in all_accounts(faulty, load, rival if paired else None).items():
            errors = long_scoring.errors(stages, account, untouched[method], counts)
            tables[method] = long_scoring.told(stages, account, counts).join(errors)
        left = tables["audit"]["error_left"]
        unrepaired = dict.fromkeys(tables["audit"].filter(like="error").columns, left)
        tables["sham"] = long_scoring.told(stages, untouched["audit"], counts).assign(**unrepaired)
        scored += [own.assign(method=m, trial=trial, paired=paired) for m, own in tables.items()]
    if not scored:
        raise DataError(f"No counter worked for long enough in {years} to plant a fault; add years")
    return pd.concat(scored, ignore_index=True)
