"""Settles rows that give a counter more than one count for a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.reading import account
from pedtwin.reading.options import Duplicates
from pedtwin.reading.remedies import ChoiceError
from pedtwin.reading.roles import DIRECTIONS, ESTIMATED, channels_among


def values_of(rows: pd.DataFrame) -> list[str]:
    """Return the columns that are added up: the count, its parts, and the publisher's mark."""
    columns = _compared(rows) + channels_among(rows)
    return [*columns, ESTIMATED] if ESTIMATED in rows else columns


def series_keys(rows: pd.DataFrame) -> list[str]:
    """Return the columns that tell one series of counts from another."""
    return ["sensor", "direction"] if "direction" in rows else ["sensor"]


def _compared(rows: pd.DataFrame) -> list[str]:
    """Return the columns in which a row must equal another to be its copy."""
    return ["count", *(name for name in DIRECTIONS if name in rows)]


def place_of(row: pd.Series) -> str:
    """Return where a row was read."""
    return f"{row['file']}, line {row['line']}"


def by_counter(rows: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each counter that has rows, with their positions in the order of time."""
    codes, times = rows["sensor"].cat.codes.to_numpy(), rows["time"].to_numpy()
    sensors = rows["sensor"].cat.categories
    ends = np.bincount(codes, minlength=len(sensors)).cumsum()
    for sensor, positions in zip(
        sensors, np.split(codes.argsort(kind="stable"), ends), strict=False
    ):
        if len(positions):
            yield sensor, positions[times[positions].argsort(kind="stable")]


def without_repeats(rows: pd.DataFrame, rule: Duplicates) -> pd.DataFrame:
    """Return one row for each time, counter and any `direction`, in that order."""
    # `_cells` is computed twice, to save memory while both copies of the rows exist.
    rows = rows.take(_cells(rows).argsort(kind="stable")).reset_index(drop=True)
    cells = _cells(rows)
    is_repeat = np.r_[False, cells[1:] == cells[:-1]]
    if not is_repeat.any():
        return rows

    values, is_shared = values_of(rows), is_repeat | np.roll(is_repeat, -1)
    repeated = rows[is_shared].assign(cell=cells[is_shared])
    empty = repeated["count"].isna()
    repeated = repeated[~empty]
    if len(values) > 1 and repeated[values].isna().any(axis=None):
        # A copy that lacks the directions is still a copy.
        repeated = repeated.fillna(
            repeated.groupby(["cell", "count"])[values[1:]].transform("first")
        )
    same = ["cell", *_compared(rows)]
    copies = _in_a_later_file(repeated) if rule == "sum" else repeated.duplicated(same)
    distinct = repeated[~copies]
    surplus = len(distinct) - distinct["cell"].nunique()
    account.leave_out("copies of other rows", repeated["count"][copies])
    if is_repeat.sum() > surplus:
        kinds = "copies of other rows, or empty" if empty.any() else "copies of other rows"
        note(f"Dropped {many(is_repeat.sum() - surplus, 'row')}: {kinds}")
    if surplus:
        _report(distinct[distinct.duplicated("cell", keep=False)], surplus, rule)

    groups = distinct.groupby("cell")[values]
    if rule == "sum":
        settled = groups.sum(skipna=False)
    elif rule == "missing":
        settled = groups.first()[groups.size() == 1]
    else:
        ranked = repeated.sort_values("count", kind="stable") if rule == "max" else repeated
        settled = ranked.drop_duplicates("cell", keep="first" if rule == "first" else "last")
        settled = settled.set_index("cell")
    if rule != "sum":
        lost = account.total(distinct["count"]) - account.total(settled["count"])
        account.leave_out(f"conflicting rows, by data.duplicates={rule}", lost)
    kept, affected = rows[~is_repeat], is_shared[~is_repeat]
    found = settled[values].reindex(cells[~is_repeat][affected])
    kept.loc[affected, values] = found.to_numpy(rows["count"].to_numpy().dtype)
    return kept


def _cells(rows: pd.DataFrame) -> np.ndarray:
    """Number each row by its time, counter and any `direction`."""
    cells = rows["time"].to_numpy().copy()
    for name in series_keys(rows):
        cells *= len(rows[name].cat.categories)
        cells += rows[name].cat.codes.to_numpy()
    return cells


def _in_a_later_file(repeated: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows that a later file repeats. Exports that overlap are no lanes to add up."""
    if repeated["file"].nunique() < 2:
        return pd.Series(False, repeated.index)
    files = repeated.groupby(["cell", "file", "sensor"], observed=True)["count"].sum().reset_index()
    later = files.groupby("cell")[["count", "file"]].shift(-1)
    is_informative = later["count"].notna() & (files["count"] + later["count"] > 0)
    agrees = (files["count"] == later["count"]).astype(float).where(is_informative)
    share = agrees.groupby(
        [files["sensor"], files["file"], later["file"]], observed=True
    ).transform("mean")
    overlap = pd.MultiIndex.from_frame(files.loc[share >= 0.8, ["cell", "file"]])
    return pd.Series(
        pd.MultiIndex.from_frame(repeated[["cell", "file"]]).isin(overlap), repeated.index
    )


def _report(conflicts: pd.DataFrame, surplus: int, rule: Duplicates) -> None:
    """Raise an error about conflicting rows if that is the `rule`, and else record them."""
    if rule == "error":
        first, second = conflicts.iloc[0], conflicts.iloc[1]
        places = f"{place_of(first)} and {place_of(second)}"
        if first["file"] == second["file"]:
            places = f"{first['file']}, lines {first['line']} and {second['line']}"
        raise ChoiceError(
            f"{places}: counter {first['sensor']!r} has two different counts for one time "
            f"({surplus:,} such rows in all); correct them, or settle them by an option",
            *({"duplicates": way} for way in ("sum", "max", "first", "last", "missing")),
        )
    warning = ""
    if rule == "sum" and (equal := conflicts.duplicated(["cell", *_compared(conflicts)]).sum()):
        warning = f"; {equal:,} of them equal another, and count twice if they are copies"
    note(f"Settled {surplus:,} conflicting rows by data.duplicates={rule}{warning}")
    for sensor, counter_conflicts in conflicts.groupby("sensor", observed=True):
        account.current().conflicts.append(
            (str(sensor), counter_conflicts["time"].nunique(), place_of(counter_conflicts.iloc[0]))
        )
