"""A page of small tables and figures."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from pedtwin.report import page


class Part(NamedTuple):
    """A heading, a remark, and the name of a figure or a table, or both."""

    title: str
    remark: str
    table: pd.DataFrame | None = None
    figure: str | None = None


def html(title: str, simulated: bool, parts: Sequence[Part], figures: Mapping[str, bytes]) -> str:
    """Return the page."""
    return page.fill("sheet", figures, title=title, simulated=simulated, parts=parts, text=text)


def text(cell: object) -> str:
    """Return a cell to four digits, or a dash if it is undefined."""
    if cell is None or cell != cell:
        return "–"
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.4g}"
    return str(cell)
