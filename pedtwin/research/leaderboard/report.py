"""A leaderboard as Markdown and as a sortable page."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from rich import box
from rich.table import Table

from pedtwin._core.console import console
from pedtwin.report import sheet, summary
from pedtwin.report.canvas import BLUE, GREY, INK, RED, paint_all
from pedtwin.research.leaderboard.ranking import CONTROLS, Leaderboard

_OVERVIEW = (
    ("rank", "Rank", ""),
    ("skill", "Skill", ".2f"),
    ("skill_p", "p against 0", ""),
    ("family_skill", "Skill by family", ".2f"),
    ("vus_pr", "VUS-PR", ".2f"),
    ("vus_roc", "VUS-ROC", ".2f"),
    ("affiliation_f1", "Aff. F1", ".2f"),
    ("found", "Faults found", ".0%"),
    ("missed", "Missed (misleading)", ".1%"),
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
_LABELLED = (
    ("rank", "Rank", ""),
    *summary.LABELLED,
    ("test/far", "FAR", ".2%"),
    ("labelled/point_adjusted_f1", "PA-F1 (misleading)", ".2f"),
    ("cost/train_seconds", "Training (s)", ",.0f"),
    ("cost/score_ms", "Scoring (ms)", ".2f"),
)
_FAULTS = (
    ("fault_rank", "Rank", ""),
    ("found", "Found", ".0%"),
    ("found_by_chance", "At random", ".0%"),
    ("found_in_sham", "In shams", ".0%"),
    ("found_excess_p", "p against chance", ""),
    ("test/load", "Load", ".1f"),
    ("test/covered", "Clean hours covered", ".1%"),
)
_PER_ATTACK = (
    ("skill", "Skill", ".2f"),
    ("p", "p", ""),
    ("attributable_delay", "Attributable delay (h)", ".1f"),
    ("attributable_missed", "Attributable missed", ".0%"),
    ("delay", "Delay (h)", ".1f"),
    ("missed", "Missed", ".0%"),
    ("vus_pr", "VUS-PR", ".3f"),
    ("pate", "PATE", ".3f"),
    ("affiliation_f1", "Aff. F1", ".2f"),
    ("point_adjusted_f1", "PA-F1 (misleading)", ".2f"),
)
ROLE_COLOURS = {"twin": BLUE, "baseline": GREY, "control": RED}
_SKILL_REMARK = (
    "Skill is the share of the wait for an alarm that an attack takes away, at the matched "
    "false-alarm rate: 1 for an instant alarm, and 0 for a placebo such as checksum. Brackets hold "
    "95% intervals from blocks of weeks. A model shares the rank above it (=) unless a paired test "
    "puts it below that rank's first model. Skill by family counts each family of attacks once. "
    "VUS asks whether the score stays high while an attack lasts, and affiliation F1 how near to "
    "it the alarms lie; the controls show their chance levels. "
    "Missed counts episodes with no attributable alarm, "
    "which a placebo can win. Undetected damage is what a white-box attacker can falsify with no "
    "alarm, as a share of the compromised counters' traffic. Values are means over seeds ± their "
    "standard deviation."
)
_LABELLED_REMARK = (
    "Against the labelled anomalies of the test split, in the order of VUS-PR. VUS and PATE judge "
    "the scores, and the rest the alarms at each model's own threshold. FAR is over the unlabelled "
    "rows. The controls show each measure's chance level. One labelled series gives no interval, "
    "so a small difference in rank may be luck. Values are means over seeds ± their standard "
    "deviation."
)
_FAULT_REMARK = (
    "The share of faults at which a finding names the counter, where the clean data has none. The "
    "load is the findings on clean data for each counter and year. Models are ranked by what they "
    "find beyond chance: naming counters at random at their load, or their own findings in sham "
    "streams if those are more. A model with no evidence for each counter cannot take part."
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
    """Return the overview, any failures, the faults, and a table for each attack."""
    records = board.table.to_dict("records")
    ranked = [row for row in records if row["status"] == "ok"]

    def section(title: str, remark: str, columns: Any, models: Any, prefix: str = "") -> Section:
        shown = [c for c in columns if prefix + c[0] in board.table or c[0].endswith("delay")]
        rows = [
            [
                Cell(f"{row['model']} (control)" if row["role"] == "control" else row["model"]),
                Cell(str(row["seeds"]), row["seeds"]),
                *(_cell(row, prefix + key, style, ranked) for key, _, style in shown),
            ]
            for row in models
        ]
        return Section(title, remark, ["Model", "Seeds", *(name for _, name, _ in shown)], rows)

    remark = _LABELLED_REMARK if board.is_labelled else _SKILL_REMARK
    if absent := [c for c in CONTROLS if not any(row["model"].startswith(c) for row in ranked)]:
        remark += f" Controls that are absent: {', '.join(absent)}."
    if board.attacks and all(math.isnan(row.get("skill_low", math.nan)) for row in ranked):
        remark += " The episodes span too few weeks for any interval or test, so all are tied."
    if board.attacks and (plain := [row["model"] for row in ranked if not row["shams"]]):
        remark += f" With no shams, and so against the clean stream alone: {', '.join(plain)}."
    found = [section("Overview", remark, _LABELLED if board.is_labelled else _OVERVIEW, ranked)]
    if finders := [row for row in ranked if not math.isnan(row.get("found_excess", math.nan))]:
        finders.sort(key=lambda row: -row["found_excess"])
        each = [(f"attack/{name}/found", name, ".0%") for name in board.faults]
        found.append(section("Faults", _FAULT_REMARK, _FAULTS, finders))
        found.append(section("Faults found, by kind", "", each, finders))
    has_attacks = len(board.attacks) > 1  # beside "none"
    for attack in dict.fromkeys(board.attacks if has_attacks else [*board.attacks, *board.faults]):
        remark = "No attack at all: this is what chance scores." if attack == "none" else ""
        if attack in board.best_baselines:
            remark = (
                "p is from a paired test of skill over blocks of weeks, against the best baseline, "
                f"{board.best_baselines[attack]}, with Holm's correction."
            )
        found.append(section(attack, remark, _PER_ATTACK, ranked, f"attack/{attack}/"))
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
    return paint_all({"skill": _skill}, board, board.simulated)


def html(board: Leaderboard, plots: Mapping[str, bytes]) -> str:
    """Return the page."""
    return sheet.fill(
        "leaderboard", plots, title=board.title, simulated=board.simulated, sections=sections(board)
    )


def print_overview(board: Leaderboard) -> None:
    """Print the leading columns of the overview, and any failures."""
    console.print(f"\n{board.title}", style="bold")
    for section in sections(board):
        if section.title in ("Overview", "Failed", "Faults"):
            table = Table(*section.header[:5], box=box.SIMPLE)
            for row in section.rows:
                table.add_row(*(cell.text for cell in row[:5]))
            console.print(table)


def rank_text(rank: float, ranks: Iterable[float]) -> str:
    """Write a rank, with = before one that is shared."""
    if math.isnan(rank):
        return "–"
    return f"={rank:.0f}" if list(ranks).count(rank) > 1 else f"{rank:.0f}"


def draw_skill(axes: Axes, table: pd.DataFrame, key: str = "skill") -> None:
    """Draw a bar with its interval for each row of a leaderboard's `table`, from the top."""
    value, low, high = table.reindex(columns=[key, f"{key}_low", f"{key}_high"]).to_numpy(float).T
    colours, rows = table["role"].map(ROLE_COLOURS), range(len(table))
    axes.barh(rows, value, 0.6, color=colours, xerr=abs(np.array([low, high]) - value), ecolor=INK)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set(xlim=(max(axes.get_xlim()[0], -1), 1), ylim=(len(table) - 0.5, -0.5))


