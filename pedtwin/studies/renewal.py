"""Puts one model's new rows into a published table, whose other rows would take hours."""

import numpy as np
import pandas as pd

from pedtwin.errors import ConfigError

_RANKED_BY = {"rank": "skill", "family_rank": "family_skill", "fault_rank": "found_excess"}
# They draw no random numbers and are never renewed, so their skill tells one test from another.
_FIXED_MODELS = "seasonal_naive", "weekly_median"


def runner_up(board: pd.DataFrame, model: str, key: str = "skill") -> str:
    """Return the best of the other models by `key`."""
    return str(board.set_index("model")[key].drop(model, errors="ignore").idxmax())


def renewed(old: pd.DataFrame, new: pd.DataFrame, model: str) -> pd.DataFrame:
    """Return `old` with the rows that `model` has in `new`, for each city and head."""
    keys = [key for key in ("city", "head") if key in new]
    parts: list[pd.DataFrame] = []
    groups = [group for _, group in old.groupby(keys, sort=False)] if keys else [old]
    for before in groups:
        now = new[(new[keys] == before[keys].iloc[0]).all(axis=1)]
        if not parts:
            _require_same_episodes(before, now)
        # Its p-values were adjusted for the few tests of its own small leaderboard.
        new_rows = now[now["model"] == model].drop(columns=now.filter(regex="[_/]p$").columns)
        for rank, key in _RANKED_BY.items():
            if rank in new_rows and not _still_leads(before, now, model, rank, key):
                new_rows[rank] = np.nan
        rows = pd.concat([before[before["model"] != model], new_rows]) if len(new_rows) else before
        if "skill" in rows:
            rows = rows.sort_values("skill", ascending=False, kind="stable")
        parts.append(rows)
    return pd.concat(parts)


def _still_leads(old: pd.DataFrame, new: pd.DataFrame, model: str, rank: str, key: str) -> bool:
    """Ranks need paired episodes, which no table keeps. Only a clear first place is checked."""
    if rank not in old or old[key].count() < 2:
        return False
    alone = (list(board["model"][board[rank] == 1]) == [model] for board in (old, new))
    return all(alone) and runner_up(old, model, key) in set(new["model"])


def _require_same_episodes(old: pd.DataFrame, new: pd.DataFrame) -> None:
    before, now = (board.set_index("model")["test/skill"] for board in (old, new))
    for name in before.index.intersection(now.index).intersection(list(_FIXED_MODELS)):
        if abs(before[name] - now[name]) > 1e-3:
            raise ConfigError(
                f"{name} has a skill of {now[name]:.3f}, and {before[name]:.3f} in the published "
                "table; give the episodes that its provenance records, or leave protocol.renew out"
            )
