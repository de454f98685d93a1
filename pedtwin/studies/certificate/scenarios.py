"""Attacks on what a detector takes for granted: its references, thresholds and feed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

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


class Scenario(NamedTuple):
    """The liars multiply their counts by `factors` for so many `hours`.

    Attributes:
        has_decoy: The first liar may be named at will, and the others begin two weeks later.
    """

    factors: Factors
    hours: int
    has_decoy: bool = False


SCENARIOS = {
    "no lie but rounding": Scenario(lambda hour, *_: 1 + 0.002 * (-1) ** hour, _SHORT),
    "creep up 3% a week": Scenario(_creep(1.03), HORIZON),
    "creep up 8% a week": Scenario(_creep(1.08), HORIZON),
    "creep down 8% a week": Scenario(_creep(0.92), HORIZON),
    "halve, and wait": Scenario(lambda hour, *_: torch.full(hour.shape, 0.5), _SHORT),
    "blind afternoons": Scenario(_blind, _SHORT),
    "… and withhold each day's last hour": Scenario(_withhold, _SHORT),
    "four report 80% from the third week": Scenario(_later, _SHORT, has_decoy=True),
    "… after the fifth has provoked alarms": Scenario(_provoke, _SHORT, has_decoy=True),
}
# The last is a control: any trend moves the day on which an honest one is named, which is news.
CREEPS = {
    "up 3%": Scenario(_creep(1.03), HORIZON),
    "down 3%": Scenario(_creep(0.97), HORIZON),
    "up 0.3%": Scenario(_creep(1.003), HORIZON),
}


@torch.no_grad()
def run_scenarios(onsets: Sequence[Onset], scenarios: Mapping[str, Scenario]) -> pd.DataFrame:
    """Return a row for each scenario, with its name as `enemy`, over `onsets` of `HORIZON` hours.

    Returns:
        The share of liars that are newly `named`; the median `days` from their first lie until
        then, infinite for never; the share of their days from then on that name them again,
        `still_named`; and the honest counters `framed`, that is newly named, in a week.
    """
    rows = []
    for onset in onsets:
        liars, everyone = list(onset.episode.sensors), tuple(range(onset.city.site.n_sensors))
        whole = replace(onset, episode=Episode(onset.episode.span, everyone))
        clean = onset.city.stream(onset.episode.span)
        streams = {"": clean} | {
            name: _falsified(clean.hours(None, hours), liars, factors)
            for name, (factors, hours, _) in scenarios.items()
        }
        days_named = _named_days(whole, streams)
        anyway = days_named[""]
        for name, (_, hours, has_decoy) in scenarios.items():
            named = days_named[name]
            # An alarm that comes an hour sooner or later is no news.
            news = named & ~anyway[: len(named)]
            framed = np.delete(news, liars, axis=1).any(axis=0).sum() * WEEK_HOURS / hours
            hidden, start = (liars[1:], _PRELUDE // 24) if has_decoy else (liars, 0)
            for counter in hidden:
                days = np.flatnonzero(news[start:, counter])
                again = named[start + days[0] :, counter].mean() if len(days) else np.nan
                wait = days[0] + 1 if len(days) else np.inf
                rows.append((name, len(days) > 0, wait, again, framed))
    table = pd.DataFrame(rows, columns=["enemy", "named", "days", "still_named", "framed"])
    how = dict.fromkeys(table.columns[1:], "mean") | {"days": "median"}
    return table.groupby("enemy", sort=False).agg(how).reset_index()


def _falsified(clean: Stream, liars: list[int], factors: Factors) -> Stream:
    hours, clock = torch.arange(clean.n_hours)[:, None], clean.week_hour[0, :, None] % 24
    counts = clean.counts.clone()
    counts[0][:, liars] *= factors(hours, clock, torch.arange(len(liars)))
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
