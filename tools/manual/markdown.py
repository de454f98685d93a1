"""Lays out tables in Markdown."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

Columns = Mapping[str, tuple[str, str]]
"""For each key of a table, its heading and its format."""


def markdown(table: pd.DataFrame, columns: Columns, corner: str = "") -> str:
    """Lay out the index and the `columns` of `table`."""
    rule = ["---", *("---" if style == "s" else "--:" for _, style in columns.values())]
    rows = [[corner, *(title for title, _ in columns.values())], rule]
    for label, row in table.iterrows():
        rows.append([str(label), *(cell(row.get(k), style) for k, (_, style) in columns.items())])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def ranged(board: pd.DataFrame, key: str, style: str) -> list[str]:
    """Return each row's figure with its interval, if it has one."""
    rows = board.reindex(columns=[key, f"{key}_low", f"{key}_high"]).to_numpy(float)
    return [
        cell(value, style)
        if pd.isna(low)
        else f"{cell(value, style)} [{cell(low, style)}, {cell(high, style)}]"
        for value, low, high in rows.tolist()
    ]


def cell(value: Any, style: str) -> str:
    """Format a value, or give a dash if it is undefined."""
    if pd.isna(value):
        return "–"
    if style == "s":
        return format(value, style)
    if style.startswith("."):
        style = f"z{style}"  # a figure that rounds to zero has no sign
    return format(value, style).replace("-", "−")
