"""Self-contained HTML pages: from any template, or as a plain sheet of tables and figures."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import pandas as pd


class Part(NamedTuple):
    """A heading, a remark, and the name of a figure or a table, or both."""

    title: str
    remark: str
    table: pd.DataFrame | None = None
    figure: str | None = None


def fill(template: str, figures: Mapping[str, bytes], **values: Any) -> str:
    """Return a page with the images `figures` inside it. All of `values` are escaped."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pedtwin.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    encoded = {name: base64.b64encode(png).decode() for name, png in figures.items()}
    return templates.get_template(f"{template}.html.jinja").render(figures=encoded, **values)


def html(title: str, simulated: bool, parts: Sequence[Part], figures: Mapping[str, bytes]) -> str:
    """Return a sheet of `parts`."""
    return fill("sheet", figures, title=title, simulated=simulated, parts=parts, text=text)


def text(cell: object) -> str:
    """Return a cell to four digits, or a dash if it is undefined."""
    if cell is None or cell != cell:
        return "–"
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.4g}"
    return str(cell)
