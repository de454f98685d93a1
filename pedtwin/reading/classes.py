"""Tables that hold several classes of traffic, such as walkers and cyclists, or several lanes."""

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.errors import DataError
from pedtwin.reading import account, words
from pedtwin.reading.cells import count_columns, set_aside
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.remedies import ChoiceError, option
from pedtwin.reading.repeats import series_keys, values_of
from pedtwin.reading.roles import Role
from pedtwin.reading.tables import Table

# Most singulars are left out, as they are common in the names of places: "Bike Path", "Car Park".
_VEHICLES = tuple(word for word in words.VEHICLE_WORDS if word.endswith("s") and word != "bus")
_VEHICLES += ("cyclist", "radfahrer", "fahrräder", "kfz", "pkw")


def chosen_rows(table: Table, options: ReadOptions) -> Table:
    """Keep the classes of traffic that the options choose. Mixed classes need a choice."""
    if Role.DIRECTION in table and Role.CLASS not in table:
        labels = " ".join(table.texts(Role.DIRECTION))
        kinds = [words.mentions(labels, kind) for kind in (words.WALKER_WORDS, words.VEHICLE_WORDS)]
        if all(kinds) or (any(kinds) and options.classes):  # "walkers in", "cyclists in"
            table = table.derived(Role.CLASS, str, Role.DIRECTION)
    if Role.CLASS not in table:
        if options.classes:
            raise DataError(
                f"{table.name} has no column of classes for data.classes to choose from; name it "
                "with data.columns.class"
            )
        return table
    header, classes = table.headers[Role.CLASS], table.texts(Role.CLASS)
    if options.classes:
        others = ~table.where(Role.CLASS, lambda text: matches(text, options.classes))
        if others.any():
            left = [text for text in classes if not matches(text, options.classes)]
            note(f"Left out the rows whose {header!r} is {listed(left)}: not in data.classes")
            set_aside(table.without(~others), count_columns(table), "other classes of traffic")
        return table.without(others)
    if len(classes) < 2:
        return table

    walkers = [text for text in classes if words.mentions(text, words.WALKER_WORDS)]
    choices = [[text] for text in classes if text not in walkers]
    if walkers:
        choices.insert(0, walkers)
    # Walkers and others at one counter are mixed, even if they never share an hour.
    moment = () if walkers else (Role.TIME, Role.HOUR, Role.MINUTE, Role.DIRECTION)
    keys = table.among(Role.SENSOR, *moment)
    if not keys or table.cells[[*keys, Role.CLASS]].drop_duplicates().duplicated(keys).any():
        raise ChoiceError(
            f"{table.name} has counts for each class in the column {header!r} "
            f"({listed(classes, 12)}); choose one or more",
            *({"classes": choice} for choice in (*choices[:3], classes)),
        )
    note(
        f"Kept every class in the column {header!r} ({listed(classes)}), as no counter mixes them; "
        f"choose as with {option('classes', choices[0])}"
    )
    return table


def classes_added(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Add up the classes that were chosen. A row that a class repeats stays a repeat."""
    codes, classes = table.distinct(Role.CLASS)
    if len(classes) < 2:
        return rows
    keys = ["time", *series_keys(rows)]
    rows = rows.assign(kind=np.resize(codes, len(rows)))
    rows["repeat"] = rows.groupby([*keys, "kind"], observed=True).cumcount()
    groups = rows.groupby([*keys, "repeat"], observed=True, sort=False)
    added = groups[values_of(rows)].sum(skipna=False)
    account.leave_out(
        "times at which a class is missing", groups["count"].sum()[added["count"].isna()]
    )
    note(f"Added up the classes {listed(classes)}")
    return added.assign(line=groups["line"].min()).reset_index().drop(columns="repeat")


def explain_repeats(rows: pd.DataFrame, table: Table, options: ReadOptions) -> None:
    """Name the column, such as one of lanes, that tells apart the rows for one time and counter."""
    labels = [label for label in table.having(Role.LABEL) if len(table.texts(label)) > 1]
    if not labels or options.duplicates == "sum" or len(rows) != len(table):
        return
    keys = ["time", *series_keys(rows)]
    shared = rows.duplicated(keys, keep=False).to_numpy()
    if shared.mean() < 0.1 or (rows["time"][shared].nunique() <= 4 and rows["time"].nunique() > 8):
        return  # too few for lanes; the hour that the clocks repeat has some
    shared_rows = rows.loc[shared, keys]
    repeats = shared_rows.duplicated().sum()
    are_equal = rows.loc[shared, [*keys, "count"]].duplicated().sum() >= 0.99 * repeats
    for label in labels:
        codes, texts = table.distinct(label)
        remaining = shared_rows.assign(label=codes[shared]).duplicated().sum()
        if remaining <= repeats / 10 and len(texts) <= max(
            12, 2 * len(shared_rows) / (len(shared_rows) - repeats)
        ):
            cause = (
                f"{table.name} has several rows for a counter and time, which differ in the column "
                f"{str(label)!r} ({listed(texts)})"
            )
            if are_equal:
                note(f"{cause}, and not in their counts: each was counted once")
            elif options.duplicates != "error":
                note(cause)
            else:
                raise ChoiceError(
                    cause,
                    {"duplicates": "sum"},
                    {"columns.direction": str(label)},
                    {"duplicates": "first"},
                    {"columns.class": str(label), "classes": texts[:1]},
                )
            return


def mention_vehicles(names: list[str]) -> None:
    """Tell of a wide table that mixes kinds of traffic. One of cyclists alone is surely meant."""
    kinds = {name: words.folded(_VEHICLES).intersection(words.of(name)) for name in names}
    generic = (*words.VEHICLE_WORDS, *words.COMPASS_WORDS)
    vehicles = [
        name
        for name in names
        if words.mentions(name, words.VEHICLE_WORDS)
        if kinds[name]
        or words.only(name, generic)
        or words.mentions(name, words.SIDES)
        or " ".join(words.as_written(name)[:-1]) in names
    ]
    walkers = any(words.mentions(name, words.WALKER_WORDS) for name in names)
    if vehicles and (walkers or len(set(kinds.values()) - {frozenset()}) > 1):
        written = (word for name in vehicles for word in words.as_written(name))
        patterns = sorted(
            {f"*{word}*" for word in written if words.mentions(word, words.VEHICLE_WORDS)}
        )
        note(
            f"The counts mix kinds of traffic: {listed(vehicles)} are not pedestrians; choose as "
            f"with {option('skip_columns', patterns if walkers else patterns[-1:])}"
        )
