"""Which counters the adversary holds."""

import numpy as np

from pedtwin.data.city import City
from pedtwin.evaluation.attack import CompromisedSets


class RandomSets(CompromisedSets):
    """Every set of κ counters is equally likely."""

    def choose(self, city: City, kappa: int, rng: np.random.Generator) -> np.ndarray:
        return rng.permutation(city.site.n_sensors)[:kappa]
