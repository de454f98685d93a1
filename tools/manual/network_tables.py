"""The table of the stage `batadal`."""

from collections.abc import Callable

import pandas as pd

from pedtwin.studies.published import Published
from tools.manual.markdown import markdown

_SHOWN_BASELINES = 1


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
        "true_positive_rate": ("true positives", ".0%"),
        "true_negative_rate": ("true negatives", ".0%"),
    }
    return markdown(table, columns)


NETWORK_TABLES: dict[str, Callable[[Published], str]] = {"batadal": _batadal}
