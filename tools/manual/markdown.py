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
        cell(value, style) + f" [{cell(low, style)}, {cell(high, style)}]" * pd.notna(low)
        for value, low, high in rows.tolist()
    ]


def cell(value: Any, style: str) -> str:
    """Format a value, or give a dash if it is undefined."""
    return (
        "–"
        if pd.isna(value)
        else format(value, "z" * style.startswith(".") + style).replace(
            "-", "−" if style != "s" else "-"
        )
    )
