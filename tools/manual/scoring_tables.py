"""The tables of the stages `heads` and `extended`."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from pedtwin.studies.boards import HARDENED
from pedtwin.studies.published import Published
from pedtwin.studies.scoring import GROUPS, NO_MODEL
from tools.manual.labels import city_title
from tools.manual.markdown import cell, markdown, ranged

_SKILL = "test/family_skill"
_COMPARED = HARDENED, "hardened_twin_plain", "rolling_cusum", "checksum"


def _heads(published: Published) -> str:
    columns = {}
    for head, rows in published.board("heads").groupby("head", sort=False):
        columns[f"`{head}`: skill"] = pd.Series(ranged(rows, _SKILL, ".2f"), rows.index)
        columns[f"`{head}`: VUS-PR"] = rows["vus_pr"].map(partial(cell, style=".2f"))
    table = pd.DataFrame(columns)
    order = sorted(table.index, key=lambda name: (name != NO_MODEL, name == "checksum", name))
    table = table.loc[order].rename({NO_MODEL: "no model", "checksum": "the placebo"})
    return markdown(table, {name: (name, ">") for name in table.columns}, "model")


def _extended(published: Published) -> str:
    """Return each detector's skill, VUS-PR and affiliation F1, by group of attacks and city."""
    cells = {}
    for group, title in GROUPS.items():
        board = published.board("extended").query(f"group == '{group}'")
        for city, rows in board.groupby("city", sort=False):
            cells[f"{city_title(city)}: {title}"] = {
                model: ", ".join(cell(row[k], ".2f") for k in (_SKILL, "vus_pr", "affiliation_f1"))
                for model, row in rows.iterrows()
            }
    return markdown(pd.DataFrame(cells).T, {name: (name, "s") for name in _COMPARED}, "attacks")


def _extended_attacks(published: Published, groups: tuple[str, ...]) -> str:
    """Return the hardened twin's skill on each attack of `groups`, beside its rival's."""
    cells: dict[str, dict[str, str]] = {}
    twins = published["extended"].query(f"model == '{HARDENED}'")
    for _, twin in twins[twins["group"].isin(groups)].iterrows():
        for key in twin.dropna().filter(regex="^attack/.*/skill$").index:
            row = cells.setdefault(f"`{key.split('/')[1]}`", {})
            row[city_title(twin["city"])] = _beside_rival(twin, key)
    table = pd.DataFrame(cells).T
    return markdown(table, {name: (name, "s") for name in table.columns}, "attack")


def _beside_rival(twin: pd.Series, key: str) -> str:
    """Write both skills, with the higher in bold if the paired interval of the lead excludes 0."""
    own, rival = cell(twin[key], ".2f"), cell(twin[key] - twin[f"{key}/lead"], ".2f")
    if twin[f"{key}/lead_low"] > 0:
        own = f"**{own}**"
    if twin[f"{key}/lead_high"] < 0:
        rival = f"**{rival}**"
    return f"{own} ({rival})"


SCORING_TABLES: dict[str, Callable[[Published], str]] = {
    "heads": _heads,
    "extended": _extended,
    "known_attacks": partial(_extended_attacks, groups=("full", "broad")),
    "unseen_attacks": partial(_extended_attacks, groups=("unseen",)),
}
