"""Days that a publisher calculated, and passed on as counts.

Publishers fill an outage with the mean of the same weekday in earlier weeks, or with fixed hourly
shares, and scale each day by the other counters. Such a day follows its recipe more closely than
real counts can follow anything.
"""

from collections.abc import Iterator

import numpy as np

from pedtwin._core.robust import filled, ratio, runs, z_score
from pedtwin.auditing import scatter
from pedtwin.data.days import LocalDays
from pedtwin.faults import Copy, Estimate

_MOST_WEEKS = 8  # in a publisher's average; Dublin takes three, and Münster four
_LEAST_SURPRISE = 16.0  # nats; chance gives it less than once in 10,000 counter-years
_ONE_FACTOR = 4.0  # days of one copy differ in level by up to this many times the hours' variance
_COPY_HOURS = 48  # two weeks' estimates may come out the same for fewer, with no copying
_LINE_SURPRISE = 30.0  # nats; more than for days, since a line may begin at any hour
_LINE_COUNT = 5  # people an hour; rounding alone makes fewer look straight
_LINE_HOURS = 6  # a morning's rise is nearly straight for fewer


def estimates(counts: np.ndarray, copies: list[Copy], days: LocalDays) -> list[Estimate]:
    """Return the stretches of [T, N] `counts` that were calculated, and are not among `copies`."""
    found = []
    for counter in range(counts.shape[1]):
        by_day = days.fold(counts[:, [counter]])[..., 0]
        share = scatter.honest_share(by_day)
        copied = np.zeros(len(by_day), bool)
        for copy in copies:
            if copy.counter == counter and copy.length >= _COPY_HOURS:
                copied[days.day[copy.rows]] = True
        # A copied day is not judged, but a later average may well have been taken of it.
        found += _calculated_days(counter, by_day, np.where(copied, np.nan, share), days)
        found += _straight_lines(counter, counts[:, counter], share[days.day])
    return found


def marked_estimates(marked: np.ndarray) -> list[Estimate]:
    """Return the stretches of [T, N] that the publisher has `marked`. They rank as gaps do."""
    return [
        Estimate(counter, start, stop, float(np.log2(1 + stop - start)), marked=True)
        for counter, hours in enumerate(marked.T)
        for start, stop in runs(hours).tolist()
    ]


def is_by_product(match: Copy, found: list[Estimate]) -> bool:
    """Tell whether `match` is only some hours in which estimates that were `found` are equal."""
    return match.length < _COPY_HOURS and any(
        estimate.counter == match.counter and estimate.shared_rows(match) for estimate in found
    )


def _averages(by_day: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each number of earlier weeks, from one, and [D, 24] their mean."""
    total = np.zeros_like(by_day)
    for weeks in range(1, _MOST_WEEKS + 1):
        total += scatter.shifted(by_day, 7 * weeks)
        yield weeks, total / weeks


def _calculated_days(
    counter: int, by_day: np.ndarray, share: np.ndarray, days: LocalDays
) -> list[Estimate]:
    """Try each recipe on [D, 24] counts. Real ones keep [D] `share` of Poisson's variance."""
    evidence = np.zeros((_MOST_WEEKS + 1, len(by_day)))  # by the number of weeks averaged
    totals = filled(by_day).sum(axis=1)
    for weeks, average in _averages(by_day):
        variance, freedom = scatter.daily_scatter(by_day, average, weeks)
        # Weeks that were scaled down bring less noise than their small counts suggest.
        kept = share * ratio(filled(average).sum(axis=1), totals, 1).clip(1e-3, 1)
        evidence[weeks] = scatter.closeness(variance / kept, freedom)
    found = []
    for first, last in scatter.close_runs(evidence.max(axis=0), _LEAST_SURPRISE):
        weeks = _recipe(evidence[:, first : min(first + 7, last)].sum(axis=1))
        strength = z_score(evidence[:, first:last].max(axis=0).sum())
        spans = [(first, last)]
        if weeks == 1:
            if _has_one_factor(by_day[first:last], scatter.shifted(by_day, 7)[first:last]):
                continue  # a copy, whose original is sound
            # Fixed shares show only from their second week on, so the week before has them too.
            spans = [(first - 7, last)] if last - first >= 7 else [(first - 7, last - 7), *spans]
        averaged = weeks if weeks > 1 else 0  # 0 stands for fixed hourly shares
        found += [
            Estimate(counter, days.row(start), days.row(stop), strength, weeks=averaged)
            for start, stop in spans
        ]
    return found


def _recipe(evidence: np.ndarray) -> int:
    """Return the number of weeks that were averaged, given the first week's `evidence` for each.

    Later weeks cannot tell, since averages of averages grow alike. For the same reason, a day
    that is close to last week's is taken for an average if it is half as close to one.
    """
    weeks = 2 + int(evidence[2:].argmax())
    return weeks if evidence[weeks] >= evidence[1] / 2 else 1


def _has_one_factor(counts: np.ndarray, source: np.ndarray) -> bool:
    """Tell whether one factor turns [D, 24] `source` into `counts` as well as one a day does."""
    if len(counts) == 1:
        return True
    both = ~np.isnan(counts + source)
    totals, source_totals = (np.where(both, side, 0).sum(axis=1) for side in (counts, source))
    factor = totals.sum() / source_totals.sum()
    squares = (totals - factor * source_totals) ** 2
    between_days = filled(ratio(squares, factor * (totals + source_totals))).sum()
    within_days = np.nanmean(scatter.daily_scatter(counts, source)[0])
    return bool(between_days / (len(counts) - 1) <= _ONE_FACTOR * within_days)


def _straight_lines(counter: int, counts: np.ndarray, share: np.ndarray) -> list[Estimate]:
    """Return the runs of [T] `counts` that are a rounded line between the hours at their ends."""
    straight = np.zeros(len(counts), bool)
    straight[1:-1] = (abs(np.diff(counts, 2)) <= 1) & (counts[1:-1] >= _LINE_COUNT)
    lines = runs(straight)
    found = []
    for start, stop in lines[lines[:, 1] - lines[:, 0] >= _LINE_HOURS].tolist():
        # A second difference has six times a count's variance, and three values pass as straight.
        variance = 6 * counts[start:stop] * share[start:stop]
        surprise = (0.5 * np.log(np.maximum(2 * np.pi * variance / 3**2, 1))).sum()
        if surprise >= _LINE_SURPRISE:
            found.append(Estimate(counter, start, stop, z_score(surprise), line=True))
    return found
