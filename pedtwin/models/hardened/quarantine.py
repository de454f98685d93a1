"""Quarantines counters on strong evidence, estimates their counts, and releases them."""

import torch
from torch import Tensor, nn

from pedtwin.detector import Attribution, State
from pedtwin.models.hardened.hypotheses import Posterior

_PREFIX = "quarantine."

_FIRST_THRESHOLD = 5.0  # nats
_THRESHOLD_RANGE = 0.5, 40.0
_THRESHOLD_STEP = 0.08  # its relative rise with each action
_ACTION_BONUS = 2.0  # added to the score, so that an action also raises an alarm
_RESPONSIBLE = 0.5  # an action quarantines the counters above this, or else the likeliest

_RELEASE_HOURS = 12  # for which a counter must agree with the believed counts to be released
_AGREEMENT = 0.05  # in logs: as close as this always counts as agreeing
_DAY = 24
_HEADROOM = 0.3  # in logs: how far beyond the last day's total a lie is excused
_LEVEL_HOURS = 96  # the time constant with which a counter's level adapts
_MAX_LEVEL = 5  # in logs


class Quarantine(nn.Module):
    """An *action* quarantines the responsible counters when the Bayes factor passes a threshold.

    That threshold adapts so that actions happen at `rate`. An action resets the evidence, so one
    fault costs few alarms. Only an action raises the threshold, so a lie that stays under it
    cannot.

    Its state is [B, N] unless marked. Stored monitors fix the names:
        bar: [B] the action threshold, in nats.
        quiet_hours: [B] the hours since the last action.
        recent: [B, N, 2, H] the read and the believed counts, latest hour first; 0 if masked.
        held: True in quarantine.
        copying: True if it is there for copied or invented counts.
        hours: Since the counter entered or left the quarantine.
        kind, age, size: Of its likeliest lie. The size is the log of read over believed counts.
        excused: The size, in logs, up to which a held counter's drift raises no new alarm.
        level: The log of a slowly adapting factor on its believed counts.

    Args:
        rate: Actions per hour. With 0 the twin never acts.
        max_hours: A shift that lasts this long is taken to be the counter's new level.
        onsets: How many hours back an onset can lie.
    """

    def __init__(self, n_sensors: int, rate: float, max_hours: int, onsets: int) -> None:
        super().__init__()
        self.n_sensors, self.rate, self.max_hours = n_sensors, rate, max_hours
        self.kept_hours = max(onsets, _DAY)

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        shape = n_streams, self.n_sensors
        state = {
            # The action threshold. Stored states know it by this key.
            "bar": like.new_full((n_streams,), _FIRST_THRESHOLD),
            "quiet_hours": like.new_zeros(n_streams, dtype=torch.long),
            "recent": like.new_zeros(*shape, 2, self.kept_hours),
            **{name: like.new_zeros(shape) for name in ("level", "size", "excused")},
            **{name: like.new_zeros(shape, dtype=torch.bool) for name in ("held", "copying")},
            **{name: like.new_zeros(shape, dtype=torch.long) for name in ("kind", "age", "hours")},
        }
        return {_PREFIX + name: value for name, value in state.items()}

    def acts(self, posterior: Posterior, state: State) -> Tensor:
        """Return [B] whether this hour has an action."""
        if not self.rate:
            return torch.zeros_like(posterior.log_bayes_factor, dtype=torch.bool)
        return posterior.log_bayes_factor > state["quarantine.bar"]

    def score(self, posterior: Posterior, state: State) -> Tensor:
        """Return [B] the log Bayes factor less the action threshold, with a bonus for an action."""
        excess = posterior.log_bayes_factor - state["quarantine.bar"]
        return excess + _ACTION_BONUS * self.acts(posterior, state)

    @torch.no_grad()
    def forward(
        self,
        posterior: Posterior,
        seems_fake: Tensor,
        counts: Tensor,
        mask: Tensor,
        believed: Tensor,
        state: State,
    ) -> tuple[Attribution, State]:
        """Move on by an hour. The tensors, and those of the attribution, are [B, N].

        Args:
            seems_fake: True where the counts are probably copied or invented.
            believed: What its reference and the other counters imply, times e to its `level`.
        """
        old = {key.removeprefix(_PREFIX): x for key, x in state.items() if key.startswith(_PREFIX)}
        was_held = old["held"]
        latest = torch.stack([counts, believed], dim=-1) * mask[..., None]
        recent = torch.cat([latest[..., None], old["recent"][..., :-1]], dim=-1)
        # One pedestrian on both sides keeps empty hours at a ratio of one.
        read_totals, believed_totals = (recent.cumsum(dim=-1) + 1).unbind(dim=2)
        log_ratios = (read_totals / believed_totals).log()  # [..., h] is of the last h + 1 hours

        # Who enters.
        acts = self.acts(posterior, state)
        likeliest = posterior.responsibility.amax(dim=-1, keepdim=True)
        named = acts[:, None] & (posterior.responsibility >= likeliest.clamp(max=_RESPONSIBLE))
        was_free, held_or_named = ~was_held, was_held | named
        entering = named & was_free
        copying = held_or_named & seems_fake
        hours = (old["hours"] + 1).masked_fill_(entering, 0)

        # A quarantined counter keeps its first diagnosis, unless it turns out to be a copy.
        diagnosed = was_free | (copying & ~old["copying"])
        kind = torch.where(diagnosed, posterior.kind, old["kind"])
        age = torch.where(diagnosed, posterior.age, old["age"] + 1)
        # The size stays as it is once the onset lies before the hours that are kept.
        kept_age = age.clamp(max=self.kept_hours - 1)
        since_onset = log_ratios.gather(-1, kept_age[..., None])[..., 0]
        size = torch.where(diagnosed | (age == kept_age), since_onset, old["size"])

        # Who leaves: a counter that agrees again, or one whose shift has become its new level.
        has_all_readings = (recent[:, :, 1, :_RELEASE_HOURS] > 0).all(dim=-1)
        tolerance = (size.abs() / 2).clamp(min=_AGREEMENT)
        agrees = has_all_readings & (log_ratios[..., _RELEASE_HOURS - 1].abs() < tolerance)
        may_leave = was_held & ~copying & (hours >= _RELEASE_HOURS)
        has_new_level = may_leave & ~agrees & (hours >= self.max_hours)
        leaving = (may_leave & agrees) | has_new_level
        held = held_or_named & ~leaving

        # Cap the excused size at the last day's, or one spike would excuse a lasting lie.
        most_excused = log_ratios[..., _DAY - 1].abs() + _HEADROOM
        excused = log_ratios.abs().amax(dim=-1).minimum(most_excused).maximum(old["excused"])

        # Adapt the level to the oldest hour kept, since a lie in that hour would be found by now.
        oldest_read, oldest_believed = recent[..., -1].unbind(dim=-1)
        trusted = ~held_or_named & (hours >= self.kept_hours)
        mean_believed = believed_totals[..., -1] / self.kept_hours
        relative_error = ((oldest_read - oldest_believed) / mean_believed).clamp(-1, 1)
        level = old["level"] + relative_error * trusted / _LEVEL_HOURS
        level = level + log_ratios[..., -1] * has_new_level

        threshold = old["bar"] * (_THRESHOLD_STEP * (acts.float() - self.rate)).exp()
        new = {
            "bar": threshold.clamp(*_THRESHOLD_RANGE),
            "quiet_hours": (old["quiet_hours"] + 1).masked_fill_(acts, 0),
            "recent": recent,
            "level": level.clamp(-_MAX_LEVEL, _MAX_LEVEL),
            "size": size,
            "excused": torch.where(named, excused, old["excused"]) * held,
            "held": held,
            "copying": copying,
            "kind": kind,
            "age": age,
            "hours": hours.masked_fill(leaving, 0),
        }
        attribution = Attribution(held, kind, age, size.exp(), believed.detach())
        return attribution, {_PREFIX + name: value for name, value in new.items()}
