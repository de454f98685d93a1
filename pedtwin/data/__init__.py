"""From a city's files, or a simulation, to hourly tensors that every detector shares."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["City", "CityDataModule", "Site", "Stream", "Windows", "read_counts"]

_HOMES = {
    "City": "city",
    "CityDataModule": "datamodule",
    "Site": "city",
    "Stream": "stream",
    "Windows": "datamodule",
    "read_counts": "reading.counts",
}

if TYPE_CHECKING:
    from pedtwin.data.city import City, Site
    from pedtwin.data.datamodule import CityDataModule, Windows
    from pedtwin.data.reading.counts import read_counts
    from pedtwin.data.stream import Stream


def __getattr__(name: str) -> Any:
    # Imported on first use, so that reading a file does not wait for Lightning.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
