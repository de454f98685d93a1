"""Ranks finished runs that met the same data and the same episodes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core.registry import NATIVE
from pedtwin.engine.folder import RunFolder, identity_of
from pedtwin.engine.run import Run
from pedtwin.engine.settings import title_of
from pedtwin.errors import ConfigError
from pedtwin.evaluation import skill
from pedtwin.evaluation.blocks import Estimate, holm, shared_ranks

CONTROLS = ("checksum", "random", "seasonal_naive")
RANGE_METRICS = ("vus_pr", "vus_roc", "affiliation_f1")
_TWINS = ("twin", "hardened_twin", "balance")
_IDENTITY = ("model", "role", "status", "seeds", "rank")
_LEADING = (
    *_IDENTITY,
    *("skill", "skill_low", "skill_high", "skill_p"),
    *("fault_rank", "found", "found_by_chance", "family_rank", "family_skill", *RANGE_METRICS),
)
_LABELLED = (*RANGE_METRICS, "pate", "batadal")
_VARIANT_KEYS = ("model.", "head.", "threshold.", "trainer.")


@dataclass(frozen=True)
class Entry:
    """A finished run.

    Attributes:
        options: All that determines its results, under dotted keys.
        episodes: Its `episodes.csv`, with every column.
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
        episodes = skill.completed(run.episodes, run.config["attack"]["horizon"])
        return cls(source, city, identity_of(run.config), run.metrics, episodes)

    @classmethod
    def read(cls, folder: RunFolder) -> "Entry":
        """Return the entry of the complete run in `folder`."""
        return cls.of(Run(folder))

    @property
    def model(self) -> str:
        return str(self.options["model.name"])

    @property
    def title(self) -> str:
        return title_of(self.model, self.options.get("head.name", NATIVE))

    @property
    def role(self) -> str:
        if self.model in CONTROLS:
            return "control"
        return "twin" if self.model in _TWINS else "baseline"

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """Skill and the shares found: from the episodes, so that older runs have them too."""
        return skill.estimates(self.episodes)


@dataclass(frozen=True)
class Leaderboard:
    """`table` has a row for each model, best first, and then one for each failure.

    Its columns are `model`, `role`, `status` and `seeds`; `skill`, which orders the rows, with its
    `rank`, interval and `skill_p`; `found`, `found_excess` and `fault_rank` if there were faults;
    `family_skill` and `family_rank`, in which each family of attacks counts once; `vus_pr`,
    `vus_roc` and `affiliation_f1`, over the attacks of `skill`; `shams`; `missed`, the attributable
    missed share over all attacks; every metric; each figure with `/std`; and `attack/NAME/p`. A
    mean is undefined if it is for any seed.

    Attributes:
        attacks, faults: The names in each task.
        best_baselines: For each attack, the model against which its p-values were taken.
        estimates: By model, and then by metric: for paired tests of your own.
    """

    city: str
    simulated: bool
    attacks: list[str]
    faults: list[str]
    table: pd.DataFrame
    best_baselines: dict[str, str]
    estimates: dict[str, dict[str, Estimate]]

    @property
    def is_labelled(self) -> bool:
        """Its runs met labelled anomalies. `vus_pr` then orders the rows, and there is no skill."""
        return "labelled/vus_pr" in self.table

    @property
    def title(self) -> str:
        title = f"Leaderboard on {self.city}"
        return f"{title} (simulated)" if self.simulated else title


def rank(runs: Sequence[Entry], failures: Mapping[str, str]) -> Leaderboard:
    """Rank `runs`, and list the `failures`: the reason for each model that gave no run."""
    _require_same_test(runs)
    episodes = max((run.episodes for run in runs), key=len)
    is_fault = episodes["fault"].astype(bool)
    attacks = list(episodes.loc[~is_fault, "attack"].unique())
    faults = list(episodes.loc[is_fault, "attack"].unique())
    real_attacks = [attack for attack in attacks if attack != "none"] or faults
    models = by_model(runs)
    estimates = {label: _over_seeds(seeds) for label, seeds in models.items()}
    rows = [_row(label, seeds, estimates[label], real_attacks) for label, seeds in models.items()]
    table = pd.DataFrame(rows).set_index("model")

    def across(key: str) -> dict[str, Estimate]:
        return {label: own[key] for label, own in estimates.items() if key in own}

    added = {}
    ranked_by = {"skill": "rank", "family_skill": "family_rank", "found_excess": "fault_rank"}
    for name, ranks in ranked_by.items():
        if (found := across(f"test/{name}")) or name == "skill":
            added[ranks] = pd.Series(shared_ranks(found), dtype=float)
            added[f"{name}_p"] = _adjusted({label: each.p_value for label, each in found.items()})

    best_baselines, tests = {}, {}
    for attack in real_attacks:
        skills = across(f"attack/{attack}/skill")
        if rivals := [label for label in skills if models[label][0].role == "baseline"]:
            best = best_baselines[attack] = max(rivals, key=lambda label: skills[label].value)
            for label in skills.keys() - {best}:
                tests[attack, label] = (skills[label] - skills[best]).p_value
    adjusted = dict(zip(tests, _adjusted(tests), strict=True))
    for attack in real_attacks:
        column = {label: adjusted.get((attack, label), np.nan) for label in models}
        added[f"attack/{attack}/p"] = pd.Series(column)
    table = pd.concat([table, pd.DataFrame(added, table.index)], axis=1).reset_index()

    order, leading = "skill", [key for key in _LEADING if key in table]
    if "labelled/vus_pr" in table:
        own = {key: table.get(f"labelled/{key}") for key in _LABELLED}
        table = table.assign(
            **own, rank=table["labelled/vus_pr"].rank(method="min", ascending=False)
        )
        order, leading = "vus_pr", [*_IDENTITY, *_LABELLED]
    table = table[[*leading, *table.columns.drop(leading)]]
    ranked = table.sort_values([order, "model"], ascending=[False, True]).to_dict("records")
    failed = [{"model": m, "status": f"failed: {why}", "seeds": 0} for m, why in failures.items()]
    return Leaderboard(
        city=runs[0].city,
        simulated=bool(runs[0].metrics["data/simulated"]),
        attacks=attacks,
        faults=faults,
        table=pd.DataFrame([*ranked, *failed]),
        best_baselines=best_baselines,
        estimates=estimates,
    )


