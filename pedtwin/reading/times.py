"""Times as tables write them: with or without a separate hour, AM and PM, ranges and offsets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pedtwin._core.clock import zone
from pedtwin._core.console import note
from pedtwin.errors import ConfigError
from pedtwin.reading import dates, languages
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.roles import Role
from pedtwin.reading.tables import Table

_DAY_SECONDS = 86_400
_STAMP = re.compile(rf"{dates.DATE}(?:\. |\.$)?[ ,_]*(?:at )?(?P<clock>.*)")
_CLOCK = r"(\d{1,2})(?:[:.,h](\d\d?)?(?:[:.](\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m\.?|hrs|uhr)?"
_WITH_OFFSET = re.compile(rf"t?{_CLOCK} ?(z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?")
_RANGE = re.compile(rf"{_CLOCK} ?(?:-|\u2013|\u2014|to) ?{_CLOCK}")
# Spreadsheets count days from the end of 1899. These are the years 1982 to 2064.
_SERIAL, _SERIAL_OF_1970 = re.compile(r"[3-5]\d{4}(?:[.,]\d+)?"), 25_569
_DAY_FRACTION = re.compile(r"0|1|0[.,]\d+")
# In any language: perhaps a weekday, then a date, and then the end or what could start a clock.
_WORD, _GAP = r"[^\W\d_]", r"[-/., ]+"
_DATED = re.compile(
    rf"(?:{_WORD}+(?:-feira)?\.?,? )?(?:\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{1,4}}"
    rf"|\d\d?(?:er|st|nd|rd|th)?{_GAP}(?:de )?{_WORD}{{3,}}{_GAP}(?:de )?(?:\d\d){{1,2}}"
    rf"|{_WORD}{{3,}}{_GAP}\d\d?,? \d{{4}}|\d{{4}}{_GAP}{_WORD}{{3,}}{_GAP}\d\d?"
    rf"|\d{{4}}[年년] ?\d\d?[月월] ?\d\d?[日일])"
    r"(?P<clock>\W*$|\D{1,8}\d\d?(?:[-:.h時时시].*|\W*[ap]m)?$)",
    re.IGNORECASE,
)
ZONE = re.compile(r"(?:(?<![a-zA-Z])(?i:utc|gmt)|UTC|Utc)(?![a-zA-Z]) ?([+-][\d:]+)?")
"""Matches the zone in a header such as "datetime_utc" or "Time (GMT+1)"."""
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

    The table's `hour` column, if any, gives the time of day where `column` has only a date. A
    header that names UTC stands for an offset, and `options.file_timezone` overrules both.
    """
    options = options or ReadOptions()
    codes, texts = table.distinct(column)
    if options.time_format is None or "%b" in options.time_format.lower():
        try:
            texts = languages.in_english(texts, options.language, options.time_format)
        except dates.AmbiguousDateError as error:
            table.reject(column, codes == texts.index(error.text), error.why, *error.remedies)
    seconds, offsets = _parse_texts(table, column, codes, texts, options)
    zoned = ~np.isnan(offsets)
    if zoned.any() and not zoned.all():
        rarer = zoned if zoned[codes].mean() < 0.5 else ~zoned
        table.reject(column, rarer[codes], "differs from the rest: give all an offset, or none")

    written, has_offset, has_hours = seconds[codes], bool(zoned.any()), Role.HOUR in table
    is_date = bool(texts) and lacks_clock(texts[0])
    header = _clock_header(table, column, is_date)
    header_offset = None if has_offset or (is_date and not has_hours) else offset_in(header)
    # Beside a whole time in UTC, a column of hours may well be local.
    if has_hours and (header_offset is None or not (written % _DAY_SECONDS).any()):
        hours, at_midnight = _times_of_day(table, options), written % _DAY_SECONDS == 0
        if has_offset and at_midnight.all() and hours.min() != hours.max():
            has_offset = False  # the offset is that of midnight, and the hours are local
        if not has_offset:
            if (differs := ~at_midnight & (written % _DAY_SECONDS // 3600 != hours // 3600)).any():
                why = f"disagrees with its {column}; correct one, or remove the hour column"
                table.reject(Role.HOUR, differs, why)
            written = written + np.where(at_midnight, hours, 0)
    if options.file_timezone:
        has_offset = False
    elif header_offset is not None:
        note(f"Read the times on the clock that {header!r} names")
        written, has_offset = written - header_offset, True
    elif has_offset:
        written = written - offsets.astype(np.int64)[codes]
    return pd.DatetimeIndex(written.view("datetime64[s]")), has_offset


def bounds_in_utc(times: pd.DatetimeIndex, timezone: str, *, are_starts: bool) -> pd.DatetimeIndex:
    """Convert the starts or the ends of periods, so that each includes all of a repeated hour."""
    first_pass = np.full(len(times), are_starts)
    return times.tz_localize(zone(timezone), first_pass, "shift_forward").tz_convert("UTC")


def offset_in(header: str) -> int | None:
    """Return the seconds east of UTC that a header names, unless it also names a local clock."""
    match = ZONE.search(header)
    if not match or re.search(r"(?i)dst|bst|local|[a-z]/[a-z]{4}", header[match.start() :]):
        return None
    clock = _clock(f"0:00z{match[1] or ''}")
    return clock.offset if clock else None


def time_of_day(text: str) -> int | None:
    """Return the seconds since midnight at which a text such as "8", "8 PM" or "8-9" begins."""
    text = text.lower()
    clock = _clocks([text], separate=True)[text] if text else None
    return clock.seconds if clock and clock.offset is None else None


def looks_like_time(text: str) -> bool:
    """Say whether `text` is a date, with or without a time of day."""
    return len(text) < 80 and bool(_DATED.match(text))


def looks_like_serial(text: str) -> bool:
    """Say whether `text` could be a spreadsheet's number for a day."""
    return bool(_SERIAL.fullmatch(text))


def lacks_clock(text: str) -> bool:
    """Say whether `text` is a date alone."""
    if match := _DATED.match(text[:80]):
        return not re.search(r"\d", match["clock"])
    return bool(re.fullmatch(r"[3-5]\d{4}|(19|20)\d{6}", text))


def looks_like_clock(text: str) -> bool:
    """Say whether `text` is a time of day, or a range of them, that no count could be taken for."""
    text = text.lower()
    return bool(
        re.search(r"\d(:|h|\W*[ap]\.?m| uhr)", text) and (_range_start(text) or _clock(text))
    )


def _clock_header(table: Table, column: str, is_date: bool) -> str:
    """Return the header, or the cell of a column of zones, that may name the clock of `column`."""
    header = table.headers[column]
    if offset_in(header) is None and is_date and Role.HOUR in table:
        header = table.headers[Role.HOUR]
    if offset_in(header) is None and Role.ZONE in table and len(table.texts(Role.ZONE)) == 1:
        header = table.texts(Role.ZONE)[0]
    return header


def _parse_texts(
    table: Table, column: str, codes: np.ndarray, texts: list[str], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds since 1970 that a column's distinct `texts` show, and offsets or NaN."""
    if options.time_format:
        return _by_format(table, column, codes, texts, options.time_format)
    if texts and all(map(_EPOCH.fullmatch, texts)):
        note(f"The times in {table.name} are numbers: read as time since 1970 in UTC")
        return np.array([int(text[:10]) for text in texts]), np.zeros(len(texts))
    if texts and all(map(_SERIAL.fullmatch, texts)):
        seconds = _from_days(texts) - _SERIAL_OF_1970 * _DAY_SECONDS
        first = np.datetime64(int(seconds.min()), "s")
        note(f"The times in {table.name} are a spreadsheet's day numbers: the first is {first}")
        return seconds, np.full(len(texts), np.nan)
    return _by_any_format(table, column, codes, texts, options)


def _from_days(texts: Sequence[str]) -> np.ndarray:
    """Return days as seconds. They were rounded, so take the roundest times that they allow."""
    days = np.array([float(text.replace(",", ".")) for text in texts])
    decimals = max(len(re.sub(r"^\d+[.,]?", "", text)) for text in texts)
    seconds, slack = days * _DAY_SECONDS, max(_DAY_SECONDS * 0.51 / 10**decimals, 1)
    fits = (s for s in (3600, 900, 300, 60) if (abs((seconds + s / 2) % s - s / 2) <= slack).all())
    step = next(fits, 1)
    return step * np.round(seconds / step).astype(np.int64)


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


def _by_any_format(
    table: Table, column: str, codes: np.ndarray, texts: list[str], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """As `_parse_texts`, for dates and times of day in any common spelling."""
    stamps = [_STAMP.fullmatch(text.lower()) for text in texts]
    written = [(stamp["date"], stamp["clock"]) if stamp else ("", "") for stamp in stamps]
    months = {}
    if Role.MONTH in table:
        month_codes, names = table.distinct(Role.MONTH)
        of_text = np.zeros(len(texts), int)
        of_text[codes] = np.array([dates.month_number(name) or 0 for name in names])[month_codes]
        months = {day: month for (day, _), month in zip(written, of_text, strict=True) if month}
    try:
        days = dates.resolve(sorted({day for day, _ in written} - {""}), options.day_first, months)
    except dates.AmbiguousDateError as error:
        bad = np.array([day == error.text for day, _ in written])[codes]
        table.reject(column, bad, error.why, *error.remedies)
    clocks = _clocks(sorted({clock for _, clock in written}), separate=False)

    seconds, offsets = np.zeros(len(texts), np.int64), np.full(len(texts), np.nan)
    for index, (day_text, clock_text) in enumerate(written):
        day, clock = days.get(day_text), clocks[clock_text]
        if day is None or clock is None:
            why = "is not a time such as 2024-01-31 17:00; correct it, or set data.time_format"
            table.reject(column, codes == index, why)
        seconds[index] = (day - date(1970, 1, 1)).days * _DAY_SECONDS + clock.seconds
        offsets[index] = np.nan if clock.offset is None else clock.offset
    _refuse_hour_24(table, column, codes, [clocks[clock] for _, clock in written], options)
    return seconds, offsets


def _times_of_day(table: Table, options: ReadOptions) -> np.ndarray:
    """Return [R] the seconds since midnight, from the column of hours and any of minutes."""
    seconds = _hour_column(table, options)
    if Role.MINUTE not in table or (seconds % 3600).any():
        return seconds
    minutes = table.numbers(Role.MINUTE, whole=True)
    if (bad := ~((minutes >= 0) & (minutes < 60))).any():
        table.reject(Role.MINUTE, bad, "is not from 0 to 59; correct it")
    return seconds + 60 * minutes.astype(np.int64)


def _hour_column(table: Table, options: ReadOptions) -> np.ndarray:
    """Return [R] the seconds since midnight that the column of hours gives."""
    codes, texts = table.distinct(Role.HOUR)
    # 0.30 may be half past midnight, but 0.75 and 0.125 are a spreadsheet's fractions of a day.
    has_fraction = any(re.search(r"[.,](\d{3}|[6-9])", text) for text in texts)
    if has_fraction and all(map(_DAY_FRACTION.fullmatch, texts)):
        return _from_days(texts)[codes]
    if all(map(str.isdecimal, texts)) and max(map(len, texts), default=0) in (3, 4):
        texts = [f"{int(text) // 100}:{int(text) % 100:02}" for text in texts]  # 0830
    by_text = _clocks([text.lower() for text in texts], separate=True)
    clocks = [by_text[text.lower()] if text else None for text in texts]
    unread = np.array([clock is None or clock.offset is not None for clock in clocks])
    if unread.any():
        table.reject(Role.HOUR, unread[codes], "is not an hour such as 17 or 5 PM; correct it")
    _refuse_hour_24(table, Role.HOUR, codes, clocks, options)
    return np.array([clock.seconds for clock in clocks if clock], np.int64)[codes]


def _refuse_hour_24(
    table: Table,
    column: str,
    codes: np.ndarray,
    clocks: Sequence[_Clock | None],
    options: ReadOptions,
) -> None:
    """Ask what 24:00 means: it may end a day's last hour, or begin an hour past midnight."""
    seconds = np.array([clock.seconds if clock else 0 for clock in clocks])
    late, later = seconds >= _DAY_SECONDS, seconds > _DAY_SECONDS
    # A lone 27:00 is a slip. In a day that runs on, 24:00 comes before it.
    runs_on = later.any() and (seconds == _DAY_SECONDS).any()
    if late.any() and options.time_marks == "start" and not runs_on:
        why = "starts no hour of its day: either times end their hour, or days run on past midnight"
        table.reject(column, late[codes], why, {"time_marks": "end"}, {"time_marks": "service_day"})
    if later.any():
        note("Read times from 24:00 on as the early hours of the next day")


def _clocks(texts: Sequence[str], separate: bool) -> dict[str, _Clock | None]:
    """Return the time of day that each of `texts` gives, or None.

    Args:
        separate: They have a column of their own. After a date, 05:00-06:00 may be a time with an
            offset, so it is a range only if all of `texts` are ranges.
    """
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
    utc, sign, hours, minutes = match.groups()[4:]
    if not sign:
        return _Clock(seconds, 0 if utc else None)
    offset = 3600 * int(hours) + 60 * int(minutes or 0)
    return _Clock(seconds, offset if sign == "+" else -offset) if int(hours) <= 14 else None


def _range_start(text: str) -> _Clock | None:
    if not (match := _RANGE.fullmatch(text)):
        return None
    hour, minute, second, half = match.groups()[:4]
    end, end_half = _seconds(*match.groups()[4:]), match[8]
    # In "11-12 pm" only the end says which half of the day it is.
    for guess in ["a", "p"] if end_half and not half else [half]:
        start = _seconds(hour, minute, second, guess)
        if start is not None and end is not None and 0 < (end - start) % _DAY_SECONDS <= 3600:
            return _Clock(start)
    return None


def _seconds(hour: str, minute: str | None, second: str | None, half: str | None) -> int | None:
    hours, minutes = int(hour), int(minute or 0)
    if (half and hours > 12) or minutes > 59 or (minutes and len(minute or "") == 1):
        return None
    if half:
        hours = hours % 12 + (12 if half == "p" else 0)
    total = 3600 * hours + 60 * minutes + round(float((second or "0").replace(",", ".")))
    return total if total < 1.5 * _DAY_SECONDS else None
