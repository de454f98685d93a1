"""Labelled anomalies: from ranges to a mark on each row."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.data.city import City
from pedtwin.data.settings import DataSettings
from pedtwin.errors import DataError
from pedtwin.reading.tables import Table, read_table
from pedtwin.reading.times import bounds_in_utc, lacks_clock, parse_times

_HEADERS = {
    "start": ("start", "start_time", "from", "begin", "first"),
    "end": ("end", "end_time", "to", "stop", "last"),
}
_ROW_DIGITS = 8  # a longer number is a time since 1970


def read_ranges(
    path: Path, city: City, settings: DataSettings, file_rows: np.ndarray | None = None
) -> np.ndarray:
    """Mark [T] the rows of `city` in the ranges at `path`. Both ends of a range are included.

    Args:
        file_rows: The row of `city` for each row of its files, if ranges may be row numbers.
    """
    table = read_table(path, _HEADERS, required=("start", "end"), code_page=settings.code_page)
    for column in _HEADERS:
        table.reject_empty(column, "is missing; give both ends of each range")
    if file_rows is not None and all(table.where(c, _is_row_number).all() for c in _HEADERS):
        first, last = (table.numbers(column, whole=True).astype(int) for column in _HEADERS)
        outside, extent = last >= len(file_rows), f"rows 0 to {len(file_rows) - 1:,}"
        is_reversed = last < first
        first, last = (file_rows[rows.clip(max=len(file_rows) - 1)] for rows in (first, last))
    else:
        start, end = (_seconds(table, column, settings) for column in _HEADERS)
        first, last = ((seconds - city.time[0]) // city.site.step for seconds in (start, end))
        outside, is_reversed = (last < 0) | (first >= len(city.time)), end < start
        extent = city.period(city.whole)
    if is_reversed.any():
        table.reject("end", is_reversed, "is before its start; correct one, or data.day_first")
    if outside.any() and not settings.drop_outside_labels:
        table.reject(
            "start",
            outside,
            f"begins a label outside the data, which has {extent}; correct it, check "
            "data.timezone and data.day_first, or set data.drop_outside_labels=true",
        )
    if outside.any():
        note(f"Left out {many(outside.sum(), 'label')} outside the data")
    labels = np.zeros(len(city.time), bool)
    for first_row, last_row in zip(first[~outside], last[~outside], strict=True):
        labels[max(first_row, 0) : last_row + 1] = True
    return labels


def labelled(city: City, labels: np.ndarray) -> City:
    """Return `city` with `labels` [T]. Anomalies before the test are masked, and never learnt."""
    test = city.splits.test
    if not labels[test.rows].any() or labels[test.rows].all():
        what = "only labelled rows" if labels[test.rows].any() else "no labelled anomaly"
        raise DataError(
            f"The test split, {city.period(test)}, has {what}; check data.labels, or move "
            "data.splits"
        )
    earlier = labels & (np.arange(len(labels)) < test.start)
    if masked := (earlier & ~np.isnan(city.counts).all(axis=1)).sum():
        note(f"Masked {many(masked, 'labelled row')} before the test split")
    counts = np.where(earlier[:, None], np.float32(np.nan), city.counts)
    return replace(city, counts=counts, labels=labels)


def _is_row_number(text: str) -> bool:
    return text.isdecimal() and len(text) < _ROW_DIGITS


def _seconds(table: Table, column: str, settings: DataSettings) -> np.ndarray:
    # The readings' own pattern need not be the labels'.
    times, has_offset = parse_times(
        table, column, settings.model_copy(update={"time_format": None})
    )
    if column == "end":  # a bare day is included whole
        times += pd.to_timedelta(
            np.where(table.where(column, lacks_clock), 86_400 - 1, 0), unit="s"
        )
    zone = "UTC" if has_offset else settings.timezone
    return clock.seconds(bounds_in_utc(times, zone, are_starts=column == "start"))
