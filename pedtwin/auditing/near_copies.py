"""Stretches that repeat others but for a factor or added noise, so that no reading need be equal.

Each day nominates the day most like it: among its counter's own of the year before, and among the
other counters' on the same date. A nominee is a copy if the two agree more closely than counts
can. It is probably one if the two share their hour-to-hour noise for days on end.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pedtwin._core.clock import WEEK_HOURS
from pedtwin._core.robust import filled, mean, median, ratio, runs, spread, sum_ratio, z_score
from pedtwin.auditing import scatter
from pedtwin.auditing.copies import grown, original_of
from pedtwin.data.days import LocalDays
from pedtwin.faults import Copy

_REACH_DAYS = 371  # the same weekday a year before; a limit keeps the cost linear
_BLOCK_DAYS = 128  # compared at once, which keeps the products small
_VOTING_DAYS = 7
_VOTES = 3  # so many of those days must name the same source, unless one of them is too close
_VOTING_SHARED = 0.6  # correlation of the noise, below which a day has no vote
_LEAST_SURPRISE = 20.0  # nats; chance gives it to a day's nominee once in 1,000,000 years
_CHANGED_SHARE = 1e-3  # of a copy's readings; it sets how many equal hours make up for one

_CLIP = 2.0  # standard deviations; one hour of an event must not make a correlation
_SHARED = 0.3  # correlation beyond the honest one, from which a day counts towards a copy
_LEAST_DAYS = 3  # a festival or a storm may well give two days the same shape
_LEAST_Z = 7.0  # of the correlation beyond the honest one
_MOST_NOISE = 0.15  # of the count; counters that merely share late uploads stay further apart
_LEAST_HOURS = 20  # of a day, for its noise to be judged
_AROUND_DAYS = 14  # on each side; a copy begins at once, whereas a shared crowd builds up
_ROUGH = 1.5  # times a counter's usual hour-to-hour noise, from which something was going on
_MISFIT = 2.5  # times the middle day's; a day beside a copy may correlate by chance
# Hours to days that share a habit, but not its noise.
_CONTROL_LAGS = (-WEEK_HOURS, -24, 24, WEEK_HOURS)


def near_copies(counts: np.ndarray, expected: np.ndarray, days: LocalDays) -> list[Copy]:
    """Return the later of each two stretches of [T, N] `counts` that are nearly the same.

    `expected` [T, N] tells a counter's noise from its habits and from the city's weather.
    """
    found = []
    for (counter, other, lag), is_close in _nominees(counts, expected, days).items():
        pair = Copy(counter, 0, 0, other=other, lag=lag)
        column = counts[:, counter].copy()
        source = scatter.shifted(counts[:, other], lag)
        proven = _too_close(pair, column, source, days) if is_close else []
        noisy = _sharing_noise(pair, column, source, scatter.shifted(expected[:, other], lag), days)
        if not lag:
            # Either may be the original, and only the original's expected counts fit the two.
            turned = _sharing_noise(original_of(pair), source, column, expected[:, counter], days)
            noisy += [original_of(c) for c in turned if not any(map(c.shared_rows, noisy))]
        noisy = [copy for copy in noisy if not _is_crowd(copy, counts, expected)]
        # Two counters of one crossing share their noise for good. A copy has a beginning.
        together = (~np.isnan(column + source)).sum()
        noisy = [copy for copy in noisy if 2 * copy.length < together]
        found += _combined(proven, noisy)
    return found


def _is_crowd(match: Copy, counts: np.ndarray, expected: np.ndarray) -> bool:
    """Tell whether both sides of `match` are unusually rough. A copy leaves its original alone."""
    for side in (match, original_of(match)):
        residuals = np.sqrt(counts[:, side.counter]) - np.sqrt(expected[:, side.counter])
        jumps = abs(np.diff(residuals))
        if not mean(jumps[side.rows]) > _ROUGH * mean(jumps):
            return False
    return True


def _combined(proven: list[Copy], noisy: list[Copy]) -> list[Copy]:
    """Join what the two tests found in one pair.

    Where the noise is about as large as Poisson's, only some of a copy's days are too close. They
    prove the whole. Otherwise they give its ends to the hour.
    """
    for copy in noisy:
        parts = [part for part in proven if part.shared_rows(copy)]
        covered = sum(map(copy.shared_rows, parts))
        if not parts or (covered <= copy.length - 24 and any(part.noise for part in parts)):
            start, stop = min(c.start for c in [copy, *parts]), max(c.stop for c in [copy, *parts])
            whole = replace(copy, start=start, stop=stop, proven=bool(parts))
            proven = [*(other for other in proven if other not in parts), whole]
    return proven


def _nominees(
    counts: np.ndarray, expected: np.ndarray, days: LocalDays
) -> dict[tuple[int, int, int], bool]:
    """Return each counter, source and lag worth a look, and whether a day of theirs is close."""
    by_day = np.ascontiguousarray(days.fold(counts).transpose(2, 0, 1))
    expected_days = np.ascontiguousarray(days.fold(expected).transpose(2, 0, 1))
    # The product of two days' shapes is 1 if they have the same hourly shares, and less otherwise.
    shapes = np.sqrt(filled(by_day))
    shapes /= np.maximum(np.linalg.norm(shapes, axis=2, keepdims=True), 1e-6)
    dates = np.arange(by_day.shape[1])
    most_similar = np.array([_most_similar_counter(shapes[:, day]) for day in dates])
    noon = days.rows_of(24 * dates + 12)
    nominees: dict[tuple[int, int, int], bool] = defaultdict(bool)
    for counter, counter_days in enumerate(by_day):
        nominees[counter, counter, WEEK_HOURS] = False  # by far the commonest source
        share = scatter.honest_share(counter_days)
        for others, source_days in (
            (np.full(len(dates), counter), _most_similar_earlier_day(shapes[counter])),
            (most_similar[:, counter], dates),
        ):
            source, usual = by_day[others, source_days], expected_days[others, source_days]
            variance, freedom = scatter.daily_scatter(counter_days, source)
            close = scatter.closeness(variance / share, freedom) > 2 * scatter.CLOSE_DAY
            lags = noon - noon[source_days]
            judged = ~np.isnan(variance) & ((others != counter) | (lags > 0))
            shared = (_noise(counter_days, usual) * _noise(source, usual)).sum(axis=1)
            elected = _elected(others, lags, shared > _VOTING_SHARED)
            for day in np.flatnonzero(judged & (close | elected)).tolist():
                other, lag = int(others[day]), int(lags[day])
                key = (counter, other, lag) if lag or other < counter else (other, counter, 0)
                nominees[key] |= close[day]
    return nominees


def _most_similar_counter(shapes: np.ndarray) -> np.ndarray:
    """Return [N] the other counter that is most like each, of one day's [N, 24] shapes."""
    likeness = shapes @ shapes.T
    np.fill_diagonal(likeness, -1)
    return likeness.argmax(axis=1)


