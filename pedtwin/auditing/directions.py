"""Finds dead, stuck, mirrored and reversed directions, and bursts in one of them.

People who go one way come back, so the split between a site's directions is very steady, whatever
the weather or the season does to the total. Each hour gives a log likelihood ratio of a kind of
fault against that usual split, and `best_spells` finds the hours in which the fault holds.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pedtwin._core.robust import filled, ratio, runs, sum_ratio, z_score
from pedtwin.auditing.segments import best_spells, snapped
from pedtwin.auditing.split import NEARBY_HOURS, SLOTS, Split, slot_means, slot_shares
from pedtwin.faults import Burst, Direction, Fault, Mirrored, Readings, Reversed
from pedtwin.faults.directions import ChannelFault

SPELL_COST = 20.0
"""Nats of evidence that a spell needs. Chance gives that once in 500 million hours."""

HOUR_EVIDENCE = 8.0
"""The most nats from one hour. A crowd can do anything for an hour or two, so it takes three."""

TRICKLE_EVIDENCE = 1.0
"""The most nats from an hour that is low but not zero. Lopsided nights are common; days are not."""

MIDNIGHT_SLACK = 3.0
"""Nats, about log 23. Files go by days, so midnight is as likely an end as all other hours."""

TRICKLE = 0.08
"""The share of its traffic that a dead channel is taken to count. Under 0.3 is nearer to it."""

ONE_WAY = 0.05
"""A channel with less of the traffic when sound is the wrong way up a one-way street."""

NORMAL_HOURS = 4 * 168
"""What a counter did for so long, or for a quarter of its record, may be its normal."""

OUTAGE_HOURS = 168
"""A fault runs on through a shorter time without readings."""

REVERSED_HOURS = 72
"""A shorter reversal of the tide is a holiday or an event."""

BURST_FACTOR = 4.0
"""A burst is so many times what the other direction, the hours beside it and its hour suggest."""

BURST_STRENGTH = 8.0
"""A burst's least z-score. At a quiet counter it takes some 25 people, more than a group."""

CROWD_HOURS = 6
"""A crowd comes back within so many hours, and a burst does not."""

MAX_STRENGTH = 40.0
"""Beyond this z-score, more hours of the same add nothing to what a person should do."""


@dataclass(frozen=True)
class _Channels:
    """The H hours in which a counter's channels can be read. Spells are found among these alone.

    Attributes:
        counter: Its column.
        rows: [H] their rows among all the readings.
        counts: [H, C] with 0 for a channel that sent nothing.
        installed: [H, C] whether the channel has ever sent a reading by then.
        slot: [H] the hour of the day, plus 24 at the weekend.
        day: [H] the local day.
    """

    counter: int
    rows: np.ndarray
    counts: np.ndarray
    installed: np.ndarray
    slot: np.ndarray
    day: np.ndarray

    def sides(self, channel: int) -> tuple[np.ndarray, np.ndarray]:
        """Return [H] the counts of `channel`, and [H] those of the rest."""
        part = self.counts[:, channel]
        return part, self.counts @ np.ones(self.counts.shape[1]) - part

    def marked(self, faults: list[Fault]) -> np.ndarray:
        """Mark [H] the hours of `faults`."""
        hours = np.zeros(len(self.rows), bool)
        for fault in faults:
            hours[fault.rows] = True
        return hours

    def holds_normal(self, hours: np.ndarray) -> bool:
        """Tell whether [H] the marked hours are enough to say what is normal."""
        return bool(hours.sum() >= min(NORMAL_HOURS, len(hours) / 4))

    def spells(self, evidence: np.ndarray) -> list[tuple[int, int]]:
        """Return the spells for which [H] `evidence` speaks."""
        midnights = np.flatnonzero(np.diff(self.day, prepend=-1, append=-1))
        within = np.zeros(len(evidence), bool)
        for spell in best_spells(evidence, SPELL_COST):
            within[slice(*snapped(spell, evidence, midnights, MIDNIGHT_SLACK))] = True
        return [(start, stop) for start, stop in runs(within).tolist()]


