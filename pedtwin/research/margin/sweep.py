"""Attacks several runs in the same episodes, and stores each attack as soon as it is done."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveInt

from pedtwin._core.console import console
from pedtwin._core.options import Settings, check_keywords
from pedtwin._core.registry import ADVERSARIES
from pedtwin._core.storage import TIME_FORMAT, atomic_file, digest
from pedtwin.data.city import City
from pedtwin.engine.run import Run, open_twin, shared_run
from pedtwin.errors import ConfigError
from pedtwin.evaluation.plan import AttackSettings, plan_attacks
from pedtwin.research.margin.geometry import dimensions
from pedtwin.research.margin.statistics import margin_with_band
from pedtwin.research.workers import Workers
from pedtwin.threats import Episode, Onset, Outcome, StealthyAdversary, relative_change

_FORMAT = 1


class SweepSettings(Settings):
    """`configs/margin.yaml` explains each option."""

    kappa: list[PositiveInt] = Field([5], min_length=1)
    sets: PositiveInt = 5
    strategy: str = "random"
    horizon: PositiveInt = 168
    seed: NonNegativeInt = 0
    steps: PositiveInt = 100
    methods: list[str] | None = None
    restarts: NonNegativeInt = 0
    hops: PositiveInt | None = 3
    causal: bool = True

    @property
    def suite_options(self) -> dict[str, Any]:
        return self.model_dump(include={"steps", "methods", "restarts", "hops", "causal"})


@dataclass(frozen=True)
class Sweep:
    """`attacks` has a row for each run, κ and set.

    Attributes:
        change, flows: [rows, E] the mean absolute change of each flow, and its mean when clean.
    """

    city: City
    episodes: dict[int, list[Episode]]
    attacks: pd.DataFrame
    change: np.ndarray
    flows: np.ndarray

    def margins(self, run: str = "defended") -> pd.DataFrame:
        """Return `kappa, margin, low, high` of `run` against the reference."""
        impacts = self.attacks.pivot_table("impact", ["kappa", "set"], "run")
        rows = [
            (kappa, *margin_with_band(sets[run].to_numpy(), sets["reference"].to_numpy()))
            for kappa, sets in impacts.groupby("kappa")
        ]
        return pd.DataFrame(rows, columns=["kappa", "margin", "low", "high"])

    @cached_property
    def geometry(self) -> pd.DataFrame:
        """The proposition's dimensions, for the first set at each κ."""
        return pd.DataFrame(
            {"kappa": kappa, **dimensions(self.city.site, sets[0].sensors)}
            for kappa, sets in self.episodes.items()
        )


@dataclass(frozen=True)
class _Job:
    run: Path
    episode: Episode
    options: dict[str, Any]
    file: Path


def run_sweep(
    runs: Mapping[str, Path], settings: SweepSettings, store: Path, workers: Workers
) -> Sweep:
    """Attack `runs`, one of which is named `reference`, skipping what the folder `store` holds."""
    options = settings.suite_options
    whitebox_suite(options)  # so that a bad option fails before any work starts
    reference = shared_run(runs["reference"])
    opened = {name: open_twin(path, reference.city) for name, path in runs.items()}
    if len({run.config["attack"]["far"] for run in opened.values()}) > 1:
        raise ConfigError("The runs differ in attack.far; evaluate one again with the other's")
    episodes = {kappa: _episodes(reference, settings, kappa) for kappa in sorted(settings.kappa)}
    jobs = {}
    for name, run in opened.items():
        for kappa, sets in episodes.items():
            for index, episode in enumerate(sets):
                file = store / f"{digest([run.fingerprint, episode, options, _FORMAT])[:24]}.npz"
                jobs[name, kappa, index] = _Job(runs[name], episode, options, file)

    # In order of time, so that a run's clean state is walked through once.
    in_order = sorted(jobs.items(), key=lambda item: (item[0][0], item[1].episode.span.start))
    distinct = {job.file: key for key, job in in_order if not job.file.exists()}
    pending = {"{} kappa={} set={}".format(*key): jobs[key] for key in distinct.values()}
    console.print(f"{len(jobs) - len(pending)} of {len(jobs)} attacks are already done")
    workers.run_all(_attack, pending)

    stored = [dict(np.load(job.file)) for job in jobs.values()]
    keys = pd.DataFrame(list(jobs), columns=["run", "kappa", "set"])
    table = keys.join(pd.DataFrame([json.loads(str(each["figures"])) for each in stored]))
    change, flows = (np.stack([each[key] for each in stored]) for key in ("change", "flows"))
    return Sweep(reference.city, episodes, table, change, flows)


