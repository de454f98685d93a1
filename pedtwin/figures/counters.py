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
_RECENT_FAULT, _RECENT_LEVEL = 28 * 24, 365 * 24  # hours for which each asks for a check
_COLUMNS = ["sensor", "status", "since", "usable", "reason"]


def counter_states(history: History, names: pd.Series) -> pd.DataFrame:
    """Return `sensor`, `status`, `since` (a local date), `usable`, `reason` and `name`."""
    repair, own, rows = history.repair, defaultdict(list), []
    for finding in history.findings:
        if finding.verdict in ("", "fault"):
            own[finding.fault.counter].append(finding)
    for counter, sensor in enumerate(repair.sensors):
        flags, in_service = repair.flags[:, counter], np.isfinite(repair.counts[:, counter])
        if not (life := np.flatnonzero(in_service & (flags != ABSENT))).size:
            rows.append((sensor, RETIRED, "", 0.0, "It has never counted anybody."))
            continue
        status, since, reason = _state(history, own[counter], int(life[0]), int(life[-1]) + 1)
        usable = round(float(np.isin(flags[life], (OK, CALIBRATED, CONFIRMED)).mean()), 4)
        rows.append((sensor, status, f"{repair.periods.local[since]:%Y-%m-%d}", usable, reason))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.assign(name=names.reindex(repair.sensors).to_numpy()).astype({"name": "str"})


def _state(
    history: History, findings: list[Finding], first: int, stop: int
) -> tuple[str, int, str]:
    """Return the status, its first row and why, of a counter with counts from `first` to `stop`."""
    days, end = history.repair.periods, len(history.repair.counts)
    if end - stop >= BROKEN_HOURS:
        return RETIRED, stop, f"It has counted nobody since {wording.date(stop, days)}."

    faults = [each for each in findings if each.verdict or not _is_mild_break(each.fault)]
    lasting = [each for each in faults if each.fault.stop == end]
    for each in reversed(lasting):
        if each.verdict:
            return BROKEN, each.fault.start, f"{each.summary} That is a confirmed fault."
        if each.fault.exact and each.fault.length >= BROKEN_HOURS:
            return BROKEN, each.fault.start, each.summary

    waiting = [each for each in findings if _awaits_a_verdict(each)]
    if urgent := [each for each in waiting if _is_recent(each, end)]:
        worst = max(urgent, key=lambda each: (each in lasting, each.fault.strength))
        return CHECK, worst.fault.start, worst.summary

    ends = [each.fault.stop for each in faults if each.fault.length >= 24 and each not in lasting]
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