def direction_faults(readings: Readings, usable: np.ndarray) -> list[Fault]:
    """Return the faults that the counters' channels show. Those of one counter do not overlap.

    Args:
        readings: The raw counts, with the channels of the counters that have them.
        usable: [T, N] the counts, with NaN where one is missing or is known to be false.

    A fault may span hours with no reading, and hours with no total in which a channel lives.
    """
    found: list[Fault] = []
    days = readings.days
    for counter, channels in sorted(readings.channels.items()):
        sent = ~np.isnan(channels)
        false = np.isnan(usable[:, counter]) & ~np.isnan(readings.counts[:, counter])
        rows = np.flatnonzero(sent.any(axis=1) & ~false)
        counts = filled(channels[rows]).astype(float)
        if np.count_nonzero(counts.any(axis=0)) < 2:
            continue
        installed = np.maximum.accumulate(sent[rows], axis=0)
        record = _Channels(counter, rows, counts, installed, days.day_slot[rows], days.day[rows])
        for fault in _faults_of(record):
            found += [_placed(piece, record, readings) for piece in _between_outages(fault, rows)]
    # Two counters do not fail in the same hour: a crowd has passed them both.
    bursts = Counter(fault.start for fault in found if isinstance(fault, Burst))
    return [fault for fault in found if not (isinstance(fault, Burst) and bursts[fault.start] > 1)]


def _faults_of(record: _Channels) -> list[Fault]:
    """Return one counter's faults in order, with `start` and `stop` among the record's hours."""
    is_two_way = record.counts.shape[1] == 2
    # Repeats need no normal, so they come first and are kept out of it.
    found = _without_overlaps(list(_stuck(record)), [], record)
    if is_two_way:
        found += _without_overlaps(list(_mirrored(record)), found, record)
    if not record.holds_normal(~record.marked(found)):
        return []
    found += _dead(record, ~record.marked(found))
    sound = ~record.marked(found)
    if not sound.any():
        return []
    reversals = list(_reversed(record, sound)) if is_two_way else []
    flipped = record.marked(reversals)
    found += _without_overlaps(list(_bursts(record, sound, flipped)), found, record)
    sound = ~record.marked(found)
    found = [_with_shares(fault, record, sound, flipped) for fault in found]
    return sorted(
        found + _without_overlaps(reversals, found, record), key=lambda fault: fault.start
    )


def _without_overlaps(faults: list[Fault], earlier: list[Fault], record: _Channels) -> list[Fault]:
    """Cut `faults` to the hours that neither an `earlier` one nor one another have taken."""
    free = ~record.marked(earlier)
    kept = []
    for fault in faults:
        kept += fault.parts_within(free)
        free[fault.rows] = False
    return kept


def _strength(evidence: np.ndarray) -> float:
    """Return the z-score that has the log likelihood ratio of all of [H] `evidence`."""
    return min(z_score(max(evidence.sum(), 0)), MAX_STRENGTH)


def _stuck(record: _Channels) -> Iterator[Fault]:
    for channel in range(record.counts.shape[1]):
        part, rest = record.sides(channel)
        repeats = runs((part[1:] == part[:-1]) & (part[1:] > 0))
        # No Poisson count is likelier to repeat than one whose mean it is.
        nats = np.diff(repeats)[:, 0] * 0.5 * np.log(2 * np.pi * part[repeats[:, 0]])
        for run in np.flatnonzero(nats >= SPELL_COST):
            start, stop = int(repeats[run, 0]), int(repeats[run, 1]) + 1
            if np.ptp(rest[start:stop]) > 0:  # or else the whole counter is stuck
                strength = _strength(nats[run])
                reading = float(part[start])
                yield Direction(
                    record.counter, start, stop, strength, lost=(channel,), reading=reading
                )


def _mirrored(record: _Channels) -> Iterator[Fault]:
    first, second = record.counts.T
    # No split is likelier to give a tie than an even one.
    evidence = np.where(first == second, 0.5 * np.log(np.maximum(np.pi * first, 1)), -HOUR_EVIDENCE)
    for start, stop in record.spells(evidence):
        yield Mirrored(record.counter, start, stop, _strength(evidence[start:stop]))


def _dead(record: _Channels, readable: np.ndarray) -> list[Fault]:
    """Return a fault for each spell in which the same channels are dead."""
    width = record.counts.shape[1]
    evidence = np.stack([_death_evidence(record, channel, readable) for channel in range(width)], 1)
    dead = np.zeros(evidence.shape, bool)
    for channel in range(width):
        for start, stop in record.spells(evidence[:, channel]):
            dead[start:stop, channel] = readable[start:stop]
    if not dead.any():
        return []
    changes = np.flatnonzero(np.diff(dead, axis=0, prepend=False, append=False).any(axis=1))
    found: list[Fault] = []
    for start, stop in pairwise(changes.tolist()):
        lost = tuple(np.flatnonzero(dead[start]).tolist())
        if 0 < len(lost) < width:
            strength = _strength(evidence[start:stop, lost])
            found.append(Direction(record.counter, start, stop, strength, lost=lost))
    return found


