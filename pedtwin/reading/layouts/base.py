"""What a layout must do, and what it is given."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.reading import account, marks
from pedtwin.reading.cells import count_columns, counts_in, sensor_ids
from pedtwin.reading.headers import Header
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.parts import add_up
from pedtwin.reading.repeats import by_counter
from pedtwin.reading.roles import DIRECTIONS, Column, Key, Role
from pedtwin.reading.sheets import Sheet
from pedtwin.reading.tables import Preview, Table, locate


class Source(Preview):
    """A file or a worksheet, unpacked and decoded. One that was not text is given as CSV.

    Attributes:
        name: Where it is, for messages.
        lines: Its first lines, up to 3,000.
        json: Its content, if it is JSON.
        path: The file or folder that the user gave.
        options: The user's options for reading it.
    """

    def __init__(self, sheet: Sheet, path: Path, options: ReadOptions) -> None:
        super().__init__(sheet)
        self.json, self.path, self.options = sheet.json, path, options

    def text(self) -> str:
        """Return all of it."""
        with self.sheet.open_text() as text:
            return text.read()

    def table(self, row: int, places: Mapping[Key, int]) -> Table:
        """Internal. Also reads the columns by which `data.rows` chooses."""
        chosen = locate(self.rows[row], {name: [name] for name in self.options.row_choices})
        labels: dict[Key, int] = {
            Column(Role.LABEL, str(name)): place for name, place in chosen.items()
        }
        return super().table(row, {**labels, **places})

    @cached_property
    def header(self) -> Header:
        """Internal."""
        return Header(self, self.options)


class Layout(ABC):
    """One way of laying counts out. Register it under the entry-point group `pedtwin.layouts`.

    Attributes:
        names_directions: Counters that it calls "X in" and "X out" are the directions of X.
    """

    names_directions = False

    @abstractmethod
    def recognises(self, source: Source) -> bool:
        """Say whether `source` has this layout. It is asked of every table, so be strict."""

    @abstractmethod
    def read(self, source: Source) -> pd.DataFrame | Table:
        """Return a row for each counter and time, with each column named by its `Role`.

        `TIME`, `SENSOR` and `COUNT` are needed. Cells may be the file's own text, since they are
        parsed and checked afterwards. The index gives the lines that an error names.
        """

    def counts(
        self,
        table: Table,
        seconds: np.ndarray,
        options: ReadOptions,
        is_known: Callable[[str], bool],
    ) -> pd.DataFrame:
        """Return `sensor`, `line`, `time`, `count` and any parts and marks, for what `read` gave.

        It is internal. A built-in layout whose rows hold several counters overrides it, and gives
        one after another.

        Args:
            seconds: [R] the time of each row since 1970, as the table writes it.
            is_known: Says whether the location table has a name.
        """
        lines, sensors = table.cells.index.to_numpy(np.int32), sensor_ids(table, Role.SENSOR)
        rows = pd.DataFrame({"sensor": sensors, "line": lines, "time": seconds}, copy=False)
        columns = count_columns(table)
        parts = [account.enter(counts_in(table, column, options)) for column in columns]
        if len(parts) == 1:
            rows["count"] = parts[0]
            for name in table.among(*DIRECTIONS):
                rows[name] = counts_in(table, name, options)
        else:
            labels = [table.headers[column] for column in columns]
            if columns != DIRECTIONS:
                note(
                    f"Added up the channels {listed(labels, 8)}; data.skip_columns leaves some out"
                )
            rows = rows.assign(**_added_up(rows, labels, parts, Role.DIRECTION_2 in table))
        statuses = table.having(Role.STATUS) + table.having(Role.UPTIME)
        return marks.with_marks(rows, table, [statuses], options)


def _added_up(
    rows: pd.DataFrame, labels: list[str], parts: list[np.ndarray], has_directions: bool
) -> dict[str, np.ndarray]:
    """Return the columns of `add_up` for `rows`, whose channels `parts` are headed `labels`."""
    empty = np.full(len(rows), np.nan, parts[0].dtype)
    result = defaultdict(empty.copy, {name: empty.copy() for name in ("count", *DIRECTIONS)})
    for sensor, counter_rows in by_counter(rows):
        values = np.column_stack([part[counter_rows] for part in parts])
        # A counter need not have all the channels of its table, but it has both directions.
        used = ~np.isnan(values).all(axis=0)
        used[:2] |= has_directions and used[:2].any()
        names = [label for label, is_used in zip(labels, used, strict=True) if is_used]
        if len(names) == 1:
            note(f"Counter {sensor!r} has counts in {names[0]!r} alone")
        if names:
            for name, added in add_up(sensor, names, values[:, used]).items():
                result[str(name)][counter_rows] = added
    return result
