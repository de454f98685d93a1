"""Finds changes in the shape of each counter's days: their lag, dips and bands of hours."""

from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled, masked_like, mean, median, running_median, z_score
from pedtwin.auditing.features import (
    CLOCK,
    DIPS,
    FIRST_BAND,
    LEVEL,
    Residuals,
    daily_dips,
    daily_features,
)
from pedtwin.auditing.labelling import propose_changes
from pedtwin.auditing.noise import Noise, learn_noise
from pedtwin.auditing.profiles import fitted_to_nearby_weeks
from pedtwin.auditing.reference import own_seasons, weekday_pattern
from pedtwin.auditing.segments import best_spells, find_jumps
from pedtwin.auditing.smoothing import Change
from pedtwin.auditing.timeline import build_timeline, join_stages, threshold_factor
from pedtwin.auditing.tuning import Tuning

# The least noise of a day, and the least change.
_CLOCK_LIMITS = 0.03, 0.3  # hours
_BAND_LIMITS = 0.03, 0.15  # logs
_BAND_COST = 3.0  # nats
_RUNGS = 5
_EDGE_DAYS = 14
_SUDDEN = 0.7  # of a change's size, by which the weeks on the two sides of a sudden end differ
_VERY_STRONG = 12.0  # a strength that even the sudden changes of a lockdown seldom reach
_MOST_FAULTY = 0.75  # of a record; what most of its days have in common is a habit
_LEAST_DAYS = 5  # a long weekend changes a day's form too

_ADDED = 0.5  # dips a day that a slight fault brings
_DISPERSION = 0.5  # of Poisson's variance, since a doubtful dip counts as part of one
_LEAST_RATE = 0.03  # dips a day, which even the steadiest street may have
_USUAL_WEEKS = 26  # on either side, from which a counter's usual rate is taken
_INDEPENDENT_DAYS = 30  # more say little more, since a street may have an uneven season
_SPELL_COST = 5.0  # nats that a stretch of frequent dips must explain


