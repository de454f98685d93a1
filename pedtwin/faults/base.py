"""What every kind of fault can do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from pedtwin._core.robust import runs, sum_ratio
from pedtwin.data.days import LocalDays
from pedtwin.faults import wording

if TYPE_CHECKING:
    from pedtwin.faults.stretch import Stretch

MIN_FACTOR = 0.1
"""Where a counter saw less than this share of the traffic, too little is left to scale up."""

KINDS: dict[str, type["Fault"]] = {}
"""Every kind of fault, by its name. A subclass of `Fault` with a `kind` enters itself."""


@dataclass(frozen=True)
class Readings:
    """T consecutive hours of N counters.

    Attributes:
        counts: [T, N] NaN where there is no reading.
        days: The local day and hour of each row.
        sensors: [N] the counters' ids.
        channels: [T, C] the directions or channels that add up to a counter's count, by its
            column. Most files give none.
        daily: [T, N] the hours that hold a share of a day's total, if there are any.
    """

    counts: np.ndarray
    days: LocalDays
    sensors: Sequence[Any]
    channels: Mapping[int, np.ndarray] = field(default_factory=dict)
    daily: np.ndarray | None = None

    def is_daily(self, counter: int, rows: slice) -> bool:
        """Tell whether most of those hours are known only by their day's total."""
        if self.daily is None:
            return False
        return 2 * self.daily[rows, counter].sum() > rows.stop - rows.start


@dataclass(frozen=True)
class Fault:
    """One thing wrong with one counter. A subclass is a kind, and its fields are its parameters.

    A parameter that is not known keeps its default, as when a person enters a fault by its name
    alone. The fault then touches all of its hours, and `undo` leaves them to be estimated.

    Attributes:
        counter: Its column.
        start: The first row that is wrong.
        stop: The row after the last. It is the number of rows while the fault lasts.
        strength: The evidence, on the scale of a z-score.
        size: Reported over expected, in the hours that the fault touches.
        kind: The name in `findings.csv`.
        meaning: What that name means, in a line.
        certain: The counts cannot be true, whatever happened in the street, so they are repaired
            without waiting for a verdict.
        exact: The counter's own counts show it to the hour, with no model of what was expected.
        shows_by_day: It can be fitted to daily totals.
        flag: What `cleaned.csv` calls the hours of a certain fault.
        remedy: What `undo` does, in a sentence for the person who is to confirm it.
        evidence: The charts that show it best, by their names in `pages/static/evidence.js`.
    """

    counter: int
    start: int
    stop: int
    strength: float = 0.0
    size: float = float("nan")

    kind: ClassVar[str]
    meaning: ClassVar[str]
    certain: ClassVar[bool] = False
    exact: ClassVar[bool] = False
    shows_by_day: ClassVar[bool] = False
    flag: ClassVar[str] = "suspect"
    remedy: ClassVar[str] = "The hours that it touches are replaced by estimates."
    evidence: ClassVar[Sequence[str]] = ("onset", "neighbours")

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def length(self) -> int:
        return self.stop - self.start

    @property
    def is_certain(self) -> bool:
        """Whether it needs no verdict. For some kinds that depends on the evidence."""
        return self.certain

    @property
    def puts_in_doubt(self) -> bool:
        """Whether its hours are suspect until a person has ruled."""
        return True

    def shared_rows(self, other: "Fault") -> int:
        """Return how many rows both cover, whichever their counters."""
        return max(min(self.stop, other.stop) - max(self.start, other.start), 0)

    def parts_within(self, free: np.ndarray) -> list[Self]:
        """Return the fault cut into the pieces that lie in the rows which [T] `free` marks."""
        pieces = self.start + runs(free[self.rows])
        return [replace(self, start=start, stop=stop) for start, stop in pieces.tolist()]

    @classmethod
    def fit(cls, stretch: "Stretch") -> Self | None:
        """Return the fault of this kind that best explains `stretch`, or None if there is none."""
        return None

    def cost(self, stretch: "Stretch") -> float:
        """Return the penalty, in nats, for fitting this fault's parameters to `stretch`."""
        return 2.0

    def touched(self, readings: Readings) -> np.ndarray:
        """Mark [length] the hours that the fault changes."""
        return np.ones(self.length, bool)

    def apply(self, truth: Readings) -> np.ndarray:
        """Return [length] what the counter reports with this fault, if `truth` are the counts."""
        raise NotImplementedError(f"A fault of the kind '{self.kind}' cannot be applied")

    def undo(self, reported: Readings) -> np.ndarray:
        """Return [length] the true counts, with NaN where the fault has destroyed them."""
        return np.where(self.touched(reported), np.nan, self.counts_in(reported))

    def describe(self, reported: Readings) -> str:
        """Say what the counter did, and when, in a sentence for a planner."""
        return f"{self.action(reported)} {wording.period(self.start, self.stop, reported.days)}."

    def action(self, reported: Readings) -> str:
        """Return the first half of that sentence."""
        return f"Counted {wording.change(self.size)} than expected"

    def counts_in(self, readings: Readings) -> np.ndarray:
        """Return [length] the counter's counts in the fault's hours."""
        return readings.counts[self.rows, self.counter].astype(float)

    def until(self, stop: int, lasts: bool) -> "Fault":
        """Return the fault with another end. If it `lasts`, that is the end of the record."""
        return replace(self, stop=stop)

    def with_factor(self, size: float) -> "Fault":
        """Return the fault as it is if a person gives `size` as reported over true."""
        return replace(self, size=size)

    def expected_in(self, expected: np.ndarray) -> np.ndarray:
        """Return [length] the counts to compare the fault with, from [T] the `expected` ones."""
        return expected[self.rows]

    def measure(self, reported: Readings, expected: np.ndarray) -> float:
        """Return the fault's `size` against [T] the counter's `expected` counts."""
        touched = self.touched(reported)
        return sum_ratio(self.counts_in(reported)[touched], self.expected_in(expected)[touched])

    def parameters(self, sensors: Sequence[Any]) -> dict[str, Any]:
        """Return the kind's own fields as JSON values. Another counter goes by its id."""
        values = {}
        for parameter in fields(self)[len(fields(Fault)) :]:
            value = getattr(self, parameter.name)
            if value != parameter.default:
                values[parameter.name] = (
                    str(sensors[value]) if parameter.name == "other" else _plain(value)
                )
        return values

    @classmethod
    def restore(cls, parameters: Mapping[str, Any], sensors: Sequence[Any], **common: Any) -> Self:
        """Undo `parameters`. `common` are the fields of every fault. Other keys are passed over."""
        names = {parameter.name for parameter in fields(cls)}
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in parameters.items()
            if name in names
        }
        if "other" in values:
            ids = [str(sensor) for sensor in sensors]
            values["other"] = ids.index(values["other"]) if values["other"] in ids else None
        return cls(**values | common)


def divided(counts: np.ndarray, factors: np.ndarray | float) -> np.ndarray:
    """Return `counts` over `factors`, with NaN where a factor is unknown or too small."""
    return counts / np.where(np.asarray(factors) >= MIN_FACTOR, factors, np.nan)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return round(value, 4) if isinstance(value, float) else value
