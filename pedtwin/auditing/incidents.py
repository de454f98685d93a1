"""Joins the findings that have one cause, and tells each such incident in a sentence or two."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
from scipy.special import bdtrc, pdtrc

from pedtwin._core.text import many
from pedtwin.auditing.table import is_break, stop_of, times_of
from pedtwin.data.days import LocalDays
from pedtwin.faults import Copy, Fault, Gap, Readings, wording

_LEAST_COUNTERS = 3
_LEAST_MONTHS = 3
_CHANCE = 1e-3  # findings that coincide more often than this by chance are not joined
_LONGEST_CUT = 49  # hours that an export may lose at a month's end: two days and a clock change
_FITTED_SLACK, _MOST_SLACK = 24, 72  # hours by which like findings' ends differ
_RECURS_WITHIN = 7 * 24
_BRIEF_GAP = 24  # hours; a shorter gap says nothing of the faults round it
_MOST_STAGES = 4  # that a story spells out

_Unassigned = dict[int, Fault]
"""The faults that are in no incident yet, by their place in the list of all."""


@dataclass(frozen=True)
class _Incident:
    """Findings with one cause.

    Attributes:
        name: What identifies it from one audit to the next. Its id is a hash of this.
        members: Indices into the list of all faults.
    """

    kind: str
    name: tuple[object, ...]
    members: list[int]
    summary: str


def join_incidents(
    faults: Sequence[Fault], readings: Readings
) -> tuple[pd.DataFrame, list[int | None]]:
    """Return the incidents, strongest first, and each fault's incident, or None if it is alone.

    The table has `incident`, `kind`, `start`, `end`, how many `counters` and `findings`, and
    `summary`. The kinds are `copy`, `pair`, `export`, `outage`, `shared` and `failure`.
    """
    unassigned = dict(enumerate(faults))
    incidents = []
    # The more particular causes have the first choice.
    for join in _copies, _pairs, _export_cuts, _simultaneous, _failures:
        for incident in list(join(unassigned, readings)):
            incidents.append(incident)
            for place in incident.members:
                del unassigned[place]
    ids = _ids(incidents)
    links: list[int | None] = [None] * len(faults)
    for number, incident in zip(ids, incidents, strict=True):
        for place in incident.members:
            links[place] = number

    groups = [[faults[place] for place in incident.members] for incident in incidents]
    table = pd.DataFrame(
        {
            "incident": np.array(ids, np.int64),
            "kind": pd.array([incident.kind for incident in incidents], "str"),
            "start": times_of([min(f.start for f in group) for group in groups], readings.days),
            "end": times_of([max(map(stop_of, group)) for group in groups], readings.days),
            "counters": np.array([len(_counters(group)) for group in groups], int),
            "findings": np.array([len(group) for group in groups], int),
            "summary": pd.array([incident.summary for incident in incidents], "str"),
        }
    )
    order = np.argsort([-max(f.strength for f in group) for group in groups], kind="stable")
    return table.iloc[order].reset_index(drop=True), links


def _ids(incidents: list[_Incident]) -> list[int]:
    """Return numbers of at most nine digits, which a spreadsheet shows in full."""
    ids: dict[int, None] = {}
    for incident in incidents:
        digest = hashlib.sha256(repr((incident.kind, *incident.name)).encode()).digest()
        number = int.from_bytes(digest[:8]) % 999_000_000 + 1
        while number in ids:
            number += 1
        ids[number] = None
    return list(ids)


def _copies(unassigned: _Unassigned, readings: Readings) -> Iterator[_Incident]:
    """Join the copies between the same two stretches of time, whichever side each lies on."""
    by_lag = defaultdict(list)
    for place, fault in unassigned.items():
        if isinstance(fault, Copy) and fault.lag:
            earlier = fault.start - max(fault.lag, 0)
            by_lag[abs(fault.lag)].append((earlier, earlier + fault.length, place, fault.lag > 0))
    days = readings.days
    for lag, stretches in by_lag.items():
        for run in _runs(stretches, 0):
            if len(run) < 2:
                continue
            starts, stops, members, is_later = zip(*run, strict=True)
            start, stop = max(_mode(starts), 0), _mode(stops)
            first, second = (
                wording.date(min(row, len(days.times) - 1), days) for row in (start, start + lag)
            )
            length = wording.duration(stop - start)
            counters = many(len(_counters([unassigned[place] for place in members])), "counter")
            if len(set(is_later)) == 2:
                summary = (
                    f"At {counters}, the counts of {length} from {first} appear again from "
                    f"{second}. The counts do not show which is the original, so both are "
                    "estimated until a person says."
                )
            else:
                copy, original = (second, first) if is_later[0] else (first, second)
                summary = f"At {counters}, the counts of {length} from {copy} repeat those from "
                summary += f"{original}."
            yield _Incident("copy", (_hour(start, days), lag), list(members), summary)


def _pairs(unassigned: _Unassigned, readings: Readings) -> Iterator[_Incident]:
    """Join a fault that names another counter with that counter's row for the same hours."""
    by_counter = _by_counter(unassigned)
    joined = set[int]()
    for place, fault in unassigned.items():
        other = getattr(fault, "other", None)
        if other is None or other == fault.counter or place in joined or getattr(fault, "lag", 0):
            continue
        partners = [
            partner
            for partner in by_counter[other]
            if partner not in joined
            and not is_break(unassigned[partner])
            and 2 * fault.shared_rows(unassigned[partner])
            > max(fault.length, unassigned[partner].length)
        ]
        if partners:
            # Its own kind goes before a gap in the same hours.
            partner = min(partners, key=lambda index: unassigned[index].kind != fault.kind)
            joined |= {place, partner}
            names = sorted(str(readings.sensors[counter]) for counter in (fault.counter, other))
            summary = f"{readings.sensors[fault.counter]} {_clause(fault, readings)}."
            yield _Incident(
                "pair", (*names, _hour(fault.start, readings.days)), [place, partner], summary
            )


