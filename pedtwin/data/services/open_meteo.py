"""Hourly weather from Open-Meteo's archive."""

import json
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from pedtwin._core import web
from pedtwin.data.reading.context import read_weather

_LAG = timedelta(days=6)  # of the reanalysis
_VARIABLES = "temperature_2m", "precipitation"


def download_weather(
    latitude: float, longitude: float, first: date, last: date, url: str
) -> pd.DataFrame | None:
    """Return the UTC days `first` to `last` as `read_weather` does, as far as the archive goes."""
    last = min(last, date.today() - _LAG)
    years = []
    for year in range(first.year, last.year + 1) if first <= last else ():
        query = {
            "latitude": round(latitude, 2),
            "longitude": round(longitude, 2),
            "start_date": str(max(first, date(year, 1, 1))),
            "end_date": str(min(last, date(year, 12, 31))),
            "hourly": ",".join(_VARIABLES),
            # A named zone would get today's offset all year, and the default model is a blend.
            "timezone": "GMT",
            "models": "era5",
        }
        years.append(read_weather(web.fetch(url, query, suffix=".json", check=_check)))
    return pd.concat(years) if years else None


def _check(path: Path) -> None:
    reply = json.loads(path.read_bytes())
    hourly = reply.get("hourly", {}) if isinstance(reply, dict) else {}
    lengths = {len(hourly.get(name, ())) for name in ("time", *_VARIABLES)}
    if len(lengths) > 1 or 0 in lengths or reply.get("utc_offset_seconds"):
        raise ValueError("it has no whole series in GMT")
