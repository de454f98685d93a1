"""What a plugin of any kind may need: types of options, notes, the cache and a trained twin.

A layout of counts needs `Layout`, `Source` and `Role`.
"""

from typing import TYPE_CHECKING

from pedtwin._core.lazy import lazy_names

__all__ = [
    "Fraction",
    "Layout",
    "OpenFraction",
    "Role",
    "Source",
    "cached_array",
    "note",
    "open_twin",
]

if TYPE_CHECKING:
    from pedtwin._core.console import note
    from pedtwin._core.options import Fraction, OpenFraction
    from pedtwin._core.storage import cached_array
    from pedtwin.engine.run import open_twin
    from pedtwin.reading.layouts.base import Layout, Source
    from pedtwin.reading.roles import Role
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "Fraction": "pedtwin._core.options",
            "OpenFraction": "pedtwin._core.options",
            "Layout": "pedtwin.reading.layouts.base",
            "Role": "pedtwin.reading.roles",
            "Source": "pedtwin.reading.layouts.base",
            "cached_array": "pedtwin._core.storage",
            "note": "pedtwin._core.console",
            "open_twin": "pedtwin.engine.run",
        },
    )
