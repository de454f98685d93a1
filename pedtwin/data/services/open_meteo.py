"""Hourly weather from Open-Meteo."""

import json
import re
import tempfile
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from pedtwin._core import web
from pedtwin._core.console import collect_notes
from pedtwin.reading.weather import read_weather

# The reanalysis is five to seven days behind, and gives nulls for the hours that it lacks.
_LEAST_LAG = timedelta(days=5)
_FORECAST_REACH = timedelta(days=30)  # into the past
_VARIABLES = "temperature_2m", "precipitation"


def download_weather(
    latitude: float, longitude: float, first: date, last: date, url: str
) -> pd.DataFrame | None:
    """Return the UTC days `first` to `last` as `read_weather` does, as far as the archive goes."""
    last = min(last, date.today() - _LEAST_LAG)
    years = []
    for year in range(first.year, last.year + 1) if first <= last else ():
        days = max(first, date(year, 1, 1)), min(last, date(year, 12, 31))
        # The default model is a blend, which changes over the years.
        query = _query(latitude, longitude, *days) | {"models": "era5"}
        years.append(read_weather(_archived(url, query)).dropna(how="all"))
    return pd.concat(years) if any(map(len, years)) else None


def _archived(url: str, query: dict[str, object]) -> Path:
    """Return the archive's reply. One that ends in nulls is kept only until there is a better."""
    path = web.cached(url, query, ".json")
    if not path.exists():
        return web.fetch(url, query, suffix=".json", check=_check)
    hourly = json.loads(path.read_bytes())["hourly"]
    if any(hourly[name][-1] is None for name in _VARIABLES):
        with suppress(web.DownloadError):
            web.fetch(url, query, suffix=".json", check=_check, fresh=True)
    return path


def weather_until_now(
    latitude: float, longitude: float, first: date, last: date, url: str
) -> pd.DataFrame | None:
    """As `download_weather`, with the days that the archive lacks from the forecast beside it."""
    with collect_notes():  # that the times are read as UTC, which is what we asked for
        archived = download_weather(latitude, longitude, first, last, url)
        if archived is not None and len(known := archived.dropna()):
            first = (known.index[-1] + pd.Timedelta(hours=1)).date()
        first = max(first, date.today() - _FORECAST_REACH)
        if first > last:
            return archived
        forecast = re.sub(r"/archive/?$", "/forecast", url.replace("archive-api.", "api.", 1))
        query = _query(latitude, longitude, first, last)
        with tempfile.TemporaryDirectory() as scratch:  # it is revised every hour
            path = Path(scratch, "forecast.json")
            recent = read_weather(web.fetch(forecast, query, suffix="", check=_check, into=path))
    return recent if archived is None else archived.combine_first(recent)


def _query(latitude: float, longitude: float, first: date, last: date) -> dict[str, object]:
    return {
        "latitude": round(latitude, 2),
        "longitude": round(longitude, 2),
        "start_date": str(first),
        "end_date": str(last),
        "hourly": ",".join(_VARIABLES),
        "timezone": "GMT",  # a named zone would get today's offset all year
    }


def _check(path: Path) -> None:
    reply = json.loads(path.read_bytes())
    hourly = reply.get("hourly", {}) if isinstance(reply, dict) else {}
    lengths = {len(hourly.get(name, ())) for name in ("time", *_VARIABLES)}
    if len(lengths) > 1 or 0 in lengths or reply.get("utc_offset_seconds"):
        raise ValueError("it has no whole series in GMT")
