"""From the `attack` section of a config to attacks and seeded episodes."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal

import numpy as np

from pedtwin._core import defaults
from pedtwin._core.console import note
from pedtwin._core.options import check_keywords, parse
from pedtwin._core.registry import ADVERSARIES, ATTACKS, COMPROMISED_SETS, Registry
from pedtwin.data.city import City, takes_attacks
from pedtwin.data.splits import Span
from pedtwin.errors import ConfigError
from pedtwin.evaluation.sections import section
from pedtwin.threats import Adversary, Attack, AttackSettings, CompromisedSets, Episode


class NoAttack(Attack):
    """The control. Its "delay" is the wait for the next false alarm."""

    @property
    def name(self) -> str:
        return "none"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        return city.counts[episode.span.rows]


class Sham(Attack):
    """Moves each reading by one pedestrian, up or down.

    That is no lie worth an alarm. But it moves the alarms of a detector that merely reacts to the
    digits as far as any attack does, so the two can be compared.
    """

    def __init__(self, number: int) -> None:
        self.number = number

    @property
    def name(self) -> str:
        return f"sham {self.number}"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        counts, rng = city.counts[episode.span.rows], episode.rng().spawn(self.number + 1)[-1]
        return counts + rng.choice([-1, 1], counts.shape)


@dataclass(frozen=True)
class AttackPlan:
    """Every one of `attacks` is launched in every one of `episodes`, at a realised FAR of `far`.

    Attributes:
        split: The hours in which the episodes lie.
        adversaries: By name. They meet `adversary_episodes`, which are fewer, as they cost more.
        shams: They run in every episode too.
        load: The findings for each counter and year at which faults are scored.
        faults: A second task, with episodes of its own.
    """

    attacks: list[Attack]
    episodes: list[Episode]
    far: float
    split: Span
    adversaries: dict[str, Adversary] = field(default_factory=dict)
    adversary_episodes: list[Episode] = field(default_factory=list)
    shams: list[Attack] = field(default_factory=list)
    load: float = 4.0
    faults: "AttackPlan | None" = None

    @property
    def has_faults(self) -> bool:
        return any(attack.is_fault for attack in self.attacks)


def plan_attacks(
    city: City,
    settings: AttackSettings,
    split: Literal["test", "validation"] = "test",
    own: Sequence[Attack] = (),
) -> AttackPlan:
    """Return a plan that depends on no detector. `own` attacks join those of the settings."""
    attacks: list[Attack] = [NoAttack()]
    if not takes_attacks(city):
        if own:
            raise ConfigError("Attacks are planted in counts with no labels; leave attack= out")
        return AttackPlan(attacks, [], settings.far, city.splits.named()[split])
    for family, grid in settings.families.items():
        if grid is None:
            continue
        axes = [value if isinstance(value, list) else [value] for value in grid.values()]
        for values in product(*axes):
            options = dict(zip(grid, values, strict=True))
            attacks.append(_build(ATTACKS, family, options, f"attack.families.{family}"))
    distinct = {attack.name: attack for attack in attacks}
    for attack in own:
        if distinct.setdefault(attack.name, attack) is not attack:
            raise ConfigError(
                f"Two attacks are named '{attack.name}'; rename yours, or leave the other out"
            )
    onsets = settings.onsets if split == "test" else settings.validation_onsets
    if not city.site.has_streets:
        unfit = [name for name, attack in distinct.items() if attack.needs_streets]
        if unfit and onsets:
            note(f"Left out {', '.join(unfit)}: the city has no streets")
        distinct = {name: attack for name, attack in distinct.items() if name not in unfit}
    sets = _build(COMPROMISED_SETS, settings.sets, settings.set_options, "attack.set_options")
    shorter = settings.model_copy(
        update={"horizon": min(settings.horizon, settings.adversary_horizon)}
    )
    return AttackPlan(
        list(distinct.values()),
        [_draw_episode(city, settings, sets, split, index) for index in range(onsets)],
        settings.far,
        city.splits.named()[split],
        {
            name: _build(ADVERSARIES, name, options, f"attack.adversaries.{name}")
            for name, options in settings.adversaries.items()
            if options is not None
        },
        [
            _draw_episode(city, shorter, sets, split, index)
            for index in range(settings.adversary_onsets if split == "test" else 0)
        ],
        [Sham(number) for number in range(settings.shams) if len(distinct) > 1],
        settings.load,
        _plan_faults(city, settings, set(distinct)) if split == "test" else None,
    )


def _plan_faults(city: City, settings: AttackSettings, taken: set[str]) -> AttackPlan | None:
    """Return the first episodes of `attack=faults`, shortened if the attacks' are short."""
    if not (onsets := min(settings.fault_onsets, settings.onsets)):
        return None
    usual = defaults.resolve(section("attack", "faults"))
    horizon = min(usual["horizon"], 2 * settings.horizon, len(city.splits.test))
    shared = settings.model_dump(include={"far", "seed", "shams", "load"})
    options = usual | shared | {"onsets": onsets, "horizon": horizon}
    plan = plan_attacks(city, parse(AttackSettings, options, "attack"))
    if any(attack.is_fault and attack.name in taken for attack in plan.attacks):
        raise ConfigError("attack.families repeats a fault; set attack.fault_onsets=0")
    return plan


def _build(registry: Registry, name: str, options: dict[str, Any], where: str) -> Any:
    cls = registry.load(name)
    return cls(**check_keywords(cls, options, where))


def _draw_episode(
    city: City, settings: AttackSettings, sets: CompromisedSets, split: str, index: int
) -> Episode:
    hours = city.splits.named()[split]
    if settings.horizon > len(hours):
        raise ConfigError(
            f"An attack lasts {settings.horizon} hours but the {split} split has {len(hours)}; "
            "lower attack.horizon or widen data.splits"
        )
    devices = city.site.devices
    if settings.kappa > len(set(devices)):
        raise ConfigError(
            f"An attack takes {settings.kappa} counters but the city has {len(set(devices))}; "
            "lower attack.kappa"
        )
    # A generator for each episode: 50 onsets are then the first 50 of 200.
    rng = np.random.default_rng([settings.seed, index])
    onset = int(rng.integers(hours.start, hours.stop - settings.horizon, endpoint=True))
    # An adversary who holds a device holds both of its directions.
    for size in range(settings.kappa, len(devices) + 1):
        held = {devices[sensor] for sensor in sets.choose(city, size, copy.deepcopy(rng))}
        if len(held) >= settings.kappa:
            break
    sensors = tuple(sensor for sensor, device in enumerate(devices) if device in held)
    return Episode(Span(onset, onset + settings.horizon), sensors)