def _most_similar_earlier_day(shapes: np.ndarray) -> np.ndarray:
    """Return [D] the earlier day that is most like each, of one counter's [D, 24] shapes."""
    most_similar = np.zeros(len(shapes), int)
    for first in range(0, len(shapes), _BLOCK_DAYS):
        earliest, last = max(first - _REACH_DAYS, 0), first + _BLOCK_DAYS
        likeness = shapes[first:last] @ shapes[earliest:last].T
        likeness[:, first - earliest :] *= np.tri(len(likeness), k=-1, dtype=bool)
        most_similar[first:last] = earliest + likeness.argmax(axis=1)
    return most_similar


def _elected(others: np.ndarray, lags: np.ndarray, voting: np.ndarray) -> np.ndarray:
    """Mark [D] the `voting` days whose nominee is also that of enough of the next ones."""
    votes = np.ones(len(lags), int)
    for ahead in range(1, _VOTING_DAYS):
        same = (others[ahead:] == others[:-ahead]) & (lags[ahead:] == lags[:-ahead])
        votes[:-ahead] += same & voting[ahead:]
    return voting & (votes >= _VOTES)


def _by_day(values: np.ndarray, days: LocalDays) -> np.ndarray:
    return days.fold(values[:, None])[..., 0]


def _too_close(pair: Copy, counts: np.ndarray, source: np.ndarray, days: LocalDays) -> list[Copy]:
    """Return where [T] `counts` follow [T] `source` more closely than Poisson's counts can."""
    copy_days, source_days = _by_day(counts, days), _by_day(source, days)
    variance, freedom = scatter.daily_scatter(copy_days, source_days)
    # The side with the lower counts brings the more noise.
    totals, source_totals = filled(copy_days).sum(axis=1), filled(source_days).sum(axis=1)
    weight = ratio(source_totals, totals + source_totals, 1)
    share = weight * scatter.honest_share(copy_days)
    share += (1 - weight) * scatter.honest_share(source_days)
    share *= scatter.usual_dispersion(variance / share)
    evidence = scatter.closeness(variance / share, freedom)
    found: list[Copy] = []
    for first, last in scatter.close_runs(evidence, _LEAST_SURPRISE):
        seed = replace(pair, start=days.row(first), stop=days.row(last))
        if not (found and seed.start < found[-1].stop):
            strength = z_score(evidence[first:last].sum())
            seed = replace(seed, strength=strength)
            found.append(_to_the_hour(seed, counts, source, share[days.day]))
    return [copy for copy in found if copy.length]


def _to_the_hour(seed: Copy, counts: np.ndarray, source: np.ndarray, share: np.ndarray) -> Copy:
    """Find the factor in the whole days of `seed`, and follow it to the copy's very ends.

    The arrays are [T]. `share` is that of Poisson's variance which honest hours keep.
    """
    factor = sum_ratio(counts[seed.rows], source[seed.rows])
    squares = (counts - factor * source) ** 2
    rounding = scatter.ROUNDING * max(factor, 1) ** 2
    honest = share * factor * (counts + source) + rounding
    dispersion = float(mean(squares[seed.rows] / honest[seed.rows]))
    copied = dispersion * honest + rounding
    # The log odds that each hour was copied rather than counted.
    odds = 0.5 * (np.log(honest / copied) - squares / copied + squares / honest)
    changed = odds < np.log(_CHANGED_SHARE)
    gains = filled(np.maximum(odds, np.log(_CHANGED_SHARE)))
    start, stop = grown(
        lambda low, high: gains[low:high], (seed.start + seed.stop) // 2, len(gains)
    )
    copy = replace(seed, start=start, stop=stop, changed=int(changed[start:stop].sum()))
    return _with_edits(copy, np.where(changed, np.nan, counts), source)


