"""The checks that count programmes run on their data."""

import math
from collections.abc import Sequence
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from baselines.history import History, quantiles, trailing_sums
from pedtwin.components import extend_history
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Detector, Scores, State

RULES = ("zeros", "repeats", "cap", "night", "fence", "band")
"""The rules that judge one counter, in the order of `OperatorRules.grades`."""

_ZERO_HOURS = 7
_REPEATS = {1: 9, 3: 7, 6: 6, 16: 5, 100: 4}  # a count of at least this, that many times in a row
_CAP = 4 * 2000
_NIGHT_COUNT, _NIGHT_START, _NIGHT_END = 50, 3, 6
_FENCE_DAYS, _FENCE_IQRS = 27, 2
_BAND_DAYS, _BAND_FACTOR = 5, 2
_BUSY_QUANTILE, _BUSY_COUNTERS = 0.95, 3
_NETWORK_DAYS, _NETWORK_SHARE = 60, 0.7

_SATURDAY = 120
_LOOK_BACK = 21  # days: enough to hold five of either type
_MIN_DAYS, _MIN_HOURS = 4, 12  # for quartiles, and for a day's total
_CHUNK_HOURS = 1008


class OperatorRules(Detector):
    """The worst breach of the rules of thumb with which count programmes screen their data.

    Each rule is graded as its statistic over its limit, so that it fires at 1:

    - zeros: 7 hours of zeros in a row, as in FHWA's TMAS for motor traffic.
    - repeats: one count 9 times in a row, down to 4 times if it is 100 or more (Portland State).
    - cap: 8,000 in an hour, from Portland State's 2,000 in a quarter of an hour.
    - night: 50 in an hour between 03:00 and 06:00 (North Carolina).
    - fence: Q3 + 2 IQR of that hour in the last 27 days (Portland State, experimental).
    - band: a day's total far from the mean of the last 5 days of its type. A high one is excused
      if three counters have a day in their top 5% (Oregon). The limit, a factor of 2, is ours.
    - network: all counters' total under 0.7 of the 60-day mean for that type of day (Toronto).

    A counter's evidence is its worst grade. The network's rule blames no counter, so it enters
    the score alone. Departures: the rules follow second-hand summaries; Portland State's are for
    quarter-hours; a day is the last 24 hours; and its types are working days and all others.

    Args:
        tolerated: Raise the limits until each rule fires in at most this share of the training
            hours. At the published ones (null), a city centre's nights and crowds take every alarm.

    Attributes:
        limits: [N, rules] and `network_limit`: multiples of the published limits, at least 1.
        busy: [N] the hourly mean of a day that is just in the counter's top 5%.
    """

    abilities = frozenset({Ability.EVIDENCE})
    needs_counts = True
    warmup_hours = 24 * (_NETWORK_DAYS + 1)
    limits: Tensor
    network_limit: Tensor
    busy: Tensor

    def __init__(
        self, site: Site, *, tolerated: Annotated[float, Field(gt=0, lt=1)] | None = 0.0005
    ) -> None:
        super().__init__(site)
        self.tolerated = tolerated
        self.register_buffer("limits", torch.ones(site.n_sensors, len(RULES)))
        self.register_buffer("network_limit", torch.ones(()))
        self.register_buffer("busy", torch.full((site.n_sensors,), torch.inf))

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        whole = Stream.concatenate(train)
        day = min(24, whole.n_hours)
        totals, hours = (trailing_sums(x, day)[0] for x in (whole.counts, whole.mask))
        (busy,) = quantiles(totals / hours.clamp(min=1), hours >= _MIN_HOURS, 0, _BUSY_QUANTILE)
        self.busy.copy_(busy)
        if self.tolerated is None:
            return
        parts = []
        for block in train:
            state = self.initial_state(1)
            for stream in block.chunks(_CHUNK_HOURS):
                grades, network, state = self.grades(stream, state)
                parts.append((grades[0], network[0]))
        grades, network = (torch.cat(each) for each in zip(*parts, strict=True))
        # First each counter's own limit, so that no site owns a rule; then the rule's as a whole.
        level = 1 - self.tolerated
        own = quantiles(grades, whole.mask[0, ..., None].expand_as(grades), 0, level)[0].clamp(1)
        self.limits.copy_(own * (grades / own).amax(dim=1).quantile(level, dim=0).clamp(min=1))
        self.network_limit.copy_(network.quantile(level).clamp(min=1))

    def initial_state(self, n_streams: int) -> State:
        zeros, n = self.busy.new_zeros, self.site.n_sensors
        return History.empty(n_streams, _NETWORK_DAYS, self.busy) | {
            "run": zeros(n_streams, n),
            "day": zeros(n_streams, 23, n, 4),
        }

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        grades, network, state = self.grades(stream, state)
        evidence = (grades / self.limits).amax(dim=-1)
        score = evidence.amax(dim=-1).maximum(network / self.network_limit)
        return Scores(score, evidence=evidence), state

    def grades(self, stream: Stream, state: State) -> tuple[Tensor, Tensor, State]:
        """Return the grades at the published limits, [B, T, N, rules] and [B, T] the network's."""
        counts, hour = stream.counts, stream.week_hour[..., None] % 24
        history, state = History.extend(state, counts, stream)
        runs = _run_lengths(history, state["run"])
        state["run"] = runs[:, -1]
        allowed = torch.full_like(counts, torch.inf)
        for least, times in _REPEATS.items():
            allowed = allowed.masked_fill(counts >= least, times)

        days = torch.arange(1, _NETWORK_DAYS + 1, device=counts.device)
        earlier, seen, slot = history.days_ago(days)
        same_type = (slot >= _SATURDAY) == (stream.slot[..., None] >= _SATURDAY)
        band, network, state["day"] = self._daily(stream, earlier, seen, same_type, state["day"])
        grades = {
            "zeros": runs * (counts == 0) / _ZERO_HOURS,
            "repeats": (runs - 1).clamp(min=0) / (allowed - 1),
            "cap": counts / _CAP,
            "night": counts * ((hour >= _NIGHT_START) & (hour < _NIGHT_END)) / _NIGHT_COUNT,
            "fence": _fence(counts, earlier[:, :, :_FENCE_DAYS], seen[:, :, :_FENCE_DAYS]),
            "band": band,
        }
        stacked = torch.stack([grades[rule] for rule in RULES], dim=-1)
        return stacked * stream.mask[..., None], network, state

    def _daily(
        self, stream: Stream, earlier: Tensor, seen: Tensor, same_type: Tensor, day: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the grades of the band and of the network, and the last 23 hours' terms."""
        alike = (seen & same_type[..., None]).to(earlier.dtype)
        recent = alike[:, :, :_LOOK_BACK]
        recent = recent * (recent.cumsum(dim=2) <= _BAND_DAYS)
        means = [
            (earlier[:, :, : used.shape[2]] * used).sum(dim=2) / used.sum(dim=2).clamp(min=1)
            for used in (recent, alike)
        ]
        # Totals take the hours that have both a reading and a past, so an outage is no drop.
        known = stream.mask & recent.any(dim=2)
        terms = torch.stack([torch.ones_like(stream.counts), stream.counts, *means], dim=-1)
        joined, day = extend_history(day, terms * known[..., None])
        hours, total, usual, long_run = trailing_sums(joined, 24).unbind(dim=-1)
        whole = hours >= _MIN_HOURS

        change = ((total + 1) / (usual + 1)).log() * whole / math.log(_BAND_FACTOR)
        crowds = (whole & (total > self.busy * hours)).sum(dim=-1, keepdim=True) >= _BUSY_COUNTERS
        band = change.abs().masked_fill(crowds & (change > 0), 0)
        share = ((total * whole).sum(dim=-1) + 1) / ((long_run * whole).sum(dim=-1) + 1)
        return band, (share.log() / math.log(_NETWORK_SHARE)).clamp(min=0), day


def _run_lengths(history: History, run: Tensor) -> Tensor:
    """Return [B, T, N] for how many hours each count has stood, given `run` [B, N] before."""
    counts, mask = (x[:, history.remembered - 1 :] for x in (history.values, history.mask))
    same = (counts[:, 1:] == counts[:, :-1]) & mask[:, 1:] & mask[:, :-1]
    place = torch.arange(1, same.shape[1] + 1, device=run.device, dtype=run.dtype)[:, None]
    start = torch.where(same, 1 - run[:, None], place).cummax(dim=1).values
    return (place - start + 1) * mask[:, 1:]


def _fence(counts: Tensor, earlier: Tensor, seen: Tensor) -> Tensor:
    """Return [B, T, N] how far `counts` lie above the third quartile of `earlier` [B, T, K, N]."""
    low, high = quantiles(earlier, seen, 2, 0.25, 0.75)
    grade = (counts - high).clamp(min=0) / (_FENCE_IQRS * (high - low).clamp(min=1))
    return grade * (seen.sum(dim=2) >= _MIN_DAYS)
