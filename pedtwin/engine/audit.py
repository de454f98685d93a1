"""Audits a city's whole history, for `pedtwin audit` and `pedtwin.audit` alike."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import yaml
from pydantic import BeforeValidator, NonNegativeFloat

from pedtwin._core.console import console, progress
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import Record
from pedtwin.data import frames
from pedtwin.data.archive import Archive, read_archive
from pedtwin.data.settings import DataSettings, Location
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.engine.expand import annual_averages
from pedtwin.errors import ConfigError
from pedtwin.feeds.address import Address
from pedtwin.pages import summary
from pedtwin.pages.snapshot import snapshot_of
from pedtwin.pages.workbook import write_workbook
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.sheets import table_files
from pedtwin.record import changes, published, years
from pedtwin.record.migration import blank_record
from pedtwin.record.store import Store, user_name
from pedtwin.record.update import Request, Update, update

_LONG_AUDIT = 1_000_000  # counter-hours, from which the search takes long enough for a bar


def _as_groups(given: object) -> object:
    """Read the text of a command line. Every name stays text, as 007 and NO must."""
    try:
        return yaml.load(given, yaml.BaseLoader) if isinstance(given, str) else given
    except yaml.YAMLError:
        raise ValueError('write it as "groups={Centre: [17, 18], River: [3]}"') from None


class AuditSettings(Settings):
    """`configs/audit.yaml` explains each option."""

    data: DataSettings
    load: NonNegativeFloat
    out: Location | None
    reanalyse: bool = False
    freeze: int | None = None
    reopen: int | None = None
    note: str = ""
    groups: Annotated[dict[str, list[str]] | None, BeforeValidator(_as_groups)] = None


class Audit:
    """What `pedtwin.audit` returns. Each table is also a file of the audit's folder.

    Attributes:
        findings: `sensor`, `kind`, `start`, `end`, `size`, `strength` and `summary` of each thing
            that was wrong with a counter, strongest first. Times are UTC. Once its folder
            holds verdicts, they are applied, and shown as `verdict` and `note`. Then come its
            `incident`, if it has one, and the fault's `parameters` as JSON.
        incidents: `incident`, `kind`, `start`, `end`, `counters`, `findings` and `summary` of each
            group of findings that have one cause.
        events: What moved many counters at once. Their counts are left alone.
        counters: Whether each counter is sound, needs a check, is broken or is retired, and why.
        totals: Each counter's averages and total in each year and month, with a grade.
        growth: The network's like-for-like growth in each year, with an interval and an index.
        group_growth: The same in each year and month, of `all` counters and of each named group.
        counter_growth: Each counter's growth and its weight in the network's, or why it has none.
        weeks: Each counter's weekly totals, and how far from the truth an unflagged one can be.
        steps: How far each step in a counter's level changes a year-on-year comparison.
        changes: `change`, `sensor`, `finding`, `kind` and `summary` of what this audit changed in
            its folder's record. The first audit changes nothing.
        notes: What was assumed, or could not be done.
        path: The audit's folder, if it has one.
    """

    def __init__(self, store: Store, done: Update) -> None:
        self.findings = verdicts.for_file(done.ruled.table)
        self.events, self.incidents = done.analysis.events, done.analysis.incidents
        self.weeks, self.notes = done.weeks, done.notes
        self.changes = changes.table([]) if done.changes is None else done.changes
        self.path: Path | None = None
        figures = done.figures
        self.counters, self.totals, self.steps = figures.counters, figures.totals, figures.steps
        self.growth, self.group_growth = figures.growth, figures.group_growth
        self.counter_growth = figures.counter_growth
        self._is_update, self._compared_totals = done.changes is not None, done.compared_totals
        self._analysis = done.analysis
        self._snapshot = snapshot_of(store, figures, done.notes, done.revision)

    @cached_property
    def cleaned(self) -> pd.DataFrame:
        """`time` (UTC), `sensor`, `raw`, `repaired` and `flag`, for every hour of every counter."""
        return self._snapshot.repair.table()

    def growth_of(self, counters: Iterable[str]) -> pd.DataFrame:
        """Return the rows that `group_growth` would have for these counters, by id or name."""
        given = [counters] if isinstance(counters, str) else counters
        figures = self._snapshot.figures
        group = {"": published.ids_of(given, figures.names)}
        return figures.like_for_like.of_groups(group).drop(columns="group")

    def expand(self, short: str | PathLike[str] | pd.DataFrame, **options: Any) -> pd.DataFrame:
        """Return the annual average of each site that was counted for a short time.

        Args:
            short: A file, a folder or a DataFrame of counts, on the clock of the audit.
            options: Those for reading it, such as `day_first=True`.

        Returns:
            `sensor`, `year`, the `days` counted, the daily `average` with its 90% interval from
            `low` to `high`, the permanent `counters` that it rests on, and a `note`.
        """
        is_frame = isinstance(short, pd.DataFrame | pd.Series)
        path = frames.as_file(short, "counts") if is_frame else Path(short).expanduser()  # type: ignore[arg-type]
        timezone = self._snapshot.city.timezone
        return annual_averages(self._snapshot.history, timezone, path, parse(ReadOptions, options))

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write the workbook that the audit's folder has as `figures.xlsx`."""
        if (file := Path(path).expanduser()).suffix.lower() != ".xlsx":
            raise ConfigError(f"Cannot write {file.name}; end the workbook's name in .xlsx")
        write_workbook(file, self._snapshot)

    def __repr__(self) -> str:
        return f"<{self._snapshot.city.title}: {summary.one_line(self._snapshot)}>"

    def _repr_html_(self) -> str:
        return summary.notebook_html(self._snapshot, self.path)


