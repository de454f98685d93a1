"""Chronological splits, the excluded block and rolling origins."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin.data.settings import SplitSettings
from pedtwin.errors import ConfigError

SPLIT_NAMES = ("train", "validation", "calibration", "test")


@dataclass(frozen=True)
class Span:
    """The rows `start` to `stop` − 1 of the hourly grid."""

    start: int
    stop: int

    def __len__(self) -> int:
        return max(self.stop - self.start, 0)

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    def overlaps(self, other: "Span") -> bool:
        return max(self.start, other.start) < min(self.stop, other.stop)

    def chunks(self, hours: int) -> list["Span"]:
        starts = range(self.start, self.stop, hours)
        return [Span(start, min(start + hours, self.stop)) for start in starts]


@dataclass(frozen=True)
class Splits:
    """The four splits in order. The `excluded` block lies in training, or between two splits."""

    train: Span
    validation: Span
    calibration: Span
    test: Span
    excluded: Span | None

    def named(self) -> dict[str, Span]:
        return {name: getattr(self, name) for name in SPLIT_NAMES}

    def blocks(self, span: Span) -> list[Span]:
        """Return the unbroken parts of `span` that lie outside the excluded block."""
        if self.excluded is None or not span.overlaps(self.excluded):
            return [span]
        parts = Span(span.start, self.excluded.start), Span(self.excluded.stop, span.stop)
        return [part for part in parts if len(part)]

    def history_start(self, row: int) -> int:
        """Return the earliest row that a window or a state at `row` may draw on."""
        return self.excluded.stop if self.excluded and row >= self.excluded.stop else 0


def make_splits(hours: pd.DatetimeIndex, timezone: str, settings: SplitSettings) -> Splits:
    """Split the grid by local dates if they are given, and otherwise by proportion."""

    def span_of(name: str) -> Span:
        days = getattr(settings, name)
        if days is None:
            return Span(0, 0)
        rows = np.flatnonzero(clock.within_days(hours, timezone, *days))
        return Span(int(rows[0]), int(rows[-1]) + 1) if len(rows) else Span(0, 0)

    excluded = span_of("excluded")
    if settings.train:
        spans = [span_of(name) for name in SPLIT_NAMES]
    else:
        spans = _by_proportion(len(hours), excluded, settings.proportions)
    train, validation, calibration, test = spans
    splits = Splits(train, validation, calibration, test, excluded or None)

    first, last = clock.wall_clock(hours[[0, -1]], timezone).strftime("%Y-%m-%d")
    for name, span in splits.named().items():
        if not any(splits.blocks(span)):
            raise ConfigError(
                f"The {name} split is empty: the counts run from {first} to {last}; "
                "set data.splits within them"
            )
        if name != "train" and span.overlaps(excluded):
            raise ConfigError(
                f"The excluded block cuts into the {name} split; set data.splits around it"
            )
    for (earlier, before), (later, after) in pairwise(splits.named().items()):
        if after.start < before.stop:
            raise ConfigError(
                f"The {later} split starts before the {earlier} split ends; "
                "set data.splits in order, with no overlap"
            )
    return splits


def splits_before(test: Span, history: int, proportions: tuple[float, ...]) -> Splits:
    """Divide the first `history` rows by the first three `proportions`, for a given `test`.

    Any rows between the two are the excluded block.
    """
    train, validation, calibration = _by_proportion(history, Span(0, 0), proportions[:3])
    if not (train and validation and calibration):
        raise ConfigError(f"{history} rows are too few to train and calibrate on; give more")
    return Splits(train, validation, calibration, test, Span(history, test.start) or None)


def rolling_origin(splits: Splits, origin: int, hours: tuple[int, int, int]) -> Splits:
    """Return a fold inside the training period, on which to develop without the test split.

    Origin 1 tests on the end of that period, and each further one lies a test length earlier.
    A fold never straddles the excluded block.

    Args:
        hours: The lengths of the fold's validation, calibration and test splits.
    """
    stops = [
        stop
        for block in reversed(splits.blocks(splits.train))
        for stop in range(block.stop, block.start + sum(hours), -hours[2])
    ]
    if origin > len(stops):
        raise ConfigError(
            f"The training period has room for {len(stops)} rolling origins, not {origin}; "
            "lower data.splits.origin or data.splits.origin_hours"
        )
    cuts = stops[origin - 1] - sum(hours) + np.cumsum([0, *hours])
    train, validation, calibration, test = _between([splits.train.start, *cuts])
    return Splits(train, validation, calibration, test, splits.excluded)


def _by_proportion(size: int, excluded: Span, proportions: tuple[float, ...]) -> list[Span]:
    shares = np.cumsum(proportions) / sum(proportions)
    cuts = np.round(shares * (size - len(excluded)))
    return _between(
        [0, *np.where(cuts >= excluded.start, cuts + len(excluded), cuts).clip(0, size)]
    )


def _between(cuts: list[int]) -> list[Span]:
    return [Span(int(start), int(stop)) for start, stop in pairwise(cuts)]
