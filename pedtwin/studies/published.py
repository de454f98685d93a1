"""The study's result files, opened for reading."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pedtwin.errors import PedtwinError
from pedtwin.evaluation.skill import by_family
from pedtwin.research.leaderboard.ranking import range_means

PROVENANCE = "provenance"


class NotRun(PedtwinError):
    """The stage that makes a table has not run."""

    def __init__(self, table: str) -> None:
        super().__init__(f"There is no {table}.csv yet; run stages=[{table}] first")
        self.table = table


@dataclass(frozen=True)
class Published:
    """The tables in `folder`."""

    folder: Path

    def __getitem__(self, name: str) -> pd.DataFrame:
        try:
            return pd.read_csv(self.folder / f"{name}.csv").copy()  # as one block, not many
        except FileNotFoundError:
            raise NotRun(name) from None

    def board(self, name: str) -> pd.DataFrame:
        """Return a leaderboard, by model."""
        return self[name].set_index("model")

    def variants(self, name: str, *keys: str) -> pd.DataFrame:
        """Return an experiment's means over seeds, by variant or by `keys`."""
        return self[name].groupby(list(keys) or "variant", sort=False).mean(numeric_only=True)

    def provenance(self) -> dict[str, dict[str, Any]]:
        """Return how each stage's tables were made."""
        files = sorted((self.folder / PROVENANCE).glob("*.json"))
        return {file.stem: json.loads(file.read_bytes()) for file in files}


def attacks_of(board: pd.DataFrame) -> list[str]:
    """Return the attacks of a leaderboard, less `none` and the faults."""
    names = [key.split("/")[1] for key in board.filter(regex="^attack/.*/skill$").columns]
    return [name for name in names if name not in ("none", *faults_of(board))]


def with_means(board: pd.DataFrame) -> pd.DataFrame:
    """Add `family_skill` and the range metrics' means, which an older leaderboard lacks."""
    attacks = [name for name in attacks_of(board.dropna(axis=1, how="all")) if name != "transfer"]
    families = [
        board[[f"attack/{name}/skill" for name in names]].mean(axis=1)
        for names in by_family(attacks).values()
    ]
    return board.assign(
        family_skill=pd.concat(families, axis=1).mean(axis=1), **range_means(board, attacks)
    )


def faults_of(board: pd.DataFrame) -> list[str]:
    """Return the faults of a leaderboard."""
    return [key.split("/")[1] for key in board.filter(regex="^attack/.*/found$").columns]