def _death_evidence(record: _Channels, channel: int, readable: np.ndarray) -> np.ndarray:
    """Return [H] the evidence that `channel` is dead. `readable` [H] marks the hours to judge."""
    part, rest = record.sides(channel)
    readable = readable & record.installed[:, channel]
    width = record.counts.shape[1]

    def against(split: Split, part: np.ndarray, rest: np.ndarray) -> np.ndarray:
        # A channel has not died because the others have soared.
        rest = np.minimum(rest, (2 * split.volume * (1 - split.share) + 1)[record.slot])
        dead = TRICKLE * split.share / (TRICKLE * split.share + 1 - split.share)
        nats = split.evidence(part, rest, record.slot, dead)
        return readable * nats.clip(
            -HOUR_EVIDENCE / 2, np.where(part, TRICKLE_EVIDENCE, HOUR_EVIDENCE)
        )

    # A channel may be dead for most of its record. So the normal is not what is most common, but
    # what is left when the spells that are far from an even split are set aside.
    even = Split(np.full(SLOTS, 1 / width), np.full(SLOTS, np.inf), 0.0)
    rest_of_even = replace(even, share=1 - even.share)
    sound = readable.copy()
    for split, low, high in ((even, part, rest), (rest_of_even, rest, part)):
        lopsided = np.zeros(len(part), bool)
        for start, stop in best_spells(against(split, low, high), SPELL_COST):
            lopsided[start:stop] = True
        # A street that is always lopsided is only a little less so in the hours that are left.
        inside, outside = (
            sum_ratio(low[hours], (low + high)[hours])
            for hours in (readable & lopsided, readable & ~lopsided)
        )
        if inside < outside / 3:
            sound &= ~lopsided
    if not record.holds_normal(sound):
        sound = readable
    if part[sound].sum() <= ONE_WAY * (part + rest)[sound].sum():
        return np.zeros(len(part))
    return against(Split.learn(part[sound], rest[sound], record.slot[sound]), part, rest)


