"""What the commands print at their start and at their end."""

import pandas as pd
from rich import box
from rich.table import Column, Table

from pedtwin.console import console
from pedtwin.data.city import City
from pedtwin.evaluation.leaderboard import Leaderboard
from pedtwin.evaluation.results import Results
from pedtwin.report import ranking, sheet, summary


def print_city(city: City) -> None:
    """Print the city's size and splits, and what was dropped and why."""
    console.print(f"{city.site.title}: {summary.size_line(city)}", style="bold")
    for name, period in summary.split_rows(city):
        console.print(f"  {name:<12}{period}")
    for note in city.notes:
        console.print(f"  - {note}")


def print_results(results: Results) -> None:
    """Print the headline metrics and the attacks."""
    console.print(f"\n{results.title}", style="bold")
    headlines = Table("", Column(justify="right"), box=box.SIMPLE, show_header=False)
    for row in summary.headline_rows(results):
        headlines.add_row(*row)
    console.print(headlines)
    if results.outcomes:
        name, *measures = summary.ATTACK_HEADER
        attacks = Table(name, *(Column(m, justify="right") for m in measures), box=box.SIMPLE)
        for cells in summary.attack_rows(results):
            attacks.add_row(*cells)
        console.print(attacks)


def print_leaderboard(board: Leaderboard) -> None:
    """Print the leading columns of the overview, and any failures."""
    console.print(f"\n{board.title}", style="bold")
    for section in ranking.sections(board):
        if section.title in ("Overview", "Failed"):
            table = Table(*section.header[:5], box=box.SIMPLE)
            for row in section.rows:
                table.add_row(*(cell.text for cell in row[:5]))
            console.print(table)


def print_table(frame: pd.DataFrame) -> None:
    """Print a small table, with a dash for what is undefined."""
    table = Table(*(Column(str(name), overflow="fold") for name in frame), box=box.SIMPLE)
    for row in frame.itertuples(index=False):
        table.add_row(*map(sheet.text, row))
    console.print(table)
