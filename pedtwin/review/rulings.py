"""The findings of a monitor or an audit, and the verdicts that people give on them."""

import getpass
import math
from datetime import datetime
from pathlib import Path

import pandas as pd

from pedtwin.auditing import verdicts
from pedtwin.data import clock
from pedtwin.errors import ConfigError, suggest
from pedtwin.findings.kinds import KINDS
from pedtwin.review.sources import AuditFiles, MonitorState, Source

Moment = str | datetime | None

_BEFORE, _AFTER, _MOST_SHOWN = (pd.Timedelta(days=days) for days in (21, 14, 400))
_MOST_CHARACTERS = 5000


class Review:
    """What `pedtwin.open_review` returns. It may be used beside a running monitor.

    Times that you give are the city's, unless they name a zone. Those that you get are UTC.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._source: Source = AuditFiles(path) if path.is_dir() else MonitorState(path)
        self._source.overview()

    @property
    def findings(self) -> pd.DataFrame:
        """The columns of `findings.csv` by `id`, as corrected, with `verdict` and `note`."""
        table = self._source.findings()
        return table[[*verdicts.COLUMNS, *["found"] * self._source.is_live, "verdict", "note"]]

    @property
    def verdicts(self) -> pd.DataFrame:
        """The audit trail: every verdict and undo by `id`, with its `time` and `author`."""
        with self._source.log(write=False) as execute:
            return verdicts.read(execute)

    @property
    def weeks(self) -> pd.DataFrame:
        """The columns of an audit's `weeks.csv`. A monitor has the last half year's."""
        return self._source.weeks()

    def hours(self, finding: int) -> pd.DataFrame:
        """Return the hours round a finding: `count`, `expected`, and each neighbour's count."""
        one, counters = self._finding(finding), self._source.overview().counters
        if one["sensor"] not in counters:
            raise ConfigError(f"The counts no longer have the counter '{one['sensor']}'")
        end = one["start"] + _MOST_SHOWN
        span = one["start"] - _BEFORE, end if pd.isna(one["end"]) else min(one["end"] + _AFTER, end)
        table = self._source.hours(one["sensor"], *span)
        for other in counters[one["sensor"]]["neighbours"]:
            table[f"neighbour {other}"] = self._source.hours(other, *span)["count"]
        return table

    def rule(
        self,
        finding: int,
        verdict: str,
        *,
        start: Moment = None,
        end: Moment = None,
        size: float | None = None,
        note: str = "",
        author: str | None = None,
    ) -> int:
        """Give a verdict in place of any earlier one on that finding, and return its id.

        Args:
            verdict: `fault` has its hours repaired. `change` says that the street has changed, so
                this is the counter's new level. `nothing` dismisses it.
            start, end, size: Corrections. `size` is reported over true.
            author: By default the user who runs this.
        """
        if verdict not in verdicts.VERDICTS:
            raise ConfigError(f"Unknown verdict '{verdict}'; {suggest(verdict, verdicts.VERDICTS)}")
        one = self._finding(finding)
        seen = {f"seen_{name}": one[name] for name in ("start", "end", "size")}
        first, last = self._moment(start, "start"), self._moment(end, "end")
        _check(first or one["start"], last or one["end"], size)
        about = {"finding": int(finding), "sensor": one["sensor"], "kind": one["kind"], **seen}
        corrections = {"start": first, "end": last, "size": size and float(size)}
        return self._append(author, note, verdict=verdict, **about, **corrections)

    def add_fault(
        self,
        sensor: str,
        start: str | datetime,
        end: Moment = None,
        *,
        size: float | None = None,
        kind: str = "level",
        note: str = "",
        author: str | None = None,
    ) -> int:
        """Enter a fault that no finding shows, and return the verdict's id.

        With a `size` its counts are divided by that, and without one they are estimated afresh.
        """
        if str(sensor) not in (counters := self._source.overview().counters):
            raise ConfigError(f"Unknown counter '{sensor}'; {suggest(str(sensor), counters)}")
        if kind not in KINDS:
            raise ConfigError(f"Unknown kind '{kind}'; {suggest(kind, KINDS)}")
        first, last = self._moment(start, "start"), self._moment(end, "end")
        if first is None:
            raise ConfigError("A fault needs a start, such as 2024-01-31T17:00")
        _check(first, last, size)
        seen = {"seen_start": first, "seen_end": last, "seen_size": size and float(size)}
        return self._append(author, note, verdict="fault", sensor=str(sensor), kind=kind, **seen)

    def undo(self, verdict: int, *, author: str | None = None) -> int:
        """Take a verdict back, so that any earlier one on its finding stands again."""
        with self._source.log(write=True) as execute:
            log = verdicts.read(execute)
            if verdict not in log.index[log["stands"]]:
                raise ConfigError(f"No verdict {verdict} stands; see the audit trail")
            about = {name: log[name][verdict] for name in ("sensor", "kind")}
            return verdicts.append(
                execute, author=_author(author), undoes=int(verdict), finding=None, **about
            )

    def __repr__(self) -> str:
        table = self.findings
        ruled = int((table["verdict"] != "").sum())
        return f"<Review of {self.path}: {len(table):,} findings, {ruled:,} with a verdict>"

    def _finding(self, number: int) -> pd.Series:
        if number not in (table := self._source.findings()).index:
            raise ConfigError(f"There is no finding {number}; load the findings again")
        return table.loc[[number]].iloc[0]

    def _moment(self, moment: Moment, name: str) -> pd.Timestamp | None:
        return clock.moment(moment, name, self._source.overview().timezone)

    def _append(self, author: str | None, note: str, **values: object) -> int:
        if len(note) > _MOST_CHARACTERS:
            raise ConfigError(f"The note is over {_MOST_CHARACTERS:,} characters; shorten it")
        with self._source.log(write=True) as execute:
            return verdicts.append(execute, author=_author(author), note=note, **values)


def _check(start: pd.Timestamp, end: pd.Timestamp | None, size: float | None) -> None:
    if end is not None and end <= start:
        raise ConfigError("The end is not after the start; correct one of them")
    if size is not None and not 0 <= size < math.inf:
        raise ConfigError(f"Bad size {size}; give reported over true, such as 0.8")


def _author(given: str | None) -> str:
    try:
        return given or getpass.getuser()
    except (OSError, KeyError):  # a container's user may have no name
        return ""
