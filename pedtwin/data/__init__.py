"""From a city's files, or a simulation, to hourly tensors that every detector shares."""

from typing import TYPE_CHECKING

from pedtwin._core.lazy import lazy_names

__all__ = [
    "COVARIATES",
    "WEEK_HOURS",
    "City",
    "CityDataModule",
    "Hourly",
    "Site",
    "Stream",
    "Windows",
    "read_counts",
]

if TYPE_CHECKING:
    from pedtwin._core.clock import WEEK_HOURS
    from pedtwin.data.city import City, Site
    from pedtwin.data.covariates import COVARIATES
    from pedtwin.data.datamodule import CityDataModule, Windows
    from pedtwin.data.stream import Hourly, Stream
    from pedtwin.reading.counts import read_counts
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "COVARIATES": ".covariates",
            "City": ".city",
            "CityDataModule": ".datamodule",
            "Hourly": ".stream",
            "Site": ".city",
            "Stream": ".stream",
            "WEEK_HOURS": "pedtwin._core.clock",
            "Windows": ".datamodule",
            "read_counts": "pedtwin.reading.counts",
        },
    )
