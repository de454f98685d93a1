"""The covariates u(t). Their scales are fixed, so that nothing is fitted and nothing can leak."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin.errors import ConfigError, first_line

if TYPE_CHECKING:
    from holidays import HolidayBase

COVARIATES = (
    "temperature",  # (°C − 15) / 10
    "temperature_known",
    "rain",  # log(1 + mm)
    "rain_known",
    "hour_sin",
    "hour_cos",
    "weekday_sin",
    "weekday_cos",
    "holiday",
    "event",
)


def build_covariates(
    hours: pd.DatetimeIndex,
    timezone: str,
    region: str | None,
    weather: pd.DataFrame | None,
    events: pd.DataFrame | None,
) -> np.ndarray:
    """Return [T, P] `COVARIATES` for the hours that start at the UTC times `hours`.

    Args:
        region: Whose public holidays apply: "NZ", or "AU-VIC" with a subdivision.
        weather: As `read_weather` returns it. An unknown value is 0, and so is its flag.
        events: As `read_events` returns them.
    """
    temperature, rain = hourly_weather(weather, hours).to_numpy().T
    if unknown := int((np.isnan(temperature) | np.isnan(rain)).sum()):
        note(f"No weather for {unknown:,} of {len(hours):,} hours: flagged as unknown")
    weekday, hour = np.divmod(clock.week_hour(hours, timezone), 24)
    columns = {
        "temperature": np.nan_to_num((temperature - 15) / 10),
        "temperature_known": ~np.isnan(temperature),
        "rain": np.nan_to_num(np.log1p(rain)),
        "rain_known": ~np.isnan(rain),
        "hour_sin": np.sin(2 * np.pi * hour / 24),
        "hour_cos": np.cos(2 * np.pi * hour / 24),
        "weekday_sin": np.sin(2 * np.pi * weekday / 7),
        "weekday_cos": np.cos(2 * np.pi * weekday / 7),
        "holiday": public_holidays(hours, timezone, region),
        "event": _during(events, hours),
    }
    return np.column_stack([columns[name] for name in COVARIATES]).astype(np.float32)


def hourly_weather(weather: pd.DataFrame | None, hours: pd.DatetimeIndex) -> pd.DataFrame:
    """Return `temperature` (°C) and `precipitation` (mm) in each of `hours`; NaN is unknown."""
    columns = {
        "temperature": _look_up(weather, "temperature", hours),
        # Precipitation is stamped with the end of its hour, and counts with the start.
        "precipitation": _look_up(weather, "precipitation", hours + clock.HOUR),
    }
    return pd.DataFrame(columns, hours)


def public_holidays(hours: pd.DatetimeIndex, timezone: str, region: str | None) -> np.ndarray:
    """Mark the UTC `hours` whose local day is a public holiday in `region`."""
    if region is None:
        note("No public holidays: set data.holidays to a code such as NZ or AU-VIC")
        return np.zeros(len(hours), bool)
    local = clock.wall_clock(hours, timezone)
    days = _calendar(region, local.year.unique().tolist())
    return local.normalize().isin(pd.to_datetime(list(days)))


def mention_regions(region: str, year: int) -> None:
    """Warn of a bare country, such as GB, whose regions have several more holidays than it."""
    if "-" in region:
        return
    common = _calendar(region, [year])
    regional = {name: _calendar(f"{region}-{name}", [year]) for name in common.subdivisions}
    more = {name: days.keys() - common.keys() for name, days in regional.items()}
    if more and np.median([len(days) for days in more.values()]) >= 2:
        name = next(name for name in more if len(more[name]) >= 2)
        note(
            f"data.holidays={region} has only the holidays that its regions share, and lacks such "
            f"days as {regional[name][min(more[name])]}: name a region, as in {region}-{name}"
        )


def _calendar(region: str, years: list[int]) -> "HolidayBase":
    """Return the holidays of a country, or of a subdivision in whatever case it is written."""
    import holidays  # slow to import, and many audits name no region

    country, _, given = region.partition("-")
    try:
        whole = holidays.country_holidays(country.upper())
        names = (*whole.subdivisions, *whole.subdivisions_aliases)
        name = next((name for name in names if name.casefold() == given.casefold()), given.upper())
        return holidays.country_holidays(country.upper(), subdiv=name or None, years=years)
    except NotImplementedError as error:
        raise ConfigError(
            f"Bad option data.holidays={region}: {first_line(error)}; use a code such as AU-VIC"
        ) from None


def _look_up(weather: pd.DataFrame | None, column: str, times: pd.DatetimeIndex) -> np.ndarray:
    if weather is None or weather.empty:
        return np.full(len(times), np.nan)
    # Half an hour of tolerance serves time zones that are not whole hours from UTC.
    rows = weather.index.get_indexer(times, method="nearest", tolerance=clock.HOUR / 2)
    return np.where(rows >= 0, weather[column].to_numpy()[rows], np.nan)


def _during(events: pd.DataFrame | None, hours: pd.DatetimeIndex) -> np.ndarray:
    during = np.zeros(len(hours), bool)
    if events is not None:
        for start, end in zip(events["start"], events["end"], strict=True):
            during |= (hours + clock.HOUR > start) & (hours < end)
    return during
