"""Writes the folder of results: its tables, how each was made, its figures and its index.

`pedtwin study` and `pedtwin audit_benchmark` both publish through it, and `Published` reads it.
"""

import json
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import filelock
import pandas as pd
import torch

from pedtwin import __version__
from pedtwin._core.storage import atomic_file, write_table, write_text
from pedtwin.errors import PedtwinError
from pedtwin.studies import figures
from pedtwin.studies.published import PROVENANCE, Published

Provenance = dict[str, Any]
"""How a stage's tables were made."""

_CHECKOUT = Path(__file__).parents[2]


class ResultsFolder(Published):
    """Several processes may fill one folder at once."""

    def write(self, name: str, table: pd.DataFrame, case: str | None = None) -> None:
        """Keep `table` as `NAME.csv`. With a `case`, the file keeps its rows of other cases."""
        path = self.folder / f"{name}.csv"
        with self.lock():
            if case is not None:
                table = table.assign(case=case)[["case", *table.columns]]
                if path.exists() and len(others := self[name].query("case != @case")):
                    table = pd.concat([others, table])
            write_table(path, table)

    def sign(self, stage: str, provenance: Provenance) -> None:
        """Store how the tables of `stage` were made."""
        text = json.dumps(provenance, indent=2, ensure_ascii=False) + "\n"
        write_text(self.folder / PROVENANCE / f"{stage}.json", text)

    def draw_figures(self) -> None:
        """Draw those whose tables exist."""
        for name, png in figures.draw(self).items():
            with atomic_file(self.folder / f"{name}.png") as file:
                file.write(png)

    def write_index_and_pages(self, pages: Sequence[Path]) -> None:
        """Write the folder's index, and fill the generated parts of those `pages` that exist."""
        with self.lock():
            write_text(self.folder / "README.md", index(self))
            texts = {page: page.read_text(encoding="utf-8") for page in pages if page.exists()}
            if wanted := [page for page, text in texts.items() if "<!-- generated" in text]:
                _fill_pages(self.folder, wanted)

    def lock(self) -> filelock.BaseFileLock:
        """Return the folder's lock. It lies elsewhere, since the folder is published."""
        key = zlib.crc32(bytes(self.folder.resolve()))
        return filelock.FileLock(Path(tempfile.gettempdir(), f"pedtwin-results-{key:x}.lock"))


def provenance_of(
    *,
    tables: Sequence[str],
    commands: Sequence[str],
    protocol: str,
    seeds: Sequence[int],
    seconds: float,
    workers: int,
) -> Provenance:
    """Return the provenance of `tables` that were made on this machine."""
    return {
        "tables": list(tables),
        "commands": list(commands),
        "protocol": protocol,
        "seeds": list(seeds),
        "minutes": round(seconds / 60, 1),
        "workers": workers,
        "hardware": _hardware(),
        "software": f"pedtwin {__version__}, torch {torch.__version__}",
    }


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
    for stage, provenance in published.provenance().items():
        lines.append(_line(stage, "", provenance))
        for model, renewal in provenance.get("renewed", {}).items():
            lines.append(_line(stage, f", `{model}` alone", renewal))
    return "\n".join(lines) + "\n"


def _line(stage: str, part: str, provenance: Provenance) -> str:
    cells = [
        f"[{stage}](provenance/{stage}.json){part}",
        ", ".join(f"[{table}]({table})" for table in provenance["tables"]),
        provenance["protocol"],
        ", ".join(map(str, provenance["seeds"])) or "–",
        f"{provenance['minutes']:.0f}",
        str(provenance["workers"]),
        provenance["hardware"],
    ]
    return f"| {' | '.join(cells)} |"


def _hardware() -> str:
    """Describe this machine."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text("utf-8")):
            processor = found[1]
    gpu = torch.cuda.get_device_name() if torch.cuda.is_available() else "no GPU"
    return (
        f"{os.cpu_count()} cores of {processor} ({torch.backends.cpu.get_cpu_capability()}), {gpu}"
    )


def _fill_pages(results: Path, pages: Sequence[Path]) -> None:
    """Run the checkout's tool, which is not installed with pedtwin."""
    command = ["-m", "tools.manual.pages", *(str(path.resolve()) for path in (results, *pages))]
    # An installed copy may have been started in a checkout.
    folder = _CHECKOUT if (_CHECKOUT / "tools/manual").is_dir() else Path.cwd()
    if subprocess.run([sys.executable, *command], cwd=folder, check=False).returncode:
        raise PedtwinError(
            "The results are written, but the pages are not; mend the fault above, and run "
            f"this in pedtwin's checkout: python {shlex.join(command)}"
        )
