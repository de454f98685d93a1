"""The paper's claims, judged again with the larger twin."""

from dataclasses import dataclass

import pandas as pd

from pedtwin.engine.overrides import compose
from pedtwin.studies.boards import TWIN
from pedtwin.studies.published import Published
from tools.manual.claims import Finding, verdict_of
from tools.manual.markdown import markdown
from tools.manual.verdicts import Ranged

_DETECTS = "It detects better than every baseline"


_CLAIMS = (
    "The twin forecasts better than every baseline",
    "Its 90% intervals are better calibrated than theirs",
    "The twin misses 2% of γ = 0.8 attacks",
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


def larger_verdicts(published: Published) -> str:
    """Return the table of the claims that were judged again."""
    changed, rows = _WithLargerTwin(published.folder), {}
    for claim in _CLAIMS:
        found = _leads_baselines(changed) if claim == _DETECTS else verdict_of(claim, changed)
        rows[claim] = verdict_of(claim, published)[0], *found
    titles = "our usual twin", "the larger twin", "its figures"
    table = pd.DataFrame(rows, titles).T
    return markdown(table, {title: (title, "s") for title in titles}, "the paper")


def _leads_baselines(published: Published) -> Finding:
    """Ranks need the baselines' episodes, so this compares two intervals as if unpaired."""
    board = published.board("leaderboard")
    skills = board[["test/skill", "test/skill_low", "test/skill_high"]]
    papers = board.index.isin(compose("study")["protocol"]["baselines"])
    best = str(skills.loc[papers, "test/skill"].idxmax())
    ours, theirs = (Ranged(*skills.loc[[name]].to_numpy(float)[0]) for name in (TWIN, best))
    lead = ours - theirs
    return lead.above(0), f"Its skill is {ours.text()}, a lead of {lead.text()} over `{best}`"
