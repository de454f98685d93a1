"""Asks Optuna which trials promise most."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from pedtwin.research.sweeps.parameter import Parameter, Trial


def suggest(
    space: Mapping[str, Parameter],
    tried: Sequence[Trial],
    gains: Sequence[float],
    count: int,
    seed: int,
) -> list[Trial]:
    """Return `count` trials, some of which may repeat others.

    The study is built anew from the results, so that run folders are all that a sweep must keep.
    """
    axes = {key: _distribution(parameter) for key, parameter in space.items()}
    with _quiet():
        sampler = optuna.samplers.GPSampler(seed=seed, n_startup_trials=0)
        study = optuna.create_study(sampler=sampler, direction="maximize")
        for trial, gain in zip(tried, gains, strict=True):
            point = {key: _coordinate(space[key], value) for key, value in trial.items()}
            study.add_trial(optuna.create_trial(params=point, distributions=axes, value=gain))
        points = [study.ask(axes).params for _ in range(count)]
    return [{key: _value(space[key], point[key]) for key in space} for point in points]


def _distribution(parameter: Parameter) -> BaseDistribution:
    """Listed values are searched by their index, since Optuna takes no lists as values."""
    if choices := parameter.choices:
        if isinstance(choices, range) or all(isinstance(c, int | float) for c in choices):
            return IntDistribution(0, len(choices) - 1)
        return CategoricalDistribution(range(len(choices)))
    return FloatDistribution(*parameter.bounds, log=parameter.distribution == "log_uniform_values")


def _coordinate(parameter: Parameter, value: object) -> float:
    if choices := parameter.choices:
        return choices.index(value)
    low, high = parameter.bounds
    assert isinstance(value, float)
    return min(max(value, low), high)  # rounding may have passed a bound


def _value(parameter: Parameter, coordinate: float) -> object:
    choices = parameter.choices
    return choices[int(coordinate)] if choices else parameter.rounded(coordinate)


@contextmanager
def _quiet() -> Iterator[None]:
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)
