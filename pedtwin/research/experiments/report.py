"""An experiment's page."""

import math

import pandas as pd
from matplotlib.figure import Figure

from pedtwin.data.city import Site
from pedtwin.report import sheet
from pedtwin.report.canvas import BLUE, GREY, paint_all

_NOT_PLOTTED = ("low", "high", "counters")


def means(table: pd.DataFrame) -> pd.DataFrame:
    """Average over seeds the rows of `table`, whose columns before `seed` name a row."""
    return table.drop(columns="seed").groupby(_keys(table), sort=False).mean().reset_index()


def html(title: str, about: str, site: Site, table: pd.DataFrame) -> str:
    """Return the page."""
    remark = f"{about} Values are means over seeds; in the plots, each small dot is one seed."
    parts = [sheet.Part("Results", remark, means(table), "results")]
    figures = paint_all({"results": _plot}, table, site.simulated)
    return sheet.html(f"{title} on {site.title}", site.simulated, parts, figures)


def _keys(table: pd.DataFrame) -> list[str]:
    return list(table.columns[: list(table.columns).index("seed")])


def _plot(table: pd.DataFrame) -> Figure:
    keys = _keys(table)
    telling = [key for key in keys if table[key].nunique() > 1] or keys[:1]
    labels = table[telling].astype(str).agg(", ".join, axis=1)
    columns = [c for c in table.columns[len(keys) + 1 :] if c not in _NOT_PLOTTED]
    across = min(3, len(columns))
    down = math.ceil(len(columns) / across)
    figure = Figure((10, down * (1 + 0.25 * labels.nunique())))
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    rows, names = labels.factorize()
    for axes, column in zip(panels, columns, strict=False):
        axes.plot(table[column], rows, ".", color=GREY)
        axes.plot(table[column].groupby(rows).mean(), range(len(names)), "o", color=BLUE)
        axes.set_title(column)
        axes.locator_params(axis="x", nbins=4)
        axes.grid(axis="y", color="#e4e8eb")
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set(ylim=(len(names) - 0.5, -0.5), ylabel=", ".join(telling))
    for axes in panels[len(columns) :]:
        axes.remove()
    return figure
