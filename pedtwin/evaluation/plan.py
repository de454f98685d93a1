"""From the `attack` section of a config to attacks and seeded episodes."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from pedtwin.data.city import City
from pedtwin.data.splits import Span
from pedtwin.errors import ConfigError
from pedtwin.evaluation.attack import Attack, Episode, NoAttack
from pedtwin.options import OpenFraction, Settings, check_keywords
from pedtwin.registry import ATTACKS, COMPROMISED_SETS


class AttackSettings(Settings):
    """`configs/attack/default.yaml` holds the defaults and explains each option."""

    far: OpenFraction
    onsets: NonNegativeInt
    horizon: PositiveInt
    kappa: PositiveInt
    sets: str
    seed: NonNegativeInt
    families: dict[str, dict[str, Any] | None]


@dataclass(frozen=True)
class AttackPlan:
    """Every one of `attacks` is launched in every one of `episodes`, at a realised FAR of `far`."""

    attacks: list[Attack]
    episodes: list[Episode]
    far: float


def plan_attacks(city: City, settings: AttackSettings) -> AttackPlan:
    """Return a plan that depends on the city and the settings alone, and not on any detector."""
    attacks: list[Attack] = [NoAttack()]
    for family, grid in settings.families.items():
        if grid is None:
            continue
        cls = ATTACKS.load(family)
        axes = [value if isinstance(value, list) else [value] for value in grid.values()]
        for values in product(*axes):
            options = dict(zip(grid, values, strict=True))
            attacks.append(cls(**check_keywords(cls, options, f"attack.families.{family}")))
    distinct = {attack.name: attack for attack in attacks}
    episodes = [_draw_episode(city, settings, index) for index in range(settings.onsets)]
    return AttackPlan(list(distinct.values()), episodes, settings.far)


def _draw_episode(city: City, settings: AttackSettings, index: int) -> Episode:
    test = city.splits.test
    if settings.horizon > len(test):
        raise ConfigError(
            f"An attack lasts {settings.horizon} hours but the test split has {len(test)}; "
            "lower attack.horizon or widen data.splits"
        )
    if settings.kappa > city.site.n_sensors:
        raise ConfigError(
            f"An attack takes {settings.kappa} counters but the city has {city.site.n_sensors}; "
            "lower attack.kappa"
        )
    # A generator for each episode: 50 onsets are then the first 50 of 200.
    rng = np.random.default_rng([settings.seed, index])
    onset = int(rng.integers(test.start, test.stop - settings.horizon, endpoint=True))
    sensors = COMPROMISED_SETS.load(settings.sets)().choose(city, settings.kappa, rng)
    return Episode(Span(onset, onset + settings.horizon), tuple(sorted(sensors.tolist())))