def _adjusted(p_values: Mapping[Any, float]) -> pd.Series:
    return pd.Series(holm(np.array(list(p_values.values()))), list(p_values), dtype=float)


def _over_seeds(seeds: list[Entry]) -> dict[str, Estimate]:
    shared = (key for key in seeds[0].estimates if all(key in run.estimates for run in seeds))
    return {key: Estimate.mean([run.estimates[key] for run in seeds]) for key in shared}


def _require_same_test(runs: Sequence[Entry]) -> None:
    """Faults are a second task, which a detector with no evidence and an older run both lack."""
    with_faults = [run for run in runs if run.episodes["fault"].any()]
    for group, task in (runs, False), (with_faults, True):
        for first, run in pairwise(group):
            if run.options["fingerprint"] != first.options["fingerprint"]:
                what = "data or splits"
            elif _episodes(run, task) != _episodes(first, task):
                what = "fault episodes or loads" if task else "attack episodes"
            elif _adversaries(run) != _adversaries(first):
                what = "adversaries"
            else:
                continue
            raise ConfigError(
                f"{run.source} and {first.source} have different {what}, so they cannot be ranked "
                "together; leave one out, or evaluate it again with the other's options"
            )


def _episodes(run: Entry, faults: bool) -> list[Any]:
    """Return all that sets the episodes of one task apart."""
    rows = run.episodes.loc[run.episodes["fault"] == faults, ["attack", "onset", "sensors"]]
    keys = ["attack.horizon", "attack.far"]
    if faults:
        keys.append("attack.load")
    return [rows.to_numpy().tolist(), *map(run.options.get, keys)]


def _adversaries(run: Entry) -> dict[str, Any]:
    """Return the options of the attacks whose names do not tell them apart."""
    prefixes: tuple[str, ...] = ("attack.families.transfer",)
    if run.options.get("attack.adversary_onsets"):
        prefixes += ("attack.adversaries", "attack.adversary_")
    return {key: value for key, value in run.options.items() if key.startswith(prefixes)}


def by_model(runs: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Group runs that differ by seed alone. A label names the options that set its runs apart."""
    models: dict[str, list[Entry]] = defaultdict(list)
    for run in runs:
        namesakes = [other for other in runs if other.title == run.title]
        variant = [
            f"{key.removeprefix('model.')}={value}"
            for key, value in run.options.items()
            if key.startswith(_VARIANT_KEYS)
            and any(other.options.get(key) != value for other in namesakes)
        ]
        seeds = models[" ".join([run.title, *variant])]
        for other in seeds:
            if other.options["seed"] == run.options["seed"]:
                raise ConfigError(
                    f"{run.source} and {other.source} are the same model and seed; leave one out"
                )
        seeds.append(run)
    return models


def range_means(table: pd.DataFrame, attacks: Sequence[str]) -> dict[str, pd.Series]:
    """Return each of `RANGE_METRICS` for the rows of `table`, as its mean over `attacks`."""
    columns = {key: [f"attack/{name}/{key}" for name in attacks] for key in RANGE_METRICS}
    return {k: table.reindex(columns=own).mean(axis=1, skipna=False) for k, own in columns.items()}


def _row(
    label: str, seeds: list[Entry], estimates: dict[str, Estimate], attacks: list[str]
) -> dict[str, Any]:
    by_seed = [run.metrics | {k: each.value for k, each in run.estimates.items()} for run in seeds]
    values = pd.DataFrame(by_seed, dtype=float)
    missed = values.reindex(columns=[f"attack/{name}/attributable_missed" for name in attacks])
    row: dict[str, Any] = {
        "model": label,
        "role": seeds[0].role,
        "status": "ok",
        "seeds": len(seeds),
        "skill": np.nan,
        "shams": min(run.options.get("attack.shams", 0) for run in seeds),
    }
    ranges = range_means(values, skill.ranked_attacks(seeds[0].episodes))
    for key, column in {"missed": missed.mean(axis=1), **ranges, **values}.items():
        if not key.endswith(("_low", "_high")):
            row[key], row[f"{key}/std"] = column.mean(skipna=False), column.std(skipna=False)
    row |= {k: np.nan if v is None else v for k, v in skill.as_metrics(estimates).items()}
    overall = ("test/skill", "test/family_skill", "test/found")
    return row | {k.removeprefix("test/"): v for k, v in row.items() if k.startswith(overall)}
