"""What each counter usually reads at this hour. It adapts slowly, with a lag of a week."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.components.seasonal import mean_counts, slot_medians
from pedtwin.data.stream import WEEK_HOURS, Hourly, Stream
from pedtwin.detector import State

_OFFSET_SHARE = 0.02  # of a counter's mean: added before a logarithm, or nights would be all noise
_MIN_AGE = WEEK_HOURS - 1  # a week, less the hour that a change of the clocks can take
_WEEKLY_DECAY = 0.85
_PROFILE_WEIGHT = 0.3  # of the training median, against 1 for last week
_OUTLIER = 0.2  # in logs: a week that lies further from the others counts for less
_REWEIGHTINGS = 2
_SIMILAR_DAYS = 5
_MIN_DAY_AGE = 2  # in hours: it skips an hour that a change of the clocks repeats
_SATURDAY = 120  # its first hour of the week
_MAX_LOG = 17  # 24 million pedestrians: keeps the exponential finite
_SOFTPLUS_BETA = 2
_MIN_COUNT = 0.02


@dataclass(frozen=True)
class Seasonal(Hourly):
    """A stream set against its reference. All are [B, T, N], in log(count + offset).

    Attributes:
        level: The reference. Like `drift`, `spread` and `support`, it uses no reading of the
            last week.
        residual: The reading less `level`; 0 where masked.
        drift: `level` less the training median.
        spread: How far the weeks behind `level` lie from it.
        support: Their total weight.
        recent_days: The same hour of the last working days, or days off, less `level`.
    """

    level: Tensor
    residual: Tensor
    drift: Tensor
    spread: Tensor
    support: Tensor
    recent_days: Tensor


class Reference(nn.Module):
    """A robust mean of the same hour in the last `weeks`, shrunk to the training median.

    Attributes:
        mean: [N] each counter's training mean, in pedestrians.
        offset: [N] pedestrians added before a logarithm.
        profile: [168, N] the training median of log(count + offset).
    """

    mean: Tensor
    offset: Tensor
    profile: Tensor

    def __init__(self, n_sensors: int, weeks: int) -> None:
        super().__init__()
        self.weeks = weeks
        self.history_hours = WEEK_HOURS * max(weeks, 2) + 1
        self.register_buffer("mean", torch.ones(n_sensors))
        self.register_buffer("offset", torch.ones(n_sensors))
        self.register_buffer("profile", torch.zeros(WEEK_HOURS, n_sensors))

    def fit(self, train: Stream) -> None:
        self.mean.copy_(mean_counts(train).clamp(min=1))
        self.offset.copy_((_OFFSET_SHARE * self.mean).clamp(min=1))
        self.profile.copy_(slot_medians(self.to_logs(train.counts), train))

    def to_logs(self, counts: Tensor) -> Tensor:
        return (counts + self.offset).log()

    def to_counts(self, logs: Tensor) -> Tensor:
        """Undo `to_logs`, but smoothly stay above zero."""
        counts = logs.clamp(max=_MAX_LOG).exp() - self.offset
        return nn.functional.softplus(counts, beta=_SOFTPLUS_BETA) + _MIN_COUNT

    def initial_state(self, n_streams: int) -> State:
        shape = n_streams, self.history_hours, len(self.mean)
        return {
            "reference.logs": self.mean.new_zeros(shape),
            "reference.mask": self.mean.new_zeros(shape, dtype=torch.bool),
            "reference.slot": self.mean.new_zeros(shape[:2], dtype=torch.long),
        }

    def forward(self, stream: Stream, state: State) -> tuple[Seasonal, State]:
        logs = self.to_logs(stream.counts) * stream.mask
        past, kept = {}, {}
        for name, values in ("logs", logs), ("mask", stream.mask), ("slot", stream.slot):
            key = f"reference.{name}"
            past[name], kept[key] = extend_history(state[key], values)

        def look_up(keys: Tensor, count: int, min_age: int) -> tuple[Tensor, Tensor]:
            """Return [B, T, count, N] the logs of the latest hours alike, and their mask."""
            places, exists = latest_alike(keys, stream.n_hours, count, min_age)
            streams = torch.arange(stream.n_streams, device=keys.device)[:, None, None]
            return past["logs"][streams, places], past["mask"][streams, places] & exists[..., None]

        profile = self.profile[stream.slot]
        weeks, seen = look_up(past["slot"], self.weeks, _MIN_AGE)
        weights = seen * _WEEKLY_DECAY ** torch.arange(self.weeks, device=seen.device)[:, None]
        deviations = weeks - profile[:, :, None]
        drift = _shrunk_mean(deviations, weights)
        for _ in range(_REWEIGHTINGS):  # towards the minimum of a pseudo-Huber loss
            distance = (deviations - drift[:, :, None]) / _OUTLIER
            drift = _shrunk_mean(deviations, weights * (1 + distance.square()).rsqrt())
        level = profile + drift

        is_day_off = past["slot"] >= _SATURDAY
        hour_and_kind_of_day = past["slot"] % 24 + 24 * is_day_off
        days, days_seen = look_up(hour_and_kind_of_day, _SIMILAR_DAYS, _MIN_DAY_AGE)
        distances = (deviations - drift[:, :, None]).abs()
        seasonal = Seasonal(
            level=level,
            residual=(logs - level) * stream.mask,
            drift=drift,
            spread=_OUTLIER + _shrunk_mean(distances - _OUTLIER, weights),
            support=weights.sum(dim=2),
            recent_days=_shrunk_mean(days - level[:, :, None], days_seen),
        )
        return seasonal, kept


def latest_alike(keys: Tensor, hours: int, count: int, min_age: int) -> tuple[Tensor, Tensor]:
    """Find, for each of the last T `hours` of `keys` [B, H + T], earlier hours with its key.

    Returns:
        [B, T, count] their places, latest first, and whether each exists. They are from `min_age`
        to H hours old, so the answer does not depend on T.
    """
    length = keys.shape[1]
    history = length - hours
    # Sorted by these codes, the hours of each key stand together and in order of time.
    codes = keys * length + torch.arange(length, device=keys.device)
    ordered, places = codes.sort(dim=1)
    now = codes[:, history:]
    latest = torch.searchsorted(ordered, now - min_age, right=True) - 1
    ranks = latest[..., None] - torch.arange(count, device=keys.device)
    streams = torch.arange(len(keys), device=keys.device)[:, None, None]
    found = streams, ranks.clamp(min=0)
    return places[found], (ranks >= 0) & (ordered[found] >= now[..., None] - history)


def _shrunk_mean(values: Tensor, weights: Tensor) -> Tensor:
    """Average the third axis, together with a prior of 0."""
    return (values * weights).sum(dim=2) / (weights.sum(dim=2) + _PROFILE_WEIGHT)
