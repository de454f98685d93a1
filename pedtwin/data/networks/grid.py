"""Puts readings on the grid of their own step. Nothing is summed, averaged or filled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin.data.networks.readings import Readings
from pedtwin.data.settings import DataSettings
from pedtwin.errors import DataError

_NOMINAL_START = pd.Timestamp("2000-01-03", tz="UTC")
_MAX_GROWTH = 20  # rows of the grid for each row of the files
_RESAMPLE = "put the readings on a regular step first, as with frame.resample(STEP).mean()"


@dataclass(frozen=True)
class Grid:
    """T moments, `step` seconds apart.

    Attributes:
        values: [T, N] by UTC time and sensor.
        rows: For each file, the row of the grid that each of its rows went to.
        has_clock: If false, the times are nominal.
    """

    values: pd.DataFrame
    step: int
    rows: list[np.ndarray]
    has_clock: bool


def regular_grid(files: list[Readings], settings: DataSettings) -> Grid:
    """Join `files`, which have the same sensors and follow one another."""
    first, last = files[0], files[-1]
    if unshared := sorted(set(first.values) ^ set(last.values), key=str):
        raise DataError(
            f"Only one of {first.name} and {last.name} has {unshared[0]}; give both the same"
        )
    if (first.times is None) != (last.times is None):
        raise DataError(
            f"Only one of {first.name} and {last.name} has times; give both, or neither"
        )
    if first.times is None:
        step = settings.step_seconds or 3600
        seconds = _nominal_seconds(files, settings, step)
    else:
        seconds = [_seconds(file, settings.timezone) for file in files]
        step = _step(np.sort(seconds[0]), settings, first.name)
        if len(files) > 1 and seconds[1].min() <= seconds[0].max():
            raise DataError(
                f"{last.name} starts before {first.name} ends; give a later test period"
            )
    start, everything = seconds[0].min(), np.concatenate(seconds)
    _require_regular(everything, step, settings.timezone)
    rows = [(file_seconds - start) // step for file_seconds in seconds]
    values = np.full((rows[-1].max() + 1, first.values.shape[1]), np.nan, np.float32)
    for file, file_rows in zip(files, rows, strict=True):
        values[file_rows] = file.values[first.values.columns]
    times = pd.to_datetime(start + step * np.arange(len(values)), unit="s", utc=True)
    has_clock = first.times is not None or settings.start is not None
    return Grid(pd.DataFrame(values, times, first.values.columns), step, rows, has_clock)


def _nominal_seconds(files: list[Readings], settings: DataSettings, step: int) -> list[np.ndarray]:
    start = clock.moment(settings.start, "data.start", settings.timezone)
    if start is None:
        note("The readings have no times: the dates shown are nominal, and no calendar is used")
    elif settings.step is None:
        raise DataError("The readings have no times; give data.step, such as 5min, with data.start")
    # A row is left empty between two files, so that no window or state crosses over.
    firsts = np.cumsum([0, *(len(file.values) + 1 for file in files)])
    origin = int((start or _NOMINAL_START).timestamp())
    return [origin + step * (firsts[i] + np.arange(len(f.values))) for i, f in enumerate(files)]


def _seconds(file: Readings, timezone: str) -> np.ndarray:
    """Return [T] a file's times as seconds since 1970 in UTC. Each must occur once."""
    times = file.times
    assert times is not None
    if (times != times.floor("s")).any():
        raise DataError(f"{file.name} has times between whole seconds; {_RESAMPLE}")
    utc = times.tz_convert("UTC") if times.tz else clock.to_utc(times, timezone, times.duplicated())
    if utc.hasnans:
        raise DataError(
            f"{file.name} has the time {times[utc.isna()][0]}, which the clocks of {timezone} "
            "skip; if its clock never changes, set data.timezone=UTC"
        )
    if utc.has_duplicates:
        raise DataError(
            f"{file.name} has two rows for {times[utc.duplicated()][0]}; give one row for each "
            "moment and a column for each sensor, as frame.pivot does, and check data.timezone"
        )
    return clock.seconds(utc)


def _step(ordered: np.ndarray, settings: DataSettings, name: str) -> int:
    if len(ordered) < 2:
        raise DataError(f"{name} has a single row; give a longer history")
    usual = int(pd.Series(np.diff(ordered)).mode()[0])
    if settings.step_seconds not in (None, usual):
        raise DataError(
            f"The rows of {name} are {clock.duration(usual)} apart, not data.step={settings.step}; "
            f"leave that option out, or {_RESAMPLE}"
        )
    return usual


def _require_regular(seconds: np.ndarray, step: int, timezone: str) -> None:
    """Refuse times that lie between steps, or that leave most of the grid empty."""

    def local(moment: int) -> pd.Timestamp:
        return clock.wall_clock(pd.to_datetime([moment], unit="s", utc=True), timezone)[0]

    phases = pd.Series(seconds % step)
    if (off := (phases != phases.mode()[0]).to_numpy()).any():
        raise DataError(
            f"The step is irregular: most rows are {clock.duration(step)} apart, but "
            f"{local(seconds[off].min())} lies between two steps; {_RESAMPLE}"
        )
    if np.ptp(seconds) > _MAX_GROWTH * step * len(seconds):
        ordered = np.sort(seconds)
        widest = np.diff(ordered).argmax()
        raise DataError(
            f"Most moments have no row, as from {local(ordered[widest])} to "
            f"{local(ordered[widest + 1])}; correct those times, or keep one period"
        )
