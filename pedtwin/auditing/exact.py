"""The findings that the counts show by themselves, to the hour."""

from dataclasses import dataclass, replace

import numpy as np

from pedtwin.auditing import copies, gaps, repeats
from pedtwin.auditing.expectation import expect
from pedtwin.auditing.spikes import spikes
from pedtwin.data.days import LocalDays
from pedtwin.findings.kinds import Finding

_BRIEF_HOURS = 12
_STILL_CAPPED = 48  # hours between the last count at a ceiling and the last row


@dataclass(frozen=True)
class Exact:
    """What was `found`, and [T, N] the counts that remain `usable`, with NaN for the others."""

    found: list[Finding]
    usable: np.ndarray

    def beside(self, likely: list[Finding]) -> list[Finding]:
        """Return the findings, less the brief runs of zeros that one of `likely` accounts for."""
        explained = np.zeros(self.usable.shape, bool)
        for one in likely:
            if one.kind in ("blind", "dropouts"):
                explained[one.rows, one.counter] = True
        return [
            one
            for one in self.found
            if not (_is_brief_outage(one) and explained[one.rows, one.counter].any())
        ]


def exact_findings(counts: np.ndarray, days: LocalDays) -> Exact:
    """Return the gaps, copies, stuck readings, caps and spikes in [T, N] raw `counts`."""
    capped, stuck = repeats.caps(counts), repeats.stuck_readings(counts)
    stuck = [one for one in stuck if not any(_at_ceiling(one, cap) for cap in capped)]
    matches = copies.repeated_stretches(_without(counts, stuck), days)
    # Which of two equal stretches is true is not known yet.
    doubtful = [*capped, *stuck, *matches, *map(copies.original_of, matches)]
    trusted = np.where(gaps.long_zero_runs(counts), np.nan, _without(counts, doubtful))
    expected = days.unfold(expect(days.fold(trusted)).counts)

    dead = gaps.dead_hours(counts, np.where(gaps.usually_empty(trusted, days), 0, expected))
    found = [_still_capped(one, len(counts)) for one in capped] + stuck
    found += copies.copies(matches, counts, expected)
    found += spikes(_without(counts, found), dead, expected)
    found += gaps.gaps(counts, dead, days)
    # Zeros in the same hours of each day are one fault, which the daily signs must see.
    recurring = _recurring([one for one in found if _is_brief_outage(one)])
    return Exact(found, _without(counts, [one for one in found if one not in recurring]))


def _recurring(outages: list[Finding]) -> set[Finding]:
    """Return those of `outages`, in order of counter and time, that come three in a week."""
    threes = zip(outages, outages[1:], outages[2:], strict=False)
    close = (t for t in threes if t[0].counter == t[2].counter and t[2].start - t[0].start <= 168)
    return {one for three in close for one in three}


def _without(counts: np.ndarray, found: list[Finding]) -> np.ndarray:
    counts = counts.copy()
    for one in found:
        counts[one.rows, one.counter] = np.nan
    return counts


def _at_ceiling(stuck: Finding, cap: Finding) -> bool:
    same = (stuck.counter, stuck.reading) == (cap.counter, cap.reading)
    return same and stuck.shared_rows(cap) > 0


def _still_capped(cap: Finding, rows: int) -> Finding:
    return replace(cap, stop=rows) if rows - cap.stop < _STILL_CAPPED else cap


def _is_brief_outage(one: Finding) -> bool:
    return one.kind == "gap" and one.size == 0 and one.length <= _BRIEF_HOURS
