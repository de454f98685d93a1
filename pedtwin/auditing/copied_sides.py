"""The two stretches of a copied incident, and the verdicts that make one of them the original."""

from dataclasses import dataclass, replace

import pandas as pd

from pedtwin._core.clock import HOUR
from pedtwin.auditing.table import parameters_of


@dataclass(frozen=True)
class Stretch:
    """One counter's hours on one side of a copy. `finding` is None if no row lists them."""

    sensor: str
    start: pd.Timestamp
    end: pd.Timestamp
    is_later: bool
    finding: int | None


def stretches_of(incident: int, findings: pd.DataFrame, record_end: pd.Timestamp) -> list[Stretch]:
    """Return both sides of each copy in `incident`, or nothing if it is not about copies.

    Args:
        findings: The table of `standing.Ruled`.
        record_end: Where a finding that lasts ends.
    """
    listed, sources = [], []
    for number, row in findings[findings["incident"] == incident].to_dict("index").items():
        parameters = parameters_of(row["parameters"])
        if not (parameters.get("lag") and "other" in parameters):
            return []
        lag = parameters["lag"] * HOUR
        end = record_end if pd.isna(row["end"]) else row["end"]
        copy = Stretch(row["sensor"], row["start"], end, parameters["lag"] > 0, int(str(number)))
        listed.append(copy)
        sources.append(
            Stretch(parameters["other"], copy.start - lag, end - lag, not copy.is_later, None)
        )
    sides = {(stretch.sensor, stretch.is_later) for stretch in listed}
    # An earlier choice may have entered a source as a fault.
    entered = {
        (row["sensor"], row["start"], row["end"]): int(str(number))
        for number, row in findings[findings["entered"]].to_dict("index").items()
    }
    return listed + [
        replace(source, finding=entered.get((source.sensor, source.start, source.end)))
        for source in sources
        if (source.sensor, source.is_later) not in sides
    ]


def sides_of(stretches: list[Stretch]) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """Return the start and the end of the earlier side, and of the later."""
    sides = [
        [stretch for stretch in stretches if stretch.is_later == later] for later in (False, True)
    ]
    return [(min(s.start for s in side), max(s.end for s in side)) for side in sides if side]
