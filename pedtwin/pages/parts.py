"""The data that a page can ask for, by name. A server and an offline file hold the same parts."""

from collections.abc import Callable
from typing import Any

from pedtwin.errors import ConfigError
from pedtwin.pages import answers, findings, series
from pedtwin.pages.packing import pack
from pedtwin.pages.snapshot import Snapshot

OF_THE_CITY: dict[str, Callable[[Snapshot], Any]] = {
    "city": answers.city,
    "figures": answers.published,
    "events": answers.events,
    "findings": lambda snapshot: findings.listing(snapshot, snapshot.findings, snapshot.logs),
}
OF_A_COUNTER: dict[str, Callable[[Snapshot, int], Any]] = {
    "counter": answers.counter,
    "days": series.days,
    "directions": series.directions,
}


def part(snapshot: Snapshot, name: str) -> bytes:
    """Return a part such as `city`, `days/ID` or `hours/BLOCK/ID`."""
    kind, _, sensor = name.partition("/")
    if name in OF_THE_CITY:
        return pack(OF_THE_CITY[name](snapshot))
    if kind in OF_A_COUNTER:
        return pack(OF_A_COUNTER[kind](snapshot, _column(snapshot, sensor)))
    block, _, sensor = sensor.partition("/")
    if kind == "hours" and block in map(str, range(series.blocks(snapshot))):
        return pack(series.hours(snapshot, _column(snapshot, sensor), int(block)))
    raise ConfigError(f"The record has no '{name}'; load the page again")


def _column(snapshot: Snapshot, sensor: str) -> int:
    if sensor not in snapshot.columns:
        raise ConfigError(f"The counts have no counter '{sensor}'; choose one on the city's page")
    return snapshot.columns[sensor]
