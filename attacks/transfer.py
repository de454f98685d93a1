"""Attacks that are optimised on one detector and replayed on another."""

import numpy as np
from pydantic import PositiveInt

from attacks.whitebox.suite import Suite
from pedtwin import Run
from pedtwin.data import City
from pedtwin.plugins import cached_array, open_twin
from pedtwin.threats import Attack, Episode


class Transfer(Attack):
    """The verified stealthy attack on the flows of the twin in the folder `run`.

    It is cached, since every detector of a leaderboard meets the same one.
    """

    def __init__(self, *, run: str, steps: PositiveInt = 20) -> None:
        self.run, self.steps = run, steps
        self._twin: Run | None = None

    @property
    def name(self) -> str:
        return "transfer" + ("" if self.steps == 20 else f"_{self.steps}")

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        twin = self._twin = self._twin or open_twin(self.run, city)
        suite = Suite(objective="flows", steps=self.steps, methods=["ascent_up", "ascent_down"])
        return cached_array(
            "transfers",
            [twin.fingerprint, episode, self.steps],
            lambda: suite.attack(twin.onset(episode)).worst.counts.cpu().numpy(),
        )
