"""The tables and the figure of the stages `batadal` and `metering`."""

from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pedtwin.report.canvas import BLUE, GREY, RED
from pedtwin.research.study.published import Published, cell, markdown

_HOLDS = {"counter": "both directions", "direction": "one direction"}
_PLACEMENTS = {"random": "at random", "balances": "to close balances"}
_COLOURS = {"twin": BLUE, "balance": RED}


def _batadal(published: Published) -> str:
    table = published["batadal"]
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


def damages(published: Published) -> pd.DataFrame:
    """Return the mean `damage` with conservation and `without`, and the `margin` between them."""
    keys = ["holds", "model", "placement", "share", "counters"]
    means = published["metering"].pivot_table("damage", keys, "conserves", aggfunc="mean")
    table = pd.DataFrame({"damage": means[True], "without": means[False]})
    return table.assign(margin=1 - table["damage"] / table["without"]).reset_index()


def _metering(published: Published, holds: str = "counter") -> str:
    rows = damages(published).query(f"holds == '{holds}'")
    texts = [
        f"{cell(d, '.0%')} ({cell(w, '.0%')})" for d, w in rows[["damage", "without"]].to_numpy()
    ]
    rows = rows.assign(
        text=texts, column="`" + rows["model"] + "`, " + rows["placement"].map(_PLACEMENTS)
    )
    table = rows.pivot(index=["counters", "share"], columns="column", values="text")
    table.index = pd.Index([f"{counters} ({share:.1%})" for counters, share in table.index])
    return markdown(table, {name: (name, ">") for name in table.columns}, "counters")


def metering_figure(published: Published) -> Figure:
    """Draw the damage and the margin against the share of metered streets."""
    figure, table = Figure((9, 6)), damages(published)
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    for (holds, title), (above, below) in zip(_HOLDS.items(), panels.T, strict=True):
        own = table[table["holds"] == holds]
        for (model, placement), rows in own.groupby(["model", "placement"]):
            style = "o--" if placement == "random" else "o-"
            label, colour = f"{model}, {_PLACEMENTS[str(placement)]}", _COLOURS[str(model)]
            above.plot(rows["share"], rows["damage"], style, color=colour, label=label)
            below.plot(rows["share"], rows["margin"], style, color=colour)
        above.set(title=f"The attacker holds {title}", ylim=(0, 1.05 * table["damage"].max()))
        above.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        below.axhline(0, color=GREY, linewidth=1)
        below.set(xlabel="Streets with a counter", xscale="log")
        below.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels[0, 0].set_ylabel("Damage")
    panels[1, 0].set_ylabel("Margin")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


NETWORK_TABLES: dict[str, Callable[[Published], str]] = {
    "batadal": _batadal,
    "metering": _metering,
    "metering_one_way": lambda published: _metering(published, "direction"),
}
