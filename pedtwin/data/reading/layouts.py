"""Long and wide tables of counts, as rows of one form."""

import re
from functools import partial

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data import clock
from pedtwin.data.reading import numbers
from pedtwin.data.reading.options import ReadOptions
from pedtwin.data.reading.tables import (
    NoTableError,
    Recogniser,
    Table,
    key,
    locate,
    no_column,
    tidy,
)
from pedtwin.data.reading.times import looks_like_time, parse_times
from pedtwin.errors import DataError

# Counts are held as 32-bit floats, which are exact up to here.
MAX_COUNT = 2**24
DIRECTIONS = ["direction_1", "direction_2"]
TIME = (
    *("date_time", "sensing_datetime", "timestamp", "date_and_time", "start_time", "datetime_utc"),
    *("sensing_date", "date", "time"),
)
SENSOR_ID = ("sensor", "sensor_id", "location_id", "counter", "counter_id", "site_id", "station_id")
_COLUMNS = {
    "time": TIME,
    "hour": ("hour", "hourday", "hour_of_day", "time", "time_of_day", "sensing_time", "hours"),
    "month": ("month",),
    "sensor": (*SENSOR_ID, "sensor_name", "counter_name", "location_name", "site", "location"),
    "count": (
        *("count", "counts", "hourly_counts", "pedestrian_count", "total_of_directions"),
        *("pedestrians", "total_count", "total", "volume", "value"),
    ),
    "direction_1": ("direction_1",),
    "direction_2": ("direction_2",),
    "direction": ("direction",),
}
_TOTAL = re.compile(r"(grand |sub ?)?totals?\b.{0,20}|sum(me)?:?|average|mean", re.IGNORECASE)
_NO_COUNTERS = {
    *("", "id", "index", "unnamed0", "indexlevel0", "year", "month", "day", "mdate", "week"),
    *("weekday", "dayofweek", "holiday", "note", "notes", "comment", "comments", "weather"),
    *("temperature", "precipitation", "rain", "total", "totals", "grandtotal", "sum"),
}
# In a wide table a counter's column is named with this, which no column of ours starts with.
_COUNTER = ":"


def recogniser(options: ReadOptions) -> Recogniser:
    """Return what finds the header of a table of counts, long or wide."""
    return partial(_recognise, {k: options.header_of(k, v) for k, v in _COLUMNS.items()}, options)


def _recognise(
    columns: dict[str, tuple[str, ...]], options: ReadOptions, rows: list[list[str]]
) -> tuple[int, dict[str, int]]:
    dated = [(i, row) for i, row in enumerate(rows) if locate(row, {"time": columns["time"]})]
    found = {i: locate(row, columns) for i, row in dated}

    def lacks(name: str) -> str:
        return f"{no_column(name, columns[name])}; or name it with data.columns.{name}"

    if not found:
        raise NoTableError(lacks("time"))
    # A title such as "Date,2024" has fewer fields than the header below it.
    index = max(found, key=lambda i: ("sensor" in found[i], sum(map(bool, rows[i]))))
    places, header = found[index], rows[index]
    for name, given in options.columns.items():
        if given and name in columns and name not in places:
            raise DataError(f"has no column {given!r}; correct data.columns.{name}")
    if "sensor" in places:
        if "count" not in places and not places.keys() >= set(DIRECTIONS):
            raise DataError(lacks("count"))
        return index, places
    if "count" in places and key(header[places["count"]]) != "total":
        raise DataError(lacks("sensor"))

    places = {name: place for name, place in places.items() if name in ("time", "hour", "month")}
    for place, field in enumerate(map(tidy, header)):
        if place in places.values() or key(re.sub(r"\(.*\)", "", field)) in _NO_COUNTERS:
            continue
        if _COUNTER + field in places:
            raise DataError(f"has two columns for the counter {field!r}; rename or remove one")
        places[_COUNTER + field] = place
    if not any(name.startswith(_COUNTER) for name in places):
        raise NoTableError(lacks("sensor"))
    return index, places


def rows_of(table: Table, timezone: str, options: ReadOptions) -> pd.DataFrame:
    """Return `time` (seconds since 1970 UTC), `sensor`, `line`, `count` and any `DIRECTIONS`.

    A count that the table calls missing is NaN.
    """
    table = _counts_alone(table)
    if "hour" in table and len(table) and table.where("hour", looks_like_time).all():
        whole = table.cells.drop(columns="time").rename(columns={"hour": "time"})
        table = Table(table.name, whole, table.typed)
    if not len(table):
        return pd.DataFrame()
    times, has_offset = parse_times(table, "time", options)
    lines = table.cells.index.to_numpy(np.int32)
    if "sensor" in table:
        rows = pd.DataFrame({"sensor": sensor_ids(table, "sensor"), "line": lines})
        for name in (name for name in ("count", *DIRECTIONS) if name in table):
            rows[name] = _counts(table, name)
        if "count" not in table:
            rows["count"] = rows["direction_1"] + rows["direction_2"]
        if "direction" in table:
            rows["direction"] = table.cells["direction"].array
    else:
        counters = [name for name in table.cells.columns if name.startswith(_COUNTER)]
        places = np.arange(len(counters), dtype=np.int32).repeat(len(table))
        rows = pd.DataFrame(
            {
                "sensor": pd.Categorical.from_codes(places, pd.Index([c[1:] for c in counters])),
                "line": np.tile(lines, len(counters)),
                "count": np.concatenate([_counts(table, name) for name in counters]),
            }
        )
        times = pd.DatetimeIndex(np.tile(times, len(counters)))

    seconds = times.to_numpy("datetime64[s]").astype(np.int64)
    if options.time_marks == "end":
        seconds -= np.gcd.reduce(seconds, initial=3600)
    rows["time"] = seconds
    if not has_offset:
        rows = _in_utc(rows, timezone)
    return _by_direction(rows, table.name) if "direction" in rows else rows


