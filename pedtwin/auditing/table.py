"""Turns faults into the rows of `findings.csv`, and such rows back into faults."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pedtwin.data.days import LocalDays
from pedtwin.errors import DataError
from pedtwin.faults import KINDS, Fault, Level, Readings


def findings_table(faults: Sequence[Fault], readings: Readings) -> pd.DataFrame:
    """Return a row for each of `faults`, in their order.

    The columns are `sensor`, `kind`, `start`, `end`, `size`, `strength`, `summary` and
    `parameters`, which is JSON text, or empty for a fault that has none.
    """
    sensors = readings.sensors
    parameters = [fault.parameters(sensors) for fault in faults]
    return pd.DataFrame(
        {
            "sensor": pd.Index(sensors)[[fault.counter for fault in faults]],
            "kind": pd.array([fault.kind for fault in faults], "str"),
            "start": times_of([fault.start for fault in faults], readings.days),
            "end": times_of([fault.stop for fault in faults], readings.days),
            "size": np.array([fault.size for fault in faults], float),
            "strength": np.array([fault.strength for fault in faults], float),
            "summary": pd.array([fault.describe(readings) for fault in faults], "str"),
            "parameters": pd.array([json.dumps(p) if p else "" for p in parameters], "str"),
        }
    )


def faults_of(table: pd.DataFrame, readings: Readings) -> list[Fault]:
    """Undo `findings_table`: return a fault for each row, in their order.

    Only `sensor`, `kind`, `start` and `end` are needed. A row is cut to the hours of `readings`,
    so one that lies wholly outside them becomes a fault of no length.
    """
    if table.empty:
        return []
    columns = {str(sensor): column for column, sensor in enumerate(readings.sensors)}
    starts, stops = rows_of(table["start"], readings.days), rows_of(table["end"], readings.days)
    faults = []
    for row, start, stop in zip(table.to_dict("records"), starts, stops, strict=True):
        if str(row["sensor"]) not in columns:
            raise DataError(f"A finding is about '{row['sensor']}', which is none of the counters")
        counter = columns[str(row["sensor"])]
        faults.append(fault_of(row, readings.sensors, counter, int(start), int(max(start, stop))))
    return faults


def fault_of(
    row: Mapping[Any, Any],
    sensors: Sequence[Any] = (),
    counter: int = 0,
    start: int = 0,
    stop: int = 0,
) -> Fault:
    """Return the fault of one row at that place. With no place, it can still say what it is."""
    if row["kind"] not in KINDS:
        raise DataError(f"Unknown kind of fault '{row['kind']}'; use one of {', '.join(KINDS)}")
    return KINDS[row["kind"]].restore(
        parameters_of(row.get("parameters")),
        sensors,
        counter=counter,
        start=start,
        stop=stop,
        strength=_number(row.get("strength"), 0.0),
        size=_number(row.get("size"), np.nan),
    )


def is_break(fault: Fault) -> bool:
    """Tell whether a row marks the start of a period, and not a fault within one."""
    return isinstance(fault, Level) and fault.is_break


def stop_of(fault: Fault) -> int:
    """Return the row after a fault. A break counts as one hour, though its row runs to the next."""
    return fault.start + 1 if is_break(fault) else fault.stop


def parameters_of(cell: Any) -> dict[str, Any]:
    """Read a cell of the column `parameters`, which may be empty."""
    if not (isinstance(cell, str) and cell):
        return {}
    try:
        parameters = json.loads(cell)
    except ValueError:
        parameters = None
    if not isinstance(parameters, dict):
        raise DataError(f"A finding's parameters are not a JSON object: {cell}; empty that cell")
    return parameters


def times_of(rows: Sequence[int], days: LocalDays) -> pd.DatetimeIndex:
    """Return the UTC time of each row, and NaT for the row after the last."""
    times = days.times.tz_convert("UTC").insert(len(days.times), pd.NaT)
    return pd.DatetimeIndex(times[np.array(rows, int)])


def rows_of(times: pd.Series, days: LocalDays) -> np.ndarray:
    """Return the first row at or after each of `times`, and the number of rows for NaT."""
    moments = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_localize(None).to_numpy()
    hours = np.ceil((moments - days.times[0].to_datetime64()) / np.timedelta64(1, "h"))
    last = len(days.times)
    return np.nan_to_num(hours, nan=last).clip(0, last).astype(int)


def _number(cell: Any, default: float) -> float:
    return default if pd.isna(cell) else float(cell)
