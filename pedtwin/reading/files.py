"""Reads each table at a path by its layout, and puts their rows together."""

from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.errors import ConfigError, DataError
from pedtwin.reading.extras import Extras
from pedtwin.reading.layouts import all_layouts
from pedtwin.reading.layouts.base import Layout, Source
from pedtwin.reading.locations import read_sensors
from pedtwin.reading.names import Directory, identify
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.roles import ESTIMATED, Role
from pedtwin.reading.rows import rows_of
from pedtwin.reading.sheets import Sheet, sheets_in
from pedtwin.reading.steps import NeedsHoursError
from pedtwin.reading.tables import NoTableError, Table, decoded, mention_skipped

MAX_READINGS = 100_000_000


def read_tables(
    path: Path,
    timezone: str,
    options: ReadOptions,
    locations: pd.DataFrame | None,
    days: bool,
    extras: Extras,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the rows of all tables with their `file` and counter id, and the counters' names."""
    parts: dict[str, pd.DataFrame] = {}
    directory, display_names, headers = Directory(locations), dict[str, str](), set[str]()
    read = partial(_table_of, all_layouts(), path, options)
    skipped, has_table = list[NoTableError](), False
    for sheet in sheets_in(path):
        try:
            if options.sheets and not matches(sheet.title, options.sheets):
                raise NoTableError(f"{sheet.name} is not among data.sheets; correct that option")
            layout, table = decoded(sheet, read, options.code_page)
            is_known = directory.knows_among(table.headers.values())
            if len(table):
                parts[table.name] = rows_of(
                    layout, table, timezone, options, is_known, days, extras
                )
        except NoTableError as error:
            if not _keep_if_locations(sheet, options, extras):
                skipped.append(error)
            continue
        has_table = True
        if Role.SENSOR in table:  # a long table keeps only the headers that have a role
            headers.update(options.skip_columns)
        else:
            headers.update(table.headers.values())
        if Role.NAME in table and Role.SENSOR in table:
            pairs = table.cells[[Role.SENSOR, Role.NAME]].drop_duplicates(Role.SENSOR, keep="last")
            display_names.update(pairs.to_numpy().tolist())
        if sum(map(len, parts.values())) > MAX_READINGS:
            raise DataError(f"{path} has over {MAX_READINGS:,} readings; give fewer years")
    parts = {name: rows for name, rows in parts.items() if len(rows)}
    # If no table is read, the first reason is the error, and daily totals are the likeliest.
    skipped.sort(key=lambda error: not isinstance(error, NeedsHoursError))
    if extras.locations and not has_table:
        skipped.append(
            NoTableError(f"{path} lists positions, and no counts; give it as data.sensors")
        )
    some_are_daily = any(isinstance(error, NeedsHoursError) for error in skipped)
    mention_skipped(path, skipped, bool(parts) or (has_table and not some_are_daily))
    if not parts:
        return pd.DataFrame(), {}

    tables = [set(rows["sensor"].cat.categories) for rows in parts.values()]
    names = sorted(set().union(*tables))
    id_of = dict(zip(names, identify(names, locations, tables, options.merge), strict=True))
    _mention_unmatched(path, "skip_columns", options.skip_columns, headers)
    if merged := [name for group in options.merge for name in group[:-1]]:
        _mention_unmatched(path, "merge", merged, [*names, *identify(names, locations)])
    for devices in extras.devices:
        devices["sensor"] = devices["sensor"].map(lambda name: id_of.get(name, name))
    return _joined(parts, id_of), display_names


def _table_of(
    layouts: list[Layout], path: Path, options: ReadOptions, sheet: Sheet
) -> tuple[Layout, Table]:
    """Read `sheet` by the first layout that recognises it."""
    source = Source(sheet, path, options)
    layout = next(layout for layout in layouts if layout.recognises(source))
    if isinstance(table := layout.read(source), Table):
        return layout, table
    if len(table) and (absent := {Role.TIME, Role.SENSOR, Role.COUNT} - {*table}):
        raise ConfigError(
            f"The layout {type(layout).__name__} gave no {min(absent)} column for {sheet.name}; "
            "correct or uninstall it"
        )
    return layout, Table.of(sheet.name, table)


def _keep_if_locations(sheet: Sheet, options: ReadOptions, extras: Extras) -> bool:
    """Keep `sheet` if it is a location table, and say so. An error in it is only a note."""
    try:
        extras.locations.append(read_sensors(sheet, options))
    except NoTableError:
        return False
    except DataError as error:
        note(f"Did without the positions of {error}")
    else:
        note(f"Took {sheet.name} for a table of the counters' positions")
    return True


def _mention_unmatched(
    path: Path, option: str, given: Collection[str], seen: Collection[str]
) -> None:
    if unmatched := [name for name in given if not any(matches(text, [name]) for text in seen)]:
        note(f"Nothing in {path.name} is called {listed(unmatched)}, which data.{option} names")


def _joined(parts: dict[str, pd.DataFrame], id_of: dict[str, str]) -> pd.DataFrame:
    """Join the rows of each table in `parts`, with the same categories, and an id for each name."""
    ids = pd.Index(sorted(set(id_of.values())))
    directed = [rows["direction"].cat.categories for rows in parts.values() if "direction" in rows]
    directions = pd.Index(sorted({""}.union(*directed)))
    for number, rows in enumerate(parts.values()):
        places = ids.get_indexer(rows["sensor"].cat.categories.map(id_of)).astype(np.int32)
        rows["sensor"] = pd.Categorical.from_codes(places[rows["sensor"].cat.codes], ids)
        rows["file"] = pd.Categorical.from_codes(np.full(len(rows), number), pd.Index(list(parts)))
        if "direction" in rows:
            rows["direction"] = rows["direction"].cat.set_categories(directions)
        elif directed:
            rows["direction"] = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), directions)
    rows = pd.concat(parts.values(), ignore_index=True)
    return rows.fillna({ESTIMATED: 0}) if ESTIMATED in rows else rows