def _export_cuts(unassigned: _Unassigned, readings: Readings) -> Iterator[_Incident]:
    """Join the short gaps that recur where one month's file ends and the next begins."""
    days = readings.days
    # A publisher cuts its months on the local clock or in UTC.
    months = days.local.month, days.times.tz_convert("UTC").month
    turns = [np.flatnonzero(np.diff(month)) + 1 for month in months]
    edges = np.unique(np.concatenate(turns))
    gaps = {p: f for p, f in unassigned.items() if isinstance(f, Gap) and f.length <= _LONGEST_CUT}
    at_edge = {
        place: gap
        for place, gap in gaps.items()
        if edges.searchsorted(gap.start) < edges.searchsorted(gap.stop, side="right")
    }
    members = []
    for places in _by_counter(gaps).values():
        cuts = [place for place in places if place in at_edge]
        # Gaps often fall on whole days, so one of any length touches a month's edge now and then.
        by_chance = np.mean([gaps[place].length + 24 for place in places]) / (30 * 24)
        if len(cuts) >= _LEAST_MONTHS and bdtrc(len(cuts) - 1, len(places), by_chance) < _CHANCE:
            members += cuts
    if not members:
        return
    # A counter that is too new to show the pattern belongs if it lost the very same hours.
    lost = {(gaps[place].start, gaps[place].stop) for place in members}
    members = [place for place, gap in at_edge.items() if (gap.start, gap.stop) in lost]
    group = [gaps[place] for place in members]
    nearest = {int(abs(turns[0] - gap.stop).argmin()) for gap in group}
    first, last = min(gap.start for gap in group), max(gap.start for gap in group)
    summary = (
        f"The counts break off at the turn of the month, usually for "
        f"{wording.duration(_mode([gap.length for gap in group]))}, as if each month's export "
        f"were cut short. It happened in {many(len(nearest), 'month')} between "
        f"{wording.date(first, days)} and {wording.date(last, days)}, at "
        f"{many(len(_counters(group)), 'counter')}."
    )
    yield _Incident("export", (), members, summary)


