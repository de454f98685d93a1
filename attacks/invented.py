"""Counts that are made up, by a liar who has the city's history and repeats none of it."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt
from scipy.signal import lfilter

from pedtwin.data import WEEK_HOURS, City
from pedtwin.threats import Attack, Episode

_YEAR_HOURS = 52 * WEEK_HOURS  # so that weekdays stay weekdays
_MOST_AUTOCORRELATION = 0.95


class Invented(Attack):
    """Draw Poisson counts round a rate that ignores what the counter really sees.

    Args:
        source: `weeks` is the mean of that hour in recent weeks. `forecast` moves that mean to the
            last week's level, and adds noise of the size and persistence that the counter has.
            `peer` moves it as the most similar honest counter moves in that hour, so it follows
            the weather. `year` is that hour 52 weeks ago, at the level of the recent weeks. Where
            a source has no reading, `weeks` stands in.
        weeks: How many weeks before the onset are recent.
    """

    def __init__(
        self, *, source: Literal["weeks", "forecast", "peer", "year"], weeks: PositiveInt = 3
    ) -> None:
        self.source, self.weeks = source, weeks

    @property
    def name(self) -> str:
        return f"invented_{self.source}" + ("" if self.weeks == 3 else f"_{self.weeks}w")

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        rng, hours = episode.rng(), np.arange(episode.span.start, episode.span.stop)
        earlier = np.arange(hours[0] - self.weeks * WEEK_HOURS, hours[0])
        past = counts_at(city, earlier)
        week = known_mean(past.reshape(self.weeks, WEEK_HOURS, -1))
        usual, rate = (week[np.arange(len(rows)) % WEEK_HOURS] for rows in (earlier, hours))
        errors = np.log1p(past) - np.log1p(usual)

        if self.source == "forecast":
            level = _ratio(past[-WEEK_HOURS:], week)
            made = rate * level * np.exp(self._noise_like(errors, usual, len(hours), rng))
        elif self.source == "peer":
            moves = (city.counts[hours] + 1) / (rate + 1)
            made = rate * moves[:, _most_alike(errors, episode.sensors)]
        elif self.source == "year":
            level = _ratio(past, counts_at(city, earlier - _YEAR_HOURS))
            made = level * counts_at(city, hours - _YEAR_HOURS)
        else:
            made = rate
        made = np.where(np.isnan(made), rate, made)
        return np.where(np.isnan(made), np.nan, rng.poisson(np.nan_to_num(made)))

    def _noise_like(
        self, errors: np.ndarray, usual: np.ndarray, hours: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return [hours, N] an AR(1) series in logs, fitted to `errors` [T, N] in busy hours."""
        busy = np.where(usual >= known_mean(usual), errors, np.nan)
        variance = known_mean(busy**2) + 1e-9
        carried = np.nan_to_num(known_mean(busy[1:] * busy[:-1]) / variance)
        carried = carried.clip(0, _MOST_AUTOCORRELATION)
        # Errors against a mean that includes them are too small by this much.
        variance *= self.weeks / max(self.weeks - 1, 1)
        shocks = rng.standard_normal((len(carried), hours)) * np.sqrt(1 - carried[:, None] ** 2)
        series = [lfilter([1], [1, -c], own) for c, own in zip(carried, shocks, strict=True)]
        return np.transpose(series) * np.sqrt(variance) - variance / 2


def counts_at(city: City, rows: np.ndarray) -> np.ndarray:
    """Return [T, N] the true counts, and NaN before the history begins."""
    return np.where(rows[:, None] >= 0, city.counts[rows.clip(min=0)], np.nan)


def known_mean(values: np.ndarray) -> np.ndarray:
    """Average the first axis over what is known. It is NaN, with no warning, if nothing is."""
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)


def _ratio(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """Return [N] the ratio of two means of [T, N] counts, over the hours that both have."""
    both = np.isfinite(these + those)
    return (known_mean(np.where(both, these, np.nan)) + 1) / (
        known_mean(np.where(both, those, np.nan)) + 1
    )


def _most_alike(errors: np.ndarray, liars: tuple[int, ...]) -> np.ndarray:
    """Return [N] for each counter, the honest one whose `errors` [T, N] best match its own."""
    known = np.nan_to_num(errors)
    likeness = known.T @ known / (np.linalg.norm(known, axis=0) + 1e-9)
    likeness[:, list(liars)] = -np.inf
    return likeness.argmax(axis=1)
