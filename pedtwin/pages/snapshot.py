"""A city's record at one moment, with all that people are shown of it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core import clock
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

Rows = list[dict[str, Any]]

AVERAGE_COLUMNS = [
    *("period", "days", "repaired", "low", "high", "total", "estimated", "grade", "caveat")
]
"""The columns of `totals.csv` that the pages show."""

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
        title = f"Audit of {self.name or 'the counts'}"
        return f"{title} (simulated)" if self.simulated else title

    def rows(self, table: pd.DataFrame) -> Rows:
        """Return a table for a page. Times become seconds since 1970 on the city's clock."""
        table = table.copy(deep=False)
        for name, dtype in table.dtypes.items():
            if isinstance(dtype, pd.DatetimeTZDtype):
                local = clock.wall_clock(pd.DatetimeIndex(table[name]), self.timezone)
                table[name] = (local - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
        return json.loads(table.to_json(orient="records"))


@dataclass(frozen=True)
class Logs:
    """What people have entered: three logs by id, and the years that are frozen now."""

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
        revision: The store's revision that the figures are up to date with.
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
        """Each counter's column in the arrays, by its id."""
        return {sensor: column for column, sensor in enumerate(self.repair.sensors)}

    @cached_property
    def totals_by_counter(self) -> dict[str, Rows]:
        """The rows of `totals.csv`, with the total as `reported`, and the growth or why none."""
        spans, keys = Spans(self.periods), ["sensor", "period"]
        sums = spans.sums(self.history.by_day(self.repair.raw)).round()
        reported = spans.table(self.repair.sensors, {"reported": sums})
        growth = self.figures.counter_growth[[*keys, "growth", "left_out"]]
        totals = self.figures.totals[["sensor", *AVERAGE_COLUMNS]]
        return self._by_counter(totals.merge(reported, "left", keys).merge(growth, "left", keys))

    @cached_property
    def last_week_by_counter(self) -> dict[str, Rows]:
        """Each counter's last row of `weeks.csv`."""
        return self._by_counter(self.weeks.drop_duplicates("sensor", keep="last"))

    @cached_property
    def stakes(self) -> dict[int, Stake]:
        """What each finding does to its counter's annual totals, by the finding's id."""
        return stakes(self.history, self.logs.frozen)

    @cached_property
    def reported(self) -> np.ndarray:
        """[D, N] each day's sum as reported; NaN if it lacks most of its hours."""
        return daily_totals(self.periods, self.repair.raw, ~self.repair.skipped)

    @cached_property
    def has_begun(self) -> np.ndarray:
        """[D, N] the days from each counter's first real count on."""
        return np.logical_or.accumulate(self.periods.daily(self.repair.flags != ABSENT) > 0)

    @cached_property
    def incident_sentences(self) -> dict[int, str]:
        """Each incident's summary. A single counter is "It", since its name stands beside that."""
        sensors = self.findings.groupby("incident")["sensor"].first().to_dict()
        sentences = {}
        for row in self.incidents.to_dict("records"):
            subject, sentence = f"{sensors.get(row['incident'])} ", row["summary"]
            if row["counters"] == 1 and sentence.startswith(subject):
                sentence = f"It {sentence.removeprefix(subject)}"
            sentences[row["incident"]] = sentence
        return sentences

    def _by_counter(self, table: pd.DataFrame) -> dict[str, Rows]:
        grouped: dict[str, Rows] = {}
        for row in self.city.rows(table):
            grouped.setdefault(row.pop("sensor"), []).append(row)
        return grouped


def daily_totals(periods: Periods, hourly: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return [D, ...] the sums of the `wanted` hours [T, ...]; NaN unless most are known."""
    known = periods.daily(wanted & np.isfinite(hourly))
    return np.where(2 * known > periods.daily(wanted), periods.daily(hourly * wanted), np.nan)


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
        analysed = {tuple(change) for change in store.fact("devices", [])}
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
            awaits_update=set(entered) != analysed,
        )
