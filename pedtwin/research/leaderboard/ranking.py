"""Ranks finished runs that met the same data and the same episodes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pedtwin.engine.folder import RunFolder, identity_of
from pedtwin.engine.run import Run
from pedtwin.errors import ConfigError
from pedtwin.research.leaderboard.statistics import holm, paired_p_value

CONTROLS = ("random", "seasonal_naive")
_TWINS = ("twin", "hardened_twin")
_VARIANT_KEYS = ("model.", "threshold.", "trainer.")


@dataclass(frozen=True)
class Entry:
    """A finished run.

    Attributes:
        options: All that determines its results, under dotted keys.
        episodes: Its `episodes.csv`.
    """

    source: str
    city: str
    options: dict[str, Any]
    metrics: dict[str, float | None]
    episodes: pd.DataFrame

    @classmethod
    def of(cls, run: Run) -> "Entry":
        """Return what a leaderboard needs of `run`."""
        source, city = str(run.path or run), str(run.config["data"]["name"])
        return cls(source, city, identity_of(run.config), run.metrics, run.episodes)

    @classmethod
    def read(cls, folder: RunFolder) -> "Entry":
        """Return the entry of the complete run in `folder`."""
        return cls.of(Run(folder))

    @property
    def model(self) -> str:
        return str(self.options["model.name"])

    @property
    def role(self) -> str:
        if self.model in CONTROLS:
            return "control"
        return "twin" if self.model in _TWINS else "baseline"

    def censored_delays(self, attack: str) -> np.ndarray:
        """Return [episodes] attributable delays, with a miss counted as the whole horizon."""
        delays = self.episodes.loc[self.episodes["attack"] == attack, "attributable_delay"]
        return np.minimum(delays.to_numpy(float), self.options["attack.horizon"])


@dataclass(frozen=True)
class Leaderboard:
    """`table` has a row for each model, best first, and then one for each failure.

    Its columns are `model`, `role`, `status` and `seeds`; `missed`, the attributable missed share
    over all attacks but `none`, which ranks the rows; every metric; each of those with `/std`;
    and `attack/NAME/p`. A mean is undefined if the metric is undefined for any seed.

    Attributes:
        best_baselines: For each attack, the model against which its p-values were taken.
    """

    city: str
    simulated: bool
    attacks: list[str]
    table: pd.DataFrame
    best_baselines: dict[str, str]

    @property
    def title(self) -> str:
        return f"Leaderboard on {self.city}" + " (simulated)" * self.simulated


def rank(runs: Sequence[Entry], failures: Mapping[str, str]) -> Leaderboard:
    """Rank `runs`, and list the `failures`: the reason for each model that gave no run."""
    _require_same_test(runs)
    attacks = list(runs[0].episodes["attack"].unique())
    real_attacks = [attack for attack in attacks if attack != "none"]
    models = by_model(runs)
    rows = [_row(label, seeds, real_attacks) for label, seeds in models.items()]
    table = pd.DataFrame(rows).set_index("model")

    best_baselines, tests = {}, {}
    baselines = table.index[table["role"] == "baseline"]
    for attack in real_attacks if len(baselines) else []:
        delays = {
            label: np.mean([run.censored_delays(attack) for run in seeds], axis=0)
            for label, seeds in models.items()
        }
        best = best_baselines[attack] = min(baselines, key=lambda label: delays[label].mean())
        for label in models.keys() - {best}:
            tests[label, f"attack/{attack}/p"] = paired_p_value(delays[label], delays[best])
    adjusted = dict(zip(tests, holm(np.array(list(tests.values()))), strict=True))
    p_values = {
        column: [adjusted.get((label, column), np.nan) for label in table.index]
        for column in (f"attack/{attack}/p" for attack in real_attacks)
    }
    table = pd.concat([table, pd.DataFrame(p_values, table.index)], axis=1).reset_index()

    failed = [{"model": m, "status": f"failed: {why}", "seeds": 0} for m, why in failures.items()]
    ranked = table.sort_values(["missed", "model"]).to_dict("records")
    return Leaderboard(
        city=runs[0].city,
        simulated=bool(runs[0].metrics["data/simulated"]),
        attacks=attacks,
        table=pd.DataFrame([*ranked, *failed]),
        best_baselines={attack: str(label) for attack, label in best_baselines.items()},
    )


def _require_same_test(runs: Sequence[Entry]) -> None:
    first, identifying = runs[0], ["attack", "onset", "sensors"]
    for run in runs[1:]:
        if run.options["fingerprint"] != first.options["fingerprint"]:
            what = "data or splits"
        elif not run.episodes[identifying].equals(first.episodes[identifying]) or any(
            run.options[key] != first.options[key] for key in ("attack.horizon", "attack.far")
        ):
            what = "attack episodes"
        elif _adversaries(run) != _adversaries(first):
            what = "adversaries"
        else:
            continue
        raise ConfigError(
            f"{run.source} and {first.source} have different {what}, so they cannot be ranked "
            "together; leave one out, or evaluate it again with the other's options"
        )


def _adversaries(run: Entry) -> dict[str, Any]:
    """Return the options of the attacks whose names do not tell them apart."""
    active = bool(run.options.get("attack.adversary_onsets"))
    keys = ("attack.families.transfer", *["attack.adversar"] * active)
    return {key: value for key, value in run.options.items() if key.startswith(keys)}


def by_model(runs: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Group runs that differ by seed alone. A label names the options that set its runs apart."""
    models: dict[str, list[Entry]] = defaultdict(list)
    for run in runs:
        namesakes = [other for other in runs if other.model == run.model]
        variant = [
            f"{key.removeprefix('model.')}={value}"
            for key, value in run.options.items()
            if key.startswith(_VARIANT_KEYS)
            and any(other.options.get(key) != value for other in namesakes)
        ]
        seeds = models[" ".join([run.model, *variant])]
        for other in seeds:
            if other.options["seed"] == run.options["seed"]:
                raise ConfigError(
                    f"{run.source} and {other.source} are the same model and seed; leave one out"
                )
        seeds.append(run)
    return models


def _row(label: str, seeds: list[Entry], attacks: list[str]) -> dict[str, Any]:
    values = pd.DataFrame([run.metrics for run in seeds], dtype=float)
    missed = values[[f"attack/{attack}/attributable_missed" for attack in attacks]].mean(axis=1)
    row: dict[str, Any] = {
        "model": label,
        "role": seeds[0].role,
        "status": "ok",
        "seeds": len(seeds),
    }
    for key, column in {"missed": missed, **values}.items():
        row[key], row[f"{key}/std"] = column.mean(skipna=False), column.std(skipna=False)
    return row