def _cell(row: Mapping[Any, Any], key: str, style: str, rows: list[Any]) -> Cell:
    mean, deviation = row.get(key, math.nan), row.get(f"{key}/std", math.nan)
    if math.isnan(mean):
        return Cell("never" if key.endswith("delay") else "–")
    if key.endswith("rank"):
        return Cell(rank_text(mean, (other[key] for other in rows)), mean)
    if key.endswith(("_p", "/p")):
        # A few blocks say nothing about the far tail.
        return Cell("<0.001" if mean < 0.001 else f"{mean:.2g}", mean)
    text = f"{mean:z{style}}"
    if deviation > 0:
        text += f" ± {deviation:{style}}"
    if key.endswith("skill") or key == "found":
        text += summary.interval(row.get(f"{key}_low"), row.get(f"{key}_high"), style)
    return Cell(text, mean)


def _skill(board: Leaderboard) -> Figure | None:
    table = board.table[board.table["status"] == "ok"]
    attacks = [attack for attack in board.attacks if attack != "none"] or board.faults
    if not attacks:
        return None
    skills = table[[f"attack/{attack}/skill" for attack in attacks]].to_numpy(float)
    figure = Figure((10, 1.8 + 0.3 * len(table)))
    widths = [1.3, 3, 1.3] if "found" in table else [1.3, 3]
    overall, each, *faults = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    each.imshow(skills, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(skills):
        colour = "white" if value > 0.6 else "black"
        each.text(column, row, f"{value:z.2f}", ha="center", va="center", size=8, color=colour)
    each.set_xticks(range(len(attacks)), attacks, rotation=30, ha="right")
    each.set_title("By attack")
    draw_skill(overall, table)
    overall.set_yticks(range(len(table)), table["model"])
    overall.set_title("Skill")
    for axes in faults:
        draw_skill(axes, table, "found")
        axes.plot(table["found_by_chance"], range(len(table)), "D", color=INK, mec="white")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set(title="Faults found", xlabel="◆ at random", xlim=(0, 1))
    return figure
