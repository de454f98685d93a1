"""Scores that ignore the counts."""

import numpy as np
import torch
from torch import Tensor

from pedtwin.data import Site, Stream
from pedtwin.detector import Detector, Scores, State


class RandomScores(Detector):
    """A uniform draw for every hour. Whatever it "detects" is what chance alone achieves.

    The draw depends on the seed and the time alone, so an attack changes none of its alarms.
    """

    seed: Tensor

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.register_buffer("seed", torch.randint(2**31, ()))

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        seed, times = int(self.seed), stream.time.flatten().tolist()
        draws = [np.random.default_rng([seed, time % 2**64]).random() for time in times]
        return Scores(stream.counts.new_tensor(draws).view_as(stream.time)), state
