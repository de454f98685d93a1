"""The tables of the stages `batadal` and `metering`."""

from collections.abc import Callable

import pandas as pd

from pedtwin.studies.figures import PLACEMENTS, damages
from pedtwin.studies.published import Published
from tools.manual.markdown import cell, markdown

_SHOWN_BASELINES = 3


def _batadal(published: Published) -> str:
    table = published["batadal"]
    is_ours = table["model"].str.startswith(("balance", "twin"))
    baselines = table.index[(table["role"] == "detector") & ~is_ours]
    table = table.drop(baselines[_SHOWN_BASELINES:])
    names = table["model"].where(table["role"] == "team", "`" + table["model"] + "`")
    table.index = pd.Index(
        names + table["role"].map({"team": " (team)", "control": " (control)"}).fillna("")
    )
    columns = {
        "score": ("score", ".3f"),
        "untuned_score": ("untuned", ".3f"),
        "development_score": ("on development", ".3f"),
        "found": ("attacks found", ".0%"),
        "true_positive_rate": ("true positives", ".0%"),
        "true_negative_rate": ("true negatives", ".0%"),
        "vus_pr": ("VUS-PR", ".2f"),
    }
    return markdown(table, columns)


def _metering(published: Published, holds: str = "counter") -> str:
    rows = damages(published).query(f"holds == '{holds}'")
    texts = [
        f"{cell(d, '.0%')} ({cell(w, '.0%')})" for d, w in rows[["damage", "without"]].to_numpy()
    ]
    rows = rows.assign(
        text=texts, column="`" + rows["model"] + "`, " + rows["placement"].map(PLACEMENTS)
    )
    table = rows.pivot(index=["counters", "share"], columns="column", values="text")
    table.index = pd.Index([f"{counters} ({share:.1%})" for counters, share in table.index])
    return markdown(table, {name: (name, ">") for name in table.columns}, "counters")


NETWORK_TABLES: dict[str, Callable[[Published], str]] = {
    "batadal": _batadal,
    "metering": _metering,
    "metering_one_way": lambda published: _metering(published, "direction"),
}
