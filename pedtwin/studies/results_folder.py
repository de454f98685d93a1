"""Writes what follows from the result files: their figures and their index."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pedtwin._core.storage import atomic_file, write_text
from pedtwin.errors import PedtwinError
from pedtwin.studies import figures
from pedtwin.studies.published import Published

_CHECKOUT = Path(__file__).parents[2]


def draw_figures(results: Path) -> None:
    """Draw those whose tables exist."""
    for name, png in figures.draw(Published(results)).items():
        with atomic_file(results / f"{name}.png") as file:
            file.write(png)


def write_index_and_pages(results: Path, pages: Sequence[Path]) -> None:
    """Write the index of `results`, and have the checkout's tool fill those `pages` that exist."""
    write_text(results / "README.md", index(Published(results)))
    texts = {page: page.read_text(encoding="utf-8") for page in pages if page.exists()}
    wanted = [str(page.resolve()) for page, text in texts.items() if "<!-- generated" in text]
    if not wanted:
        return
    command = ["-m", "tools.manual.pages", str(results.resolve()), *wanted]
    # An installed copy has no tools, but may have been started in a checkout.
    folder = _CHECKOUT if (_CHECKOUT / "tools/manual").is_dir() else Path.cwd()
    if subprocess.run([sys.executable, *command], cwd=folder, check=False).returncode:
        raise PedtwinError(
            "The results are written, but the pages are not; mend the fault above, and run "
            f"this in pedtwin's checkout: python {shlex.join(command)}"
        )


def index(published: Published) -> str:
    """Return the page that lists the tables, with their budget and hardware."""
    lines = [
        "# Result files",
        "",
        "`make study` wrote this folder. Each stage links to its commands. Minutes are wall-clock",
        "time, and leave out the models that it borrowed from another stage.",
        "",
        "| stage | tables | protocol | seeds | minutes | jobs at a time | hardware |",
        "|---|---|---|---|--:|--:|---|",
    ]
    for stage, account in published.accounts().items():
        lines.append(_line(stage, "", account))
        for model, own in account.get("renewed", {}).items():
            lines.append(_line(stage, f", `{model}` alone", own))
    return "\n".join(lines) + "\n"


def _line(stage: str, part: str, account: dict[str, Any]) -> str:
    cells = [
        f"[{stage}](provenance/{stage}.json){part}",
        ", ".join(f"[{table}]({table})" for table in account["tables"]),
        account["protocol"],
        ", ".join(map(str, account["seeds"])) or "–",
        f"{account['minutes']:.0f}",
        str(account["workers"]),
        account["hardware"],
    ]
    return f"| {' | '.join(cells)} |"
