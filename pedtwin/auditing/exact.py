"""The audit's first stage: the faults that the counts show by themselves, to the hour."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pedtwin._core.clock import WEEK_HOURS
from pedtwin.auditing import gaps
from pedtwin.auditing.bad_values import caps, spikes, stuck_readings
from pedtwin.auditing.copies import original_of, repeated_stretches
from pedtwin.auditing.daily_faults import DailyTotals, in_whole_days
from pedtwin.auditing.estimates import estimates, is_by_product
from pedtwin.auditing.inference import rough_expectation
from pedtwin.auditing.near_copies import near_copies
from pedtwin.auditing.originals import copies_among
from pedtwin.faults import Blind, Cap, Dropouts, Fault, Gap, Readings, Stuck

_BRIEF_HOURS = 12  # an outage no longer than this may be one day's part of a longer fault
_NO_CAP = 1.2  # times the expected count
_DAY = 24  # hours


@dataclass(frozen=True)
class Exact:
    """What the first stage leaves for the others.

    Attributes:
        found: The faults, by counter and time. Those of one counter do not overlap.
        usable: [T, N] the counts, with NaN in the faults' hours. Brief outages that recur keep
            their zeros, so that a later stage can see them as one fault.
    """

    found: list[Fault]
    usable: np.ndarray

    def beside(self, likely: Sequence[Fault]) -> list[Fault]:
        """Return the faults, less the brief runs of zeros that one of `likely` accounts for."""
        explaining = _by_counter(fault for fault in likely if isinstance(fault, Blind | Dropouts))
        return [
            fault
            for fault in self.found
            if not (
                _is_brief_outage(fault) and any(map(fault.shared_rows, explaining[fault.counter]))
            )
        ]


def exact_findings(readings: Readings, marked: Sequence[Fault] = ()) -> Exact:
    """Find the strays, gaps, copies, estimates, stuck readings, caps and spikes in raw `readings`.

    Args:
        readings: The counts as they were published, with their runs of zeros.
        marked: What the publisher says was not measured.
    """
    days = readings.days
    before_start = gaps.strays(readings.counts, days)
    counts = _without(readings.counts, before_start) if before_start else readings.counts
    daily = readings.daily
    hourly = counts if daily is None else np.where(daily, np.nan, counts)
    hourly = _without(hourly, marked) if marked else hourly
    capped = caps(hourly)
    stuck = stuck_readings(hourly)
    stuck = [run for run in stuck if not any(_at_ceiling(run, cap) for cap in capped)]

    # One working copy loses the hours of each fault in turn, so that none is found twice.
    trusted = _without(hourly, stuck)
    matches = repeated_stretches(trusted, days)
    _blank(trusted, capped)
    estimated = estimates(trusted, matches, days)
    matches = [match for match in matches if not is_by_product(match, estimated)]
    if daily is not None:
        by_day = DailyTotals(counts, daily, days)
        stuck, matches = stuck + by_day.stuck(), matches + by_day.matches()
        np.copyto(trusted, _without(counts, stuck), where=daily)
    # Which of two equal stretches is true is not known yet.
    _blank(trusted, [*marked, *estimated, *matches, *map(original_of, matches)])
    trusted[gaps.long_zero_runs(counts)] = np.nan
    expected = rough_expectation(trusted, days)
    # A ceiling takes counts away. One that is far above the expected counts is something else.
    capped = [
        cap for cap in capped if not cap.measure(readings, expected[:, cap.counter]) > _NO_CAP
    ]

    dead = gaps.dead_hours(counts, expected, gaps.usually_empty(trusted, days))
    if daily is not None:
        trusted[daily] = np.nan
    matches += near_copies(trusted, expected, days)
    del trusted
    made_up: list[Fault] = [*stuck, *copies_among(matches, counts, expected), *estimated]
    spiked = spikes(_without(hourly, [*capped, *made_up]), dead, expected)
    if daily is not None:
        made_up = in_whole_days(made_up, daily, days)
        spiked += by_day.spikes(dead, expected)
    certain = [fault for fault in made_up if fault.is_certain]
    uncertain = [fault for fault in made_up if not fault.is_certain]
    outages = gaps.gaps(counts, dead, days)
    # A copy or a stuck reading takes in a missing hour, but not a missing day.
    lasting = [outage for outage in outages if outage.length >= _DAY]
    found = _without_overlaps(
        [*before_start, *lasting, *marked, *certain, *spiked, *outages, *uncertain, *capped],
        readings,
    )
    recurring = _recurring([fault for fault in found if _is_brief_outage(fault)])
    return Exact(found, _without(counts, (fault for fault in found if fault not in recurring)))


def _without_overlaps(faults: list[Fault], readings: Readings) -> list[Fault]:
    """Cut `faults` so that each hour belongs to the first that claims it, and put them in order."""
    pieces = []
    for _, claims in sorted(_by_counter(faults).items()):
        free = np.ones(len(readings.counts), bool)
        for fault in claims:
            pieces += [part for part in fault.parts_within(free) if part.touched(readings).any()]
            free[fault.rows] = False
    return sorted(pieces, key=lambda fault: (fault.counter, fault.start))


def _by_counter(faults: Iterable[Fault]) -> dict[int, list[Fault]]:
    grouped = defaultdict(list)
    for fault in faults:
        grouped[fault.counter].append(fault)
    return grouped


def _recurring(outages: list[Fault]) -> set[Fault]:
    """Return those of `outages`, in order of counter and time, that come three in a week."""
    recurring = set()
    for first, second, third in zip(outages, outages[1:], outages[2:], strict=False):
        if first.counter == third.counter and third.start - first.start <= WEEK_HOURS:
            recurring |= {first, second, third}
    return recurring


def _without(counts: np.ndarray, faults: Iterable[Fault]) -> np.ndarray:
    """Return a copy of [T, N] `counts`, with NaN in the rows of `faults`."""
    counts = counts.copy()
    _blank(counts, faults)
    return counts


def _blank(counts: np.ndarray, faults: Iterable[Fault]) -> None:
    for fault in faults:
        counts[fault.rows, fault.counter] = np.nan


def _at_ceiling(stuck: Stuck, cap: Cap) -> bool:
    same = (stuck.counter, stuck.reading) == (cap.counter, cap.reading)
    return same and stuck.shared_rows(cap) > 0


def _is_brief_outage(fault: Fault) -> bool:
    return isinstance(fault, Gap) and fault.size == 0 and fault.length <= _BRIEF_HOURS
