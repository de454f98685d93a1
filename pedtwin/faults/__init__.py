"""One class for each kind of fault, which fits, applies, undoes and describes itself."""

import pkgutil
from importlib import import_module

from pedtwin.faults.base import KINDS, Fault, Readings
from pedtwin.faults.directions import Burst, Direction, Mirrored, Reversed
from pedtwin.faults.exact import Cap, Copy, Estimate, Gap, Spike, Stray, Stuck
from pedtwin.faults.hours import Blind, Dropouts, Phantom
from pedtwin.faults.implausible import Implausible
from pedtwin.faults.misplaced import Clock, Merged, Swap
from pedtwin.faults.scaling import Fade, Level, Overcount, Undercount

# A further kind needs only its file. Those above come first, since the earlier kind wins a tie.
for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

__all__ = [
    "KINDS",
    "Blind",
    "Burst",
    "Cap",
    "Clock",
    "Copy",
    "Direction",
    "Dropouts",
    "Estimate",
    "Fade",
    "Fault",
    "Gap",
    "Implausible",
    "Level",
    "Merged",
    "Mirrored",
    "Overcount",
    "Phantom",
    "Readings",
    "Reversed",
    "Spike",
    "Stray",
    "Stuck",
    "Swap",
    "Undercount",
]
