"""The faults that a counter's own counts show, to the hour."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import mean
from pedtwin._core.text import many
from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings

_USUAL_WEEKS = 4  # in a publisher's average, where their number is not known


@dataclass(frozen=True)
class Gap(Fault):
    """Its `size` is 0 if the outage was written as zeros, and NaN if the readings are missing."""

    kind = "gap"
    meaning = "Hours with no reading, or an outage written as zeros"
    certain = exact = True
    flag = "gap"
    remedy = "Its hours are estimated. Those of a retired counter stay empty."
    evidence = ("neighbours",)

    def touched(self, readings: Readings) -> np.ndarray:
        # A live finding may span many short gaps, with true readings between them.
        return ~(self.counts_in(readings) > 0)

    def apply(self, truth: Readings) -> np.ndarray:
        return np.full(self.length, self.size)

    def measure(self, reported: Readings, expected: np.ndarray) -> float:
        return self.size

    def action(self, reported: Readings) -> str:
        return "Sent no counts" if np.isnan(self.size) else "Counted nobody"


@dataclass(frozen=True)
class Stray(Fault):
    """The rows from a counter's first reading to its first real count, which add up to `total`."""

    total: float = 0.0

    kind = "stray"
    meaning = "Zeros and stray counts from before the counter was installed"
    certain = exact = True
    flag = "absent"
    remedy = "These hours are left out of every figure."
    evidence = ()

    def apply(self, truth: Readings) -> np.ndarray:
        counts = np.zeros(self.length)
        counts[0] = self.total
        return counts

    def measure(self, reported: Readings, expected: np.ndarray) -> float:
        return float("nan")  # nothing is expected of a counter that is not there

    def action(self, reported: Readings) -> str:
        sent = f"only {many(round(self.total), 'stray count')}" if self.total else "only zeros"
        return f"Had not begun to count, and sent {sent},"


@dataclass(frozen=True)
class Copy(Fault):
    """The counts of another stretch.

    Attributes:
        other: The column that they come from.
        lag: The rows since the original, which are negative if that comes later.
        factor: What the original was multiplied by.
        changed: The number of readings that differ from it outright.
        noise: How far the others differ, as a share of their count; 0 for no more than rounding.
        proven: Whether the two agree more closely than any real counts can. If not, they only
            share their hour-to-hour noise, and a person should look.
    """

    other: int | None = None
    lag: int = 0
    factor: float = 1.0
    changed: int = 0
    noise: float = 0.0
    proven: bool = True

    kind = "copy"
    meaning = "Counts that repeat another stretch, of this counter or of another"
    certain = exact = True
    flag = "copy"
    evidence = ("source",)

    @property
    def is_certain(self) -> bool:
        return self.proven

    def apply(self, truth: Readings) -> np.ndarray:
        """Return the scaled original. What was changed, and the noise, cannot be made again."""
        source = truth.counts[self.start - self.lag : self.stop - self.lag, self.other]
        return self.factor * source.astype(float)

    def action(self, reported: Readings) -> str:
        whose = "its own counts"
        if self.other is not None and self.other != self.counter:
            whose = f"the counts of {reported.sensors[self.other]}"
        if self.lag:
            whose += (
                f" of {wording.duration(abs(self.lag))} {'earlier' if self.lag > 0 else 'later'}"
            )
        edits = []
        if round(self.factor, 2) != 1:
            edits.append(f"multiplied by {self.factor:.2f}")
        if self.noise:
            edits.append(f"give or take {max(self.noise, 0.01):.0%}")
        if self.changed:
            edits.append(f"with {many(self.changed, 'reading')} changed")
        verb = "Repeated" if self.proven else "Seems to have repeated"
        return f"{verb} {', '.join([whose, *edits])}{',' if edits else ''}"


@dataclass(frozen=True)
class Estimate(Fault):
    """Numbers that were calculated, not counted.

    Attributes:
        weeks: Each day is the mean of its weekday in so many earlier weeks, times some factor.
        line: The hours lie on a straight line. With none of the three, the days have the same
            hourly shares in each week, and the first of those weeks may have been counted.
        marked: The publisher itself says that they were not measured.
    """

    weeks: int = 0
    line: bool = False
    marked: bool = False

    kind = "estimate"
    meaning = "The publisher's own estimates, passed on as counts"
    certain = exact = True
    flag = "estimate"
    evidence = ("onset", "week before")

    @property
    def is_certain(self) -> bool:
        return self.marked or self.line or self.weeks > 0

    def apply(self, truth: Readings) -> np.ndarray:
        counts = truth.counts[:, self.counter].astype(float)
        if self.line:
            ends = counts[max(self.start - 1, 0)], counts[min(self.stop, len(counts) - 1)]
            return np.linspace(*ends, self.length + 2)[1:-1]
        # From the second week on, the average takes in the estimates themselves.
        for row in range(self.start, self.stop):
            earlier = counts[row % 168 : row : 168][-(self.weeks or _USUAL_WEEKS) :]
            counts[row] = mean(earlier)
        return counts[self.rows]

    def action(self, reported: Readings) -> str:
        if self.marked:
            return "Gave numbers that the publisher marks as not measured"
        if self.line:
            return "Gave a straight line in place of counts"
        if self.weeks:
            return f"Gave estimates, shaped as the average of the {self.weeks} weeks before,"
        return "Gave what look like estimates, with the same hourly shares week after week,"


@dataclass(frozen=True)
class Stuck(Fault):
    """Gives the one `reading`, which is a daily total if it goes `by_day`."""

    reading: float = 0.0
    by_day: bool = False

    kind = "stuck"
    meaning = "The same count, hour after hour"
    certain = exact = True
    flag = "stuck"

    def apply(self, truth: Readings) -> np.ndarray:
        return np.full(self.length, self.reading / (24 if self.by_day else 1))

    def action(self, reported: Readings) -> str:
        return f"Gave {self.reading:,.0f} {'on every day' if self.by_day else 'in every hour'}"


@dataclass(frozen=True)
class Cap(Fault):
    """Gives no more than `reading`. The hours below that ceiling are sound."""

    reading: float = 0.0

    kind = "cap"
    meaning = "Counts that stop at a ceiling"
    exact = True

    def touched(self, readings: Readings) -> np.ndarray:
        return self.counts_in(readings) >= self.reading

    def apply(self, truth: Readings) -> np.ndarray:
        return np.minimum(self.counts_in(truth), self.reading)

    def action(self, reported: Readings) -> str:
        return f"Never counted more than {self.reading:,.0f} an hour"


@dataclass(frozen=True)
class Spike(Fault):
    """Its highest count is `reading`, which is a daily total if it goes `by_day`."""

    reading: float = 0.0
    by_day: bool = False

    kind = "spike"
    meaning = "Hours far above anything else that the counter has read"
    exact = True

    def apply(self, truth: Readings) -> np.ndarray:
        return np.full(self.length, self.reading / (24 if self.by_day else 1))

    def action(self, reported: Readings) -> str:
        return f"Gave an unlikely {self.reading:,.0f} in {'a day' if self.by_day else 'an hour'}"
