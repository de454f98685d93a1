"""Runs a plan's episodes, and lays out what happened as the rows of `episodes.csv`."""

import json

import numpy as np
import pandas as pd

from pedtwin._core.console import progress
from pedtwin.conformal.rules import Rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation.episodes import Outcome, run_episodes
from pedtwin.evaluation.load import CleanFindings
from pedtwin.evaluation.plan import AttackPlan
from pedtwin.evaluation.skill import FINDING_COLUMNS, completed

COLUMNS = (
    *("attack", "onset", "sensors", "delay", "attributable_delay"),
    *("fault", "horizon", "sham_wait", *FINDING_COLUMNS),
)


def run_tasks(
    detector: Detector,
    data: CityDataModule,
    plan: AttackPlan,
    rule: Rule,
    clean_scores: np.ndarray,
    findings: CleanFindings | None,
) -> tuple[dict[str, Outcome], pd.DataFrame]:
    """Return each attack's outcome, and a row for each attack in each episode.

    Args:
        rule, clean_scores: As for `run_episodes`.
        findings: Without them, faults are scored by their alarms alone, and the second task is
            left out.
    """
    outcomes, rows = _run(detector, data, plan, rule, clean_scores, findings)
    if plan.faults and findings:
        more, later = _run(detector, data, plan.faults, rule, clean_scores, findings)
        outcomes |= {name: outcome for name, outcome in more.items() if name != "none"}
        rows = pd.concat([rows, later[later["fault"]]], ignore_index=True)
    return outcomes, rows


def _run(
    detector: Detector,
    data: CityDataModule,
    plan: AttackPlan,
    rule: Rule,
    clean_scores: np.ndarray,
    findings: CleanFindings | None,
) -> tuple[dict[str, Outcome], pd.DataFrame]:
    if not plan.episodes:
        return {}, pd.DataFrame(columns=COLUMNS)
    findings = findings if plan.has_faults else None
    title = "Fault episodes" if plan.has_faults else "Attack episodes"
    with progress(title, len(plan.episodes)) as advance:
        outcomes = run_episodes(
            detector, data, plan, rule, clean_scores, advance, brief_shams=findings is None
        )
    shams = [outcomes.pop(sham.name) for sham in plan.shams]

    city, horizon = data.city, len(plan.episodes[0].span)
    ids, waits = city.site.sensors, [np.minimum(sham.delays, horizon) for sham in shams]
    shared = {
        "onset": [city.times(episode.span)[0] for episode in plan.episodes],
        # As a JSON list, no id can be split wrongly.
        "sensors": [
            json.dumps([ids[sensor] for sensor in episode.sensors], ensure_ascii=False)
            for episode in plan.episodes
        ],
        "horizon": horizon,
        "sham_wait": np.mean(waits, axis=0) if shams else np.nan,
    }
    tables = []
    for attack in plan.attacks:
        outcome = outcomes[attack.name]
        table = pd.DataFrame(shared).assign(
            attack=attack.name,
            delay=outcome.delays,
            attributable_delay=outcome.attributable_delays,
            fault=attack.is_fault,
        )
        if findings and attack.is_fault:
            table[list(FINDING_COLUMNS)] = [
                _found(findings, index, list(episode.sensors), outcome, shams)
                for index, episode in enumerate(plan.episodes)
            ]
        tables.append(table)
    return outcomes, completed(pd.concat(tables, ignore_index=True), horizon)[list(COLUMNS)]


def _found(
    findings: CleanFindings, index: int, sensors: list[int], outcome: Outcome, shams: list[Outcome]
) -> list[float]:
    """Return the `FINDING_COLUMNS` of one episode: shares of the counters that it changed."""
    if index not in outcome.evidence or not outcome.faulty[index].any():
        return [np.nan] * len(FINDING_COLUMNS)
    rows, faulty = outcome.rows[index], outcome.faulty[index]
    counted, liars = faulty & findings.open_hours(rows, sensors), faulty.any(axis=0)

    def share(stream: Outcome) -> float:
        if index not in stream.evidence:  # it is the clean stream
            return 0.0
        begun = findings.begun(rows, sensors, stream.evidence[index])
        return float((begun & counted).any(axis=0)[liars].mean())

    chance = float(findings.chance(counted.sum(axis=0))[liars].mean())
    in_shams = float(np.mean([share(sham) for sham in shams])) if shams else 0.0
    return [share(outcome), chance, in_shams]
