"""From a city's files, or a simulation, to hourly tensors that every detector shares."""

from pedtwin.data.city import City, Site
from pedtwin.data.datamodule import CityDataModule, Windows
from pedtwin.data.reading.counts import read_counts
from pedtwin.data.stream import Stream

__all__ = ["City", "CityDataModule", "Site", "Stream", "Windows", "read_counts"]
