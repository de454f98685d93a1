"""Brings a record up to date. The audit, the monitor and the review all do it here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core.options import parse
from pedtwin._core.threads import one_thread
from pedtwin.auditing import verdicts
from pedtwin.auditing.analysis import Analysis
from pedtwin.auditing.assurance import weeks
from pedtwin.auditing.standing import Ruled
from pedtwin.data.archive import Archive
from pedtwin.data.settings import DataSettings
from pedtwin.errors import ConfigError
from pedtwin.figures.history import History
from pedtwin.figures.tables import Figures
from pedtwin.record import changes, counts, findings, published, repairs, series, site_log, years
from pedtwin.record.counts import Merged
from pedtwin.record.reanalysis import Reanalysis
from pedtwin.record.store import Store


@dataclass(frozen=True)
class Request:
    """What an update is asked to do.

    Attributes:
        settings: Of the data. The record keeps them.
        new: Counts to take in.
        is_feed: They come from a monitor, and say nothing of the hours that they lack.
        reanalyse: Judge every hour anew, but for the frozen years.
        freeze: A year to freeze as the update leaves it.
        groups: The counters of each named group, in place of the record's own.
        author, note: For the trail of that, and of any entries that come with the counts.
        facts: To store with the update.
        advance: Is told each share of the analysis as it is done.
    """

    settings: DataSettings
    load: float
    new: Archive | None = None
    is_feed: bool = False
    reanalyse: bool = False
    freeze: int | None = None
    groups: Mapping[str, Sequence[str]] | None = None
    author: str = ""
    note: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)
    advance: Callable[[float], None] | None = None


@dataclass(frozen=True)
class Update:
    """A record as an update left it.

    Attributes:
        analysis: Its findings are by id, and before any verdict.
        figures: Each table is worked out when it is first asked for.
        changes: As `changes.table`; None if the record is new.
        compared_totals: False if the record held no repair, as one of an earlier release does not.
        revision: That of the store, with all that this update has applied.
    """

    analysis: Analysis
    ruled: Ruled
    figures: Figures
    weeks: pd.DataFrame
    changes: pd.DataFrame | None
    compared_totals: bool
    notes: list[str]
    revision: list[int]


@one_thread()
def update(store: Store, request: Request) -> Update:
    """Take in new counts, analyse what is unsettled, repair, and store it all at once.

    Nothing is locked while it works, but for other updates. A verdict that is given meanwhile is
    applied by the next one.
    """
    with store.updating():
        with store.transaction(write=False):
            merged, is_new = _merged(store, request)
            groups = {} if is_new else store.fact("groups", {})
        archive, names = merged.archive, merged.archive.counters["name"]
        timezone, holidays = archive.settings.timezone, archive.settings.holidays
        if request.groups is not None:
            groups = published.checked_groups(request.groups, names)
        _add_to_site_log(store, request, archive)
        with store.transaction(write=False):
            reanalysis = Reanalysis(store, merged, request.load, is_new, request.reanalyse)
            weekly = series.read_table(store, "weeks")
        analysis = reanalysis.run(request.advance)
        if reanalysis.is_needed or weekly is None:
            weekly = weeks(archive.hourly, timezone, holidays)

        with store.transaction(write=False):
            revision = store.revision()
            log = verdicts.read(store.execute)
            record = findings.record_with(store, archive.grid)
            entries = site_log.entries(store)
            earlier = None if is_new else repairs.read_earlier(store, archive.grid)
            kept = published.read_frozen(store)
        ruled = findings.rule(analysis.findings, log, entries, replace(record, timezone=timezone))
        settled = earlier.without(reanalysis.unsettled, merged.changed) if earlier else None
        repairer = repairs.Repairer(
            archive.grid, archive.channels, archive.daily, timezone, holidays, entries, settled
        )
        repaired = repairer(ruled)
        history = History(repaired, ruled.table, analysis.expected.to_numpy(), archive.channels)
        figures = Figures(history, names, groups, kept)

        listed = None
        if not is_new:
            rows = changes.of_findings(reanalysis.before, analysis.findings)
            if earlier:
                rows += changes.of_totals(earlier.counts, reanalysis.had, repaired)
            listed = changes.table(rows)
        with store.transaction():
            _save_counts(store, request, archive)
            reanalysis.save(store, analysis)
            series.write_table(store, "weeks", weekly)
            repairs.save(store, repaired)
            findings.keep_reach(store, ruled)
            if listed is not None:
                changes.keep(store, listed)
            if request.freeze is not None:
                years.freeze(store, request.freeze, request.author, request.note)
                published.keep(store, figures, request.freeze)
            frozen = years.frozen(store)
            if merged.held_back:
                store.set_facts(files=None)  # so that they are read again once it is reopened
            revision[0] += 1
            store.set_facts(updates=revision[0], groups=groups)
    notes = [*archive.notes, *analysis.notes, *_notes(ruled, archive, frozen), *repaired.notes]
    notes = list(dict.fromkeys(notes))
    return Update(analysis, ruled, figures, weekly, listed, earlier is not None, notes, revision)


def settings_of(store: Store) -> DataSettings:
    """Return the options of the data, as the last update had them."""
    return parse(DataSettings, store.fact("data"), "data")


def _add_to_site_log(store: Store, request: Request, archive: Archive) -> None:
    """Store the entries that came with the counts, in place of any that their file gave before."""
    if request.new and request.new.site_log is not None and request.new.settings.events:
        file = request.new.settings.events
        names = {str(sensor): name for sensor, name in archive.counters["name"].items()}
        entries = request.new.site_log
        entries = entries[~entries["sensor"].isin(archive.settings.exclude)]
        with store.transaction():
            site_log.add_file(store, entries, names, request.author, file.name)


def _merged(store: Store, request: Request) -> tuple[Merged, bool]:
    """Return the counts to work on, and whether they begin the record."""
    held, new = counts.load(store, request.settings), request.new
    if new is None:
        if held is None:
            raise ConfigError("The record has no counts yet; give data.counts=FILE")
        return Merged(held, np.zeros(held.grid.shape, bool)), False
    if held and (request.is_feed or counts.is_same_city(store, held, new)):
        # A month's file need not repeat what the record knows of the city.
        name = new.settings.name if new.settings.name != "City" else store.fact("city", "City")
        known = {"name": name, "holidays": new.settings.holidays or store.fact("holidays")}
        known["counted"] = new.settings.counted or store.fact("data", {}).get("counted")
        new = replace(new, settings=new.settings.model_copy(update=known))
        if request.is_feed:
            new = replace(new, notes=held.notes)
        return counts.merge(held, new, years.frozen(store), is_feed=request.is_feed), False
    if held:
        has_entries = any(store.revision()[1:]) and not store.fact("data").get("simulation")
        if has_entries or years.frozen(store) or store.fact("is_assembled"):
            raise ConfigError(
                "These counts have other counters or another time zone than the record, which "
                "holds more than one file could give back; give data.counts alone to read them as "
                "before, or choose another out="
            )
        new = replace(new, notes=[*new.notes, "Replaced the record of other counters"])
    return Merged(new, np.ones(new.grid.shape, bool)), True


def _save_counts(store: Store, request: Request, archive: Archive) -> None:
    data = archive.settings
    if request.new:
        counts.save(store, archive)
        store.set_facts(is_assembled=len(archive.grid) > len(request.new.grid))
    store.set_facts(data=data.model_dump(mode="json"), load=request.load, notes=archive.notes)
    store.set_facts(timezone=data.timezone, holidays=data.holidays, **request.facts)
    if store.fact("run") is None:  # a monitor's run gives the city its name
        store.set_facts(city=data.name)


def _notes(ruled: Ruled, archive: Archive, frozen: list[int]) -> list[str]:
    given = ruled.table[ruled.table["applies"]]
    has_counts = given["sensor"].isin(archive.grid.columns)
    notes = [f"Verdicts applied: {has_counts.sum():,}"] if len(given) else []
    if gone := sorted(set(given["sensor"][~has_counts])):
        notes.append(f"Verdicts not applied, for lack of counts: {', '.join(gone)}")
    if frozen:
        notes.append(f"Frozen as published: {', '.join(map(str, frozen))}")
    return notes + ruled.notes
