"""Plants invented counts in the training period, and fits `InventedCounts` to find them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from pedtwin._core.console import note
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import State
from pedtwin.models.hardened.conditional import ConditionalModel
from pedtwin.models.hardened.hourly import update
from pedtwin.models.hardened.invented import WINDOWS, InventedCounts
from pedtwin.models.hardened.reference import Reference

# The training set has about this many counter-weeks, from at most so many copies of each week.
_COUNTER_WEEKS = 24_000
_MAX_COPIES = 32
_PLANTED_SHARE = 0.2  # of the counters in a copy
_HONEST_SHARE_KEPT = 0.25  # honest counters are far more, and much the same in every copy

# How one counter's invented counts are drawn.
_RECENT_WEEKS = 6  # of which a random mix is taken
_DISTANT_CHANCE = 0.2  # that a week from any time of the past is taken instead
_PEER_CHANCE = 0.25  # that the counts move as a similar counter's do
_NOISE_CHANCE = 0.5  # that AR(1) noise is added, if they do not
_MAX_NOISE = 1.3  # times the counter's usual error
_MAX_AUTOCORRELATION = 0.9
_LEVEL_ERROR = 0.03  # in logs


def fit_on_planted_counts(
    test: InventedCounts,
    reference: Reference,
    conditional: ConditionalModel,
    train: Sequence[Stream],
    steps: int,
) -> None:
    """Fit `test` on copies of each week of `train`. The other two parts must be fitted already."""
    closeness = conditional.peers.closeness
    weeks = max(sum(block.n_hours // WEEK_HOURS for block in train), 1)
    copies = min(math.ceil(_COUNTER_WEEKS / (weeks * test.n_sensors)), _MAX_COPIES)

    def inputs_of(stream: Stream, state: State) -> Tensor:
        seasonal = update(state, reference(stream, state))
        features = update(state, conditional.features(stream, seasonal, state))
        residual = conditional(features)
        return update(state, test.inputs(seasonal, features, residual, closeness, state))

    series, labels = [], []
    for block in train:
        state = reference.initial_state(1) | conditional.initial_state(1) | test.initial_state(1)
        for index, week in enumerate(block.chunks(WEEK_HOURS)):
            # The first week has no past to draw on, and the last may be cut short.
            if index > 0 and week.n_hours == WEEK_HOURS:
                stream, planted = plant_invented(block, index * WEEK_HOURS, copies, closeness)
                states = {key: x.expand(copies, *x.shape[1:]) for key, x in state.items()}
                has_lie = planted.any(dim=1)
                kept = has_lie | (torch.rand(has_lie.shape) < _HONEST_SHARE_KEPT)
                series.append(inputs_of(stream, states).transpose(1, 2)[kept])
                labels.append(planted.transpose(1, 2)[kept])
            inputs_of(week, state)  # moves the state on, over the true counts
    if sum(map(len, series)):
        test.fit(torch.cat(series), torch.cat(labels), steps)
    else:
        note("Left out the check for made-up counts: it needs two unbroken weeks of training")
        test.disable()


def plant_invented(
    block: Stream, start: int, copies: int, closeness: Tensor
) -> tuple[Stream, Tensor]:
    """Return B `copies` of the week at `start` in `block`, and [B, 168, N] what is invented.

    Each counter's method is drawn afresh: a random mix of earlier weeks, perhaps with noise, and
    perhaps moved as a similar counter moves. `closeness` [N, N] says which are similar.
    """
    week = block.hours(start, start + WEEK_HOURS)
    known = block.counts[0].masked_fill(~block.mask[0], torch.nan)
    shape = copies, 1, known.shape[1]  # one draw for each copy and counter

    def chance(probability: float) -> Tensor:
        return torch.rand(shape) < probability

    # [weeks, 168, N], the latest first.
    history = known[start % WEEK_HOURS : start].unflatten(0, (-1, WEEK_HOURS)).flip(0)
    recent = history[:_RECENT_WEEKS]
    usual = recent.nanmean(dim=0)

    # The rate is a random weighted mean of the last few weeks.
    is_used = torch.arange(len(recent))[:, None, None, None] <= torch.randint(len(recent), shape)
    weights = is_used * (0.5 + torch.rand(len(recent), *shape)) * ~recent.isnan()[:, None]
    rate = (weights * recent.nan_to_num()[:, None]).sum(dim=0) / weights.sum(dim=0)

    # Or it is any earlier week, scaled to the recent level.
    distant = history[torch.randint(len(history), (copies,))]
    distant = distant * usual.nanmean(dim=0) / distant.nanmean(dim=1, keepdim=True).clamp(min=1)
    rate = torch.where(chance(_DISTANT_CHANCE), distant, rate)

    # It may follow a peer's ratio of true count to rate. The cube favours the closest peers.
    ratios = (known[start : start + WEEK_HOURS] + 1) / (rate + 1)
    peers = torch.multinomial(closeness.T.pow(3) + 1e-12, copies, replacement=True).T[:, None]
    follows_peer = chance(_PEER_CHANCE)
    peer_ratios = ratios.gather(2, peers.expand_as(ratios)).nan_to_num(1)
    rate = rate * torch.where(follows_peer, peer_ratios, 1)

    # It may get log-normal noise with a mean of 1, sized by the counter's errors in busy hours.
    is_busy = usual >= usual.nanmean(dim=0)
    errors = torch.where(is_busy, recent.log1p() - usual.log1p(), torch.nan)
    usual_error = errors.square().nanmean(dim=(0, 1)).sqrt().nan_to_num()
    size = _MAX_NOISE * torch.rand(shape) * usual_error * (chance(_NOISE_CHANCE) & ~follows_peer)
    noise = size * _autoregressive_noise(_MAX_AUTOCORRELATION * torch.rand(shape)) - size**2 / 2
    rate = rate * (noise + _LEVEL_ERROR * torch.randn(shape)).exp()

    onset = torch.randint(max(WINDOWS), WEEK_HOURS - max(WINDOWS), shape)
    has_begun = torch.arange(WEEK_HOURS)[:, None] >= onset
    planted = chance(_PLANTED_SHARE) & has_begun & rate.isfinite()
    honest = Stream.stack([week] * copies)
    invented = torch.poisson(torch.where(planted, rate, 0))
    return replace(honest, counts=torch.where(planted, invented, honest.counts)), planted


def _autoregressive_noise(coefficients: Tensor) -> Tensor:
    """Return [B, 168, N] AR(1) series of unit variance, for `coefficients` [B, 1, N]."""
    shock_size = (1 - coefficients**2).sqrt()
    hours = [torch.randn_like(coefficients)]
    for _ in range(WEEK_HOURS - 1):
        hours.append(coefficients * hours[-1] + torch.randn_like(coefficients) * shock_size)
    return torch.cat(hours, dim=1)
