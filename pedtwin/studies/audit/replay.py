"""Keeps a city's record month by month, confirming every finding, and counts what then moves."""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.console import collect_notes, unless_watched
from pedtwin._core.options import parse
from pedtwin.auditing.corrections import CONFIRMED
from pedtwin.auditing.table import fault_of, is_break
from pedtwin.data.archive import Archive
from pedtwin.data.settings import DataSettings
from pedtwin.engine.audit import Audit, audit_archive
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.evaluation.sections import section
from pedtwin.graph.network import StreetGraph
from pedtwin.record.reanalysis import SETTLING
from pedtwin.review.rulings import Review
from pedtwin.studies.audit.methods import NEAR, Counts

_EVEN = dict.fromkeys(("undercount", "overcount"), "level")  # a step gets those names as it ends


def archive_of(grid: pd.DataFrame, timezone: str) -> Archive:
    """Return counts as an audit reads them from a file with nothing else."""
    data = section("data", "files") | {"counts": "counts.csv", "timezone": timezone}
    counters = pd.DataFrame({"name": "", "x": np.nan, "y": np.nan}, grid.columns)
    return Archive(parse(DataSettings, data), grid, counters, StreetGraph.empty("EPSG:3857"), [])


def replay(counts: Counts, first: int, load: float, reanalyse: bool) -> dict[str, float]:
    """Audit the hours before the row `first`, and then add one month after another.

    Args:
        reanalyse: Judge the whole past anew each month, as a city with no record would.

    Returns:
        Of the findings that were ever seen 90 days after their end or their start, gaps aside, the
        share that then `moved`. Of the confirmed hours, how many a further month moved.
    """
    seen: dict[str, set[int]] = {"ended": set(), "begun": set()}
    moved: dict[str, set[int]] = {"ended": set(), "begun": set()}
    confirmed, changed = np.zeros((2, *counts.grid.shape), bool)
    for (_, before), (after, _) in pairwise(_months(counts, first, load, reanalyse)):
        old, new = (audit._analysis.findings.query("kind != 'gap'") for audit in (before, after))
        horizon = after._snapshot.repair.periods.times[-1] - SETTLING
        has_moved = _moved(old, new)
        for age, edge in ("ended", "end"), ("begun", "start"):
            is_old = old[edge] < horizon
            seen[age].update(old.index[is_old])
            moved[age].update(old.index[is_old & has_moved])
        then, now = before._snapshot.repair, after._snapshot.repair
        hours, columns = len(then.raw), counts.grid.columns.get_indexer(then.sensors)
        later = now.counts[:hours, now.sensors.get_indexer(then.sensors)]
        was_confirmed = then.flags == CONFIRMED
        confirmed[:hours, columns] |= was_confirmed
        differs = np.nan_to_num(then.counts, nan=-1) != np.nan_to_num(later, nan=-1)
        changed[:hours, columns] |= was_confirmed & differs
    figures = {f"{age}_findings": len(seen[age]) for age in seen}
    shares = {f"{age}_moved": len(moved[age]) / max(len(seen[age]), 1) for age in seen}
    hours_moved = {"confirmed_hours": confirmed.sum(), "confirmed_hours_moved": changed.sum()}
    return {**figures, **shares, **hours_moved}


def _months(
    counts: Counts, first: int, load: float, reanalyse: bool
) -> Iterator[tuple[Audit, Audit]]:
    """Yield each month's audit, before and after its findings are confirmed."""
    local = counts.local
    turns = np.flatnonzero(np.diff(local.month) != 0) + 1
    stops = [*turns[turns >= first].tolist(), len(local)]
    with tempfile.TemporaryDirectory() as out, unless_watched(), collect_notes():
        folder = AuditFolder(Path(out))
        for stop in stops:
            archive = archive_of(counts.grid[:stop].dropna(axis=1, how="all"), counts.timezone)
            updated = audit_archive(archive, load, folder, reanalyse)
            review = Review(folder.path)
            for number, row in review._source.ruled().unruled.to_dict("index").items():
                fault = fault_of(row)
                if fault.puts_in_doubt and not fault.is_certain:
                    review.rule(int(str(number)), "fault")
            yield updated, audit_archive(archive, load, folder)


def _moved(old: pd.DataFrame, new: pd.DataFrame) -> pd.Series:
    """Mark the `old` findings that are gone, or have another kind or date, but for ending."""
    new = new.reindex(old.index)
    breaks = np.array([is_break(fault_of(row)) for row in old.to_dict("records")], bool)
    same_end = (abs(new["end"] - old["end"]) <= NEAR) | old["end"].isna() | breaks
    same_kind = new["kind"].replace(_EVEN) == old["kind"].replace(_EVEN)
    return ~(same_kind & same_end & (abs(new["start"] - old["start"]) <= NEAR))
