"""The figures that a placebo cannot win, from a run's table of episodes."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from pedtwin.evaluation.blocks import Estimate, blocks_of

FINDING_COLUMNS = ("found", "found_by_chance", "found_in_sham")
_WITH_INTERVALS = ("skill", "found", "found_excess")


def completed(episodes: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """Return `episodes` with every column, if an older release wrote it or it had no shams.

    The wait with no attack is then that of the clean stream, which is noisier but as fair.
    """
    absent = {"fault": False, "horizon": horizon, "sham_wait": np.nan}
    absent |= dict.fromkeys(FINDING_COLUMNS, np.nan)
    table = episodes.assign(**{k: v for k, v in absent.items() if k not in episodes})
    clean = table.loc[table["attack"] == "none", "delay"].clip(upper=horizon)
    place = table.groupby("attack").cumcount()
    return table.fillna({"sham_wait": place.map(clean.reset_index(drop=True))})


def ranked_attacks(episodes: pd.DataFrame) -> list[str]:
    """Return the attacks over which skill is averaged: faults only if there are no others.

    A transferred attack is made for one entrant to miss, so it would favour all the rest.
    """
    real = episodes[episodes["attack"] != "none"]
    fair = real[~real["attack"].str.fullmatch(r"transfer(_\d+)?")]
    pools = fair[~fair["fault"]], fair, real
    return next((list(pool["attack"].unique()) for pool in pools if len(pool)), [])


def by_family(attacks: Iterable[str]) -> dict[str, list[str]]:
    """Group attacks by the first word of their names. Added noise makes no new family."""
    families: dict[str, list[str]] = {}
    for name in attacks:
        families.setdefault(name.removeprefix("noisy_").partition("_")[0], []).append(name)
    return families


def estimates(episodes: pd.DataFrame) -> dict[str, Estimate]:
    """Return skill and the shares of faults found, under their keys in the metrics."""
    found = {}
    for name, rows in episodes.groupby("attack", sort=False):
        found[f"attack/{name}/skill"] = _skill(rows)
        if rows["found"].notna().any():
            found |= {f"attack/{name}/{key}": value for key, value in _findings(rows).items()}
    if ranked := ranked_attacks(episodes):
        found["test/skill"] = Estimate.mean([found[f"attack/{name}/skill"] for name in ranked])
        families = {
            f"family/{family}/skill": Estimate.mean([found[f"attack/{n}/skill"] for n in names])
            for family, names in by_family(ranked).items()
        }
        found |= families | {"test/family_skill": Estimate.mean(list(families.values()))}
    if episodes["found"].notna().any():
        pooled = _findings(episodes[episodes["fault"]])
        found |= {f"test/{key}": value for key, value in pooled.items()}
    return found


def as_metrics(found: Mapping[str, Estimate]) -> dict[str, float | None]:
    """Return each value, and the ends of the main ones' intervals as `KEY_low` and `KEY_high`."""
    metrics = {}
    for key, estimate in found.items():
        metrics[key] = estimate.value
        if key.endswith(_WITH_INTERVALS):
            least = 0 if key.endswith("found") else -math.inf
            metrics[f"{key}_low"], metrics[f"{key}_high"] = np.clip(estimate.interval, least, 1)
    return {key: None if math.isnan(value) else float(value) for key, value in metrics.items()}


def _skill(rows: pd.DataFrame) -> Estimate:
    def skill(wait: float, sham_wait: float) -> float:
        return 1 - wait / sham_wait if sham_wait else math.nan

    waits = rows.assign(wait=rows[["delay", "horizon"]].min(axis=1))
    return _of_means(skill, waits, ["wait", "sham_wait"])


def _findings(rows: pd.DataFrame) -> dict[str, Estimate]:
    # The load is set on the clean split, and so can flatter a placebo. Shams show if it does.
    excess = _of_means(lambda found, *chance: found - max(chance), rows, FINDING_COLUMNS)
    shares = {column: _of_means(float, rows, [column]) for column in FINDING_COLUMNS}
    return shares | {"found_excess": excess}


def _of_means(figure: Callable[..., float], rows: pd.DataFrame, columns: Iterable[str]) -> Estimate:
    """Estimate a `figure` of the means of `columns`, over the rows that have them all."""
    values = rows[list(columns)].to_numpy(float)
    defined = ~np.isnan(values).any(axis=1)

    def of_episodes(kept: np.ndarray) -> float:
        used = values[kept & defined]
        return figure(*used.mean(axis=0)) if len(used) else math.nan

    return Estimate.of(of_episodes, blocks_of(rows["onset"], rows["horizon"].iloc[0]))
