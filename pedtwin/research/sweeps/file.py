"""Checks a W&B sweep file, and chooses its trials without W&B's server."""

from collections.abc import Mapping, Sequence
from itertools import islice, product
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from pedtwin._core.options import Settings, parse
from pedtwin.errors import ConfigError
from pedtwin.research.sweeps import bayes
from pedtwin.research.sweeps.catalogue import ARGUMENTS, LAUNCHER, content_of
from pedtwin.research.sweeps.parameter import Parameter, Trial

_ONLY_FOR_THE_SERVER = ("name", "description", "entity", "project", "program", "early_terminate")
_CANDIDATES = 1000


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
    command: list[str] = Field([ARGUMENTS])
    run_cap: PositiveInt | None = None

    @classmethod
    def read(cls, name: str) -> Self:
        """Read the file at the path `name`, or else the sweep of that name."""
        content = content_of(name)
        sweep = parse(cls, {k: v for k, v in content.items() if k not in _ONLY_FOR_THE_SERVER})
        if ARGUMENTS not in sweep.command:
            raise ConfigError(f"The command in {name} passes no parameters; add {ARGUMENTS}")
        return sweep

    def overrides(self, trial: Trial) -> list[str]:
        """Return the arguments that a W&B agent would give `tools/train.py`."""
        launchers = *LAUNCHER, "python", "pedtwin", "train"
        words = [word for word in self.command if word not in launchers]
        place = words.index(ARGUMENTS)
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
            # A failed trial counts as the worst, so that the search moves away from it.
            results = [gains.get(index, min(gains.values())) for index in range(len(tried))]
            best = bayes.suggest(self.parameters, tried, results, count, int(rng.integers(2**31)))
            candidates = best + candidates  # a random trial stands in for one that is repeated
        distinct = {repr(trial): trial for trial in candidates if trial not in tried}
        return list(distinct.values())[:count]

    def _trial(self, values: Sequence[Any]) -> Trial:
        return dict(zip(self.parameters, values, strict=True))
