"""The state of each counter at the end of the record."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pedtwin._core.text import many
from pedtwin.auditing.corrections import ABSENT, CALIBRATED, CONFIRMED, OK
from pedtwin.auditing.table import is_break
from pedtwin.faults import Fault, wording
from pedtwin.figures.history import Finding, History

SOUND, CHECK, BROKEN, RETIRED = "sound", "check", "broken", "retired"

BROKEN_HOURS = 48  # a shorter silence at the end may be a late upload
# The hours for which a fault, or a new level, with no verdict gives the status `check`.
_RECENT_FAULT = 28 * 24
_RECENT_LEVEL = 365 * 24
_COLUMNS = ["sensor", "status", "since", "usable", "reason"]


def counter_states(history: History, names: pd.Series) -> pd.DataFrame:
    """Return `sensor`, `status`, `since` (a local date), `usable`, `reason` and `name`."""
    repair = history.repair
    findings_at = defaultdict(list)
    for finding in history.findings:
        if finding.verdict in ("", "fault"):
            findings_at[finding.fault.counter].append(finding)
    rows = []
    for counter, sensor in enumerate(repair.sensors):
        flags = repair.flags[:, counter]
        life = np.flatnonzero(np.isfinite(repair.counts[:, counter]) & (flags != ABSENT))
        if not life.size:
            rows.append((sensor, RETIRED, "", 0.0, "It has never counted anybody."))
            continue
        status, since, reason = _state(
            history, findings_at[counter], int(life[0]), int(life[-1]) + 1
        )
        usable = round(float(np.isin(flags[life], (OK, CALIBRATED, CONFIRMED)).mean()), 4)
        rows.append((sensor, status, f"{repair.periods.local[since]:%Y-%m-%d}", usable, reason))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.assign(name=names.reindex(repair.sensors).to_numpy()).astype({"name": "str"})


def _state(
    history: History, findings: list[Finding], first: int, stop: int
) -> tuple[str, int, str]:
    """Return the status, its first row and why, of a counter with counts from `first` to `stop`."""
    days = history.repair.periods
    end = len(history.repair.counts)
    if end - stop >= BROKEN_HOURS:
        return RETIRED, stop, f"It has counted nobody since {wording.date(stop, days)}."

    faults = [
        finding for finding in findings if finding.verdict or not _is_mild_break(finding.fault)
    ]
    lasting = [finding for finding in faults if finding.fault.stop == end]
    for finding in reversed(lasting):
        if finding.verdict:
            return BROKEN, finding.fault.start, f"{finding.summary} That is a confirmed fault."
        if finding.fault.exact and finding.fault.length >= BROKEN_HOURS:
            return BROKEN, finding.fault.start, finding.summary

    waiting = [finding for finding in findings if _awaits_a_verdict(finding)]
    if urgent := [finding for finding in waiting if _is_recent(finding, end)]:
        worst = max(urgent, key=lambda finding: (finding in lasting, finding.fault.strength))
        return CHECK, worst.fault.start, worst.summary

    ends = [
        finding.fault.stop
        for finding in faults
        if finding.fault.length >= 24 and finding not in lasting
    ]
    since = max([first, *ends])
    reason = f"No fault or gap of a day or more has been found since {wording.date(since, days)}."
    if waiting:
        reason += f" A verdict is awaited on {many(len(waiting), 'earlier finding')}."
    return SOUND, since, reason


def _awaits_a_verdict(finding: Finding) -> bool:
    return not (finding.verdict or finding.fault.is_certain or finding.cause)


def _is_recent(finding: Finding, end: int) -> bool:
    fault = finding.fault
    if _is_mild_break(fault):
        return fault.stop == end and end - fault.start <= _RECENT_LEVEL
    return end - fault.stop <= _RECENT_FAULT


def _is_mild_break(fault: Fault) -> bool:
    return is_break(fault) and not fault.puts_in_doubt
