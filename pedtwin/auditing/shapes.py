"""Judges the form of every counter's days: their lateness, their dips and their bands of hours."""

from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled, median
from pedtwin.auditing.dips import frequent_dips
from pedtwin.auditing.features import (
    CLOCK,
    DIPS,
    FIRST_BAND,
    LEVEL,
    Residuals,
    daily_dips,
    daily_signs,
)
from pedtwin.auditing.labelling import propose_changes
from pedtwin.auditing.noise import Noise, learn_noise
from pedtwin.auditing.profiles import fitted_to_habits
from pedtwin.auditing.reference import own_seasons, weekday_pattern
from pedtwin.auditing.segments import find_jumps
from pedtwin.auditing.smoothing import Change
from pedtwin.auditing.timeline import bar_of, build_timeline, join_stages
from pedtwin.auditing.tuning import Tuning

# The least noise of a day, and the least change: in hours, and in logs.
_OF_CLOCK, _OF_BANDS = (0.03, 0.3), (0.03, 0.15)
_BAND_COST = 3.0  # nats
_RUNGS = 5
_EDGE_DAYS = 14
_SUDDEN = 0.7  # of a change's size, by which the weeks on the two sides of a sudden end differ
_BEYOND_DOUBT = 12.0  # a strength that the sudden habits of a lockdown seldom reach
_MOST_FAULTY = 0.75  # of a record; what most of its days have in common is a habit
_LEAST_DAYS = 5  # a long weekend changes a day's form too


def shape_features(counts: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return [D, N, K] the daily features of [D, 24, N], their relative noise, and [24, N] scatter.

    The scatter is the variance of each hour's log count about its day, beyond Poisson's. It and
    the dips are measured against the habits of the weeks nearby.
    """
    every_day = np.ones((len(counts), counts.shape[2]), bool)
    nearby = Residuals.of(counts, fitted_to_habits(counts, expected, every_day))
    signs = daily_signs(Residuals.of(counts, expected, nearby.extra))
    signs.values[..., DIPS] = daily_dips(nearby)
    signs.values[..., DIPS][np.isnan(signs.values[..., LEVEL])] = np.nan
    return signs.values, signs.noise.astype(np.float32), nearby.extra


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
    counters, kinds = features.shape[1], [CLOCK, *range(FIRST_BAND, features.shape[2])]
    limits = dict.fromkeys(kinds, _OF_BANDS) | {CLOCK: _OF_CLOCK}
    series, noises = [], []
    for kind in kinds:
        values = features[..., kind] - filled(median(features[..., kind]))
        values -= weekday_pattern(values)
        values -= own_seasons(values)
        series.append(values)
        no_sampling, least = np.zeros_like(values), limits[kind][0]
        noises.append(learn_noise(values, no_sampling, inflation[..., kind], least, city, holiday))
    values = np.hstack(series)
    white, wander, drift = (
        np.hstack([getattr(noise, part) for noise in noises])
        for part in ("white", "wander", "drift")
    )
    noise = Noise(white, wander, drift, noises[0].memory)
    # There are many bands, so each must explain more.
    extra = np.repeat([_BAND_COST * (kind >= FIRST_BAND) for kind in kinds], counters)
    jumps = find_jumps(values, noise, tuning.fault_cost + extra, _RUNGS)

    found: list[list[Change]] = [
        [c for c in own if c.days >= _LEAST_DAYS and _is_clear(c, tuning)]
        for own in frequent_dips(features[..., DIPS])
    ]
    for column in np.flatnonzero(jumps.any(axis=0)).tolist():
        kind, counter = kinds[column // counters], column % counters
        own, own_noise = values[:, column], noise.of_series(column)
        proposed = propose_changes(own, jumps[:, column], own_noise, len(own), tuning)
        proposed = [change for change in proposed if change.stop - change.start >= _LEAST_DAYS]
        if all(change.is_break for change in proposed):
            continue
        timeline = build_timeline(own, proposed, own_noise, limits[kind][1], tuning)
        faults, present = join_stages(timeline.changes), ~np.isnan(own)
        if sum(present[c.start : c.stop].sum() for c in faults) > _MOST_FAULTY * present.sum():
            faults = [change for change in faults if change.days <= 2 * _EDGE_DAYS]
        for change in faults:
            strength = min(change.strength, _of_weaker_edge(own, change, own_noise))
            change = replace(change, strength=max(strength**2 - 2 * extra[column], 0) ** 0.5)
            if _is_clear(change, tuning):
                found[counter].append(change)
    return found


def _is_clear(change: Change, tuning: Tuning) -> bool:
    return change.strength >= tuning.least_strength * bar_of(change.days)


def _of_weaker_edge(values: np.ndarray, change: Change, noise: Noise) -> float:
    """Return the most strength that a long change can have, given its less sudden end.

    Habits change for months as well, but seldom overnight and back again.
    """
    seen = np.flatnonzero(~np.isnan(values))
    first, last = np.searchsorted(seen, [change.start, change.stop])
    scores, sudden = [], change.strength >= _BEYOND_DOUBT
    for edge, sign in ((first, 1), (last, -1)) if last - first > 2 * _EDGE_DAYS else ():
        before, after = seen[max(edge - _EDGE_DAYS, 0) : edge], seen[edge : edge + _EDGE_DAYS]
        if len(before) and len(after):
            step = sign * np.sign(change.size) * (median(values[after]) - median(values[before]))
            white = sum(1.5 * median(noise.white[days]) / len(days) for days in (before, after))
            scores.append(max(float(step / np.sqrt(white + noise.wander[after[0]])), 0))
            sudden &= bool(step >= _SUDDEN * abs(change.size))
    if not scores:
        return np.inf
    # An end in a restless week has a low score, however sudden it is.
    return float(np.linalg.norm(scores if sudden else [min(scores)] * len(scores)))
