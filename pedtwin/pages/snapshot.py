"""A city's record at one moment, with all that people are shown of it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.text import many
from pedtwin.auditing import devices, verdicts
from pedtwin.auditing.corrections import ABSENT
from pedtwin.auditing.repair import Repair
from pedtwin.data.days import Periods
from pedtwin.figures.history import History
from pedtwin.figures.spans import Spans
from pedtwin.figures.tables import Figures
from pedtwin.graph.network import StreetGraph
from pedtwin.pages.stakes import Stake, stakes
from pedtwin.record import changes, counts, published, series, site_log, years
from pedtwin.record.store import Store

_UNNAMED = "City"


@dataclass(frozen=True)
class Identity:
    """What is known of a city even before it has counts. `counted` is such as `bicycles`."""

    name: str
    timezone: str
    counted: str
    simulated: bool

    @classmethod
    def of(cls, store: Store) -> "Identity":
        data = store.fact("data", {})
        name = store.fact("city", _UNNAMED)
        return cls(
            name="" if name == _UNNAMED else name,
            timezone=store.fact("timezone", "UTC"),
            counted=data.get("counted") or " and ".join(data.get("classes") or []),
            simulated=data.get("simulation") is not None,
        )

    @property
    def title(self) -> str:
        return f"Audit of {self.name or 'the counts'}{' (simulated)' if self.simulated else ''}"

    def rows(self, table: pd.DataFrame) -> list[dict[str, Any]]:
        """Return a table for a page. Times become seconds since 1970 on the city's own clock."""
        epoch = pd.Timestamp(0)
        local = {
            str(name): (clock.wall_clock(pd.DatetimeIndex(times), self.timezone) - epoch)
            // pd.Timedelta(seconds=1)
            for name, times in table.select_dtypes("datetimetz").items()
        }
        return json.loads(table.assign(**local).to_json(orient="records"))


@dataclass(frozen=True)
class Logs:
    """What people have entered, each by id: every verdict, site log entry and frozen year."""

    verdicts: pd.DataFrame
    site_log: pd.DataFrame
    years: pd.DataFrame
    frozen: list[int]

    @classmethod
    def of(cls, store: Store) -> "Logs":
        log = verdicts.read(store.execute)
        return cls(log, site_log.trail(store), years.trail(store), years.frozen(store))


@dataclass(frozen=True)
class Snapshot:
    """The source of the pages, the tables and the workbook.

    Attributes:
        revision: That of the store, with all that the figures allow for.
        counters: `name`, `x`, `y` and `neighbours` (JSON) by id.
        changes: What each update changed.
        awaits_update: A new device or a real change has been entered, and not yet analysed.
    """

    revision: list[int]
    city: Identity
    counters: pd.DataFrame
    graph: StreetGraph
    figures: Figures
    incidents: pd.DataFrame
    events: pd.DataFrame
    weeks: pd.DataFrame
    changes: pd.DataFrame
    logs: Logs
    notes: list[str]
    awaits_update: bool

    @property
    def history(self) -> History:
        return self.figures.history

    @property
    def repair(self) -> Repair:
        return self.history.repair

    @property
    def periods(self) -> Periods:
        return self.repair.periods

    @property
    def findings(self) -> pd.DataFrame:
        """The table of `standing.Ruled`."""
        assert self.history.table is not None
        return self.history.table

    @cached_property
    def columns(self) -> dict[str, int]:
        """Of the counters, by id."""
        return {sensor: column for column, sensor in enumerate(self.repair.sensors)}

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Those of the figures, with the total as `reported`, and the `growth` or why none."""
        spans, keys = Spans(self.periods), ["sensor", "period"]
        sums = spans.sums(self.history.by_day(self.repair.raw)).round()
        reported = spans.table(self.repair.sensors, {"reported": sums})
        growth = self.figures.counter_growth[[*keys, "growth", "left_out"]]
        return self.figures.totals.merge(reported, "left", keys).merge(growth, "left", keys)

    @cached_property
    def stakes(self) -> dict[int, Stake]:
        """By the id of the finding."""
        return stakes(self.history, self.logs.frozen)

    @cached_property
    def reported(self) -> np.ndarray:
        """[D, N] each day's sum as reported; NaN if it lacks most of its hours."""
        repair = self.repair
        hours, due = (self.periods.daily(h) for h in (np.isfinite(repair.raw), ~repair.skipped))
        return np.where(2 * hours > due, self.periods.daily(repair.raw), np.nan)

    @cached_property
    def has_begun(self) -> np.ndarray:
        """[D, N] the days from each counter's first real count on."""
        return np.logical_or.accumulate(self.periods.daily(self.repair.flags != ABSENT) > 0)

    @cached_property
    def incident_sentences(self) -> dict[int, str]:
        """By incident. That of a single counter says "It", since its name stands beside it."""
        sensors = self.findings.groupby("incident")["sensor"].first().to_dict()
        sentences = {}
        for row in self.incidents.to_dict("records"):
            subject, sentence = f"{sensors.get(row['incident'])} ", row["summary"]
            if row["counters"] == 1 and sentence.startswith(subject):
                sentence = f"It {sentence.removeprefix(subject)}"
            sentences[row["incident"]] = sentence
        return sentences

    @property
    def summary(self) -> str:
        """The record in a line."""
        kinds, (first, last) = self.findings["kind"], self.periods.local[[0, -1]]
        gaps = int((kinds == "gap").sum())
        counters = int(np.isfinite(self.repair.raw).any(axis=0).sum())
        repaired = self.repair.replaced.sum() / max(np.isfinite(self.repair.counts).sum(), 1)
        return (
            f"{many(counters, 'counter')}, {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
            f"{many(len(kinds) - gaps, 'finding')} and {many(gaps, 'gap')}, "
            f"{repaired:.1%} of hours repaired"
        )

    def label(self, sensor: str) -> str:
        """Return a counter's name, with its id."""
        name = self.counters.loc[sensor, "name"]
        return sensor if name in ("", sensor) else f"{name!s} ({sensor})"


def read_snapshot(store: Store) -> Snapshot | None:
    """Return the record with every verdict that stands, or None if it has no counts yet."""
    with store.transaction(write=False):
        if not series.sensors(store):
            return None
        revision, names = store.revision(), counts.read_counters(store)["name"]
        groups, frozen = store.fact("groups", {}), published.read_frozen(store)
        notes = [*store.fact("notes", []), *store.fact("analysis_notes", [])]
    history = published.read_history(store)
    figures = Figures(history, names, groups, frozen)
    return snapshot_of(store, figures, list(dict.fromkeys(notes + history.repair.notes)), revision)


def snapshot_of(store: Store, figures: Figures, notes: list[str], revision: list[int]) -> Snapshot:
    """Add the record's other tables to `figures` that have been worked out already."""
    repair = figures.history.repair
    grid = pd.DataFrame(repair.raw, repair.periods.times, repair.sensors, copy=False)
    with store.transaction(write=False):
        logs = Logs.of(store)
        entered = devices.changes_in(site_log.entries(store), logs.verdicts, grid)
        return Snapshot(
            revision=revision,
            city=Identity.of(store),
            counters=counts.read_counters(store).loc[repair.sensors],
            graph=counts.read_graph(store),
            figures=figures,
            incidents=published.read_incidents(store),
            events=published.read_events(store),
            weeks=published.read_weeks(store),
            changes=changes.trail(store),
            logs=logs,
            notes=notes,
            awaits_update=set(entered) != {tuple(each) for each in store.fact("devices", [])},
        )
