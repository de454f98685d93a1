"""One class for each kind of fault, which fits, applies, undoes and describes itself."""

from pedtwin.faults.base import Fault, Readings
from pedtwin.faults.directions import Direction
from pedtwin.faults.exact import Cap, Copy, Gap, Spike, Stuck

__all__ = ["Cap", "Copy", "Direction", "Fault", "Gap", "Readings", "Spike", "Stuck"]