def shape_features(counts: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return [D, N, K] the daily features of [D, 24, N], their relative noise, and [24, N] scatter.

    The scatter is the variance of each hour's log count about its day, beyond Poisson's. It and
    the dips are measured against the profile of the weeks nearby.
    """
    every_day = np.ones((len(counts), counts.shape[2]), bool)
    nearby = Residuals.of(counts, fitted_to_nearby_weeks(counts, expected, every_day))
    features = daily_features(Residuals.of(counts, expected, nearby.extra))
    features.values[..., DIPS] = daily_dips(nearby)
    features.values[..., DIPS][np.isnan(features.values[..., LEVEL])] = np.nan
    return features.values, features.noise.astype(np.float32), nearby.extra


def judge_shapes(
    features: np.ndarray,
    inflation: np.ndarray,
    city: np.ndarray,
    holiday: np.ndarray,
    tuning: Tuning,
) -> list[list[Change]]:
    """Return, for each counter, the days on which any of its [D, N, K] `features` is off.

    A lasting change of a day's form is a change of habit, and is left out.
    """
    counters = features.shape[1]
    kinds = [CLOCK, *range(FIRST_BAND, features.shape[2])]
    limits = dict.fromkeys(kinds, _BAND_LIMITS) | {CLOCK: _CLOCK_LIMITS}
    series, noises = [], []
    for kind in kinds:
        values = features[..., kind] - filled(median(features[..., kind]))
        values -= weekday_pattern(values)
        values -= own_seasons(values)
        series.append(values)
        no_sampling = np.zeros_like(values)
        least = limits[kind][0]
        noises.append(learn_noise(values, no_sampling, inflation[..., kind], least, city, holiday))
    values = np.hstack(series)
    white, wander, drift = (
        np.hstack([getattr(noise, part) for noise in noises])
        for part in ("white", "wander", "drift")
    )
    noise = Noise(white, wander, drift, noises[0].memory)
    # There are many bands, so each must explain more.
    extra = np.repeat([_BAND_COST if kind >= FIRST_BAND else 0.0 for kind in kinds], counters)
    jumps = find_jumps(values, noise, tuning.fault_cost + extra, _RUNGS)

    found: list[list[Change]] = [
        [change for change in dips if change.days >= _LEAST_DAYS and _is_clear(change, tuning)]
        for dips in frequent_dips(features[..., DIPS])
    ]
    for column in np.flatnonzero(jumps.any(axis=0)).tolist():
        kind, counter = kinds[column // counters], column % counters
        feature, feature_noise = values[:, column], noise.of_series(column)
        proposed = propose_changes(feature, jumps[:, column], feature_noise, len(feature), tuning)
        proposed = [change for change in proposed if change.stop - change.start >= _LEAST_DAYS]
        if all(change.is_break for change in proposed):
            continue
        timeline = build_timeline(feature, proposed, feature_noise, limits[kind][1], tuning)
        faults = join_stages(timeline.changes)
        present = ~np.isnan(feature)
        if sum(present[c.start : c.stop].sum() for c in faults) > _MOST_FAULTY * present.sum():
            faults = [change for change in faults if change.days <= 2 * _EDGE_DAYS]
        for change in faults:
            strength = min(change.strength, _edge_strength(feature, change, feature_noise))
            change = replace(change, strength=max(strength**2 - 2 * extra[column], 0) ** 0.5)
            if _is_clear(change, tuning):
                found[counter].append(change)
    return found


def _is_clear(change: Change, tuning: Tuning) -> bool:
    return change.strength >= tuning.least_strength * threshold_factor(change.days)


def _edge_strength(values: np.ndarray, change: Change, noise: Noise) -> float:
    """Return the most strength that a long change can have, given its less sudden end.

    Habits change for months as well, but seldom overnight and back again.
    """
    seen = np.flatnonzero(~np.isnan(values))
    first, last = np.searchsorted(seen, [change.start, change.stop])
    if last - first <= 2 * _EDGE_DAYS:
        return np.inf
    scores = []
    sudden = change.strength >= _VERY_STRONG
    for edge, sign in (first, 1), (last, -1):
        before, after = seen[max(edge - _EDGE_DAYS, 0) : edge], seen[edge : edge + _EDGE_DAYS]
        if len(before) and len(after):
            step = sign * np.sign(change.size) * (median(values[after]) - median(values[before]))
            white = sum(1.5 * median(noise.white[days]) / len(days) for days in (before, after))
            scores.append(max(float(step / np.sqrt(white + noise.wander[after[0]])), 0))
            sudden &= bool(step >= _SUDDEN * abs(change.size))
    if not scores:
        return np.inf
    # An end in a noisy week has a low score, however sudden it is.
    return float(np.linalg.norm(scores if sudden else [min(scores)] * len(scores)))


def frequent_dips(dips: np.ndarray) -> list[list[Change]]:
    """Return each counter's stretches with far more dips than usual.

    Dips are rare events, and even a faulty counter has days without any. So their number is
    modelled as Poisson's, and not as a level with noise round it.

    Args:
        dips: [D, N] their number on each day, in whole weeks from a Monday.
    """
    weekly = mean(dips.reshape(-1, 7, dips.shape[1]), axis=1)
    # The median of a few dips a week is nearly always 0, so three weeks are taken together.
    padded = np.pad(weekly, ((1, 1), (0, 0)), constant_values=np.nan)
    usual = running_median(mean(np.stack([padded[:-2], weekly, padded[2:]])), _USUAL_WEEKS)
    usual = np.repeat(filled(usual, filled(median(usual))), 7, axis=0) + _LEAST_RATE
    # Showers empty many streets for an hour, and not all of them alike.
    counted, expected = filled(dips), filled(masked_like(usual, dips))
    counted_elsewhere = counted.sum(axis=1, keepdims=True) - counted + 2
    expected_elsewhere = expected.sum(axis=1, keepdims=True) - expected + 2
    usual *= np.maximum(counted_elsewhere / expected_elsewhere, 1)

    gains = filled(dips * np.log1p(_ADDED / usual) - _ADDED) / _DISPERSION
    found: list[list[Change]] = []
    for counter_dips, rate, evidence in zip(dips.T, usual.T, gains.T, strict=True):
        found.append([])
        for start, stop in best_spells(evidence, _SPELL_COST):
            seen = start + np.flatnonzero(~np.isnan(counter_dips[start:stop]))
            total, due = float(counter_dips[seen].sum()), float(rate[seen].sum())
            nats = total * np.log(total / due) - (total - due)
            nats *= min(_INDEPENDENT_DAYS / len(seen), 1) / _DISPERSION
            strength = z_score(nats)
            found[-1].append(Change(int(seen[0]), int(seen[-1]) + 1, strength=strength))
    return found
