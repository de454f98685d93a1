"""Reads W&B sweep files, and chooses their trials without W&B's server."""

import math
import warnings
from collections.abc import Mapping, Sequence
from importlib.resources import files
from itertools import islice, product
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import yaml
from pydantic import Field, PositiveInt, model_validator
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from pedtwin._core.options import Settings, parse
from pedtwin.errors import ConfigError, first_line, suggest

Trial = dict[str, Any]
"""A value for every parameter."""

_ARGUMENTS = "${args_no_hyphens}"
_LAUNCHERS = ("${env}", "${interpreter}", "${program}", "python")
_ONLY_FOR_THE_SERVER = ("name", "description", "entity", "project", "program", "early_terminate")
_CANDIDATES = 1000


class Parameter(Settings):
    """One axis of the search. Every kind is a map from [0, 1) to its values."""

    value: Any = None
    values: list[Any] = Field([], min_length=1)
    min: int | float | None = None
    max: int | float | None = None
    distribution: (
        Literal["constant", "categorical", "uniform", "int_uniform", "log_uniform_values"] | None
    ) = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.model_fields_set - {"distribution"} not in ({"value"}, {"values"}, {"min", "max"}):
            raise ValueError("give a value, a list of values, or both min and max")
        if self.distribution == "log_uniform_values" and (self.min or 0) <= 0:
            raise ValueError("a logarithmic range needs a positive min")
        return self

    @property
    def choices(self) -> Sequence[Any] | None:
        """All the values; None for a continuous range."""
        if self.min is None or self.max is None:
            return self.values or [self.value]
        whole = isinstance(self.min, int) and isinstance(self.max, int)
        if self.distribution == "int_uniform" or (whole and self.distribution is None):
            return range(int(self.min), int(self.max) + 1)
        return None

    def at(self, position: float) -> Any:
        if choices := self.choices:
            return choices[int(position * len(choices))]
        low, high = self.min or 0, self.max or 0
        if self.distribution == "log_uniform_values":
            return float(f"{low * (high / low) ** position:.4g}")
        return float(f"{low + (high - low) * position:.4g}")

    def position_of(self, value: Any) -> float:
        if choices := self.choices:
            return (choices.index(value) + 0.5) / len(choices)
        low, high = self.min or 0, self.max or 0
        if self.distribution == "log_uniform_values":
            low, high, value = map(math.log, (low, high, value))
        return (value - low) / (high - low or 1)


class Objective(Settings):
    """A key of `metrics.json`, and which way is better."""

    name: str
    goal: Literal["minimize", "maximize"] = "minimize"

    @model_validator(mode="after")
    def _is_not_the_test(self) -> Self:
        if not self.name.startswith("validation/"):
            raise ValueError("tune on a validation/ metric, such as validation/partial_auc")
        return self

    def gain(self, value: float) -> float:
        """Return `value` such that more is better."""
        return value if self.goal == "maximize" else -value


class SweepFile(Settings):
    """The part of W&B's format that runs locally."""

    method: Literal["grid", "random", "bayes"]
    metric: Objective
    parameters: dict[str, Parameter] = Field(min_length=1)
    command: list[str] = Field([_ARGUMENTS])
    run_cap: PositiveInt | None = None

    @classmethod
    def read(cls, name: str) -> Self:
        """Read the file at the path `name`, or else the one of that name in `configs/sweep/`."""
        folder = files("pedtwin.configs").joinpath("sweep")
        shipped = {entry.name.removesuffix(".yaml"): entry for entry in folder.iterdir()}
        path = Path(name).expanduser()
        if not path.is_file() and name not in shipped:
            raise ConfigError(f"There is no sweep or file '{name}'; {suggest(name, shipped)}")
        try:
            content = yaml.safe_load((path if path.is_file() else shipped[name]).read_bytes())
        except yaml.YAMLError as error:
            raise ConfigError(f"{name} is not YAML ({first_line(error)}); mend it") from None
        if not isinstance(content, dict):
            raise ConfigError(f"{name} is not a sweep file; start from one in configs/sweep/")
        sweep = parse(cls, {k: v for k, v in content.items() if k not in _ONLY_FOR_THE_SERVER})
        if _ARGUMENTS not in sweep.command:
            raise ConfigError(f"The command in {name} passes no parameters; add {_ARGUMENTS}")
        return sweep

    def overrides(self, trial: Trial) -> list[str]:
        """Return the arguments that a W&B agent would give `tools/train.py`."""
        words = [word for word in self.command if word not in _LAUNCHERS]
        place = words.index(_ARGUMENTS)
        return [*words[:place], *(f"{k}={v}" for k, v in trial.items()), *words[place + 1 :]]

    def grid(self, limit: int | None) -> list[Trial]:
        """Return the first `limit` combinations of the values."""
        axes = [parameter.choices or [] for parameter in self.parameters.values()]
        if not all(axes):
            raise ConfigError("A grid cannot cover a range; list its values, or use method: random")
        return [self._trial(values) for values in islice(product(*axes), limit)]

    def propose(
        self, count: int, tried: Sequence[Trial], gains: Mapping[int, float], seed: int
    ) -> list[Trial]:
        """Return up to `count` new trials; `gains` holds the results of `tried`, by index."""
        rng = np.random.default_rng([seed, len(tried)])
        axes = list(self.parameters.values())
        candidates = [
            self._trial([axis.at(x) for axis, x in zip(axes, point, strict=True)])
            for point in rng.random((max(_CANDIDATES, 2 * count), len(axes)))
        ]
        if self.method == "bayes" and len(gains) > 1:
            known = self._positions([tried[index] for index in gains])
            promise = _expected_improvement(known, [*gains.values()], self._positions(candidates))
            candidates = [candidates[index] for index in np.argsort(-promise, kind="stable")]
        distinct = {repr(trial): trial for trial in candidates if trial not in tried}
        return list(distinct.values())[:count]

    def _trial(self, values: Sequence[Any]) -> Trial:
        return dict(zip(self.parameters, values, strict=True))

    def _positions(self, trials: Sequence[Trial]) -> np.ndarray:
        axes = self.parameters.items()
        return np.array([[axis.position_of(t[key]) for key, axis in axes] for t in trials])


def _expected_improvement(known: np.ndarray, gains: list[float], points: np.ndarray) -> np.ndarray:
    process = GaussianProcessRegressor(Matern(0.5, nu=2.5) + WhiteKernel(0.01), normalize_y=True)
    with warnings.catch_warnings(action="ignore"):  # a handful of trials often fit at a bound
        mean, deviation = process.fit(known, gains).predict(points, return_std=True)
    lead = (mean - max(gains)) / deviation
    return deviation * (lead * stats.norm.cdf(lead) + stats.norm.pdf(lead))
