"""What an experiment can measure of a finished run, beyond its `metrics.json`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pedtwin.research.workers import Workers


@dataclass(frozen=True)
class Subject:
    """One variant at one seed.

    Attributes:
        reference: The run of the variant that it is compared with, if any.
        withheld: The ids of the counters that the experiment kept from it.
        out: The experiment's folder, where a measure may keep its work.
    """

    run: Path
    reference: Path | None
    withheld: list[str]
    out: Path
    workers: Workers


class Measure(ABC):
    """A subclass takes the options under `measures.NAME`, and is registered by entry point."""

    @abstractmethod
    def __call__(self, subject: Subject) -> pd.DataFrame:
        """Return one row; or several, with an index that has a name."""
