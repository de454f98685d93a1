"""Fills the generated parts of pages: python -m tools.manual.pages RESULTS PAGE..."""

import re
import sys
from pathlib import Path

from pedtwin._core.storage import write_text
from pedtwin.errors import ConfigError, suggest
from pedtwin.studies.published import NotRun, Published
from tools.manual.tables import TABLES

_BLOCK = re.compile(r"<!-- generated: (\w+) -->\n.*?<!-- end -->", re.DOTALL)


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


if __name__ == "__main__":
    results, *pages = map(Path, sys.argv[1:])
    for page in pages:
        write_text(page, filled(page.read_text(encoding="utf-8"), Published(results)))
