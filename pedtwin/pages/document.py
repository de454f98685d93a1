"""Builds the HTML document of the pages, to be served or to be opened as one offline file."""

import base64
import json
import re
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from pedtwin.auditing.table import rows_of
from pedtwin.pages import series, views
from pedtwin.pages.parts import CITY_PARTS, pack, part
from pedtwin.pages.snapshot import Identity, Snapshot

MAX_DATA_BYTES = 23_000_000
"""An offline file leaves out hours and directions beyond this, so that it can still be mailed."""

_OVERHEAD = 8  # characters of JSON around each name and part

_STATIC = files("pedtwin.pages") / "static"
# Each script may use those before it. The files of `views/` follow, and each registers its view.
_SCRIPTS = (
    "vendor/uPlot.iife.min.js",
    *("elements.js", "wording.js", "source.js", "app.js"),
    *("chart.js", "counts.js", "history.js", "map.js", "listing.js", "evidence.js", "forms.js"),
)
_STYLES = "vendor/uPlot.min.css", "pages.css"


@cache
def script() -> str:
    """Return all the JavaScript."""
    view_files = [file for file in (_STATIC / "views").iterdir() if file.name.endswith(".js")]
    names = [*_SCRIPTS, *sorted(f"views/{file.name}" for file in view_files)]
    return '"use strict";\n' + "\n".join(map(_read, names))


@cache
def style() -> str:
    """Return all the CSS."""
    return "\n".join(map(_read, _STYLES))


def html(title: str, parts: dict[str, str] | None = None) -> str:
    """Return the document. If it is given `parts`, in Base64 by name, it needs no server."""
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = templates.from_string(_read("index.html.jinja"))
    return template.render(title=title, parts=parts, script=script(), style=style())


def offline_page(
    city: Identity, parts: dict[str, str], downloads: Sequence[str] = (), live: Any = None
) -> str:
    """Return the document as one file.

    Args:
        parts: As `parts_to_embed` returns them. A record with no counts has none.
        downloads: The names of the files that lie beside the page.
        live: As `live.live` returns it.
    """
    empty_city = _as_text(pack(views.empty_city(city)))
    session = _as_text(pack({"downloads": list(downloads), "live": live}))
    return html(city.title, {"city": empty_city} | parts | {"session": session})


def parts_to_embed(snapshot: Snapshot) -> dict[str, str]:
    """Return every part that the views need, and as many of the optional ones as fit."""
    needed = list(CITY_PARTS)
    for kind in "counter", "days":
        needed += [f"{kind}/{sensor}" for sensor in snapshot.repair.sensors]
    parts = {name: _as_text(part(snapshot, name)) for name in needed}
    size = sum(len(name) + len(text) + _OVERHEAD for name, text in parts.items())
    for name in dict.fromkeys(_optional_parts(snapshot)):
        text = _as_text(part(snapshot, name))
        size += len(name) + len(text) + _OVERHEAD
        if size > MAX_DATA_BYTES:
            break
        parts[name] = text
    return parts


def parts_in_file(path: Path) -> dict[str, str] | None:
    """Return the parts that an offline page holds, or None if it is missing or damaged."""
    try:
        found = re.search(r'<script id="parts"[^>]*>([^<]*)</script>', path.read_text("utf-8"))
        return json.loads(found[1]) if found else None
    except (OSError, ValueError):
        return None


def _optional_parts(snapshot: Snapshot) -> Iterator[str]:
    """Yield the names of the optional parts, the most useful first. Some names come twice."""
    sensors, periods = snapshot.repair.sensors, snapshot.periods
    last_block = series.blocks(snapshot) - 1
    yield from (f"hours/{last_block}/{sensor}" for sensor in sensors)
    yield from (f"directions/{sensors[column]}" for column in snapshot.history.channels)

    # A finding's charts show the hours around its start, and those of the week before.
    by_stake = sorted(snapshot.stakes, key=lambda number: -snapshot.stakes[number].share)
    findings = snapshot.findings.loc[by_stake]
    first_rows = rows_of(findings["start"], periods).clip(max=len(periods.day) - 1)
    for sensor, first_day in zip(findings["sensor"], periods.day[first_rows].tolist(), strict=True):
        for day in first_day, first_day - 7, first_day + 7:
            block = min(max(day // series.BLOCK_DAYS, 0), last_block)
            yield f"hours/{block}/{sensor}"

    for block in reversed(range(last_block)):
        yield from (f"hours/{block}/{sensor}" for sensor in sensors)


def _as_text(packed: bytes) -> str:
    return base64.b64encode(packed).decode()


def _read(name: str) -> str:
    return _STATIC.joinpath(*name.split("/")).read_text(encoding="utf-8")
