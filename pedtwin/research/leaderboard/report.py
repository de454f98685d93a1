"""A leaderboard as Markdown and as a sortable page."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from rich import box
from rich.table import Table

from pedtwin._core.console import console
from pedtwin.report import page
from pedtwin.report.canvas import GREY, paint_all
from pedtwin.research.leaderboard.ranking import CONTROLS, Leaderboard

_OVERVIEW = (
    ("missed", "Missed", ".1%"),
    ("adversary/whitebox/damage", "Undetected damage", ".0%"),
    ("test/far", "FAR", ".2%"),
    ("test/matched_far", "Matched FAR", ".2%"),
    ("test/blind", "Blind", ".1%"),
    ("test/mae", "MAE", ".1f"),
    ("test/crps", "CRPS", ".1f"),
    ("cost/train_seconds", "Training (s)", ",.0f"),
    ("cost/score_ms", "Scoring (ms)", ".2f"),
    ("cost/parameters", "Parameters", ",.0f"),
)
_PER_ATTACK = (
    ("attributable_delay", "Attributable delay (h)", ".1f"),
    ("attributable_missed", "Attributable missed", ".0%"),
    ("p", "p", ".2g"),
    ("delay", "Delay (h)", ".1f"),
    ("missed", "Missed", ".0%"),
    ("vus_pr", "VUS-PR", ".3f"),
    ("pate", "PATE", ".3f"),
    ("affiliation_f1", "Aff. F1", ".2f"),
    ("point_adjusted_f1", "PA-F1 (misleading)", ".2f"),
)


class Cell(NamedTuple):
    """What is shown, and the number by which it sorts, if it has one."""

    text: str
    value: float | None = None


class Section(NamedTuple):
    """One table."""

    title: str
    remark: str
    header: list[str]
    rows: list[list[Cell]]


def sections(board: Leaderboard) -> list[Section]:
    """Return the overview, a table for each attack, and any failures."""
    records = board.table.to_dict("records")
    ranked = [row for row in records if row["status"] == "ok"]

    def section(title: str, remark: str, columns: Any, prefix: str = "") -> Section:
        rows = [
            [
                Cell(row["model"] + " (control)" * (row["role"] == "control")),
                Cell(str(row["seeds"]), row["seeds"]),
                *(_cell(row, prefix + key, style) for key, _, style in columns),
            ]
            for row in ranked
        ]
        return Section(title, remark, ["Model", "Seeds", *(name for _, name, _ in columns)], rows)

    remark = (
        "Ranked by the share of episodes with no attributable alarm, over all attacks, at the "
        "matched false-alarm rate. Undetected damage is what a white-box attacker can falsify with "
        "no alarm, as a share of the compromised counters' traffic. Values are means over seeds ± "
        "their standard deviation."
    )
    if absent := [c for c in CONTROLS if not any(row["model"].startswith(c) for row in ranked)]:
        remark += f" Controls that are absent: {', '.join(absent)}."
    found = [section("Overview", remark, _OVERVIEW)]
    for attack in board.attacks:
        remark = "No attack at all: this is what chance scores." if attack == "none" else ""
        if attack in board.best_baselines:
            remark = (
                "p is from a two-sided Wilcoxon test of paired attributable delays against the "
                f"best baseline, {board.best_baselines[attack]}, with Holm's correction."
            )
        found.append(section(attack, remark, _PER_ATTACK, f"attack/{attack}/"))
    if failed := [[Cell(r["model"]), Cell(r["status"])] for r in records if r["status"] != "ok"]:
        found.insert(1, Section("Failed", "", ["Model", "Status"], failed))
    return found


def markdown(board: Leaderboard) -> str:
    """Return all `sections` as Markdown."""

    def plain(text: str) -> str:
        return re.sub(r"([\\`*\[\]<>|&])", r"\\\1", " ".join(text.split()))

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(plain, cells))} |"

    parts = [f"# {plain(board.title)}"]
    for title, remark, header, rows in sections(board):
        rule = ["---", *["--:"] * (len(header) - 1)]
        table = map(line, [header, rule, *([cell.text for cell in row] for row in rows)])
        parts += filter(None, [f"## {plain(title)}", plain(remark), "\n".join(table)])
    return "\n\n".join(parts) + "\n"


def figures(board: Leaderboard) -> dict[str, bytes]:
    """Return the plots, as PNG."""
    return paint_all({"missed": _missed}, board, board.simulated)


def html(board: Leaderboard, plots: Mapping[str, bytes]) -> str:
    """Return the page."""
    return page.fill(
        "leaderboard", plots, title=board.title, simulated=board.simulated, sections=sections(board)
    )


def print_overview(board: Leaderboard) -> None:
    """Print the leading columns of the overview, and any failures."""
    console.print(f"\n{board.title}", style="bold")
    for section in sections(board):
        if section.title in ("Overview", "Failed"):
            table = Table(*section.header[:5], box=box.SIMPLE)
            for row in section.rows:
                table.add_row(*(cell.text for cell in row[:5]))
            console.print(table)


def _cell(row: Mapping[Any, Any], key: str, style: str) -> Cell:
    mean, deviation = row.get(key, math.nan), row.get(f"{key}/std", math.nan)
    if math.isnan(mean):
        return Cell("never" if key.endswith("delay") else "–")
    spread = f" ± {deviation:{style}}" if deviation > 0 else ""
    return Cell(f"{mean:{style}}{spread}", mean)


def _missed(board: Leaderboard) -> Figure | None:
    table = board.table[board.table["status"] == "ok"]
    attacks = [attack for attack in board.attacks if attack != "none"]
    if not attacks:
        return None
    missed = table[[f"attack/{attack}/attributable_missed" for attack in attacks]].to_numpy(float)
    figure = Figure((10, 1.6 + 0.3 * len(table)))
    shares, costs = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    shares.imshow(missed, cmap="Blues_r", vmin=0, vmax=1, aspect="auto")
    for (row, column), share in np.ndenumerate(missed):
        colour = "white" if share < 0.4 else "black"
        shares.text(column, row, f"{share:.0%}", ha="center", va="center", size=8, color=colour)
    shares.set_xticks(range(len(attacks)), attacks, rotation=30, ha="right")
    shares.set_yticks(range(len(table)), table["model"])
    shares.set_title("Episodes with no attributable alarm")
    costs.barh(range(len(table)), table["test/far"], color=GREY, height=0.6)
    costs.xaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    costs.set_title("Realised false-alarm rate")
    return figure
