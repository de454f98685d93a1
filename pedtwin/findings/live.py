"""Keeps findings as the days close: opens each once, revises it, and closes it when it is over."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from pedtwin._core.robust import filled
from pedtwin.auditing.copies import original_of
from pedtwin.auditing.exact import exact_findings
from pedtwin.auditing.features import DIPS, LEVEL
from pedtwin.auditing.inference import rough_expectation
from pedtwin.data.days import LocalDays
from pedtwin.faults import Cap, Copy, Fault, Gap, Readings, Stuck
from pedtwin.findings import joining
from pedtwin.findings.budget import next_bars
from pedtwin.findings.causal import ONSET_DAYS, DailyTests, Day
from pedtwin.findings.diagnosis import CounterHours, Onset, diagnose

# Until then a fault is judged against the weeks before it. Later those slip away, so it is divided
# out, and its end shows as a step of its own.
_LASTING = 24 * 28
_LEAST_SIZE = 0.02
_MARGIN = 12  # hours before a fault, which vouch for nothing either
_ECHO = 72  # hours from an end of a known finding, within which a change is that finding's
_ROUNDS = 8  # a day. Each opens the strongest, so that it frames no neighbour in the next.
_COUNTERS_APART = 50  # for each finding that one round may open
_LEAST_RIGHT_DAYS, _LEAST_DAYS_WITHOUT_DIPS = 2, 4
_RIGHT_AGAIN = 8.0  # the log-likelihood ratio that closes a finding, were the days independent


@dataclass
class Tracked:
    """A finding in the rows of today's window, before which it may have begun.

    Attributes:
        sign: The daily sign that showed it.
        number: Its id, or None if it is new. Negative if a person entered it; it then stays as is.
        verdict: A person's, if any.
        raised: The row at which it was first found.
    """

    finding: Fault
    sign: int = LEVEL
    number: int | None = None
    verdict: str | None = None
    raised: int = 0


class ClosingDay:
    """Judges the last of some local days, and brings `known` up to date in place.

    Args:
        counts: [T, N] raw, over the days that `DailyTests` takes.
        holiday: [D] those days' public holidays.
        known: The findings that are open, or ended within the window.
        bars: [N] the strength that makes a finding at each counter.
        earliest: The row before which a finding that has ended is no news.

    Attributes:
        expected: [T, N] what an honest counter would have read; NaN if it has too short a history.
    """

    def __init__(
        self,
        tests: DailyTests,
        counts: np.ndarray,
        days: LocalDays,
        holiday: np.ndarray,
        known: list[Tracked],
        bars: np.ndarray,
        earliest: int,
    ) -> None:
        self.tests, self.days, self.holiday, self.known = tests, days, holiday, known
        self.bars, self.rows, self.today = bars, len(counts), days.row(len(holiday) - 1)
        self.by_counter: dict[int, list[Tracked]] = defaultdict(list)
        for each in known:
            self.by_counter[each.finding.counter].append(each)
        self.opened, self.judged = np.zeros((2, counts.shape[1]), bool)
        self.expected = np.full(counts.shape, np.nan, np.float32)

        readings = Readings(counts, days, range(counts.shape[1]))
        exact = exact_findings(
            readings, lambda trusted: rough_expectation(trusted, days), from_start=False
        )
        self.usable = exact.usable
        revised = self._follow_exact(exact.found, max(earliest, self.rows - 24 * ONSET_DAYS))
        if day := self._follow_likely():
            self.judged[day.judged] = True
            cells = np.full((len(days.dates), 24, len(day.judged)), np.nan, np.float32)
            cells[: len(holiday)] = day.fit.counts
            self.expected[:, day.judged] = days.unfold(cells)
        for each in revised:
            if each.finding.start >= 0:
                size = each.finding.measure(readings, self.expected[:, each.finding.counter])
                each.finding = replace(each.finding, size=size)

    def next_bars(self, load: float) -> np.ndarray:
        return next_bars(self.bars, self.opened, self.judged, load)

    def _is_open(self, each: Tracked) -> bool:
        return each.finding.stop >= self.rows

    def _is_ours(self, each: Tracked) -> bool:
        return (each.number or 0) >= 0

    def _add(self, each: Tracked) -> None:
        self.known.append(each)
        self.by_counter[each.finding.counter].append(each)

    def _follow_exact(self, found: list[Fault], earliest: int) -> list[Tracked]:
        """Return the findings that the counts alone have opened or revised."""
        revised = []
        # What arrived first cannot be the copy.
        later = (
            original_of(one) if isinstance(one, Copy) and one.lag < 0 else one for one in found
        )
        distinct = {(one.start, one.counter, one.kind): one for one in later}
        for _, one in sorted(distinct.items()):
            alike = [
                each
                for each in self.by_counter[one.counter]
                if _is_same_kind(each.finding, one)
                and each.finding.shared_rows(one)
                and one.start < self.today
            ]
            if not alike and one.stop > earliest:
                self._add(each := Tracked(one))
                self.opened[one.counter] |= not isinstance(one, Gap)
                revised.append(each)
            elif alike and (self._is_open(each := alike[-1]) or one.stop > each.finding.stop):
                old = each.finding
                start, strength = min(old.start, one.start), max(old.strength, one.strength)
                size = one.size if start >= 0 else old.size
                each.finding = replace(one, start=start, strength=strength, size=size)
                revised.append(each)
        refound = set(map(id, revised))
        for each in (each for each in self.known if each.finding.exact):
            one = each.finding
            sound = np.flatnonzero(~np.isnan(self.usable[self.today :, one.counter]))
            if (
                self._is_open(each)
                and self._is_ours(each)
                and id(each) not in refound
                and len(sound)
            ):
                each.finding = one = replace(one, stop=self.today + int(sound[0]))
            if not isinstance(one, Gap):
                self.usable[max(one.start, 0) : max(one.stop, 0), one.counter] = np.nan
        return revised

    def _follow_likely(self) -> Day | None:
        day = self._judge()
        young = [each for each in self.known if self._is_young(each)]
        for each in filter(self._is_ours, young) if day else ():
            assert day
            self._revise(each, day)
        if not all(map(self._is_open, young)):
            day = self._judge()
        tried = {each.finding.counter for each in young}
        for _ in range(_ROUNDS):
            if not day or not self._open_strongest(day, tried):
                break
            day = self._judge()
        return day

    def _is_young(self, each: Tracked) -> bool:
        one = each.finding
        likely = not one.exact and each.verdict != "change"
        return likely and self._is_open(each) and one.length <= _LASTING

    def _judge(self) -> Day | None:
        """Run the tests on the counts as they would be without the known findings."""
        counts, hidden = self.usable.copy(), np.zeros(self.usable.shape, np.float32)
        for each in self.known:
            one = each.finding
            start, stop = max(one.start, 0), max(one.stop, 0)
            if one.exact:
                continue
            if self._is_young(each):
                hidden[max(start - _MARGIN, 0) :, one.counter] = 1
            elif self._is_open(each) and each.verdict in ("change", "nothing"):
                self._impose(one, counts)
            elif one.length > _LASTING:
                self._take_out(one, counts)
            else:
                counts[start:stop, one.counter] = np.nan
        self.counts, hidden = (self.days.fold(x)[: len(self.holiday)] for x in (counts, hidden))
        return self.tests(self.counts, self.holiday, hidden > 0)

    def _impose(self, fault: Fault, counts: np.ndarray) -> None:
        """Put a fault on the rows of [T, N] `counts` before it, so that it is the usual state."""
        before = replace(fault, start=0, stop=max(fault.start, 0))
        faulty = before.apply(Readings(counts, self.days, ()))
        counts[before.rows, fault.counter] = filled(faulty, counts[before.rows, fault.counter])

    def _take_out(self, fault: Fault, counts: np.ndarray) -> None:
        """Undo a fault in [T, N] `counts`. No hour is left out, or its end would never show."""
        inside = replace(fault, start=max(fault.start, 0), stop=max(fault.stop, 0))
        size = max(fault.size, _LEAST_SIZE)
        true = inside.undo(Readings(counts, self.days, ()))
        counts[inside.rows, fault.counter] = filled(true, counts[inside.rows, fault.counter] / size)

    def _open_strongest(self, day: Day, tried: set[int]) -> bool:
        """Diagnose the counters above their bars that are not yet `tried`. Say if any had news."""
        over, room = (
            day.strengths(len(self.bars)) / self.bars,
            1 + len(self.bars) // _COUNTERS_APART,
        )
        opened = 0
        for counter in np.argsort(-over, kind="stable")[: int((over > 1).sum())].tolist():
            if counter not in tried and opened < room:
                tried.add(counter)
                change = self._likeliest(day, counter)
                one = self._diagnose(change, day)
                opened += bool(one and self._take(one, change.sign, day))
        return opened > 0

    def _take(self, one: Fault, sign: int, day: Day) -> bool:
        """Let a new change end a finding, reopen one or open its own, unless it is an echo."""
        own = [each for each in self.by_counter[one.counter] if not each.finding.exact]
        cells = np.full((len(self.days.dates), 24, 1), np.nan, np.float32)
        cells[: len(self.holiday), :, 0] = day.fit.usual[
            ..., np.searchsorted(day.judged, one.counter)
        ]
        usual = Readings(self.days.unfold(cells), self.days, ())
        for each in filter(self._is_ours, reversed(own)):
            old = each.finding
            if self._is_open(each):
                later = one.start > old.start + _ECHO and each.verdict in (None, "fault")
                if later and joining.undoes(one, old, usual):
                    each.finding = old.until(one.start, lasts=False)
                    return True
            elif each.verdict is None and joining.continues(one, old, usual):
                each.finding = old.until(self.rows, lasts=True)
                return True
        for old in (each.finding for each in own):
            # The hours of a short fault are left out, so only a long one's end can echo.
            ends = (old.start, old.stop) if old.length > _LASTING else (old.start,)
            if any(abs(one.start - end) <= _ECHO and end < self.rows for end in ends):
                return False
        self._add(Tracked(one, sign))
        self.opened[one.counter] = True
        return True

    def _revise(self, each: Tracked, day: Day) -> None:
        old = each.finding
        if old.counter not in day.judged:
            return
        first = int(self.days.day[old.start])
        # A fault that began in the evening hardly shows in that day.
        first += int(self.days.hour[old.start] >= 18)
        change = Onset(old.counter, each.sign, first, None, old.strength)
        latest = self._likeliest(day, old.counter)
        seen = self.days.row(latest.start + 1) < each.raised  # or else it is another change
        if seen and latest.strength > old.strength and abs(latest.start - first) <= _ECHO // 24:
            change = latest
        values = day.values[change.start :, np.searchsorted(day.judged, old.counter), change.sign]
        least = _LEAST_DAYS_WITHOUT_DIPS if change.sign == DIPS else _LEAST_RIGHT_DAYS
        if (right := _right_again(values, least)) is not None:
            change = replace(change, stop=change.start + right)
        one = self._diagnose(change, day)
        if one and one.start < each.raised:
            each.finding, each.sign = (
                replace(one, strength=max(one.strength, old.strength)),
                change.sign,
            )
        if change.stop is not None:
            stop = one.stop if one and one.stop < self.rows else self.days.row(change.stop)
            each.finding = each.finding.until(stop, lasts=False)

    def _likeliest(self, day: Day, counter: int) -> Onset:
        column = np.searchsorted(day.judged, counter)
        gain = day.gain[:, column]
        onset, sign = map(int, np.unravel_index(gain.argmax(), gain.shape))
        start = len(self.holiday) - ONSET_DAYS + onset
        return Onset(counter, sign, start, None, float(np.sqrt(gain.max())))

    def _diagnose(self, change: Onset, day: Day) -> Fault | None:
        column = np.searchsorted(day.judged, change.counter)
        fitted = (part[..., column] for part in (day.fit.counts, day.fit.usual, day.weight))
        hours = CounterHours(self.counts[..., change.counter], *fitted)
        return diagnose(change, hours, len(day.judged) - 1, self.days)


def _is_same_kind(old: Fault, new: Fault) -> bool:
    """On its first day, a cap looks like a stuck reading."""
    at_ceiling = isinstance(old, Stuck) and isinstance(new, Cap) and old.reading == new.reading
    return old.kind == new.kind or at_ceiling


def _right_again(values: np.ndarray, least: int) -> int | None:
    """Return the day of a fault's [D] signs from which they are usual again, if there is one."""
    seen, best, found = np.flatnonzero(~np.isnan(values)), _RIGHT_AGAIN, None
    for days in range(1, len(seen) - least + 1):
        size, since = np.median(values[seen[:days]]), values[seen[days:]]
        # Clipped, so that one crowded day does not pass for a recovery.
        gain = (size * (size / 2 - since)).clip(max=size**2 / 2)
        if (gain[-least:] > 0).all() and gain.sum() > best:
            best, found = gain.sum(), int(seen[days - 1]) + 1
    return found
