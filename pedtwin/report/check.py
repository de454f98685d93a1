"""The page of `pedtwin check`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from pedtwin.graph.network import StreetGraph
from pedtwin.reading.account import Account
from pedtwin.report import maps, sheet
from pedtwin.report.canvas import BLUE, INK, RED, paint_all

_LISTED = 40
_NEAR_STREET_M = 300


@dataclass(frozen=True)
class DataCheck:
    """`counters` is as `screen_counters` returns it, and `problems` are what stops training."""

    title: str
    simulated: bool
    graph: StreetGraph
    counters: pd.DataFrame
    coverage: pd.DataFrame
    outages: pd.DataFrame
    duplicates: pd.DataFrame
    shifts: pd.DataFrame
    notes: list[str]
    problems: list[str]
    account: Account | None = None

    @property
    def summary(self) -> str:
        kept, months = (self.counters["dropped"] == "").sum(), self.coverage.index
        silent = (self.coverage.sum() == 0).sum()
        remark = f"With no count at all: {silent:,} more. " if silent else ""
        return (
            f"{len(self.counters) - silent} counters from {months[0]} to {months[-1]}, of which "
            f"training would keep {kept}. {remark}"
            f"Outages: {len(self.outages):,}. "
            f"Level shifts: {len(self.shifts):,}. "
            f"Conflicting duplicates: {self.duplicates['times'].sum():,}."
        )


def account_lines(account: Account) -> list[str]:
    """Return the account as a sum, for the terminal."""
    width = len(f"{account.read:,}")
    lines = ["Account of the counts"]
    for row, (item, reason, counts) in enumerate(account.table().to_numpy()):
        sign = {0: " ", 1: "="}.get(row, "+")
        line = f"  {sign} {counts:>{width},} {item}"
        lines.append(f"{line}: {reason}" if reason else line)
    return lines


def html(check: DataCheck) -> str:
    """Return the page."""

    def listing(title: str, remark: str, table: pd.DataFrame) -> sheet.Part:
        if table.empty:
            return sheet.Part(title, f"{remark} There are none.")
        shown = table.head(_LISTED).copy()
        shown.insert(1, "name", shown["sensor"].map(check.counters["name"]).fillna(""))
        if len(table) > _LISTED:
            remark += f" These are the largest {_LISTED} of {len(table):,}."
        return sheet.Part(title, remark, shown)

    counters = check.counters
    listed = pd.DataFrame(
        {
            "sensor": counters.index,
            "name": counters["name"].fillna(""),
            "coverage": counters["coverage"].map("{:.0%}".format),
            "metres from street": counters["distance"].replace(np.inf, np.nan).round(),
            "dropped for": counters["dropped"],
        }
    )
    figures = paint_all({"map": _matches, "coverage": _coverage}, check, check.simulated)
    matches = sheet.Part(
        "Matches", "A counter should lie on the street that it counts.", figure="map"
    )
    if not check.graph.n_segments:
        listed = listed.drop(columns="metres from street")
        matches = sheet.Part("Map", "No streets were given.", figure="map")
    if "map" not in figures:
        matches = sheet.Part("Map", "The counters have no positions; data.sensors adds them.")
    parts = [
        *(sheet.Part("This stops training", problem) for problem in check.problems),
        sheet.Part("Summary", check.summary, pd.DataFrame({"What reading did": check.notes})),
        *_account(check.account),
        matches,
        sheet.Part(
            "Coverage", "The share of each month's hours with a reading.", figure="coverage"
        ),
        listing("Outages", "Gaps of six hours or more, dead zeros included.", check.outages),
        listing("Duplicates", "Times with two different counts.", check.duplicates),
        listing(
            "Level shifts",
            "Changes of 30% or more against the other counters that last for weeks. A move, a new "
            "device and building work all look like this.",
            check.shifts,
        ),
        sheet.Part("Counters", "Coverage is over the hours that a run would use.", listed),
    ]
    return sheet.html(f"Data of {check.title}", check.simulated, parts, figures)


def _account(account: Account | None) -> list[sheet.Part]:
    if account is None:
        return []
    remark = "The sum of the counts that were read equals those kept plus those left out."
    table = account.table()
    items = (table["item"] + ": " + table["reason"]).str.removesuffix(": ")
    shown = pd.DataFrame({"item": items, "counts": table["counts"].map("{:,}".format)})
    return [sheet.Part("Account of the counts", remark, shown)]


def _matches(check: DataCheck) -> Figure | None:
    graph, placed = check.graph, check.counters[np.isfinite(check.counters["x"].astype(float))]
    if placed.empty and not graph.n_segments:
        return None
    figure = Figure((10, 8))
    axes = figure.subplots()
    maps.draw_streets(axes, graph)
    points, kept = placed[["x", "y"]].to_numpy(float), (placed["dropped"] == "").to_numpy()
    origin = maps.origin_of(graph, points)
    for shape in graph.shapes[placed.loc[kept, "street"]] if graph.n_segments else ():
        axes.plot(*(shapely.get_coordinates(shape) - origin).T, color=INK, linewidth=2)
    for group, label, colour in (kept, "kept", BLUE), (~kept, "dropped", RED):
        if group.any():
            maps.mark(axes, points[group] - origin, placed.index[group], label, colour)
    # If no counter is near a street, the map shows both, to explain why.
    near = points[(placed["distance"] < _NEAR_STREET_M) | (not graph.n_segments)]
    maps.frame(axes, near - origin)
    if len(placed):
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return figure


def _coverage(check: DataCheck) -> Figure:
    shares = check.coverage
    figure = Figure((10, min(1.5 + 0.14 * shares.shape[1], 80)))
    axes = figure.subplots()
    image = axes.imshow(100 * shares.T, aspect="auto", cmap="Blues", vmin=0, vmax=100)
    labels = check.counters.index.to_series() + " " + check.counters["name"].fillna("")
    axes.set_yticks(range(len(labels)), labels.str[:45].tolist(), size=7)
    months = range(0, len(shares), -(-len(shares) // 8))
    axes.set_xticks(months, [str(shares.index[month]) for month in months], size=8)
    figure.colorbar(image, ax=axes, label="% of hours", aspect=50, shrink=0.8)
    return figure
