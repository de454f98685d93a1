"""One class for each kind of fault, which fits, applies, undoes and describes itself."""

from pedtwin.faults.base import KINDS, Fault, Readings
from pedtwin.faults.directions import Direction
from pedtwin.faults.exact import Cap, Copy, Gap, Spike, Stuck
from pedtwin.faults.hours import Blind, Dropouts, Phantom
from pedtwin.faults.misplaced import Clock, Swap
from pedtwin.faults.scaling import Fade, Level, Overcount, Undercount

__all__ = [
    "KINDS",
    "Blind",
    "Cap",
    "Clock",
    "Copy",
    "Direction",
    "Dropouts",
    "Fade",
    "Fault",
    "Gap",
    "Level",
    "Overcount",
    "Phantom",
    "Readings",
    "Spike",
    "Stuck",
    "Swap",
    "Undercount",
]
