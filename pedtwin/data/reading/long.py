"""Tables with a row for each counter and time, and perhaps for each direction or class too."""

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data.reading import account, words
from pedtwin.data.reading.cells import counts_in, sensor_ids, set_aside
from pedtwin.data.reading.layouts import CHANNEL, DIRECTIONS, LABEL
from pedtwin.data.reading.messages import listed, option
from pedtwin.data.reading.options import ReadOptions, matches
from pedtwin.data.reading.parts import add_up
from pedtwin.data.reading.repeats import by_counter
from pedtwin.data.reading.tables import Table
from pedtwin.errors import DataError


def count_columns(table: Table) -> list[str]:
    """Return the columns whose sum is the count."""
    if "count" in table:
        return ["count"]
    return [name for name in DIRECTIONS if name in table] + table.marked(CHANNEL)


def chosen_rows(table: Table, options: ReadOptions) -> Table:
    """Keep the classes of traffic that the options choose. Mixed classes need a choice."""
    if "class" not in table:
        if options.classes:
            raise DataError(
                f"{table.name} has no column of classes for data.classes to choose from; name it "
                "with data.columns.class"
            )
        return table
    header, classes = table.headers["class"], table.distinct("class")[1]
    if options.classes:
        others = ~table.where("class", lambda text: matches(text, options.classes))
        if others.any():
            left = [text for text in classes if not matches(text, options.classes)]
            note(f"Left out the rows whose {header!r} is {listed(left)}: not in data.classes")
            set_aside(table.without(~others), count_columns(table), "other classes of traffic")
        return table.without(others)
    if len(classes) < 2:
        return table

    keys = [name for name in ("time", "hour", "minute", "sensor", "direction") if name in table]
    walkers = [text for text in classes if words.mentions(text, words.WALKER_WORDS)]
    choice = option("classes", walkers or classes[:1])
    mixed = table.cells[[*keys, "class"]].drop_duplicates().duplicated(keys).any()
    if mixed or (
        walkers and table.cells[["sensor", "class"]].drop_duplicates().duplicated("sensor").any()
    ):
        raise DataError(
            f"{table.name} has a row for each class in the column {header!r} "
            f"({listed(classes, 12)}); choose one or more, as with {choice}"
        )
    note(f"Kept every class in the column {header!r} ({listed(classes)}); choose as with {choice}")
    return table


def rows_of(table: Table, seconds: np.ndarray, options: ReadOptions) -> pd.DataFrame:
    """As `rows.rows_of`, with the times that the table writes."""
    lines = table.cells.index.to_numpy(np.int32)
    rows = pd.DataFrame({"sensor": sensor_ids(table, "sensor"), "line": lines, "time": seconds})
    columns = count_columns(table)
    parts = [account.enter(counts_in(table, name, options)) for name in columns]
    if len(parts) == 1:
        rows["count"] = parts[0]
        for name in (name for name in DIRECTIONS if name in table):
            rows[name] = counts_in(table, name, options)
    else:
        labels = [table.headers[name] for name in columns]
        if columns != DIRECTIONS:
            note(f"Added up the channels {listed(labels, 8)}; data.skip_columns leaves some out")
        rows[["count", *DIRECTIONS]] = _added_up(rows, labels, parts, table)
    if "direction" in table:
        codes, texts = table.distinct("direction")
        places, distinct = pd.factorize(np.array([text.casefold() for text in texts], object))
        rows["direction"] = pd.Categorical.from_codes(places[codes], pd.Index(distinct))
    if "class" in table and options.classes:
        rows = _classes_added(rows, table)
    else:
        _explain_repeats(rows, table, options)
    return rows


def names_in(table: Table) -> dict[str, str]:
    """Return the name that the table gives beside each id, if it gives any."""
    if "name" not in table:
        return {}
    pairs = table.cells[["sensor", "name"]].drop_duplicates("sensor", keep="last")
    return dict(zip(pairs["sensor"], pairs["name"], strict=True))


def _added_up(
    rows: pd.DataFrame, labels: list[str], parts: list[np.ndarray], table: Table
) -> np.ndarray:
    result = np.full((len(rows), 3), np.nan, parts[0].dtype)
    for sensor, own in by_counter(rows):
        values = np.column_stack([part[own] for part in parts])
        # A counter need not have all the channels of its table, but it has both directions.
        used = ~np.isnan(values).all(axis=0)
        used[:2] |= DIRECTIONS[1] in table and used[:2].any()
        names = [label for label, is_used in zip(labels, used, strict=True) if is_used]
        if names:
            result[own] = add_up(
                sensor, names, values[:, used], np.zeros_like(values[:, used], bool)
            )
    return result


def _classes_added(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Add up the classes that were chosen. A row that a class repeats stays a repeat."""
    codes, classes = table.distinct("class")
    if len(classes) < 2:
        return rows
    keys = [name for name in ("time", "sensor", "direction") if name in rows]
    rows = rows.assign(kind=codes)
    rows["turn"] = rows.groupby([*keys, "kind"], observed=True).cumcount()
    groups = rows.groupby([*keys, "turn"], observed=True, sort=False)
    added = groups[[name for name in ("count", *DIRECTIONS) if name in rows]].sum(skipna=False)
    account.leave_out(
        "times at which a class is missing", groups["count"].sum()[added["count"].isna()]
    )
    note(f"Added up the classes {listed(classes)}")
    return added.assign(line=groups["line"].min()).reset_index().drop(columns="turn")


def _explain_repeats(rows: pd.DataFrame, table: Table, options: ReadOptions) -> None:
    """Name the column, such as one of lanes, that tells apart the rows for one time and counter."""
    labels = [name for name in table.marked(LABEL) if len(table.distinct(name)[1]) > 1]
    if not labels or options.duplicates == "sum":
        return
    keys = [name for name in ("time", "sensor", "direction") if name in rows]
    shared = rows.duplicated(keys, keep=False).to_numpy()
    if shared.mean() < 0.1 or rows["time"][shared].nunique() <= 4 < rows["time"].nunique() / 2:
        return  # too few for lanes; the hour that the clocks repeat has some
    some = rows.loc[shared, keys]
    repeats = some.duplicated().sum()
    for name in labels:
        codes, texts = table.distinct(name)
        left = some.assign(label=codes[shared]).duplicated().sum()
        if left <= repeats / 10 and len(texts) <= max(12, 2 * len(some) / (len(some) - repeats)):
            message = (
                f"{table.name} has several rows for a counter and time, which differ in the column "
                f"{name[1:]!r} ({listed(texts)}); add them up with data.duplicates=sum, keep them "
                f"as directions with {option('columns.direction', name[1:])}, or choose as with "
                f"{option('columns.class', name[1:])} {option('classes', texts[:1])}"
            )
            if options.duplicates == "error":
                raise DataError(message)
            note(message)
            return
