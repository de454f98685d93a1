"""Runs a stage's commands, and publishes its tables with how they were made."""

import shlex
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from pedtwin._core.console import console
from pedtwin._core.storage import write_text
from pedtwin.engine.folder import RunFolder
from pedtwin.errors import PedtwinError
from pedtwin.studies.process import Listener, Usage, run_python
from pedtwin.studies.protocol import StudySettings
from pedtwin.studies.renewal import renewed
from pedtwin.studies.results_folder import ResultsFolder, provenance_of

_SPREAD_BY_RAY = ("leaderboard", "sweep", "margin", "experiment")
_DIGITS = 5

Seeds = Sequence[int]


class StageRunner:
    """Runs one stage of the study, and notes its commands, its tables and its time."""

    def __init__(self, settings: StudySettings, stage: str) -> None:
        self.settings, self.protocol, self.stage = settings, settings.protocol, stage
        self.out, self.published = settings.out, ResultsFolder(settings.results)
        self.seed = self.protocol.seeds[0]  # of whatever runs only once
        self._commands: list[str] = []
        self._tables: list[str] = []
        self._renewed: str | None = None
        # On disk, so that a stage's time includes that of its interrupted tries.
        self._clock = self.out / "seconds" / f"{stage}.txt"

    @property
    def data(self) -> list[str]:
        """The options that choose the study's city."""
        return self.in_folder(self.protocol.data)

    @property
    def folder(self) -> Path:
        """Where the stage keeps the runs that it shares with no other."""
        return self.out / self.stage

    def in_folder(self, data: Sequence[str]) -> list[str]:
        folder = self.settings.dir
        return [*data, f"data.dir='{folder}'"] if folder else [*data]

    def run(self, *command: str, threads: int = 1, listener: Listener | None = None) -> Usage:
        """Run a `pedtwin` command to its end. Results depend on `threads`, and not on workers."""
        with self.noting([command]):
            return self._execute(command, threads, listener)

    def run_side_by_side(self, commands: Mapping[Path, Sequence[str]]) -> None:
        """Fill each run folder by its command, unless that very command has finished there."""

        def fill(folder: Path) -> None:
            receipt, shown = folder / "command.txt", self._shown(commands[folder]).encode()
            done = RunFolder(folder).metrics.exists() and receipt.exists()
            if not (done and receipt.read_bytes() == shown):
                self._execute(commands[folder])
                write_text(receipt, shown.decode())

        with self.noting(commands.values()), ThreadPoolExecutor(self.settings.workers) as pool:
            list(pool.map(fill, commands))

    def publish(self, name: str, table: pd.DataFrame) -> None:
        """Keep `table` as `NAME.csv` among the results."""
        self.published.write(name, table.map(_rounded))
        self._tables.append(f"{name}.csv")

    def publish_models(self, name: str, table: pd.DataFrame) -> None:
        """Publish a table of models; under `protocol.renew`, only the rows of that one."""
        if model := self.protocol.renew:
            table, self._renewed = renewed(self.published[name], table, model), model
        self.publish(name, table)

    def sign(self, seeds: Seeds) -> None:
        """Record how the published tables were made."""
        provenance = provenance_of(
            tables=self._tables,
            commands=self._commands,
            protocol=self.protocol.name,
            seeds=seeds,
            seconds=self._spend(0),
            workers=self.settings.workers,
        )
        if self._renewed:
            earlier = self.published.provenance()[self.stage]
            renewals = earlier.get("renewed", {}) | {self._renewed: provenance}
            provenance = earlier | {"renewed": renewals}
        self.published.sign(self.stage, provenance)

    @contextmanager
    def in_process(self) -> Iterator[None]:
        """Note work that has no command of its own, and give it one thread as a command has."""
        command = "study", f"protocol={self.protocol.name}", f"stages=[{self.stage}]"
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with self.noting([command]):
                yield
        finally:
            torch.set_num_threads(threads)

    @contextmanager
    def noting(self, commands: Iterable[Sequence[str]] = ()) -> Iterator[None]:
        """Add the `commands`, and the time spent within, to the stage's provenance."""
        self._commands += map(self._shown, commands)
        start = time.perf_counter()
        try:
            yield
        finally:
            self._spend(time.perf_counter() - start)

    def _execute(
        self, command: Sequence[str], threads: int = 1, listener: Listener | None = None
    ) -> Usage:
        console.print(f"$ {self._shown(command)}", style="bold")
        words = list(command)
        if command[0] in _SPREAD_BY_RAY and self.settings.workers > 1:
            words.append(f"ray.workers={self.settings.workers}")
        status, usage = run_python(["-m", "pedtwin", *words], threads, listener)
        if status:
            raise PedtwinError(
                f"The stage {self.stage} stopped at `{self._shown(command)}`; mend the fault "
                "above, and run the study again to go on"
            )
        return usage

    def _shown(self, command: Sequence[str]) -> str:
        """Return a command for a shell, with a word such as DATA in place of each folder."""
        line = " ".join(["pedtwin", *(f'"{w}"' if "'" in w else shlex.quote(w) for w in command)])
        folders = self.settings.dir, self.settings.cities, self.settings.batadal
        for folder, word in zip(folders, ("DATA", "CITIES", "BATADAL"), strict=True):
            for path in (folder.resolve(), folder) if folder else ():
                line = line.replace(f"='{path}", f"='{word}")
        return line

    def _spend(self, seconds: float) -> float:
        total = seconds + (float(self._clock.read_bytes()) if self._clock.exists() else 0)
        write_text(self._clock, f"{total}\n")
        return total


def _rounded(cell: object) -> object:
    """Keep whole numbers whole, and the files small."""
    if isinstance(cell, float | np.floating) and not float(cell).is_integer():
        return float(f"{cell:.{_DIGITS}g}")
    return cell
