"""The figures of the results page."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pedtwin.data.stream import WEEK_HOURS
from pedtwin.report.canvas import BLUE, GREY, PLAIN_NUMBERS, RED, paint_all
from pedtwin.research.leaderboard.report import ROLE_COLOURS, draw_skill
from pedtwin.studies.published import NotRun, Published

_HOLDS = {"counter": "both directions", "direction": "one direction"}
PLACEMENTS = {"random": "at random", "balances": "to close balances"}
_COLOURS = {"twin": BLUE, "balance": RED}


def draw(published: Published) -> dict[str, bytes]:
    """Return the PNG of each figure whose tables exist."""
    painters: dict[str, Callable[[Published], Figure]] = {
        "ranking": _ranking,
        "margin": _margin,
        "certificate": _certificate,
        "metering": _metering,
    }
    images: dict[str, bytes] = {}
    for name, painter in painters.items():
        with suppress(NotRun):
            images |= paint_all({name: painter}, published, simulated=name == "metering")
    return images


def _ranking(published: Published) -> Figure:
    board = published.board("leaderboard")
    figure, rows = Figure((9, 1 + 0.22 * len(board))), np.arange(len(board))
    panels = figure.subplots(1, 3, sharey=True)
    draw_skill(panels[0], board)
    panels[0].set_title("Skill against attacks")
    draw_skill(panels[1], board, "found")
    panels[1].set(title="Faults found", xlim=(0, 1))
    panels[2].barh(rows, 1 - board["missed"], 0.6, color=board["role"].map(ROLE_COLOURS))
    panels[2].set(title="Attributable alarms: misleading", xlim=(0, 1))
    for axes in panels[1:]:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_yticks(rows, board.index, size="small")
    return figure


def _margin(published: Published) -> Figure:
    margins, sweep = published["margin"], published.variants("lambda_sweep").dropna(subset="margin")
    figure = Figure((9, 3))
    panels = figure.subplots(1, 2, sharey=True)
    weights = sweep.index.str.removeprefix("lambda=").astype(float)
    for axes, table, places in (panels[0], margins, margins["kappa"]), (panels[1], sweep, weights):
        axes.fill_between(places, table["low"], table["high"], color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(places, table["margin"], "o-", color=BLUE)
        axes.axhline(0, color=GREY, linewidth=1)
    panels[0].set(xlabel="Compromised counters κ, at λ = 10", xticks=margins["kappa"])
    panels[0].set_ylabel("Margin, with its 95% band")
    panels[1].set(xlabel="Weight of conservation λ, at κ = 5", xscale="log")
    panels[1].xaxis.set_major_formatter(PLAIN_NUMBERS)
    panels[1].minorticks_off()
    return figure


def damages(published: Published) -> pd.DataFrame:
    """Return the mean `damage` with conservation and `without`, and the `margin` between them."""
    keys = ["holds", "model", "placement", "share", "counters"]
    means = published["metering"].pivot_table("damage", keys, "conserves", aggfunc="mean")
    table = pd.DataFrame({"damage": means[True], "without": means[False]})
    return table.assign(margin=1 - table["damage"] / table["without"]).reset_index()


def _metering(published: Published) -> Figure:
    """Draw the damage and the margin against the share of metered streets."""
    figure, table = Figure((9, 6)), damages(published)
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    for (holds, title), (above, below) in zip(_HOLDS.items(), panels.T, strict=True):
        attacks = table[table["holds"] == holds]
        for (model, placement), rows in attacks.groupby(["model", "placement"]):
            style = "o--" if placement == "random" else "o-"
            label, colour = f"{model}, {PLACEMENTS[str(placement)]}", _COLOURS[str(model)]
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


def _certificate(published: Published) -> Figure:
    """Draw the mean bounds against κ, the horizon and the guard's load."""
    table = published["certificate_curves"]
    table = table.assign(weeks=table["horizon"] / WEEK_HOURS)
    figure = Figure((9, 3))
    across = {
        "kappa": ("kappa", "Compromised counters κ"),
        "horizon": ("weeks", "Horizon, weeks"),
        "width": ("load", "The guard's load"),
    }
    panels = figure.subplots(1, 3)
    for axes, (varied, (key, label)) in zip(panels, across.items(), strict=True):
        rows = table[table["varied"] == varied]
        axes.plot(rows[key], rows["damage"], "o-", color=GREY, label="Absolute")
        axes.plot(rows[key], rows["net_damage"], "o-", color=BLUE, label="Net")
        axes.set(xlabel=label, xlim=(0, None), ylim=(0, None))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels[0].set_ylabel("Certified damage")
    panels[0].legend()
    return figure
