"""What can be wrong with a counter."""

from dataclasses import dataclass

KINDS = {
    "gap": "Hours with no reading, or an outage written as zeros",
    "copy": "Counts that repeat another stretch exactly, of this counter or of another",
    "stuck": "The same count, hour after hour",
    "cap": "Counts that stop at a ceiling",
    "spike": "Hours far above anything else that the counter has read",
    "level": "A step up or down that still lasts, or lasted over eight weeks",
    "undercount": "Too few, for up to eight weeks",
    "overcount": "Too many, for up to eight weeks",
    "fade": "A share of the traffic that falls day by day",
    "clock": "Counts filed under the wrong hour, as after a missed clock change",
    "blind": "Too few in the same hours of each day",
    "phantom": "Too many in the same hours of each day, often at night",
    "dropouts": "Scattered hours that lose much of their count",
    "swap": "Two counters that report each other's counts; each has a row",
    "direction": "About half is lost, unevenly between morning and evening, as one direction is",
}
CERTAIN = ("gap", "copy", "stuck")
"""The kinds whose counts cannot be true, whatever happened in the street."""
EXACT = (*CERTAIN, "cap", "spike")
"""The kinds that a counter's counts show by themselves, to the hour."""
SCALINGS = ("level", "undercount", "overcount", "direction")
"""The kinds that multiply every hour by their `size`."""


@dataclass(frozen=True)
class Finding:
    """One thing wrong with one counter.

    Attributes:
        counter: Its column.
        start: The first row that is wrong.
        stop: The row after the last. It is the number of rows while the fault lasts.
        strength: The evidence, on the scale of a z-score.
        size: Reported over expected, in the hours that the fault touches.
        hours: For `blind` and `phantom`, the local hours of the day.
        lag: For `clock`, the hours by which counts come late. For `copy`, the rows since the
            original, which are negative if that comes later. For `fade`, the rows that it takes.
        other: For `swap` and `copy`, the column whose counts these are.
        reading: For `stuck` and `cap`, the count that recurs. For `spike`, the highest.
    """

    counter: int
    kind: str
    start: int
    stop: int
    strength: float
    size: float = float("nan")
    hours: tuple[int, ...] = ()
    lag: int = 0
    other: int | None = None
    reading: float = 0.0

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def length(self) -> int:
        return self.stop - self.start

    def shared_rows(self, other: "Finding") -> int:
        """Return how many rows both cover, whichever their counters."""
        return max(min(self.stop, other.stop) - max(self.start, other.start), 0)
