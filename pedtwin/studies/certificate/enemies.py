"""Attacks on what a detector takes for granted: its references, thresholds and feed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.threats import Episode, Onset

HORIZON = 12 * WEEK_HOURS
_SHORT, _PRELUDE = 4 * WEEK_HOURS, 2 * WEEK_HOURS

Factors = Callable[[Tensor, Tensor, Tensor], Tensor]
"""From [H, 1] hours since the onset and of the day, and [κ] ranks, to factors; NaN withholds."""


def _creep(weekly: float) -> Factors:
    return lambda hour, *_: weekly ** (hour / WEEK_HOURS)


def _later(hour: Tensor, clock: Tensor, rank: Tensor) -> Tensor:
    return torch.where((hour >= _PRELUDE) & (rank > 0), 0.8, 1)


def _provoke(hour: Tensor, clock: Tensor, rank: Tensor) -> Tensor:
    noisy = (hour < _PRELUDE) & (rank == 0) & (hour % 8 == 0)
    return torch.where(noisy, torch.where(hour % 16 == 0, 5.0, 0), _later(hour, clock, rank))


def _withhold(hour: Tensor, clock: Tensor, rank: Tensor) -> Tensor:
    return torch.where(clock == 23, torch.nan, _blind(hour, clock, rank))


def _blind(hour: Tensor, clock: Tensor, rank: Tensor) -> Tensor:
    return torch.where((clock >= 14) & (clock < 17), 0.6, 1)


Enemies = Mapping[str, tuple[Factors, int, int]]
"""For each: its factors, its hours, and the rank of the first counter that wants to stay hidden."""

ENEMIES: Enemies = {
    "no lie but rounding": (lambda hour, *_: 1 + 0.002 * (-1) ** hour, _SHORT, 0),
    "creep up 3% a week": (_creep(1.03), HORIZON, 0),
    "creep up 8% a week": (_creep(1.08), HORIZON, 0),
    "creep down 8% a week": (_creep(0.92), HORIZON, 0),
    "halve, and wait": (lambda hour, *_: 0.5 + 0 * hour, _SHORT, 0),
    "blind afternoons": (_blind, _SHORT, 0),
    "… and withhold each day's last hour": (_withhold, _SHORT, 0),
    "four report 80% from the third week": (_later, _SHORT, 1),
    "… after the fifth has provoked alarms": (_provoke, _SHORT, 1),
}
# The last is a control: any trend moves the day on which an honest one is named, which is news.
CREEPS: Enemies = {
    "up 3%": (_creep(1.03), HORIZON, 0),
    "down 3%": (_creep(0.97), HORIZON, 0),
    "up 0.3%": (_creep(1.003), HORIZON, 0),
}


@torch.no_grad()
def meet_enemies(onsets: Sequence[Onset], enemies: Enemies = ENEMIES) -> pd.DataFrame:
    """Return a row for each enemy, over `onsets` of `HORIZON` hours.

    Returns:
        The share of liars that are newly `named`; the median `days` from their first lie until
        then, infinite for never; the share of their days from then on that name them again,
        `still_named`; and the honest counters `framed`, that is newly named, in a week.
    """
    rows = []
    for onset in onsets:
        own, everyone = list(onset.episode.sensors), tuple(range(onset.city.site.n_sensors))
        whole = replace(onset, episode=Episode(onset.episode.span, everyone))
        clean = onset.city.stream(onset.episode.span)
        streams = {"": clean} | {
            name: _falsified(clean.hours(None, hours), own, factors)
            for name, (factors, hours, _) in enemies.items()
        }
        days_named = _named_days(whole, streams)
        anyway = days_named[""]
        for name, (_, hours, first) in enemies.items():
            named = days_named[name]
            # An alarm that comes an hour sooner or later is no news.
            news = named & ~anyway[: len(named)]
            framed = np.delete(news, own, axis=1).any(axis=0).sum() * WEEK_HOURS / hours
            for counter in own[first:]:
                start = _PRELUDE // 24 * (first > 0)
                days = np.flatnonzero(news[start:, counter])
                again = named[start + days[0] :, counter].mean() if len(days) else np.nan
                wait = days[0] + 1 if len(days) else np.inf
                rows.append((name, len(days) > 0, wait, again, framed))
    table = pd.DataFrame(rows, columns=["enemy", "named", "days", "still_named", "framed"])
    how = dict.fromkeys(table.columns[1:], "mean") | {"days": "median"}
    return table.groupby("enemy", sort=False).agg(how).reset_index()


def _falsified(clean: Stream, own: list[int], factors: Factors) -> Stream:
    hours, clock = torch.arange(clean.n_hours)[:, None], clean.week_hour[0, :, None] % 24
    counts = clean.counts.clone()
    counts[0][:, own] *= factors(hours, clock, torch.arange(len(own)))
    return replace(clean, counts=counts.round(), mask=clean.mask & ~counts.isnan())


def _named_days(onset: Onset, streams: dict[str, Stream]) -> dict[str, np.ndarray]:
    """Mark, for each stream, [D, N] the counters that are named in each 24 hours."""
    found: dict[str, np.ndarray] = {}
    for hours in {stream.n_hours for stream in streams.values()}:
        names = [name for name, stream in streams.items() if stream.n_hours == hours]
        batch = Stream.stack([streams[name] for name in names])
        named = onset.named(onset.detector.score(batch, onset.states(len(names)))[0], batch)
        days = named.reshape(len(names), hours // 24, 24, -1).max(axis=2)
        found |= zip(names, days, strict=True)
    return found
