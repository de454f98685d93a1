"""What the terminal shows: messages, progress bars and notes about the data."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

# Markup is off because messages quote users' names and paths.
console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)

_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(message: str) -> None:
    """Tell the user what was dropped, changed or assumed. It is logged, or kept with the result."""
    notes = _collected.get()
    if notes is None:
        logging.getLogger("pedtwin").warning(message)
    else:
        notes.append(message)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather notes in place of logging them, so that they can be stored with a result."""
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


@contextmanager
def unless_watched() -> Iterator[None]:
    """Show progress only in a terminal or a notebook, and leave a script's output alone."""
    was_quiet = console.quiet
    console.quiet = was_quiet or not (console.is_terminal or console.is_jupyter)
    try:
        yield
    finally:
        console.quiet = was_quiet


@contextmanager
def progress(title: str, total: float, done: int = 0) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, and yield the function that advances it."""
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not total) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda steps: bar.advance(task, steps)
