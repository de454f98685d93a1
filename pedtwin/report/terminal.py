"""What the commands print at their start and at their end."""

from pathlib import Path

import pandas as pd
from rich import box
from rich.table import Column, Table

from pedtwin._core.console import console
from pedtwin.data.city import City
from pedtwin.evaluation.results import Results
from pedtwin.report import sheet, summary


def print_city(city: City) -> None:
    """Print the city's size and splits, and what was dropped and why."""
    console.print(f"{city.site.title}: {summary.size_line(city)}", style="bold")
    for name, period in summary.split_rows(city):
        console.print(f"  {name:<12}{period}")
    for note in city.notes:
        console.print(f"  - {note}")


def print_results(results: Results, report: Path) -> None:
    """Print the headline metrics, the attacks and faults, and where the page is."""
    console.print(f"\n{results.title}", style="bold")
    headlines = Table("", Column(justify="right"), box=box.SIMPLE, show_header=False)
    for row in summary.headline_rows(results.metrics):
        headlines.add_row(*row)
    console.print(headlines)
    # There is no room for the attributable figures, which a placebo can win anyway.
    for (name, *measures), rows in (
        (summary.ATTACK_HEADER[:4], summary.attack_rows(results.metrics)),
        (summary.FAULT_HEADER, summary.fault_rows(results.metrics)),
    ):
        table = Table(name, *(Column(m, justify="right") for m in measures), box=box.SIMPLE)
        for cells in rows:
            table.add_row(*cells[: 1 + len(measures)])
        if rows:
            console.print(table)
    console.print(f"Report: {report}")


def print_table(frame: pd.DataFrame) -> None:
    """Print a small table, with a dash for what is undefined."""
    table = Table(*(Column(str(name), overflow="fold") for name in frame), box=box.SIMPLE)
    for row in frame.itertuples(index=False):
        table.add_row(*map(sheet.text, row))
    console.print(table)
