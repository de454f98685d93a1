"""Audits a city's whole history, for `pedtwin audit` and `pedtwin.audit` alike."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import pandas as pd
from pydantic import NonNegativeFloat

from pedtwin._core.console import console, progress
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.threads import one_thread
from pedtwin.auditing import standing, verdicts
from pedtwin.auditing.analysis import Analysis, analyse
from pedtwin.auditing.assurance import weeks
from pedtwin.auditing.repair import repair
from pedtwin.auditing.totals import step_effects, totals
from pedtwin.data.archive import Archive, read_archive
from pedtwin.data.settings import DataSettings, Location
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.report import audit as report

_LONG_AUDIT = 1_000_000  # counter-hours, from which the search takes long enough for a bar


class AuditSettings(Settings):
    """`configs/audit.yaml` explains each option."""

    data: DataSettings
    load: NonNegativeFloat
    out: Location | None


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
        totals: Each counter's average daily count in each year and month, raw and repaired.
        weeks: Each counter's weekly totals, and how far from the truth an unflagged one can be.
        steps: How far each step in a counter's level changes a year-on-year comparison.
        notes: What was assumed, or could not be done.
        path: The audit's folder, if it has one.
    """

    def __init__(self, archive: Archive, analysis: Analysis, log: pd.DataFrame | None) -> None:
        data = archive.settings
        self.findings = verdicts.for_file(analysis.findings)
        self.events, self.incidents = analysis.events, analysis.incidents
        self.notes = list(dict.fromkeys([*archive.notes, *analysis.notes]))
        self.path: Path | None = None
        unruled, confirmed, dismissed = self.findings, None, None
        if log is not None and log["stands"].any():
            audited = log["sensor"].isin(archive.grid.columns)
            record = standing.Record.of(archive.grid, data.timezone)
            ruled = standing.ruled(verdicts.with_ids(self.findings), log[audited], record)
            self.findings = verdicts.for_file(ruled.table)
            unruled, confirmed, dismissed = ruled.unruled, ruled.confirmed, ruled.dismissed
            self.notes += [f"Verdicts applied: {ruled.table['applies'].sum():,}", *ruled.notes]
            if gone := sorted(set(log["sensor"][log["stands"] & ~audited])):
                self.notes.append(f"Verdicts not applied, for lack of counts: {', '.join(gone)}")
        repaired = repair(
            archive.grid,
            data.timezone,
            unruled,
            confirmed=confirmed,
            dismissed=dismissed,
            holidays=data.holidays,
            channels=archive.channels,
        )
        self.totals, self.steps = totals(repaired), step_effects(repaired, unruled)
        self.weeks = weeks(archive.grid, data.timezone, data.holidays)
        self._view = report.AuditView(
            archive, analysis, repaired, self.totals, self.steps, self.notes
        )

    @cached_property
    def cleaned(self) -> pd.DataFrame:
        """`time` (UTC), `sensor`, `raw`, `repaired` and `flag`, for every hour of every counter."""
        return self._view.repair.table()

    def __repr__(self) -> str:
        return f"<{self._view.title}: {self._view.summary}>"

    def _repr_html_(self) -> str:
        return report.notebook_html(self._view, self.path)


def audit(config: Config, given: Collection[str] = ("data", "load")) -> Audit:
    """Do the audit that `config` describes, and print its strongest findings.

    Args:
        given: The options that the user set. Without `data`, the others are those of the audit
            that the folder holds, if it holds one.
    """
    settings = parse(AuditSettings, config)
    if settings.out and "data" not in given:
        held = AuditFolder(settings.out).held_options()
        settings = parse(AuditSettings, config | {k: v for k, v in held.items() if k not in given})
    folder = AuditFolder.checked(settings.out, settings.data)
    with console.status("Reading the data"):
        archive = read_archive(settings.data)
    done = audit_archive(archive, settings.load, folder)
    console.print(done._view.title, style="bold")
    console.print(*report.terminal_lines(done._view), sep="\n")
    if folder:
        console.print(f"Report: {folder.page}")
    return done


@one_thread()
def audit_archive(archive: Archive, load: float, folder: AuditFolder | None) -> Audit:
    """Find, repair and total, by the verdicts that `folder` holds."""
    is_outdated = folder and verdicts.is_outdated(folder.read_verdicts())
    data = archive.settings
    with _working("Looking for faults", archive) as advance:
        analysis = analyse(
            archive.grid,
            data.timezone,
            load=load,
            holidays=data.holidays,
            channels=archive.channels,
            weather=archive.weather,
            advance=advance,
        )
    if folder and is_outdated:
        record = standing.Record.of(archive.grid, data.timezone)
        folder.upgrade_verdicts(verdicts.with_ids(analysis.findings), record)
    with console.status("Repairing"):
        done = Audit(archive, analysis, folder.read_verdicts() if folder else None)
    if folder:
        with console.status("Writing the results"):
            folder.write(done._view, done.findings, done.weeks, load)
        done.path = folder.path
    return done


@contextmanager
def _working(title: str, archive: Archive) -> Iterator[Callable[[float], None] | None]:
    """Show a spinner, or for a long audit a bar, and yield what advances that by a fraction."""
    if archive.grid.size < _LONG_AUDIT:
        with console.status(title):
            yield None
    else:
        with progress(title, total=1) as advance:
            yield advance
