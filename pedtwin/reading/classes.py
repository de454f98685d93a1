"""Tables with a row for each class of traffic, such as walkers and cyclists."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.errors import DataError
from pedtwin.reading import account, words
from pedtwin.reading.cells import set_aside
from pedtwin.reading.messages import listed, option
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.repeats import values_of
from pedtwin.reading.tables import Table

# Most singulars are left out, as they are common in the names of places: "Bike Path", "Car Park".
_VEHICLES = tuple(word for word in words.VEHICLE_WORDS if word.endswith("s") and word != "bus")
_VEHICLES += ("cyclist", "radfahrer", "fahrräder", "kfz", "pkw")


def chosen_rows(table: Table, columns: list[str], options: ReadOptions) -> Table:
    """Keep the classes of traffic that the options choose. Mixed classes need a choice.

    Args:
        columns: Those that hold counts.
    """
    if "direction" in table and "class" not in table:
        labels = " ".join(table.distinct("direction")[1])
        kinds = [words.mentions(labels, kind) for kind in (words.WALKER_WORDS, words.VEHICLE_WORDS)]
        if all(kinds) or (any(kinds) and options.classes):  # "walkers in", "cyclists in"
            cells = table.cells.assign(**{"class": table.cells["direction"]})
            table = replace(
                table, cells=cells, headers={**table.headers, "class": table.headers["direction"]}
            )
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
            set_aside(table.without(~others), columns, "other classes of traffic")
        return table.without(others)
    if len(classes) < 2:
        return table

    walkers = [text for text in classes if words.mentions(text, words.WALKER_WORDS)]
    choice = option("classes", walkers or classes[:1])
    # Walkers and others at one counter are mixed, even if they never share an hour.
    moment = () if walkers else ("time", "hour", "minute", "direction")
    keys = [name for name in ("sensor", *moment) if name in table]
    if not keys or table.cells[[*keys, "class"]].drop_duplicates().duplicated(keys).any():
        raise DataError(
            f"{table.name} has a row for each class in the column {header!r} "
            f"({listed(classes, 12)}); choose one or more, as with {choice}"
        )
    note(f"Kept every class in the column {header!r} ({listed(classes)}); choose as with {choice}")
    return table


def classes_added(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Add up the classes that were chosen. A row that a class repeats stays a repeat."""
    codes, classes = table.distinct("class")
    if len(classes) < 2:
        return rows
    keys = [name for name in ("time", "sensor", "direction") if name in rows]
    rows = rows.assign(kind=np.resize(codes, len(rows)))
    rows["turn"] = rows.groupby([*keys, "kind"], observed=True).cumcount()
    groups = rows.groupby([*keys, "turn"], observed=True, sort=False)
    added = groups[values_of(rows)].sum(skipna=False)
    account.leave_out(
        "times at which a class is missing", groups["count"].sum()[added["count"].isna()]
    )
    note(f"Added up the classes {listed(classes)}")
    return added.assign(line=groups["line"].min()).reset_index().drop(columns="turn")


def mention_vehicles(names: list[str]) -> None:
    """Tell of a wide table that mixes kinds of traffic. One of cyclists alone is surely meant."""
    kinds = {name: words.folded(_VEHICLES).intersection(words.of(name)) for name in names}
    generic = (*words.VEHICLE_WORDS, *words.COMPASS_WORDS)
    vehicles = [
        name
        for name in names
        if words.mentions(name, words.VEHICLE_WORDS)
        if kinds[name] or words.only(name, generic) or words.mentions(name, words.SIDES)
    ]
    walkers = any(words.mentions(name, words.WALKER_WORDS) for name in names)
    if vehicles and (walkers or len(set(kinds.values()) - {frozenset()}) > 1):
        note(
            f"The counts mix kinds of traffic: {listed(vehicles)} are not pedestrians; choose with "
            "data.keep_columns or data.skip_columns"
        )