def audit(config: Config, given: Collection[str] = ("data", "load")) -> Audit:
    """Do the audit that `config` describes, and print its strongest findings or what it changed.

    Args:
        given: The keys that the user set. The others are those of the folder's record, if any.
    """
    held = AuditFolder(Path(config["out"]).expanduser()).held() if config["out"] else {}
    settings = parse(AuditSettings, _with_held(config, given, held))
    folder, data = AuditFolder.checked(settings.out, settings.data), settings.data
    if not folder and (settings.freeze or settings.reopen):
        raise ConfigError("A year is frozen in a record; give out=FOLDER")
    archive = None
    if any(key.startswith("data") for key in given) or not folder or _has_news(folder, data):
        # A further month may lack a counter that the record has been told to leave out.
        to_read = data.model_copy(update={"exclude": ()}) if _keeps_exclude(given, held) else data
        with console.status("Reading the data"):
            if isinstance(data.counts, Address):
                data.counts.local_copy(whole=settings.reanalyse)
            archive = replace(read_archive(to_read), settings=data)
    request = Request(
        data,
        settings.load,
        archive,
        reanalyse=settings.reanalyse,
        freeze=settings.freeze,
        groups=settings.groups,
        note=settings.note,
    )
    done = _run(request, folder, settings.reopen)
    console.print(done._snapshot.city.title, style="bold")
    lines = summary.terminal_lines(done._snapshot, with_findings=done.changes.empty)
    if done._is_update:
        lines += changes.lines(done.changes, done._compared_totals)
    console.print(*lines, sep="\n")
    if folder:
        console.print(f"Figures to publish: {folder.workbook}", f"Report: {folder.page}", sep="\n")
    return done


def audit_archive(
    archive: Archive, load: float, folder: AuditFolder | None, reanalyse: bool = False
) -> Audit:
    """Take `archive` into the folder's record, and write its files."""
    return _run(Request(archive.settings, load, archive, reanalyse=reanalyse), folder)


def update_folder(folder: AuditFolder, store: Store, request: Request) -> Audit:
    """Bring the record of `folder` up to date, and write its files."""
    with store.updating():
        done = Audit(store, update(store, request))
        folder.write(store, done._snapshot)
    done.path = folder.path
    return done


def takes_held_data(given: Collection[str], held: dict[str, Any]) -> bool:
    """Tell whether the `given` keys only amend the `data` of a real city's record."""
    names_a_city = "data" in given or {"data.counts", "data.timezone"} <= set(given)
    is_simulated = any(key.startswith("data.simulation") for key in given)
    return _is_real(held) and not (names_a_city or is_simulated)


def _keeps_exclude(given: Collection[str], held: dict[str, Any]) -> bool:
    return _is_real(held) and not {"data", "data.exclude"} & set(given)


def _is_real(held: dict[str, Any]) -> bool:
    return bool(held.get("data", {}).get("counts"))


def _with_held(config: Config, given: Collection[str], held: dict[str, Any]) -> Config:
    """Return `config`, with the record's options in place of those that were not given."""
    if "data" not in held:
        return config
    data = config["data"]
    given_paths = [key.split(".")[1:] for key in given if key.startswith("data")]
    if takes_held_data(given, held) or not given_paths:
        data = held["data"] | {"columns": dict(held["data"].get("columns") or {})}
        for name, *inner in given_paths:
            value = config["data"][name]
            data[name] = data[name] | {inner[0]: value[inner[0]]} if inner else value
    elif _keeps_exclude(given, held):
        data = data | {"exclude": held["data"]["exclude"]}
    return config | {"data": data, "load": config["load"] if "load" in given else held["load"]}


def _has_news(folder: AuditFolder, data: DataSettings) -> bool:
    """Tell whether the files of `data` are there, and may hold what the record lacks."""
    if not folder.record.exists():
        # An earlier release's audit of a `City` that was changed in Python has counts that its
        # files lack. Reading those again would undo the changes.
        notes = folder.held().get("notes", [])
        return not any("counter-hours from the City" in note for note in notes)
    if not all(path.exists() for path in data.files.values()):
        return False
    if isinstance(data.counts, Address):
        from pedtwin._core.web import is_forbidden  # with the slow import of Requests

        if is_offline := is_forbidden(data.counts.host):
            console.print(f"PEDTWIN_OFFLINE is set, so {data.counts.host} was not asked for news")
        return not is_offline
    with folder.open(write=False) as store:
        return store.fact("files") != _versions(data)


def _versions(data: DataSettings) -> dict[str, str]:
    files = [file for path in data.files.values() if path.exists() for file in table_files(path)]
    return {str(file): f"{file.stat().st_mtime_ns} {file.stat().st_size}" for file in files}


def _run(request: Request, folder: AuditFolder | None, reopen: int | None = None) -> Audit:
    new, request = request.new, replace(request, author=user_name())
    if new:
        request = replace(request, facts={"files": _versions(request.settings)})
    with _working("Looking for faults", new) as advance:
        request = replace(request, advance=advance)
        if folder is None:
            with blank_record() as store:
                return Audit(store, update(store, request))
        counts = Record.of(new.grid, new.settings.timezone) if new else None
        with folder.open(write=True, counts=counts) as store:
            if reopen is not None:
                years.reopen(store, reopen, request.author, request.note)
            return update_folder(folder, store, request)


@contextmanager
def _working(title: str, archive: Archive | None) -> Iterator[Callable[[float], None] | None]:
    """Show a spinner, or for a long audit a bar, and yield what advances that by a fraction."""
    if archive is None or archive.grid.size < _LONG_AUDIT:
        with console.status(title):
            yield None
    else:
        with progress(title, total=1) as advance:
            yield advance
