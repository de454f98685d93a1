"""What moves many counters at once, and so is no fault of any."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import (
    filled,
    masked_like,
    mean,
    median,
    ratio,
    running_median,
    runs,
    spread,
)
from pedtwin.auditing.profiles import daily_levels
from pedtwin.data.days import LocalDays
from pedtwin.faults import Fault, wording
from pedtwin.faults.hours import DailyHours

LEAST_COUNTERS = 3
_SEASON_DAYS = 56  # on either side
_LEAST_MOVE = np.log(1.2)  # of the whole city, on an odd day
_SPREADS = 3.5  # standard deviations that any event needs as well
_STEP_DAYS = 21  # for which a lasting change must hold
_LEAST_STEP = np.log(1.6)  # of a lasting change
_CROWD_SHARE = 0.2  # of the counters, which must see a crowd
_CROWD_TIMES = 2.0  # times the usual count, in an hour with a crowd
_LEAST_RISE = np.log(1.4)  # of a day with a crowd
_FESTIVAL_HOURS = 10 * 24  # the longest festival
_FESTIVAL_SHARE = 0.05  # of the counters, which must see it
_LEAST_CROWD = 1.1  # times the expected count
_LEAST_CURFEW = np.log(1.3)  # the city's change in the hours of a curfew
_MOST_UNEVEN = 2.5  # times that change, by which one counter may follow it
_VERY_STRONG = 10.0  # a fault of this strength need only be further off than the city
_TOGETHER = 24  # hours by which the ends of one festival may differ between counters
_CLOCK_DAYS = 5  # for which the whole network must run early or late


@dataclass(frozen=True)
class Event:
    """Rows `start` to `stop`, in which so many `counters` read `size` times the usual.

    Attributes:
        lag: The hours by which the whole network's day came late, if that is what happened.
    """

    start: int
    stop: int
    size: float
    counters: int
    lag: int = 0

    def describe(self, days: LocalDays, holiday: np.ndarray) -> str:
        """Say what the counters did, and when. `holiday` [D] marks the public holidays."""
        when = wording.period(self.start, self.stop, days)
        if self.lag:
            late = wording.lateness(self.lag)
            return f"{self.counters} counters ran {late} {when}; check the export's clock."
        on_holiday = holiday[days.day[self.start : self.stop]].mean() >= 0.5
        cause = ", a public holiday" if on_holiday else ""
        return (
            f"{self.counters} counters read {wording.change(self.size)} than usual {when}{cause}."
        )


def city_events(counts: np.ndarray, usual: np.ndarray, days: LocalDays) -> list[Event]:
    """Return the odd days, the crowds and the lasting changes in [D, 24, N] `counts`."""
    levels = daily_levels(counts, usual)
    # The usual week follows a lockdown within months, so lasting changes need a fixed one.
    fixed = np.tile(mean(usual.reshape(-1, 7, *usual.shape[1:])), (len(usual) // 7, 1, 1))
    found = _lasting(daily_levels(counts, fixed), days)
    for event in found:
        levels[days.day[event.start] : days.day[event.stop - 1] + 1] -= np.log(event.size)
    levels = levels - running_median(levels, _SEASON_DAYS // 2)
    city = median(levels, axis=1, least=LEAST_COUNTERS)
    least = max(_LEAST_MOVE, _SPREADS * float(filled(spread(city))))
    odd = [run for side in (1, -1) for run in runs(side * city > least)]
    brief = [_event(levels[a:b], days.row(a), days.row(b)) for a, b in odd]
    risen = levels > np.maximum(_LEAST_RISE, _SPREADS * filled(spread(levels)))
    for first, last in runs(risen.sum(axis=1) >= _crowd_size(levels)):
        risen_levels = levels[first:last, risen[first:last].any(axis=0)]
        brief.append(_event(risen_levels, days.row(first), days.row(last)))
    brief += _crowds(days.unfold(counts), days.unfold(usual))
    for event in sorted(brief, key=lambda event: event.stop - event.start, reverse=True):
        same_way = (f for f in found if (f.size > 1) == (event.size > 1))
        if not any(event.start < other.stop and other.start < event.stop for other in same_way):
            found.append(event)
    return found + _shifted_clocks(counts, usual, days)


def is_curfew(fault: Fault, counts: np.ndarray, usual: np.ndarray, days: LocalDays) -> bool:
    """Tell whether the hours of a `blind` or `phantom` fault changed alike all over the city.

    Counters follow such a change unevenly. `counts` and `usual` are [D, 24, N].
    """
    if not isinstance(fault, DailyHours):
        return False
    first, last = days.day[fault.start], days.day[fault.stop - 1]
    during = slice(first, last + 1, 1 + (last - first) // 100)
    known = ~np.isnan(counts[during])
    inside = np.isin(np.arange(24), fault.hours)
    counted, normal = (np.where(known, hourly[during], 0).sum(axis=0) for hourly in (counts, usual))
    there, elsewhere = (
        ratio(counted[hours].sum(axis=0) + 1, normal[hours].sum(axis=0))
        for hours in (inside, ~inside)
    )
    others = np.delete(np.log(there / elsewhere), fault.counter)
    city_change = float(median(others, least=LEAST_COUNTERS))
    counter_change = np.log(max(fault.size, 1e-3))
    most = 1 if fault.strength >= _VERY_STRONG else _MOST_UNEVEN
    return bool(abs(city_change) >= _LEAST_CURFEW and 0 < counter_change / city_change < most)


def festivals(found: list[Fault], counters: int) -> tuple[list[Fault], list[Event]]:
    """Take out the rises of a few days that several counters share."""
    rises = [
        fault for fault in found if fault.size > _LEAST_CROWD and fault.length <= _FESTIVAL_HOURS
    ]
    ends = np.array([(rise.start, rise.stop) for rise in rises])
    free = np.ones(len(rises), bool)
    events = []
    for index, (start, stop) in enumerate(ends.tolist()):
        alike = np.flatnonzero(free & (abs(ends - ends[index]).max(axis=1) <= _TOGETHER))
        if len(alike) >= max(LEAST_COUNTERS, _FESTIVAL_SHARE * counters):
            size = float(np.median([rises[other].size for other in alike]))
            events.append(Event(start, stop, size, len(alike)))
            free[alike] = False
    shared = {rises[index] for index in np.flatnonzero(~free)}
    return [fault for fault in found if fault not in shared], events


def _event(levels: np.ndarray, start: int, stop: int) -> Event:
    """Sum up [D, N] log `levels`. A counter takes part if it moved half as far as the median."""
    moves = median(levels)
    typical = float(median(moves))
    taking_part = moves * typical > typical**2 / 2
    return Event(start, stop, float(np.exp(typical)), int(taking_part.sum()))


def _lasting(levels: np.ndarray, days: LocalDays) -> list[Event]:
    """Return the sudden changes of the whole city that hold for weeks, until half undone."""
    found, day = [], _STEP_DAYS
    city = median(levels, axis=1, least=LEAST_COUNTERS)
    centred = running_median(city, _STEP_DAYS // 2, _STEP_DAYS // 2)
    step = filled(np.roll(centred, -(_STEP_DAYS // 2)) - np.roll(centred, _STEP_DAYS // 2 + 1))
    least = max(_LEAST_STEP, _SPREADS * float(spread(step)))
    while day < len(city) - _STEP_DAYS:
        if abs(step[day]) >= least:
            day += int(abs(step[day : min(day + _STEP_DAYS, len(city) - _STEP_DAYS)]).argmax())
            before = median(levels[day - _STEP_DAYS : day])
            moved = median(levels - before, axis=1) / step[day] - 0.5
            first = day - _STEP_DAYS // 2
            start = first + int(np.r_[0, filled(moved[first : day + 10]).cumsum()].argmin())
            back = np.flatnonzero(running_median(moved, 7)[start + 7 :] < 0)
            stop = start + 7 + int(back[0]) if len(back) else len(city)
            found.append(_event(levels[start:stop] - before, days.row(start), days.row(stop)))
            day = max(stop, day) + _STEP_DAYS
        day += 1
    return found


def _crowd_size(readings: np.ndarray) -> np.ndarray:
    """Return how many counters make a crowd, in each row."""
    return np.maximum(_CROWD_SHARE * (~np.isnan(readings)).sum(axis=1), LEAST_COUNTERS)


def _crowds(counts: np.ndarray, usual: np.ndarray) -> list[Event]:
    crowded = counts > _CROWD_TIMES * usual + filled(mean(usual)) + 10
    found = []
    for start, stop in runs(crowded.sum(axis=1) >= _crowd_size(counts)).tolist():
        cells = crowded[start:stop]
        size = counts[start:stop][cells].sum() / max(usual[start:stop][cells].sum(), 1)
        found.append(Event(start, stop, float(size), int(cells.any(axis=0).sum())))
    return found


def _shifted_clocks(counts: np.ndarray, usual: np.ndarray, days: LocalDays) -> list[Event]:
    """Return the stretches in which most counters keep their usual day, but an hour off.

    Peers cannot show that, since they share it.
    """
    roots, normal = np.sqrt(counts), np.sqrt(usual)
    roots /= ratio(mean(roots, axis=1), mean(masked_like(normal, roots), axis=1))[:, None] + 1e-6
    plain = mean(abs(roots - normal), axis=1)
    found = []
    for lag in (-1, 1):
        better = ratio(mean(abs(roots - np.roll(normal, lag, axis=1)), axis=1), plain)
        city = running_median(median(better, axis=1, least=2), 2)
        for start, stop in runs(city < 0.8).tolist():
            if stop - start >= _CLOCK_DAYS:
                many = int((median(better[start:stop]) < 1).sum())
                found.append(Event(days.row(start), days.row(stop), 1.0, many, lag))
    return found
