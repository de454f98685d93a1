"""What the guard flags, where no other kind of fault explains it."""

from dataclasses import dataclass

from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings


@dataclass(frozen=True)
class Implausible(Fault):
    """Its hours are off by `distance` of the expected count, whether too high or too low."""

    distance: float | None = None

    kind = "implausible"
    meaning = "Too far from the expected counts to be vouched for, in no known way"

    def describe(self, reported: Readings) -> str:
        hours = f", and was {self.distance:.0%} off hour by hour" if self.distance else ""
        when = wording.period(self.start, self.stop, reported.days)
        return f"{self.action(reported)} {when}{hours}. A crowd can do that, and so can a lie."