def _simultaneous(unassigned: _Unassigned, readings: Readings) -> Iterator[_Incident]:
    """Join like faults that begin and end together at more counters than chance would have."""
    alike = defaultdict(list)
    for place, fault in sorted(unassigned.items(), key=lambda item: item[1].start):
        alike[fault.kind, is_break(fault), not fault.exact and fault.size > 1].append(place)
    for places in alike.values():
        starts = np.array([unassigned[place].start for place in places])
        stops = np.array([stop_of(unassigned[place]) for place in places])
        lengths = np.sort(stops - starts)
        free = np.ones(len(places), bool)
        for first, (start, stop) in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
            least = 0 if unassigned[places[first]].exact else _FITTED_SLACK
            slack = min(max(least, (stop - start) // 10), _MOST_SLACK)
            until = int(starts.searchsorted(start + slack, side="right"))
            if not free[first] or until - first < _LEAST_COUNTERS:
                continue
            near = first + np.flatnonzero(
                free[first:until] & (abs(stops[first:until] - stop) <= slack)
            )
            group = [unassigned[places[index]] for index in near]
            low, high = lengths.searchsorted([stop - start - 2 * slack, stop - start + slack + 1])
            by_chance = (high - low) * (slack + 1) / len(readings.counts)
            counters = len(_counters(group))
            if counters >= _LEAST_COUNTERS and pdtrc(counters - 2, by_chance) < 10 * _CHANCE:
                free[near] = False
                yield _at_once([places[index] for index in near], group, readings)


def _at_once(members: list[int], group: list[Fault], readings: Readings) -> _Incident:
    start = _mode([fault.start for fault in group])
    typical = max((f for f in group if f.start == start), key=lambda fault: fault.strength)
    name = typical.kind, _hour(start, readings.days)
    counters = len(_counters(group))
    if isinstance(typical, Gap):
        summary = f"{counters:,} counters {_clause(typical, readings)}."
        return _Incident("outage", name, members, summary)
    summary = (
        f"{counters:,} counters show the same fault at once. For example, "
        f"{readings.sensors[typical.counter]} {_clause(typical, readings)}."
    )
    return _Incident("shared", name, members, summary)


def _failures(unassigned: _Unassigned, readings: Readings) -> Iterator[_Incident]:
    """Join the stages and repeats of one counter's failure, which follow within days."""
    lanes = defaultdict(list)
    for place, fault in unassigned.items():
        is_brief = isinstance(fault, Gap) and fault.length < _BRIEF_GAP
        lanes[fault.counter, is_brief].append((fault.start, stop_of(fault), place))
    for (counter, _), stretches in lanes.items():
        for run in _runs(stretches, _RECURS_WITHIN):
            if len(run) > 1:
                members = [place for *_, place in run]
                sensor = str(readings.sensors[counter])
                story = _story([unassigned[place] for place in members], readings)
                name = sensor, _hour(run[0][0], readings.days)
                yield _Incident("failure", name, members, f"{sensor} {story}")


def _story(group: list[Fault], readings: Readings) -> str:
    """Tell a counter's faults in their order, with repeats of one kind as one stage."""
    days, stages = readings.days, []
    # A gap within a fault is no later stage of it.
    spans = [fault for fault in group if not isinstance(fault, Gap) and not is_break(fault)]
    group = [
        fault
        for fault in group
        if not (isinstance(fault, Gap) and any(fault.shared_rows(s) == fault.length for s in spans))
    ]
    for _, same in groupby(group, lambda fault: (fault.kind, not fault.exact and fault.size > 1)):
        repeats = list(same)
        longest = max(repeats, key=lambda fault: fault.length)
        if len(repeats) <= 2:
            stages += [(_clause(fault, readings), 1) for fault in repeats]
        else:
            clause = (
                f"failed {len(repeats):,} times from {wording.date(repeats[0].start, days)}, "
                f"for {wording.duration(sum(fault.length for fault in repeats))} in all (at the "
                f"longest it {_clause(longest, readings)})"
            )
            stages.append((clause, len(repeats)))
    if len(stages) > _MOST_STAGES:
        skipped = sum(findings for _, findings in stages[_MOST_STAGES - 2 : -1])
        stages[_MOST_STAGES - 2 : -1] = [(f"had {skipped:,} more faults", skipped)]
    story = ". Then it ".join(clause for clause, _ in stages) + "."
    stop = max(map(stop_of, group))
    if stop < len(days.times) and not is_break(group[-1]):
        story += f" That ended on {wording.date(stop, days)}."
    return story


def _clause(fault: Fault, readings: Readings) -> str:
    """Return a fault's sentence, ready to follow a subject."""
    sentence = fault.describe(readings).removesuffix(".")
    return sentence[:1].lower() + sentence[1:]


def _runs(stretches: list[tuple], within: int) -> list[list[tuple]]:
    """Group tuples that begin with a start and a stop, if no more than `within` rows part them."""
    runs: list[list[tuple]] = []
    reach = -np.inf
    for stretch in sorted(stretches):
        if stretch[0] > reach + within:
            runs.append([])
        runs[-1].append(stretch)
        reach = max(reach, stretch[1])
    return runs


def _by_counter(faults: Mapping[int, Fault]) -> dict[int, list[int]]:
    places = defaultdict(list)
    for place, fault in faults.items():
        places[fault.counter].append(place)
    return places


def _counters(group: Sequence[Fault]) -> set[int]:
    return {fault.counter for fault in group}


def _mode(values: Sequence[int]) -> int:
    """Return the commonest value, which a counter more or less seldom changes."""
    return int(Counter(sorted(values)).most_common(1)[0][0])


def _hour(row: int, days: LocalDays) -> int:
    return int(days.epoch_hour[row])
