"""The findings of a monitor or an audit, and the verdicts that people give on them."""

import getpass
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin.auditing import verdicts
from pedtwin.auditing.table import fault_of, is_break
from pedtwin.data import clock
from pedtwin.errors import ConfigError, suggest
from pedtwin.faults import KINDS, Copy
from pedtwin.review.originals import Stretch, sides_of, stretches_of
from pedtwin.review.sources import AuditFiles, MonitorState, Source

Moment = str | datetime | None

_BEFORE, _AFTER = pd.Timedelta(days=21), pd.Timedelta(days=14)
_BEFORE_A_BREAK = pd.Timedelta(days=365)  # so that the old level shows in every season
_NEVER = pd.Timestamp("2200", tz="UTC")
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
        found, incident = (["found"], []) if self._source.is_live else ([], ["incident"])
        return table[[*verdicts.COLUMNS, *found, "verdict", "note", *incident]]

    @property
    def incidents(self) -> pd.DataFrame:
        """The columns of an audit's `incidents.csv`, by `incident`. A monitor has none."""
        return self._source.incidents().set_index("incident")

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
        """Return the hours round a finding: `count`, `expected`, and each neighbour's count.

        In the finding's own hours, `expected` is what its size was measured against.
        """
        one, counters = self._finding(finding), self._source.overview().counters
        if one["sensor"] not in counters:
            raise ConfigError(f"The counts no longer have the counter '{one['sensor']}'")
        end = _NEVER if pd.isna(one["end"]) else one["end"]
        before = _BEFORE_A_BREAK if is_break(fault_of(one.to_dict())) else _BEFORE
        span = one["start"] - before, end + _AFTER
        table = self._source.hours(one["sensor"], *span)
        start, stop = (int((table.index < edge).sum()) for edge in (one["start"], end))
        fault = fault_of(one.to_dict(), start=start, stop=stop)
        expected = table["expected"].to_numpy(copy=True)
        with np.errstate(divide="ignore", invalid="ignore"):  # a person may give a size of 0
            expected[fault.rows] = fault.expected_in(expected)
        table["expected"] = np.where(np.isfinite(expected), expected, np.nan)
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
        first, last = self._moment(start, "start"), self._moment(end, "end")
        _check(first or one["start"], last or one["end"], size)
        corrections = {"start": first, "end": last, "size": size and float(size)}
        return self._append(author, note, {"verdict": verdict} | _about(one) | corrections)[0]

    def keep_original(
        self, incident: int, start: str | datetime, *, author: str | None = None
    ) -> list[int]:
        """Say which stretch of a copied incident is the original, and return the verdicts' ids.

        Its counts then stand, and those of the other stretch are estimated.

        Args:
            start: When the original begins, or any other moment in it.
        """
        findings = self._source.findings()
        if incident not in self.incidents.index:
            raise ConfigError(f"There is no incident {incident}; load the incidents again")
        if not (stretches := self._stretches(incident, findings)):
            raise ConfigError(
                f"Incident {incident} is no copy of other hours; rule on its findings"
            )
        moment, sides = self._moment(start, "start"), sides_of(stretches)
        holding = [
            at for at, (first, last) in enumerate(sides) if moment and first <= moment < last
        ]
        zone = self._source.overview().timezone
        firsts = [f"{first.tz_convert(zone):%Y-%m-%dT%H:%M}" for first, _ in sides]
        if not holding:
            raise ConfigError(f"{start} is in neither stretch; give {' or '.join(firsts)}")
        rows: list[dict[str, object]] = []
        for stretch in stretches:
            verdict = "nothing" if stretch.is_later == holding[-1] else "fault"
            if stretch.finding is not None:
                about = _about(findings.loc[[stretch.finding]].iloc[0])
                rows.append({"verdict": verdict} | about)
            elif verdict == "fault":
                about = {"sensor": stretch.sensor, "kind": Copy.kind, "verdict": verdict}
                rows.append(about | {"seen_start": stretch.start, "seen_end": stretch.end})
        note = f"The original begins at {firsts[holding[-1]].replace('T', ' ')}"
        return self._append(author, note, *rows)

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
        about = {"verdict": "fault", "sensor": str(sensor), "kind": kind}
        return self._append(author, note, about | seen)[0]

    def undo(self, verdict: int | Sequence[int], *, author: str | None = None) -> int:
        """Take a verdict back, so that any earlier one on its finding stands again.

        Several, such as those of `keep_original`, are taken back together or not at all.
        """
        numbers = list(dict.fromkeys(verdict)) if isinstance(verdict, Sequence) else [verdict]
        if not numbers:
            raise ConfigError("There is no verdict to take back; give its id")
        signature = {"author": _author(author), "time": pd.Timestamp.now("UTC")}
        with self._source.log(write=True) as execute:
            log = verdicts.read(execute)
            for number in numbers:
                if number not in log.index[log["stands"]]:
                    raise ConfigError(f"No verdict {number} stands; see the audit trail")
                about = {name: log[name][number] for name in ("sensor", "kind")}
                last = verdicts.append(
                    execute, undoes=int(number), finding=None, **about, **signature
                )
        return last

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

    def _stretches(self, incident: int, findings: pd.DataFrame) -> list[Stretch]:
        members = findings[findings["incident"] == incident]
        end = _NEVER
        if len(lasting := members[members["end"].isna()]):
            hours = self._source.hours(lasting["sensor"].iloc[0], lasting["start"].iloc[0], _NEVER)
            end = hours.index[-1] + clock.HOUR
        return stretches_of(incident, findings, end)

    def _append(self, author: str | None, note: str, *rows: Mapping[str, object]) -> list[int]:
        """Store verdicts in one transaction, and return their ids."""
        if len(note) > _MOST_CHARACTERS:
            raise ConfigError(f"The note is over {_MOST_CHARACTERS:,} characters; shorten it")
        signature = {"author": _author(author), "time": pd.Timestamp.now("UTC"), "note": note}
        with self._source.log(write=True) as execute:
            return [verdicts.append(execute, **signature, **row) for row in rows]


def _about(finding: pd.Series) -> dict[str, object]:
    """Return the columns of the log that keep a finding as it stood."""
    seen = {f"seen_{name}": finding[name] for name in ("start", "end", "size")}
    number = int(str(finding.name))
    return {"finding": number, "sensor": finding["sensor"], "kind": finding["kind"], **seen}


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
