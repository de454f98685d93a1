"""The figures of the results page."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pedtwin.report.canvas import BLUE, GREY, PLAIN_NUMBERS, paint_all
from pedtwin.research.certificate.report import curves
from pedtwin.research.leaderboard.report import ROLE_COLOURS, draw_skill
from pedtwin.research.study.network_tables import metering_figure
from pedtwin.research.study.published import NotRun, Published


def draw(published: Published) -> dict[str, bytes]:
    """Return the PNG of each figure whose tables exist."""
    painters: dict[str, Callable[[Published], Figure]] = {
        "ranking": _ranking,
        "margin": _margin,
        "certificate": curves,
        "metering": metering_figure,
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
