"""The parts: named pieces of data that a page asks for, from a server or from its own file.

A part is a line of JSON and then the bytes of its arrays, compressed together by zlib.
`static/source.js` reads that format.
"""

import json
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pedtwin.errors import ConfigError
from pedtwin.pages import findings, series, views
from pedtwin.pages.snapshot import Snapshot

CITY_PARTS: dict[str, Callable[[Snapshot], Any]] = {
    "city": views.city,
    "figures": views.figures,
    "events": views.events,
    "findings": lambda snapshot: findings.listing(snapshot, snapshot.findings, snapshot.logs),
}
COUNTER_PARTS: dict[str, Callable[[Snapshot, int], Any]] = {
    "counter": views.counter,
    "days": series.days,
    "directions": series.directions,
}

_ZLIB_LEVEL = 3  # higher levels take twice the time to save 5%
_SMALL_COUNT = 200  # an array whose values are all below this keeps one decimal
_MAX_CODE = 2**32 - 1


def part(snapshot: Snapshot, name: str) -> bytes:
    """Return a part such as `city`, `days/ID` or `hours/BLOCK/ID`."""
    if name in CITY_PARTS:
        return pack(CITY_PARTS[name](snapshot))
    kind, _, rest = name.partition("/")
    if kind in COUNTER_PARTS:
        return pack(COUNTER_PARTS[kind](snapshot, _column(snapshot, rest)))
    block, _, sensor = rest.partition("/")
    if kind == "hours" and block in map(str, range(series.blocks(snapshot))):
        return pack(series.hours(snapshot, _column(snapshot, sensor), int(block)))
    raise ConfigError(f"The record has no '{name}'; load the page again")


def pack(content: Any) -> bytes:
    """Return plain data as a part. Its arrays must have one axis, and hold counts or NaN."""
    array_bytes = bytearray()

    def store_array(values: np.ndarray) -> dict[str, list[int]]:
        """Append an array to `array_bytes`, and return what stands for it in the JSON."""
        is_known = np.isfinite(values)
        known = np.where(is_known, values, 0).astype(float).clip(min=0)
        keeps_decimal = known.max(initial=0) < _SMALL_COUNT and (known % 1).any()
        scale = 10 if keeps_decimal else 1
        # The code 0 stands for NaN, so every value is stored as one more than it is.
        codes = np.where(is_known, (known * scale).round() + 1, 0).clip(max=_MAX_CODE)
        bytes_per_code = max((int(codes.max(initial=0)).bit_length() + 7) // 8, 1)
        offset = len(array_bytes)
        # All the lowest bytes come first. The higher ones then vary slowly, and compress well.
        by_significance = codes.astype("<u4").view(np.uint8).reshape(-1, 4).T
        array_bytes.extend(by_significance[:bytes_per_code].tobytes())
        return {"$array": [offset, len(values), bytes_per_code, scale]}

    outline = json.dumps(content, default=store_array, allow_nan=False, separators=(",", ":"))
    return zlib.compress(f"{outline}\n".encode() + array_bytes, _ZLIB_LEVEL)


def _column(snapshot: Snapshot, sensor: str) -> int:
    if sensor not in snapshot.columns:
        raise ConfigError(f"The counts have no counter '{sensor}'; choose one on the city's page")
    return snapshot.columns[sensor]
