"""The pages as one file that needs no server."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any

from pedtwin.auditing.table import rows_of
from pedtwin.pages import answers, assets, series
from pedtwin.pages.packing import pack
from pedtwin.pages.parts import OF_THE_CITY, part
from pedtwin.pages.snapshot import Identity, Snapshot

MOST_BYTES = 23_000_000
"""Of data. Hours and directions are left out beyond this, so that the file can still be mailed."""

_OVERHEAD = 8  # characters round each name and part


def embedded(snapshot: Snapshot) -> dict[str, str]:
    """Return every part that the views need, and as many of the others as fit."""
    sensors = snapshot.repair.sensors
    needed = [*OF_THE_CITY, *(f"{kind}/{s}" for kind in ("counter", "days") for s in sensors)]
    parts = {name: _as_text(part(snapshot, name)) for name in needed}
    size = sum(len(name) + len(text) + _OVERHEAD for name, text in parts.items())
    for name in _optional(snapshot):
        if name not in parts:
            text = _as_text(part(snapshot, name))
            size += len(name) + len(text) + _OVERHEAD
            if size > MOST_BYTES:
                break
            parts[name] = text
    return parts


def offline_page(
    city: Identity, parts: dict[str, str], downloads: Sequence[str] = (), live: Any = None
) -> str:
    """Return the page.

    Args:
        parts: As `embedded` returns them, or none for a record with no counts.
        downloads: The names of the files that lie beside it.
        live: As `live.live` returns it.
    """
    session = {"downloads": list(downloads), "live": live}
    own = {"city": pack(answers.empty_city(city)), "session": pack(session)}
    return assets.document(city.title, {name: _as_text(own[name]) for name in own} | parts)


def _optional(snapshot: Snapshot) -> Iterator[str]:
    """Yield the names of the other parts, the most useful first. Some come twice."""
    sensors, periods = snapshot.repair.sensors, snapshot.periods
    last = series.blocks(snapshot) - 1
    yield from (f"hours/{last}/{sensor}" for sensor in sensors)
    yield from (f"directions/{sensors[column]}" for column in snapshot.history.channels)
    by_stake = sorted(snapshot.stakes, key=lambda number: -snapshot.stakes[number].share)
    table = snapshot.findings.loc[by_stake]
    first_days = periods.day[rows_of(table["start"], periods).clip(max=len(periods.day) - 1)]
    for sensor, day in zip(table["sensor"], first_days.tolist(), strict=True):
        for near in day, day - 7, day + 7:
            yield f"hours/{min(max(near // series.BLOCK_DAYS, 0), last)}/{sensor}"
    for block in reversed(range(last)):
        yield from (f"hours/{block}/{sensor}" for sensor in sensors)


def _as_text(packed: bytes) -> str:
    return base64.b64encode(packed).decode()
