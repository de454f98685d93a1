"""Downloads counts that are at an address, and the files that Melbourne's folder lacks."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pedtwin._core.console import collect_notes, console, note
from pedtwin._core.storage import cache_folder, digest, write_table, write_text
from pedtwin.data.settings import DataSettings
from pedtwin.errors import ConfigError, DataError
from pedtwin.feeds.address import Address
from pedtwin.reading.context import read_sensors

if TYPE_CHECKING:
    from pedtwin.data.services.melbourne import Portal

_MARGIN_DEGREES = 0.006  # of streets around the outermost counters: about 600 m


def with_local_counts(settings: DataSettings) -> DataSettings:
    """Return `settings`, with the local copy of the counts if they are at an address."""
    if isinstance(settings.counts, Address):
        return settings.model_copy(update={"counts": settings.counts.local_copy()})
    return settings


def with_downloads(settings: DataSettings) -> DataSettings:
    """Return `settings`, with downloads in place of an address and of what `data.dir` lacks."""
    settings = with_local_counts(settings)
    if not settings.download:
        return settings
    absent = {
        option
        for option, path in settings.files.items()
        if path.parent == settings.dir and not path.exists()
    }
    from pedtwin.data.services.melbourne import Portal  # with the slow import of Requests

    changes: dict[str, Any] = {}
    portal, sensors = Portal(settings.portal_url), settings.files["sensors"]
    try:
        if "sensors" in absent:
            sensors = changes["sensors"] = portal.locations()
            _compare_with_the_study(sensors)
        if "counts" in absent:
            changes["counts"] = _counts(settings, sensors, portal)
    except DataError as error:
        lacking = " and ".join(
            settings.files[k].name for k in sorted(absent & {"counts", "sensors"})
        )
        raise DataError(f"{settings.dir} lacks {lacking}; check data.dir. {error}") from error
    if "weather" in absent:
        changes |= {"weather": None, "open_meteo": True}
    if "places" in absent:
        changes["places"] = None
    if "streets" in absent:
        degrees = read_sensors(sensors, settings)[["longitude", "latitude"]]
        box = *(degrees.min() - _MARGIN_DEGREES), *(degrees.max() + _MARGIN_DEGREES)
        changes |= {"streets": None, "osm_bbox": box}
    return settings.model_copy(update=changes)


def _compare_with_the_study(sensors: Path) -> None:
    """The portal's table is today's: counters leave it when they are taken down."""
    from pedtwin.data.services.melbourne import STUDY_COUNTERS

    listed = set(read_sensors(sensors)["sensor"])
    lacking = [name for name in map(str, STUDY_COUNTERS) if name not in listed]
    which = f", which lacks the study's counters {', '.join(lacking)}" * bool(lacking)
    note(
        f"The positions are the portal's current table{which}, so results may differ from the "
        "published ones; to match their counters, give the city's table of 2022 as data.sensors"
    )


def _counts(settings: DataSettings, sensors: Path, portal: "Portal") -> Path:
    """The result is kept, so that a run's data stays the same as the sources change."""
    from pedtwin.data.services.melbourne import download_counts

    splits = settings.splits
    if not (splits.train and splits.test):
        raise ConfigError("A download needs dates; set data.splits")
    first, last = splits.train[0], splits.test[1]
    origin = digest([portal.url, settings.monthly_url])[:8]
    path = cache_folder() / "downloads" / f"melbourne-{first}-{last}-{origin}.csv"
    account = path.with_suffix(".txt")
    if not (path.exists() and account.exists()):
        console.print(f"Downloading the counts of {first} to {last}")
        with collect_notes() as notes:
            locations = read_sensors(sensors, settings)
            counts = download_counts(first, last, locations, portal, settings.monthly_url)
        write_text(account, "\n".join(notes))
        write_table(path, counts)
    for line in account.read_text(encoding="utf-8").splitlines():
        note(line)
    note(f"The counts are a download: delete {path} to ask the sources again")
    return path
