"""Attacks that are optimised on one detector and replayed on another."""

import contextlib

import numpy as np
from pydantic import PositiveInt

from attacks.sets import open_twin
from attacks.whitebox.suite import Suite
from pedtwin import __version__
from pedtwin._core.storage import atomic_file, cache_folder, digest
from pedtwin.data.city import City
from pedtwin.engine.run import Run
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
        key = digest([twin.fingerprint, episode, self.steps, __version__])
        path = cache_folder() / "transfers" / f"{key}.npy"
        with contextlib.suppress(OSError, ValueError, EOFError):
            return np.load(path)
        suite = Suite(objective="flows", steps=self.steps, methods=["ascent_up", "ascent_down"])
        counts = suite.attack(twin.onset(episode)).worst.counts.cpu().numpy()
        with contextlib.suppress(OSError), atomic_file(path) as file:
            np.save(file, counts)
        return counts
