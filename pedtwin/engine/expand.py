"""Expands short counts to annual averages, for `pedtwin expand` and `Audit.expand`."""

from pathlib import Path

import pandas as pd

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import write_table
from pedtwin._core.threads import one_thread
from pedtwin.data.daily import daily_mask
from pedtwin.data.grid import hourly_grid
from pedtwin.data.settings import Location
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import ConfigError, DataError
from pedtwin.figures.history import History
from pedtwin.figures.short_counts import Permanent
from pedtwin.reading.counts import read_records
from pedtwin.reading.options import ReadOptions
from pedtwin.record.published import read_history

_LONGEST_QUIET = 8  # hours with no row that are zeros, in a short count that omits them


class _Settings(Settings):
    """`configs/expand.yaml` explains each option."""

    audit: Location
    counts: Location
    out: Location | None
    data: ReadOptions


def expand(config: Config) -> None:
    """Print the annual average of each short count, and write them if asked."""
    settings = parse(_Settings, config)
    folder, out = AuditFolder(settings.audit), settings.out
    if out and out.suffix.lower() != ".csv":
        raise ConfigError(f"Cannot write {out.name}; end out= in .csv")
    taken = [path.resolve() for path in (settings.counts, *folder.files)]
    if out and (out.is_dir() or any(map(out.resolve().is_relative_to, taken))):
        raise ConfigError(f"{out} is a folder, an input or one of the audit's; choose another file")
    with console.status("Expanding the counts"):
        with folder.open(write=False) as store:
            history, timezone = read_history(store), store.fact("timezone")
        table = annual_averages(history, timezone, settings.counts, settings.data)
    for row in table.to_dict("records"):
        figure = ""
        if row["counters"]:
            interval = "" if pd.isna(row["low"]) else f" ({row['low']:,.0f} to {row['high']:,.0f})"
            days = "1 day" if row["days"] == 1 else f"{row['days']:g} days"
            figure = f" {row['average']:,.0f} a day{interval}, from {days}."
        console.print(f"{row['sensor']}, {row['year']}:{figure} {row['note']}".rstrip())
    if out:
        write_table(out, table)
        console.print(f"Averages: {out}")


@one_thread()
def annual_averages(
    history: History, timezone: str, path: Path, options: ReadOptions
) -> pd.DataFrame:
    """Read the short counts at `path`, and return their annual averages."""
    if not path.exists():
        raise DataError(f"There is no file {path}; check the path of the short counts")
    records = read_records(path, timezone, options, None, days=True)
    grid = hourly_grid(
        records,
        timezone,
        omits_zeros=options.omits_zeros,
        max_gap_hours=_LONGEST_QUIET,
        zero_run_hours=None,
    )
    table = Permanent(history).expand(grid, daily_mask(records, grid), timezone)
    if table["average"].isna().all():
        raise DataError(f"No count in {path.name} can be expanded. {table['note'].iloc[0]}")
    return table
