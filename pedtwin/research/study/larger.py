"""The stage that asks whether a larger twin, trained for longer, moves a verdict on the paper."""

from dataclasses import dataclass

import pandas as pd

from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.research.study.bench import Bench, Seeds
from pedtwin.research.study.boards import TWIN
from pedtwin.research.study.claims import Finding, verdict_of
from pedtwin.research.study.published import Published, markdown
from pedtwin.research.study.verdicts import Ranged

_DETECTS = "It detects better than every baseline"
_CLAIMS = (
    "The twin forecasts better than every baseline",
    "Its 90% intervals are better calibrated than theirs",
    "The twin misses 2% of γ = 0.8 attacks",
    _DETECTS,
    "Conservation lifts VUS-PR on coordinated attacks from 0.39 to 0.66",
)
# Only the two attacks that those claims read, and no shams, since they need no skill.
_CENTRAL = (
    *("attack.sets=betweenness", "attack.shams=0", "attack.families.scale.factor=0.8"),
    *(f"attack.families.{family}=null" for family in ("replay", "ramp", "noisy_replay")),
    "attack.families.coordinated.route=open",
)


def larger(bench: Bench) -> Seeds:
    """Give it the episodes of the tables `leaderboard` and `central`, with no faults."""
    protocol, seed = bench.protocol, bench.protocol.seeds[0]
    runs = {table: bench.out / bench.stage / table for table in ("leaderboard", "central")}
    trained, central = runs.values()
    model = [f"model={protocol.twin}", *protocol.larger_twin, f"seed={seed}", *bench.data]
    attack = "attack=full", f"attack.onsets={protocol.onsets}", "attack.fault_onsets=0"
    options = [*model, *attack, "attack.adversary_onsets=0", *protocol.training]
    bench.run_side_by_side({trained: ["train", *options, f"out='{trained}'"]})
    again = ["evaluate", f"run='{trained}'", *_CENTRAL, f"out='{central}'"]
    bench.run_side_by_side({central: again})
    rows = [{"table": table, **RunFolder(run).read_metrics()} for table, run in runs.items()]
    bench.publish(bench.stage, pd.DataFrame(rows))
    return [seed]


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
