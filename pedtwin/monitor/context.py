"""The weather and the events of the hours that the monitor scores."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Transformer

from pedtwin._core import clock
from pedtwin._core.console import collect_notes, note
from pedtwin._core.storage import stamp
from pedtwin.data.city import Site
from pedtwin.data.covariates import COVARIATES, build_covariates
from pedtwin.data.services.open_meteo import weather_until_now
from pedtwin.data.settings import DataSettings
from pedtwin.errors import ConfigError, DataError
from pedtwin.reading.site_log import read_events
from pedtwin.reading.weather import read_weather

_FLAGS = [COVARIATES.index("temperature_known"), COVARIATES.index("rain_known")]
_PAUSE_SECONDS = 600  # after a failed download, so that each week of a backlog does not retry


def has_weather(covariates: np.ndarray) -> np.ndarray:
    """Mark [T] the hours of `covariates` [T, P] whose temperature and rain are both known."""
    return np.asarray(covariates[:, _FLAGS].all(axis=1))


class Context:
    """The files that `data` names, and Open-Meteo for the hours that they lack.

    Args:
        used_weather: The run knew the weather, so an hour without it is worth a note.
    """

    def __init__(self, site: Site, data: DataSettings, used_weather: bool) -> None:
        self.site, self.data, self.used_weather = site, data, used_weather
        if data.open_meteo and np.isnan(site.positions).all():
            raise ConfigError("This run has no positions to ask the weather for; give data.weather")
        self._weather: pd.DataFrame | None = None
        self._downloaded: pd.DataFrame | None = None
        self._events: pd.DataFrame | None = None
        self._versions: list[float | None] = []
        self._paused_until, self._lacking = 0.0, False

    def refresh(self, following: bool) -> None:
        """Read the files again, if they have changed."""
        weather, events = self.data.weather, self.data.events
        versions = [_version(path) if path else None for path in (weather, events)]
        if versions == self._versions:
            return
        self._versions = versions
        try:
            self._weather, self._events = (
                read_weather(weather) if weather else None,
                read_events(events, self.site.timezone) if events else None,
            )
        except DataError as error:
            if not following:
                raise
            note(f"Skipped until it changes: {error}")

    def covariates(self, hours: np.ndarray) -> np.ndarray:
        """Return [T, P] the covariates of `hours`, which are seconds, from what is at hand."""
        weather = self._weather
        if self._downloaded is not None:
            fetched = self._downloaded
            weather = fetched if weather is None else weather.combine_first(fetched)
        with collect_notes():  # `complete` says what is lacking, and only once
            zone, holidays = self.site.timezone, self.data.holidays
            return build_covariates(_times(hours), zone, holidays, weather, self._events)

    def complete(self, hours: np.ndarray) -> None:
        """Download the weather that `hours` lack, if that is allowed, and say if some still do."""
        lacking = hours[~has_weather(self.covariates(hours))]
        remedy = "give data.weather=FILE or data.open_meteo=true"
        if len(lacking) and self.data.open_meteo:
            remedy = self._download(_times(lacking)) or "Open-Meteo does not have it"
            lacking = lacking[~has_weather(self.covariates(lacking))]
        if len(lacking) and not self._lacking and (self.used_weather or self.data.open_meteo):
            note(f"No weather from {stamp(lacking[0])}, so rain may look like a fault: {remedy}")
        self._lacking = bool(len(lacking))

    def _download(self, times: pd.DatetimeIndex) -> str | None:
        """Return why it failed, if it did. Alarms must not wait for the weather."""
        if time.monotonic() < self._paused_until:
            return "the last download failed"
        to_degrees = Transformer.from_crs(self.site.graph.crs, 4326, always_xy=True)
        longitude, latitude = to_degrees.transform(*np.nanmedian(self.site.positions, axis=0))
        # The rain of the last hour is stamped with its end.
        days = times[0].date(), (times[-1] + clock.HOUR).ceil("h").date()
        try:
            url = self.data.open_meteo_url
            self._downloaded = weather_until_now(latitude, longitude, *days, url)
        except DataError as error:
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
            return str(error)
        return None


def _version(path: Path) -> float | None:
    """Return when a file was changed, or None while it cannot be read, as when it is locked."""
    try:
        with path.open("rb"):
            return path.stat().st_mtime
    except OSError:
        return None


def _times(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.to_datetime(seconds, unit="s", utc=True)
