"""Carries a counter's readings to hours that it did not count, through the other counters."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.clock import WEEK_HOURS
from pedtwin.figures.history import COVERAGE

LEAST_HOURS = 6
"""Of readings beside other counters', without which a counter cannot be carried."""

_LESSON_HOURS = 8 * WEEK_HOURS
_LESSON_COVERAGE, _TARGET_COVERAGE = 0.9, 0.8  # of a peer
_RIDGE, _LIKENESS = 5.0, 4  # the latter is the power by which a closer peer counts more
_REGRESSION_HOURS = 48  # with so many, the regression counts as much as plain likeness
_PRIOR_DAYS = 1.0  # for which the peers' shape counts in each hour of the day
_SLOTS = 72  # the hours of a working day, a Saturday and a Sunday


@dataclass(frozen=True)
class Record:
    """[T, N] `counts` with NaN where missing, and [T] `slot`, the hour of the week."""

    counts: np.ndarray
    slot: np.ndarray

    def lesson(self, counter: int, rows: np.ndarray) -> np.ndarray:
        """Return the counter's read hours nearest to `rows`, in which others read too."""
        read = np.flatnonzero(~np.isnan(self.counts[:, counter]))
        read = read[np.argsort(abs(read - rows.mean()), kind="stable")[:_LESSON_HOURS]]
        return read[(~np.isnan(self.counts[read])).sum(axis=1) > 1]

    def carried(self, counter: int, lesson: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the counter's estimated counts in `rows`, from its readings in `lesson` alone.

        They are NaN if no peer links the two.
        """
        lesson = lesson[~np.isnan(self.counts[lesson, counter])]
        own, then, now = self.counts[lesson, counter], self.counts[lesson], self.counts[rows]
        if len(own) < LEAST_HOURS:
            return np.full(len(rows), np.nan)
        peers = (np.nansum(then, axis=0) > 0) & (np.arange(then.shape[1]) != counter)
        peers &= (~np.isnan(then)).mean(axis=0) >= _LESSON_COVERAGE
        peers &= (~np.isnan(now)).mean(axis=0) >= _TARGET_COVERAGE
        if not peers.any():
            return np.full(len(rows), np.nan)
        if not own.any():
            return np.zeros(len(rows))
        then, now = completed(then[:, peers]), completed(now[:, peers])
        weights = _weights(own.astype(float), then)
        fitted, estimate = then @ weights, now @ weights
        slots = [(self.slot[r] // 24 - 4).clip(0) * 24 + self.slot[r] % 24 for r in (lesson, rows)]
        for period in 24, _SLOTS:
            factors = _corrections(own, fitted, slots[0] % period, period)
            fitted, estimate = (
                fitted * factors[slots[0] % period],
                estimate * factors[slots[1] % period],
            )
        return estimate


def completed(counts: np.ndarray) -> np.ndarray:
    """Fill the gaps of [T, N] `counts` with each counter's share of the others' traffic."""
    read, filled = ~np.isnan(counts), np.nan_to_num(counts).astype(float)
    if read.all():
        return filled
    levels = filled.sum(axis=0) / read.sum(axis=0).clip(min=1)
    city = filled.sum(axis=1) / (read @ levels).clip(min=1e-9)
    hours, seen = np.arange(len(city)), read.any(axis=1)
    city = np.interp(hours, hours[seen], city[seen])
    return np.where(read, filled, city[:, None] * filled.sum(axis=0) / (city @ read).clip(min=1e-9))


def conformal_reach(errors: np.ndarray) -> float:
    """Return the size that a new error stays under with `COVERAGE`; NaN if there are too few."""
    rank = int(np.ceil(COVERAGE * (len(errors) + 1) - 1e-9))
    return float(np.sort(abs(errors))[rank - 1]) if rank <= len(errors) else np.nan


def _weights(own: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Return [P] weights by which `peers` [T, P] add up to about `own` [T], and to its total."""
    from scipy.optimize import nnls  # which an audit would otherwise wait for

    scale = own.sum() / peers.sum(axis=0)
    scaled = peers * scale
    distance = abs(np.sqrt(scaled) - np.sqrt(own)[:, None]).mean(axis=0) + 1e-9
    alike = (distance.min() / distance) ** _LIKENESS

    noise = np.sqrt(scaled.mean(axis=1) + own + 0.1 * own.mean())
    noise *= np.sqrt(np.mean((own / noise) ** 2))
    design = np.vstack([scaled / noise[:, None], np.sqrt(_RIDGE) * np.eye(len(scale))])
    fitted = nnls(design, np.concatenate([own / noise, 0 * scale]), maxiter=100 * len(scale))[0]
    trust = len(own) / (len(own) + _REGRESSION_HOURS)
    mixed = trust * fitted + (1 - trust) * alike / alike.sum()
    return scale * mixed / mixed.sum()


def _corrections(own: np.ndarray, fitted: np.ndarray, slot: np.ndarray, slots: int) -> np.ndarray:
    """Return [slots] what the counter reads over what was fitted, shrunk towards 1."""
    read, expected, hours = (np.bincount(slot, each, slots) for each in (own, fitted, None))
    prior = _PRIOR_DAYS * expected / hours.clip(min=1) + 0.1 * own.mean()
    return (read + prior) / (expected + prior)
