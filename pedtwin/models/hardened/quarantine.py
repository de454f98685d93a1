"""Acts on strong evidence: sets suspects aside, believes others instead, and lets them return."""

import torch
from torch import Tensor, nn

from pedtwin.detector import Attribution, State
from pedtwin.models.hardened.hypotheses import Case

_FIRST_BAR, _BAR_RANGE = 5.0, (0.5, 40.0)  # nats
_LEAP = 2.0
_BAR_STEP = 0.08  # relative rise with each action
_RECENT_HOURS = 12  # over which a suspect must agree with the twin to return
_DAY = 24
_HEADROOM = 0.3  # in logs: how far beyond the last day's total a lie is excused
_LEVEL_HOURS = 96
_AGREEMENT = 0.05  # in logs: as close as this always counts as agreeing


class Quarantine(nn.Module):
    """The twin acts when the case passes a bar, which moves so that this happens at `rate`.

    Acting answers the evidence so far, and so one fault costs few alarms. Only an action raises
    the bar, so a lie that stays under it cannot.

    Args:
        rate: Actions per hour. With 0 the twin never acts.
        max_hours: A shift that lasts this long is taken to be the counter's new level.
        onsets: How many hours back an onset can lie.
    """

    def __init__(self, n_sensors: int, rate: float, max_hours: int, onsets: int) -> None:
        super().__init__()
        self.n_sensors, self.rate, self.max_hours, self.onsets = n_sensors, rate, max_hours, onsets

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        """`recent` holds the last hours' readings and beliefs, latest first; both 0 if masked."""
        shape = n_streams, self.n_sensors
        state = {
            "bar": like.new_full((n_streams,), _FIRST_BAR),
            "quiet_hours": like.new_zeros(n_streams, dtype=torch.long),
            "recent": like.new_zeros(*shape, 2, max(self.onsets, _DAY)),
            **{name: like.new_zeros(shape) for name in ("level", "size", "excused")},
            **{name: like.new_zeros(shape, dtype=torch.bool) for name in ("held", "copying")},
            **{name: like.new_zeros(shape, dtype=torch.long) for name in ("kind", "age", "hours")},
        }
        return {f"quarantine.{name}": value for name, value in state.items()}

    def acts(self, case: Case, state: State) -> Tensor:
        """Return [B] whether the twin acts on `case`."""
        return (case.strength > state["quarantine.bar"]) & (self.rate > 0)

    def score(self, case: Case, state: State) -> Tensor:
        """Return [B] the case less the bar. An action leaps clear, so as to raise an alarm."""
        return case.strength - state["quarantine.bar"] + _LEAP * self.acts(case, state)

    @torch.no_grad()
    def forward(
        self,
        case: Case,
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
        lately = ratios[..., _RECENT_HOURS - 1]

        acts = self.acts(case, state)
        likeliest = case.blame.amax(dim=-1, keepdim=True)
        named = acts[:, None] & (case.blame >= likeliest.clamp(max=0.5))
        copying = (old["held"] | named) & copies
        entering = named & ~old["held"]
        # A suspect keeps its first story, unless it turns out to be a copy.
        retold = ~old["held"] | copying & ~old["copying"]
        kind = torch.where(retold, case.kind, old["kind"])
        age = torch.where(retold, case.age, old["age"] + 1)
        in_reach = age.clamp(max=ratios.shape[-1] - 1)
        size = torch.where(
            retold | (age == in_reach), ratios.gather(-1, in_reach[..., None])[..., 0], old["size"]
        )

        hours = (old["hours"] + 1) * ~entering  # since it entered or left
        reporting = (recent[:, :, 1, :_RECENT_HOURS] > 0).all(dim=-1)
        agrees = reporting & (lately.abs() < (size.abs() / 2).clamp(min=_AGREEMENT))
        free = old["held"] & ~copying & (hours >= _RECENT_HOURS)
        accepted = free & ~agrees & (hours >= self.max_hours)
        leaving = free & agrees | accepted
        held = (old["held"] | entering) & ~leaving

        # One wild hour must not buy a licence for wild days.
        most = ratios[..., _DAY - 1].abs() + _HEADROOM
        worst = ratios.abs().amax(dim=-1).minimum(most).maximum(old["excused"])

        # The level learns from the oldest hour in reach: by then a lie would have been found.
        reading, belief = recent[..., -1].unbind(dim=-1)
        trusted = ~held & ~leaving & (hours >= recent.shape[-1])
        typical = totals[:, :, 1, -1] / recent.shape[-1]
        pull = ((reading - belief) / typical).clamp(-1, 1) * trusted / _LEVEL_HOURS
        new = {
            "bar": (old["bar"] * (_BAR_STEP * (acts.float() - self.rate)).exp()).clamp(*_BAR_RANGE),
            "quiet_hours": (old["quiet_hours"] + 1) * ~acts,
            "recent": recent,
            "level": (old["level"] + pull + ratios[..., -1] * accepted).clamp(-5, 5),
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
