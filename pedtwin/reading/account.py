"""The account of a read: the counts read equal those kept plus those left out, each for a reason.

The three are added up at different places, so a step that loses counts shows as a difference.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


@dataclass
class Account:
    """Sums of counts, in passers-by.

    Attributes:
        left_out: By reason.
        conflicts: For each counter with two counts for one time: its id, how many such times it
            has, and where the first one is.
    """

    read: int = 0
    kept: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    conflicts: list[tuple[str, int, str]] = field(default_factory=list)

    @property
    def unexplained(self) -> int:
        return self.read - self.kept - sum(self.left_out.values())

    def table(self) -> pd.DataFrame:
        """Return `item`, `reason` and `counts`. The first row is the sum of the others."""
        rows = [("read", "", self.read), ("kept", "", self.kept)]
        rows += [("left out", *entry) for entry in self.left_out.items()]
        if self.unexplained:
            rows.append(("unexplained", "a fault in pedtwin; please report it", self.unexplained))
        return pd.DataFrame(rows, columns=["item", "reason", "counts"])


_open: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def keep_account() -> Iterator[Account]:
    """Account for the reads within. An account that is already open gets the entries too."""
    outer, inner = _open.get(), Account()
    token = _open.set(inner)
    try:
        yield inner
    finally:
        _open.reset(token)
    if outer:
        outer.read += inner.read
        outer.kept += inner.kept
        outer.conflicts += inner.conflicts
        for reason, counts in inner.left_out.items():
            leave_out(reason, counts)


def current() -> Account:
    """Return the open account. If none is open, entries go to one that is thrown away."""
    return _open.get() or Account()


def total(counts: ArrayLike) -> int:
    """Return the exact sum of the counts that are not missing."""
    return round(np.nansum(np.asarray(counts), dtype=np.float64))


def enter(counts: np.ndarray) -> np.ndarray:
    """Enter `counts` as read, and return them."""
    current().read += total(counts)
    return counts


def leave_out(reason: str, counts: ArrayLike) -> None:
    """Enter `counts`, which were read, as left out."""
    if amount := total(counts):
        left_out = current().left_out
        left_out[reason] = left_out.get(reason, 0) + amount
