"""The ways in which publishers lay their counts out. Each is one class in one file."""

from pedtwin._core.registry import LAYOUTS
from pedtwin.reading.layouts.base import Layout
from pedtwin.reading.layouts.eco_visio import EcoVisio
from pedtwin.reading.layouts.french import FrenchSchema
from pedtwin.reading.layouts.hours import HourColumns
from pedtwin.reading.layouts.kinds import KindsByDirection
from pedtwin.reading.layouts.logger import LoggerDump
from pedtwin.reading.layouts.long import Long
from pedtwin.reading.layouts.wide import Wide


def all_layouts() -> list[Layout]:
    """Return the plugins' layouts and then ours, from the most particular to the most general."""
    ours = EcoVisio, FrenchSchema, LoggerDump, HourColumns, KindsByDirection, Long, Wide
    return [layout() for layout in (*map(LAYOUTS.load, LAYOUTS.names()), *ours)]
