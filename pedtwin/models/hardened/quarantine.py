"""Quarantines counters on strong evidence, estimates their counts, and releases them."""

import torch
from torch import Tensor, nn

from pedtwin.detector import Attribution, State
from pedtwin.models.hardened.hypotheses import Posterior

# The action threshold, in nats. Stored states call it `bar`.
_FIRST_THRESHOLD, _THRESHOLD_RANGE = 5.0, (0.5, 40.0)
_THRESHOLD_STEP = 0.08  # relative rise with each action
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

    Args:
        rate: Actions per hour. With 0 the twin never acts.
        max_hours: A shift that lasts this long is taken to be the counter's new level.
        onsets: How many hours back an onset can lie.
    """

    def __init__(self, n_sensors: int, rate: float, max_hours: int, onsets: int) -> None:
        super().__init__()
        self.n_sensors, self.rate, self.max_hours, self.onsets = n_sensors, rate, max_hours, onsets

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        """`recent` holds the last hours' read and believed counts, latest first; 0 if masked."""
        shape = n_streams, self.n_sensors
        state = {
            "bar": like.new_full((n_streams,), _FIRST_THRESHOLD),
            "quiet_hours": like.new_zeros(n_streams, dtype=torch.long),
            "recent": like.new_zeros(*shape, 2, max(self.onsets, _DAY)),
            **{name: like.new_zeros(shape) for name in ("level", "size", "excused")},
            **{name: like.new_zeros(shape, dtype=torch.bool) for name in ("held", "copying")},
            **{name: like.new_zeros(shape, dtype=torch.long) for name in ("kind", "age", "hours")},
        }
        return {f"quarantine.{name}": value for name, value in state.items()}

    def acts(self, posterior: Posterior, state: State) -> Tensor:
        """Return [B] whether this hour has an action."""
        return (posterior.log_bayes_factor > state["quarantine.bar"]) & (self.rate > 0)

    def score(self, posterior: Posterior, state: State) -> Tensor:
        """Return [B] the log Bayes factor less the action threshold, with a bonus for an action."""
        excess = posterior.log_bayes_factor - state["quarantine.bar"]
        return excess + _ACTION_BONUS * self.acts(posterior, state)

    @torch.no_grad()
    def forward(
        self,
        posterior: Posterior,
        copies: Tensor,
        counts: Tensor,
        mask: Tensor,
        believed: Tensor,
        state: State,
    ) -> tuple[Attribution, State]:
        """Move on by an hour. The tensors, and those of the attribution, are [B, N].

        Args:
            copies: True where the counter is probably copying.
            believed: What its reference and the other counters imply, times e to its `level`.
        """
        old = {k.removeprefix("quarantine."): v for k, v in state.items() if "quarantine." in k}
        latest = torch.stack([counts, believed], dim=-1) * mask[..., None]
        recent = torch.cat([latest[..., None], old["recent"][..., :-1]], dim=-1)
        # One pedestrian on both sides keeps empty hours at a ratio of one.
        totals = recent.cumsum(dim=-1) + 1
        ratios = (totals[:, :, 0] / totals[:, :, 1]).log()
        recent_ratio = ratios[..., _RELEASE_HOURS - 1]

        acts = self.acts(posterior, state)
        likeliest = posterior.responsibility.amax(dim=-1, keepdim=True)
        named = acts[:, None] & (posterior.responsibility >= likeliest.clamp(max=_RESPONSIBLE))
        copying = (old["held"] | named) & copies
        entering = named & ~old["held"]
        # A quarantined counter keeps its first diagnosis, unless it turns out to be a copy.
        diagnosed = ~old["held"] | copying & ~old["copying"]
        kind = torch.where(diagnosed, posterior.kind, old["kind"])
        age = torch.where(diagnosed, posterior.age, old["age"] + 1)
        in_reach = age.clamp(max=ratios.shape[-1] - 1)
        size = torch.where(
            diagnosed | (age == in_reach),
            ratios.gather(-1, in_reach[..., None])[..., 0],
            old["size"],
        )

        hours = (old["hours"] + 1) * ~entering  # since it entered or left
        reporting = (recent[:, :, 1, :_RELEASE_HOURS] > 0).all(dim=-1)
        agrees = reporting & (recent_ratio.abs() < (size.abs() / 2).clamp(min=_AGREEMENT))
        eligible = old["held"] & ~copying & (hours >= _RELEASE_HOURS)
        accepted = eligible & ~agrees & (hours >= self.max_hours)
        leaving = eligible & agrees | accepted
        held = (old["held"] | entering) & ~leaving

        # Cap the excused size at the last day's, or one spike would excuse a lasting lie.
        most = ratios[..., _DAY - 1].abs() + _HEADROOM
        worst = ratios.abs().amax(dim=-1).minimum(most).maximum(old["excused"])

        # Adapt the level to the oldest hour kept, since a lie in that hour would be found by now.
        reading, belief = recent[..., -1].unbind(dim=-1)
        trusted = ~held & ~leaving & (hours >= recent.shape[-1])
        typical = totals[:, :, 1, -1] / recent.shape[-1]
        adaptation = ((reading - belief) / typical).clamp(-1, 1) * trusted / _LEVEL_HOURS
        threshold = old["bar"] * (_THRESHOLD_STEP * (acts.float() - self.rate)).exp()
        new = {
            "bar": threshold.clamp(*_THRESHOLD_RANGE),
            "quiet_hours": (old["quiet_hours"] + 1) * ~acts,
            "recent": recent,
            "level": (old["level"] + adaptation + ratios[..., -1] * accepted).clamp(
                -_MAX_LEVEL, _MAX_LEVEL
            ),
            "size": size,
            "excused": torch.where(named, worst, old["excused"]) * held,
            "held": held,
            "copying": copying,
            "kind": kind,
            "age": age,
            "hours": hours * ~leaving,
        }
        attribution = Attribution(held, kind, age, size.exp(), believed.detach())
        return attribution, {f"quarantine.{name}": value for name, value in new.items()}
