"""The paper's claims, judged again with the larger twin."""

from dataclasses import dataclass

import pandas as pd

from pedtwin.engine.overrides import compose
from pedtwin.studies.boards import TWIN
from pedtwin.studies.published import Published
from tools.manual.claims import verdict_of
from tools.manual.verdicts import Ranged

_DETECTS = "It detects better than every baseline"


_CLAIMS = (
    "The twin forecasts better than every baseline",
    "Its 90% intervals are better calibrated than theirs",
    "The twin misses 2% of `scale_0.8` attacks",
    _DETECTS,
    "Conservation lifts VUS-PR on coordinated attacks from 0.39 to 0.66",
)


@dataclass(frozen=True)
class _WithLargerTwin(Published):
    """The same tables, with the larger twin's figures in the twin's row."""

    def board(self, name: str) -> pd.DataFrame:
        board, own = super().board(name), self["larger"].set_index("table").loc[[name]]
        own = own.set_axis([TWIN]).assign(role="twin", seeds=1)
        return pd.concat([board.drop(TWIN), own])


def judged_again(published: Published) -> dict[str, str]:
    """Return the verdict on each claim that the larger twin's run bears on."""
    changed = _WithLargerTwin(published.folder)
    return {
        claim: _leads_baselines(changed) if claim == _DETECTS else verdict_of(claim, changed)[0]
        for claim in _CLAIMS
    }


def larger_verdicts(published: Published) -> str:
    """Return sentences with the larger twin's figures, and the verdicts that it changes."""
    board, verdicts = (
        _WithLargerTwin(published.folder).board("leaderboard"),
        judged_again(published),
    )
    changes = [
        f"“{claim}” becomes *{verdict}*."
        for claim, verdict in verdicts.items()
        if verdict != verdict_of(claim, published)[0]
    ]
    summary = (
        f"Its MAE is {board['test/mae'][TWIN]:.1f} and its skill {_skill(board, TWIN).text()}. "
        f"It bears on {len(verdicts)} of the verdicts, and changes {len(changes) or 'none'}."
    )
    return " ".join([summary, *changes])


def _skill(board: pd.DataFrame, model: str) -> Ranged:
    ends = board.loc[[model], ["test/skill", "test/skill_low", "test/skill_high"]]
    return Ranged(*ends.to_numpy(float)[0])


def _leads_baselines(published: Published) -> str:
    """Ranks need the baselines' episodes, so this compares two intervals as if unpaired."""
    board = published.board("leaderboard")
    papers = board.index.isin(compose("study")["protocol"]["baselines"])
    best = str(board.loc[papers, "test/skill"].idxmax())
    return (_skill(board, TWIN) - _skill(board, best)).above(0)
