"""The margin's tables, plots and page."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pedtwin.report import maps, sheet
from pedtwin.report.canvas import BLUE, GREY, INK, RED, paint_all
from pedtwin.research.margin.sweep import Sweep, SweepSettings

_COLOURS = {"defended": BLUE, "reference": RED, "control": GREY}
_MEASURES = {
    "impact": "Share of all flows",
    "pedestrians": "Pedestrians an hour, over all segments",
    "metered": "Share of metered flows",
    "falsified_share": "Falsified share of the counters' traffic",
    "clean_error": "Error against the true flows, when clean",
    "added_error": "Error that the attack adds",
}


def summary(sweep: Sweep) -> pd.DataFrame:
    """Return the margin at each κ, beside every run's mean impact."""
    return sweep.margins().join(sweep.attacks.pivot_table("impact", "kappa", "run"), on="kappa")


def html(sweep: Sweep, runs: Mapping[str, Path], settings: SweepSettings) -> str:
    """Return the page."""
    site, attacks = sweep.city.site, sweep.attacks
    folders = "; ".join(f"{name}: {path}" for name, path in runs.items())
    parts = [
        sheet.Part(
            "Margin",
            "One minus the ratio of the mean impacts, with a paired bootstrap 95% band. Under 0, "
            "the defended twin is the easier to mislead. Impacts are verified lower bounds, from "
            f"{settings.sets} {settings.strategy} sets over {settings.horizon} hours. {folders}.",
            summary(sweep),
            "margin",
        ),
        sheet.Part(
            "Other measures of the same attacks",
            "The margin divides by flows that no counter pins down, so read it beside these.",
            _other_measures(sweep),
        ),
        *([_control(sweep)] if "control" in runs else []),
        sheet.Part(
            "Where the flows were corrupted",
            f"The mean change of each street's flow in the first set of κ = {max(sweep.episodes)}.",
            figure="map",
        ),
        sheet.Part(
            "What conservation can remove",
            "Dimensions of the flows that no honest counter sees, and of those that are also "
            "conserved. If C keeps its rank on ker B, a conserved flow explains every injection.",
            sweep.geometry,
        ),
        sheet.Part(
            "Attacks",
            "Each was replayed as whole numbers through the full model and its threshold rule.",
            attacks[["run", "kappa", "set", "impact", "winner", "blind_hours", "warnings"]],
        ),
    ]
    figures = paint_all({"margin": _curves, "map": _map}, sweep, site.simulated)
    return sheet.html(f"Attack margin on {site.title}", site.simulated, parts, figures)


def _other_measures(sweep: Sweep) -> pd.DataFrame:
    tables = [
        sweep.attacks.pivot_table(key, "kappa", "run").reset_index().assign(measure=label)
        for key, label in _MEASURES.items()
        if key in sweep.attacks
    ]
    return pd.concat(tables).set_index("measure").reset_index()


def _control(sweep: Sweep) -> sheet.Part:
    reference, control = (sweep.flows[sweep.attacks["run"] == n] for n in ("reference", "control"))
    return sheet.Part(
        "Between two seeds",
        "The margin of the control against the reference, which is chance alone. With no attack, "
        f"their mean flows differ by {abs(control - reference).sum() / reference.sum():.1%}.",
        sweep.margins("control"),
    )


def _curves(sweep: Sweep) -> Figure:
    figure, table = Figure((10, 3.8)), summary(sweep)
    margins, impacts = figure.subplots(1, 2)
    margins.fill_between(table["kappa"], table["low"], table["high"], color=BLUE, alpha=0.15)
    margins.vlines(table["kappa"], table["low"], table["high"], color=BLUE, linewidth=1)
    margins.plot(table["kappa"], table["margin"], "o-", color=BLUE)
    margins.axhline(0, color=INK, linewidth=1, linestyle="--")
    for name, attacks in sweep.attacks.groupby("run"):
        colour = _COLOURS[str(name)]
        impacts.plot(attacks["kappa"], attacks["impact"], ".", color=colour, alpha=0.4)
        impacts.plot(table["kappa"], table[name], "o-", color=colour, label=name)
    impacts.set_ylim(0)
    impacts.yaxis.set_major_formatter(PercentFormatter(1))
    impacts.legend()
    for axes, title in (margins, "Margin"), (impacts, "Impact: share of flows misattributed"):
        axes.set(title=title, xlabel="compromised counters, κ", xticks=table["kappa"])
    return figure


def _map(sweep: Sweep) -> Figure:
    kappa, attacks = max(sweep.episodes), sweep.attacks
    shown = (attacks["kappa"] == kappa) & (attacks["set"] == 0) & (attacks["run"] != "control")
    changes = sweep.change[shown].reshape(shown.sum(), -1, 2).sum(axis=-1)
    top = max(changes.max(), 10)
    figure, site = Figure((10, 5)), sweep.city.site
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, name, change in zip(panels, attacks["run"][shown], changes, strict=True):
        maps.draw_streets(axes, site.graph)
        moved = np.where(change > top / 1000, change, np.nan)
        streets = maps.colour_streets(axes, site, moved, LogNorm(top / 1000, top))
        maps.draw_counters(axes, site, sweep.episodes[kappa][0].sensors, "compromised counter")
        axes.set_title(name)
    panels[1].set_ylabel("")
    maps.add_colour_bar(figure, streets, "Pedestrians an hour", panels)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center")
    return figure
