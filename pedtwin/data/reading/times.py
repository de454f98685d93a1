"""Times as tables write them: with or without a separate hour, AM and PM, ranges and offsets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data.reading import dates
from pedtwin.data.reading.options import ReadOptions
from pedtwin.data.reading.tables import Table
from pedtwin.errors import ConfigError

_DAY_SECONDS = 86_400
_STAMP = re.compile(rf"{dates.DATE}[ ,_]*(?:at )?(?P<clock>.*)")
_CLOCK = r"(\d{1,2})(?:[:.,h](\d\d?)?(?:[:.](\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m\.?|hrs|uhr)?"
_WITH_OFFSET = re.compile(rf"t?{_CLOCK} ?(z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?")
_RANGE = re.compile(rf"{_CLOCK} ?(?:-|\u2013|\u2014|to) ?{_CLOCK}")
_EPOCH = re.compile(r"1\d{9}(?:000)?(?:\.0+)?")


@dataclass(frozen=True)
class _Clock:
    """Seconds since midnight, and east of UTC if the text says so."""

    seconds: int
    offset: int | None = None


def parse_times(
    table: Table, column: str, options: ReadOptions | None = None
) -> tuple[pd.DatetimeIndex, bool]:
    """Parse a column of times, and say whether they carry offsets. If so, they come back in UTC.

    The table's `hour` column, if any, gives the time of day where `column` has only a date.
    """
    options = options or ReadOptions()
    codes, texts = table.distinct(column)
    if options.time_format:
        seconds, offsets = _by_format(table, column, codes, texts, options.time_format)
    elif texts and all(map(_EPOCH.fullmatch, texts)):
        note(f"The times in {table.name} are numbers: read as time since 1970 in UTC")
        seconds, offsets = np.array([int(text[:10]) for text in texts]), np.zeros(len(texts))
    else:
        seconds, offsets = _by_sight(table, column, codes, texts, options)
    zoned = ~np.isnan(offsets)
    if zoned.any() and not zoned.all():
        rarer = zoned if zoned[codes].mean() < 0.5 else ~zoned
        table.reject(column, rarer[codes], "differs from the rest: give all an offset, or none")

    written, has_offset = seconds[codes], bool(zoned.any())
    if "hour" in table:
        hours, at_midnight = _hour_column(table, options), written % _DAY_SECONDS == 0
        if has_offset and at_midnight.all() and hours.min() != hours.max():
            has_offset = False  # the offset is that of midnight, and the hours are local
        if not has_offset:
            if (differs := ~at_midnight & (written % _DAY_SECONDS // 3600 != hours // 3600)).any():
                why = f"disagrees with its {column}; correct one, or remove the hour column"
                table.reject("hour", differs, why)
            written = written + hours * at_midnight
    if has_offset:
        written = written - offsets.astype(np.int64)[codes]
    return pd.DatetimeIndex(written.astype("datetime64[s]")), has_offset


def looks_like_time(text: str) -> bool:
    """Say whether `text` starts with a date."""
    return bool(_STAMP.fullmatch(text.lower()))


def _by_format(
    table: Table, column: str, codes: np.ndarray, texts: list[str], pattern: str
) -> tuple[np.ndarray, np.ndarray]:
    try:
        times = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True)
    except ValueError as error:
        raise ConfigError(f"Bad option data.time_format={pattern!r}: {error}") from None
    if times.isna().any():
        why = f"does not match {pattern}; correct it or data.time_format"
        table.reject(column, np.asarray(times.isna())[codes], why)
    seconds = times.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
    return seconds, np.full(len(texts), 0 if "%z" in pattern.lower() else np.nan)


def _by_sight(
    table: Table, column: str, codes: np.ndarray, texts: list[str], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds since 1970 that the `texts` show, and their offsets or NaN."""
    stamps = [_STAMP.fullmatch(text.lower()) for text in texts]
    written = [(stamp["date"], stamp["clock"]) if stamp else ("", "") for stamp in stamps]
    months = {}
    if "month" in table:
        month_codes, names = table.distinct("month")
        of_text = np.zeros(len(texts), int)
        of_text[codes] = np.array([dates.month_number(name) or 0 for name in names])[month_codes]
        months = {day: month for (day, _), month in zip(written, of_text, strict=True) if month}
    try:
        days = dates.resolve(sorted({day for day, _ in written} - {""}), options.day_first, months)
    except dates.AmbiguousDateError as error:
        text, one, other = error.args
        why = f"may be {one} or {other}; set data.day_first=true or false"
        table.reject(column, np.array([day == text for day, _ in written])[codes], why)
    clocks = _clocks(sorted({clock for _, clock in written}), separate=False)

    seconds, offsets = np.zeros(len(texts), np.int64), np.full(len(texts), np.nan)
    for index, (day_text, clock_text) in enumerate(written):
        day, clock = days.get(day_text), clocks[clock_text]
        if day is None or clock is None:
            why = "is not a time such as 2024-01-31 17:00; correct it, or set data.time_format"
            table.reject(column, codes == index, why)
        seconds[index] = (day.toordinal() - 719_163) * _DAY_SECONDS + clock.seconds
        offsets[index] = np.nan if clock.offset is None else clock.offset
    _refuse_hour_24(table, column, codes, [clocks[clock] for _, clock in written], options)
    return seconds, offsets