def sensor_ids(table: Table, column: str) -> pd.Categorical:
    """Return a column of counter ids, none of which may be empty."""
    codes, ids = table.distinct(column)
    if "" in ids:
        why = "is empty; name the counter, or remove the row"
        table.reject(column, codes == ids.index(""), why)
    if all(re.fullmatch(r"\d+([.,]0+)?", text) for text in ids):
        # A spreadsheet or data frame has passed whole numbers through floats.
        ids = [re.sub(r"[.,]0+", "", text) for text in ids]
    places, distinct = pd.factorize(np.array(ids, object))
    return pd.Categorical.from_codes(places.astype(np.int32)[codes], pd.Index(distinct))


def _counts_alone(table: Table) -> Table:
    """Drop totals, a row of units, remarks below the last count, and columns of remarks."""
    extra = np.zeros(len(table), bool)
    for label in (name for name in ("time", "hour", "sensor") if name in table):
        extra |= table.where(label, _TOTAL.fullmatch)
    if len(table) > 1 and not any(map(_has_digit, table.cells.iloc[0])):
        extra[0] = True
    for row in range(len(table) - 1, max(len(table) - 10, 0), -1):
        cells = table.cells.iloc[row]
        remark = (cells != "").sum() == 1 and not cells["time"][:1].isdecimal()
        # A spreadsheet's row of sums adds up the ids too.
        sensor = cells.get("sensor", "")
        is_sum = not sensor or (sensor.isdecimal() and (table.cells["sensor"] == sensor).sum() == 1)
        if not (extra[row] or remark or (not cells["time"] and is_sum)):
            break
        extra[row] = True
    if extra.any():
        note(f"Dropped {extra.sum():,} rows of {table.name}: totals, units or remarks")
    table = table.without(extra)

    counters = {
        name: table.distinct(name)[1] for name in table.cells.columns if name[0] == _COUNTER
    }
    numeric = {name for name, texts in counters.items() if any(map(_has_digit, texts))}
    for name in sorted(counters.keys() - numeric) if numeric else ():
        if numbers.parse(counters[name], whole=True, typed=False)[1].any():
            note(f"Left out the column {name[1:]!r} of {table.name}: it holds only words")
            table = Table(table.name, table.cells.drop(columns=name), table.typed)
    return table


def _has_digit(text: str) -> bool:
    return any(map(str.isdecimal, text))


def _counts(table: Table, column: str) -> np.ndarray:
    counts = table.numbers(column, whole=True)
    if (counts > MAX_COUNT).any():
        why = "is no hourly count; correct it or leave it empty"
        table.reject(column, counts > MAX_COUNT, why)
    return np.where(counts < 0, np.nan, counts).astype(np.float32)


def _in_utc(rows: pd.DataFrame, timezone: str) -> pd.DataFrame:
    codes, distinct = pd.factorize(rows["time"])
    local = pd.DatetimeIndex(distinct.to_numpy().astype("datetime64[s]"))
    first, second = (clock.to_utc(local, timezone, np.full(len(local), x)) for x in (False, True))
    utc = clock.seconds(first)[codes]
    # When the clocks go back, a counter's second row for that hour is its second pass. A mere
    # copy of the first row is not.
    twice = rows[(second > first)[codes]].drop(columns="line")
    identity = [name for name in ("time", "sensor", "direction") if name in rows]
    repeats = twice.index[twice.duplicated(identity) & ~twice.duplicated()]
    utc[repeats] = clock.seconds(second)[codes[repeats]]
    skipped = np.asarray(first.isna())[codes]
    if skipped.any():
        note(f"Dropped {skipped.sum():,} rows: the clocks in {timezone} skip their hour")
    return rows.assign(time=utc)[~skipped]


def _by_direction(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Join a row for each direction into one. Direction 1 is the first in the alphabet."""
    rows = rows.drop_duplicates(["time", "sensor", "direction", "count"])
    rows["direction"] = rows["direction"].astype(str)
    side = rows.groupby("sensor", observed=True)["direction"].rank(method="dense")
    rows["sides"] = side.groupby(rows["sensor"], observed=True).transform("max")
    if (clash := rows.duplicated(["time", "sensor", "direction"]) | (side > 2)).any():
        raise DataError(
            f"{name}, line {rows['line'][clash].iloc[0]}: a counter may have two directions, and "
            "one count for each at a time; correct the row, or add the directions up"
        )
    for number, column in enumerate(DIRECTIONS, 1):
        rows[column] = rows["count"].where((side == number) & (rows["sides"] == 2))
    groups = rows.groupby(["time", "sensor"], observed=True)
    joined = groups[["line", *DIRECTIONS]].min()
    whole = groups["count"].count() == groups["sides"].max()
    return joined.assign(count=groups["count"].sum().where(whole)).reset_index()