def _with_edits(copy: Copy, counts: np.ndarray, source: np.ndarray) -> Copy:
    """Give `copy` the factor and the noise that turn [T] `source` into [T] `counts`."""
    counts, source = counts[copy.rows].astype(float), source[copy.rows].astype(float)
    factor = sum_ratio(counts, source)
    variance = float(mean((counts - factor * source) ** 2))
    is_rounding = not variance > 2 * scatter.ROUNDING * max(factor, 1) ** 2
    noise = 0.0 if is_rounding else float(np.sqrt(variance / mean(counts**2)))
    return replace(copy, factor=factor, noise=noise)


def _sharing_noise(
    pair: Copy, counts: np.ndarray, source: np.ndarray, expected: np.ndarray, days: LocalDays
) -> list[Copy]:
    """Return where [T] `counts` have the noise of `source`, which is what `expected` leaves of it.

    Two counters in one street share some noise on the days around as well. A habit that
    `expected` lacks shows against other days too. Only a correlation beyond both counts.
    """
    expected_days = _by_day(expected, days)
    copy_days, source_days = _by_day(counts, days), _by_day(source, days)
    source_noise = _noise(source_days, expected_days)

    def correlation(lag: int) -> np.ndarray:
        noise = _noise(_by_day(scatter.shifted(counts, lag), days), expected_days)
        return _day_sums(noise * source_noise)

    # At the copy's own lag, the counter would be set against itself.
    control_lags = [lag for lag in _CONTROL_LAGS if (pair.other, pair.lag) != (pair.counter, lag)]
    shared = correlation(0)
    usual = max(float(filled(median(shared))), 0)
    gains = filled(shared - usual - _SHARED, -_SHARED / 2)
    # A weak day does not end a copy, and so each is judged with its two neighbours.
    found, controls = [], None
    for first, last in runs(np.convolve(gains, np.ones(3), "same") > 0).tolist():
        strong = first + np.flatnonzero(gains[first:last] > 0)
        if len(strong) < _LEAST_DAYS:
            continue
        strong = strong[_are_alike(copy_days[strong], source_days[strong])]
        first, last = int(strong[0]), int(strong[-1]) + 1
        if _excess_z(shared[first:last], usual) < _LEAST_Z:
            continue
        if controls is None:
            controls = np.column_stack([correlation(lag) for lag in control_lags])
        around = np.r_[shared[max(first - _AROUND_DAYS, 0) : first], shared[last:][:_AROUND_DAYS]]
        baseline = np.nanmax([usual, mean(around), *mean(controls[first:last])])
        if (z := _excess_z(shared[first:last], baseline)) >= _LEAST_Z:
            copy = replace(pair, start=days.row(first), stop=days.row(last), strength=z)
            found.append(_with_edits(replace(copy, proven=False), counts, source))
    return [copy for copy in found if copy.noise <= _MOST_NOISE]


def _are_alike(counts: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Mark [D] the days of [D, 24] `counts` that follow `source` about as well as most do."""
    factor = median(ratio(mean(counts, axis=1), mean(source, axis=1)))
    misfit = ratio(mean(abs(counts - factor * source), axis=1), mean(counts, axis=1))
    return ~(misfit > _MISFIT * median(misfit))


def _noise(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return [D, 23] each day's hour-to-hour noise as a unit vector, of two [D, 24] arrays."""
    both = ~np.isnan(counts + expected)
    level = ratio(_day_sums(np.where(both, expected, 0)), _day_sums(np.where(both, counts, 0)))
    residuals = np.sqrt(counts * level[:, None]) - np.sqrt(expected)
    # Differences take out what changes slowly, as weather and crowds do.
    noise = np.diff(residuals, axis=1)
    noise = filled(noise * ratio(1, spread(noise))).clip(-_CLIP, _CLIP)
    length = np.sqrt(_day_sums(noise * noise)) * (_day_sums(both) >= _LEAST_HOURS)
    return noise * ratio(1, length)[:, None]


def _day_sums(values: np.ndarray) -> np.ndarray:
    """Return [D] the sums of [D, H]. A product is several times as fast as a sum of short rows."""
    return values @ np.ones(values.shape[1], np.float32)


def _excess_z(correlations: np.ndarray, honest: float) -> float:
    """Return by how many standard errors [D] daily `correlations` exceed an `honest` one."""
    observed, honest = np.arctanh(np.clip([mean(correlations), honest], -0.99, 0.99))
    # Neighbouring differences share an hour, so a day's 23 are worth about 16 free ones.
    return float((observed - honest) * np.sqrt(16 * (~np.isnan(correlations)).sum()))
