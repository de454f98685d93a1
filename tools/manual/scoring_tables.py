"""The tables of the stages `heads` and `extended`."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from pedtwin.studies.boards import HARDENED
from pedtwin.studies.published import Published
from pedtwin.studies.scoring import GROUPS, NO_MODEL
from tools.manual.markdown import RANGES, cell, markdown, ranged

_SKILL = "test/family_skill"


def _by_head(published: Published, cells: Callable[[pd.DataFrame], dict[str, list[str]]]) -> str:
    """Lay out a row for each model, with the columns that `cells` makes of each head's rows."""
    columns = {
        f"`{head}`{title}": pd.Series(texts, rows["model"])
        for head, rows in published["heads"].groupby("head", sort=False)
        for title, texts in cells(rows).items()
    }
    table = pd.DataFrame(columns)
    order = sorted(table.index, key=lambda name: (name != NO_MODEL, name == "checksum", name))
    table = table.loc[order].rename({NO_MODEL: "no model", "checksum": "the placebo"})
    return markdown(table, {name: (name, ">") for name in table.columns}, "model")


def _heads(published: Published) -> str:
    def cells(rows: pd.DataFrame) -> dict[str, list[str]]:
        volumes = [cell(value, ".2f") for value in rows["vus_pr"]]
        return {": skill": ranged(rows, _SKILL, ".2f"), ": VUS-PR": volumes}

    return _by_head(published, cells)


def _head_leads(published: Published) -> str:
    def cells(rows: pd.DataFrame) -> dict[str, list[str]]:
        leads = zip(rows["model"], ranged(rows, f"{_SKILL}/lead", ".2f"), strict=True)
        return {"": ["–" if model == NO_MODEL else lead for model, lead in leads]}

    return _by_head(published, cells)


def _extended(published: Published, group: str) -> str:
    rows = published["extended"].query(f"group == '{group}'")
    rows = rows.assign(skill=ranged(rows, _SKILL, ".2f"))
    rows.index = pd.Index(rows["city"].str.title() + ": `" + rows["model"] + "`")
    columns = {"skill": ("skill by family", "s")} | RANGES
    columns |= {"top_suspects": ("liars in the top five", ".0%")}
    return markdown(rows, columns | {"test/far": ("false alarms", ".2%")}, GROUPS[group])


def _extended_attacks(published: Published) -> str:
    """Return the hardened twin's skill on each attack, and its paired lead on the rival."""
    cells: dict[str, dict[str, str]] = {}
    for (city, _), rows in published["extended"].groupby(["city", "group"], sort=False):
        twin = rows[rows["model"] == HARDENED].dropna(axis=1, how="all")
        for key in twin.filter(regex="^attack/.*/skill$").columns:
            row, title = cells.setdefault(f"`{key.split('/')[1]}`", {}), str(city).title()
            row[title] = cell(twin[key].iloc[0], ".2f")
            row[f"{title} lead"] = ranged(twin, f"{key}/lead", ".2f")[0]
    table = pd.DataFrame(cells).T
    columns = {name: ("its lead", "s") if " " in name else (name, ">") for name in table.columns}
    return markdown(table, columns, "attack")


SCORING_TABLES: dict[str, Callable[[Published], str]] = {
    "heads": _heads,
    "head_leads": _head_leads,
    "extended_attacks": _extended_attacks,
    **{f"extended_{group}": partial(_extended, group=group) for group in GROUPS},
}