def _reversed(record: _Channels, sound: np.ndarray) -> Iterator[Fault]:
    first, second = (record.counts * sound[:, None]).T
    # The main pattern of the weeks is the same whichever way round each is. Its sign tells which.
    week = record.day // 7 - record.day[0] // 7
    lean = (first - second) / np.maximum(first + second, 1)
    weeks = np.bincount(SLOTS * week + record.slot, lean, SLOTS * (week[-1] + 1)).reshape(-1, SLOTS)
    weeks = ratio(weeks, np.linalg.norm(weeks, axis=1, keepdims=True), 0.0)  # weigh weeks alike
    flipped = (weeks @ np.linalg.eigh(weeks.T @ weeks)[1][:, -1] < 0)[week]
    # The way round in which the record begins is taken as right, unless it was soon changed.
    beginning = np.flatnonzero(sound)[: min(2 * NORMAL_HOURS, sound.sum() // 2 + 1)]
    flipped ^= flipped[beginning].mean() > 0.5
    part, rest = np.where(flipped, second, first), np.where(flipped, first, second)
    split = Split.learn(part[sound], rest[sound], record.slot[sound])
    evidence = split.evidence(first, second, record.slot, 1 - split.share)
    evidence = evidence.clip(-HOUR_EVIDENCE, HOUR_EVIDENCE)
    for start, stop in record.spells(evidence):
        hours = slice(start, stop)
        if sound[hours].sum() >= REVERSED_HOURS and _is_mirror_image(
            first[hours], second[hours], record.slot[hours], split
        ):
            yield Reversed(record.counter, start, stop, _strength(evidence[hours]))


def _is_mirror_image(first: np.ndarray, second: np.ndarray, slot: np.ndarray, split: Split) -> bool:
    """Tell whether [H] two directions have exchanged their shares, and not merely changed them."""
    people = np.bincount(slot, first + second, SLOTS)
    share = slot_shares(second, first + second, slot)
    left = np.average((share - split.share) ** 2, weights=people)
    return bool(left < np.average((split.share - 0.5) ** 2, weights=people) / 4)


def _bursts(record: _Channels, sound: np.ndarray, flipped: np.ndarray) -> Iterator[Fault]:
    for channel in range(record.counts.shape[1]):
        part, rest = record.sides(channel)
        around = np.pad(part, 1, constant_values=np.inf)
        beside = np.maximum(around[:-2], around[2:])
        sudden = sound & (part > BURST_FACTOR * beside) & (_excess(part, beside) >= BURST_STRENGTH)
        for hour in np.flatnonzero(sudden).tolist():
            alike = sound & (record.slot == record.slot[hour]) & (flipped == flipped[hour])
            alike[hour] = False
            if not rest[alike].any():
                continue
            implied = rest[hour] * part[alike].sum() / rest[alike].sum()
            # A crowd that often leaves one way at this hour, as from a theatre, is no burst.
            most = max(implied, beside[hour], np.quantile(part[alike], 0.95))
            strength = min(float(_excess(part[hour], most)), MAX_STRENGTH)
            added = float(part[hour] - implied)
            if (
                part[hour] > BURST_FACTOR * most
                and strength >= BURST_STRENGTH
                and _returning(rest, hour, record) < added / BURST_FACTOR
            ):
                yield Burst(record.counter, hour, hour + 1, strength, lost=(channel,), added=added)


def _returning(rest: np.ndarray, hour: int, record: _Channels) -> float:
    """Return the excess in [H] the other direction near `hour`, since a crowd goes both ways."""
    near = slice(max(hour - CROWD_HOURS, 0), hour + CROWD_HOURS + 1)
    weeks = slice(max(hour - NORMAL_HOURS, 0), hour + NORMAL_HOURS)
    busy = 1.5 * slot_means(rest[weeks], record.slot[weeks])[record.slot[near]]
    return float(np.maximum(rest[near] - busy, 0).sum())


def _excess(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the z-score of Poisson `counts`."""
    return 2 * (np.sqrt(counts) - np.sqrt(expected))


def _with_shares(fault: Fault, record: _Channels, sound: np.ndarray, flipped: np.ndarray) -> Fault:
    """Give `fault` the shares of its living channels in the sound hours around it."""
    assert isinstance(fault, ChannelFault)
    hours = np.flatnonzero(sound)
    # The directions are the way round that they were just before.
    before = hours[max(int(hours.searchsorted(fault.start)) - 1, 0)]
    hours = hours[flipped[hours] == flipped[before]]
    middle = int(hours.searchsorted(fault.start))
    reach = max(NEARBY_HOURS, fault.length)
    hours = hours[max(middle - reach, 0) : middle + reach]
    counts, slot = record.counts[hours], record.slot[hours]
    lost = fault.lost or (_copied_channel(fault, record, hours),)
    shares = slot_shares(np.delete(counts, lost, axis=1).sum(axis=1), counts.sum(axis=1), slot)
    return replace(fault, lost=lost, shares=tuple(shares.round(4).tolist()))


def _copied_channel(fault: Fault, record: _Channels, nearby: np.ndarray) -> int:
    """Return the direction whose counts in the sound hours `nearby` are less like the mirrored."""
    slot = record.slot[fault.rows]
    seen = slot_means(record.counts[fault.rows, 0], slot)
    weights = (seen + 1) * np.bincount(slot, minlength=SLOTS)
    misfits = []
    for counts in record.counts[nearby].T:
        change = np.log((seen + 0.5) / (slot_means(counts, record.slot[nearby]) + 0.5))
        level = np.average(change, weights=weights)
        # The season moves the level far more than the shape of the day, so that counts for less.
        misfits.append(np.average((change - level) ** 2, weights=weights) + level**2 / 16)
    return int(np.argmax(misfits))


def _between_outages(fault: Fault, rows: np.ndarray) -> list[Fault]:
    """Cut `fault` in two wherever [H] the record's `rows` skip a long outage."""
    if isinstance(fault, Reversed):  # it is the wiring, which an outage does not change
        return [fault]
    cuts = fault.start + 1 + np.flatnonzero(np.diff(rows[fault.rows]) > OUTAGE_HOURS)
    ends = [fault.start, *cuts.tolist(), fault.stop]
    return [replace(fault, start=start, stop=stop) for start, stop in pairwise(ends)]


def _placed(fault: Fault, record: _Channels, readings: Readings) -> Fault:
    """Move `fault` from the record's hours to the rows of `readings`, and give it its size."""
    start, stop = int(record.rows[fault.start]), int(record.rows[fault.stop - 1]) + 1
    fault = replace(fault, start=start, stop=stop)
    reported = fault.counts_in(readings)
    size = sum_ratio(reported, fault.undo(readings))
    if np.isnan(size) and isinstance(fault, ChannelFault):
        # Too little lives to repair any hour, so the usual traffic of these hours has to do.
        usual = slot_means(record.counts.sum(axis=1), record.slot)
        size = sum_ratio(reported, usual[readings.days.day_slot[start:stop]])
    return replace(fault, size=size)
