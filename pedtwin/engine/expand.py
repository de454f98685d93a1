"""`pedtwin expand`."""

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import write_table
from pedtwin.data.settings import Location
from pedtwin.engine.audit import expanded
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import ConfigError
from pedtwin.reading.options import ReadOptions
from pedtwin.record.published import read_history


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
        table = expanded(history, timezone, settings.counts, settings.data)
    for row in table.to_dict("records"):
        figure = f" {row['average']:,.0f} a day" if row["counters"] else ""
        figure += f" ({row['low']:,.0f} to {row['high']:,.0f})" if row["low"] >= 0 else ""
        figure += f", from {row['days']:g} day{'s' * (row['days'] != 1)}." if figure else ""
        console.print(f"{row['sensor']}, {row['year']}:{figure} {row['note']}".rstrip())
    if out:
        write_table(out, table)
        console.print(f"Averages: {out}")
