"""The files that are written from a record, in an audit's folder or as downloads."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from pedtwin._core.storage import write_table, write_text
from pedtwin.auditing import verdicts
from pedtwin.auditing.cleaned_file import write_cleaned
from pedtwin.pages.document import offline_page, parts_to_embed
from pedtwin.pages.snapshot import Snapshot
from pedtwin.pages.workbook import write_workbook

PAGE, WORKBOOK, CLEANED = "audit.html", "figures.xlsx", "cleaned.csv"

_TABLES: dict[str, Callable[[Snapshot], pd.DataFrame]] = {
    "findings.csv": lambda snapshot: verdicts.for_file(snapshot.findings),
    "incidents.csv": lambda snapshot: snapshot.incidents,
    "events.csv": lambda snapshot: snapshot.events,
    "weeks.csv": lambda snapshot: snapshot.weeks,
    "changes.csv": lambda snapshot: snapshot.changes,
    "counters.csv": lambda snapshot: snapshot.figures.counters,
    "totals.csv": lambda snapshot: snapshot.figures.totals,
    "growth.csv": lambda snapshot: snapshot.figures.growth,
    "group_growth.csv": lambda snapshot: snapshot.figures.group_growth,
    "counter_growth.csv": lambda snapshot: snapshot.figures.counter_growth,
    "steps.csv": lambda snapshot: snapshot.figures.steps,
}
_LOGS: dict[str, Callable[[Snapshot], pd.DataFrame]] = {
    "verdicts.csv": lambda snapshot: snapshot.logs.verdicts.drop(columns="digest").reset_index(),
    "site_log.csv": lambda snapshot: snapshot.logs.site_log.reset_index(),
}

BESIDE_THE_PAGE = [*_TABLES, CLEANED, WORKBOOK]
IN_THE_FOLDER = [*BESIDE_THE_PAGE, PAGE]
DOWNLOADS = [*IN_THE_FOLDER, *_LOGS]


def write_file(snapshot: Snapshot, path: Path, *, is_alone: bool = False) -> None:
    """Write one of the `DOWNLOADS` atomically. The name of `path` says which.

    Args:
        is_alone: The other files will not lie beside it, so the page must not link to them.
    """
    if path.name == PAGE:
        beside = [] if is_alone else BESIDE_THE_PAGE
        write_text(path, offline_page(snapshot.city, parts_to_embed(snapshot), beside))
    elif path.name == WORKBOOK:
        write_workbook(path, snapshot)
    elif path.name == CLEANED:
        write_cleaned(path, snapshot.repair)
    else:
        write_table(path, (_TABLES | _LOGS)[path.name](snapshot))