def _hour_column(table: Table, options: ReadOptions) -> np.ndarray:
    codes, texts = table.distinct("hour")
    by_text = _clocks([text.lower() for text in texts], separate=True)
    clocks = [by_text[text.lower()] if text else None for text in texts]
    unread = np.array([clock is None or clock.offset is not None for clock in clocks])
    if unread.any():
        table.reject("hour", unread[codes], "is not an hour such as 17 or 5 PM; correct it")
    _refuse_hour_24(table, "hour", codes, clocks, options)
    return np.array([clock.seconds for clock in clocks if clock], np.int64)[codes]


def _refuse_hour_24(
    table: Table,
    column: str,
    codes: np.ndarray,
    clocks: Sequence[_Clock | None],
    options: ReadOptions,
) -> None:
    late = np.array([clock is not None and clock.seconds == _DAY_SECONDS for clock in clocks], bool)
    if late.any() and options.time_marks == "start":
        why = "starts no hour; if times give the end of their hour, set data.time_marks=end"
        table.reject(column, late[codes], why)


def _clocks(texts: Sequence[str], separate: bool) -> dict[str, _Clock | None]:
    """After a date, 05:00-06:00 is a range only if all the column's times are such ranges."""
    ranges = {text: _range_start(text) for text in texts}
    if separate or None not in ranges.values():
        return {text: start or _clock(text) for text, start in ranges.items()}
    return {text: _clock(text) for text in texts}


def _clock(text: str) -> _Clock | None:
    if not text:
        return _Clock(0)
    match = _WITH_OFFSET.fullmatch(text.replace("\u2212", "-"))
    seconds = _seconds(*match.groups()[:4]) if match else None
    if match is None or seconds is None:
        return None
    zone, sign, hours, minutes = match.groups()[4:]
    if not sign:
        return _Clock(seconds, 0 if zone else None)
    offset = 3600 * int(hours) + 60 * int(minutes or 0)
    return _Clock(seconds, offset if sign == "+" else -offset) if int(hours) <= 14 else None


def _range_start(text: str) -> _Clock | None:
    if not (match := _RANGE.fullmatch(text)):
        return None
    *first, half = match.groups()[:4]
    end = _seconds(*match.groups()[4:])
    # In "11-12 pm" only the end says which half of the day it is.
    for guess in "ap" if match[8] and not half else [half]:
        start = _seconds(first[0], first[1], first[2], guess)
        if start is not None and end is not None and 0 < (end - start) % _DAY_SECONDS <= 3600:
            return _Clock(start)
    return None


def _seconds(hour: str, minute: str | None, second: str | None, half: str | None) -> int | None:
    hours, minutes = int(hour), int(minute or 0)
    if (half and hours > 12) or minutes > 59 or (minutes and len(minute or "") == 1):
        return None
    if half:
        hours = hours % 12 + 12 * (half == "p")
    total = 3600 * hours + 60 * minutes + round(float((second or "0").replace(",", ".")))
    return total if total <= _DAY_SECONDS else None
