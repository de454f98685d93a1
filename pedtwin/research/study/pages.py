"""Writes the generated parts of the docs again, from the result files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pedtwin._core.storage import atomic_file, write_text
from pedtwin.errors import ConfigError, suggest
from pedtwin.research.study import figures
from pedtwin.research.study.published import NotRun, Published
from pedtwin.research.study.tables import TABLES

_BLOCK = re.compile(r"<!-- generated: (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def refresh(results: Path, pages: Sequence[Path]) -> None:
    """Draw the figures, write the index of `results`, and fill those `pages` that exist."""
    published = Published(results)
    for name, png in figures.draw(published).items():
        with atomic_file(results / f"{name}.png") as file:
            file.write(png)
    write_text(results / "README.md", index(published))
    for page in filter(Path.exists, pages):
        write_text(page, filled(page.read_text(encoding="utf-8"), published))


def filled(text: str, published: Published) -> str:
    """Return `text` with every generated block up to date."""

    def block(match: re.Match[str]) -> str:
        if (name := match[1]) not in TABLES:
            raise ConfigError(f"A page asks for the table '{name}'; {suggest(name, TABLES)}")
        try:
            table = TABLES[name](published)
        except NotRun as absent:
            table = f"This needs `{absent.table}.csv`, which the study has not made yet."
        return f"<!-- generated: {name} -->\n\n{table}\n\n<!-- end -->"

    return _BLOCK.sub(block, text)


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
