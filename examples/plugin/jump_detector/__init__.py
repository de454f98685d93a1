"""A complete pedtwin detector in one file."""

from collections.abc import Sequence

import torch
from pydantic import PositiveFloat

from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Detector, Scores, State


class Jump(Detector):
    """The largest change of any counter since its last reading, relative to its mean.

    Args:
        floor: Pedestrians added to each mean, so that a quiet counter does not dominate.
    """

    abilities = frozenset({Ability.EVIDENCE})
    warmup_hours = 1
    mean: torch.Tensor

    def __init__(self, site: Site, *, floor: PositiveFloat = 10.0) -> None:
        super().__init__(site)
        self.floor = floor
        self.register_buffer("mean", torch.zeros(site.n_sensors))

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        self.mean.copy_(stream.counts.sum(dim=(0, 1)) / stream.mask.sum(dim=(0, 1)).clamp(min=1))

    def initial_state(self, n_streams: int) -> State:
        return {"last": self.mean.repeat(n_streams, 1)}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        last, jumps = state["last"], []
        for counts, seen in zip(stream.counts.unbind(1), stream.mask.unbind(1), strict=True):
            jumps.append((counts - last).abs() * seen)
            last = torch.where(seen, counts, last)
        evidence = torch.stack(jumps, dim=1) / (self.mean + self.floor)
        return Scores(evidence.amax(dim=-1), evidence=evidence), {"last": last}