def whitebox_suite(options: Mapping[str, Any], section: str = "") -> StealthyAdversary:
    """Return the registered `whitebox` adversary, aimed at the flows."""
    cls = ADVERSARIES.load("whitebox")
    return cls(**check_keywords(cls, {"objective": "flows", **options}, section))


def _episodes(reference: Run, settings: SweepSettings, kappa: int) -> list[Episode]:
    city = reference.city
    for option, value, most in (
        ("kappa", kappa, city.site.n_sensors),
        ("horizon", settings.horizon, len(city.splits.test)),
    ):
        if value > most:
            raise ConfigError(f"{option}={value} is more than this city allows; the most is {most}")
    attack = AttackSettings(
        far=reference.config["attack"]["far"],
        onsets=settings.sets,
        horizon=settings.horizon,
        kappa=kappa,
        sets=settings.strategy,
        set_options={"run": str(reference.path)} if settings.strategy == "greedy" else {},
        seed=settings.seed,
        families={},
    )
    return plan_attacks(city, attack).episodes


def _attack(job: _Job) -> None:
    onset = shared_run(job.run).onset(job.episode)
    start = time.perf_counter()
    outcome = whitebox_suite(job.options).attack(onset)
    figures = _figures(onset, outcome) | {"seconds": time.perf_counter() - start}
    flows, clean = outcome.worst.flows, outcome.verdicts["truth"].flows
    assert flows is not None
    assert clean is not None
    with atomic_file(job.file) as file:
        np.savez_compressed(
            file,
            figures=json.dumps(figures),
            counts=outcome.worst.counts.cpu().numpy().astype(np.int64),
            change=(flows - clean).abs().mean(dim=0).cpu().numpy(),
            flows=clean.mean(dim=0).cpu().numpy(),
        )
    console.print(f"Impact {outcome.worst.impact:.4g}, by {outcome.winner}. {figures['warnings']}")


def _figures(onset: Onset, outcome: Outcome) -> dict[str, Any]:
    truth, worst = outcome.verdicts["truth"], outcome.worst
    city, episode = onset.city, onset.episode
    true_reports = truth.counts[:, list(episode.sensors)]
    flows, clean = worst.flows, truth.flows
    assert flows is not None
    assert clean is not None
    falsified = (worst.counts[:, list(episode.sensors)] - true_reports).abs().sum()
    metered = np.unique(city.site.metered)
    on_counters = flows[:, metered], clean[:, metered], clean[:, metered].sum(dim=-1)
    figures = {
        "impact": worst.impact,
        "verified": worst.verified,
        "pedestrians": float((flows - clean).abs().sum(dim=-1).mean()),
        "metered": float(relative_change(*on_counters)),
        "falsified_share": float(falsified / max(float(true_reports.sum()), 1.0)),
    }
    if city.true_flows is not None:
        true = flows.new_tensor(city.true_flows[episode.span.rows])
        errors = [float((each - true).abs().sum() / true.sum()) for each in (clean, flows)]
        figures |= {"clean_error": errors[0], "added_error": errors[1] - errors[0]}
    methods = {name: v for name, v in outcome.verdicts.items() if name != "truth"}
    return {
        **figures,
        "onset": city.times(episode.span)[0].strftime(TIME_FORMAT),
        "sensors": json.dumps([city.site.sensors[i] for i in episode.sensors], ensure_ascii=False),
        "blind_hours": int(np.isposinf(worst.thresholds).sum()),
        "winner": outcome.winner,
        **{name: verdict.impact if verdict.verified else None for name, verdict in methods.items()},
        "warnings": ". ".join(outcome.warnings),
    }
