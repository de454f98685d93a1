"""`pedtwin log`."""

import pandas as pd

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin.data.settings import Location
from pedtwin.errors import ConfigError
from pedtwin.review.rulings import Review
from pedtwin.review.source import chosen_path


class _Settings(Settings):
    audit: Location | None
    state: Location | None
    kind: str | None
    sensor: str | None
    start: str | None
    end: str | None
    count: int | None
    note: str
    author: str | None
    file: Location | None
    remove: int | None


def log(config: Config) -> None:
    """Change the site log as `config` says, and list it with the frozen years."""
    settings = parse(_Settings, config)
    path = chosen_path(settings.audit, settings.state)
    is_entry = any([settings.kind, settings.sensor, settings.start, settings.end, settings.count])
    actions = [is_entry, settings.file is not None, settings.remove is not None].count(True)
    if actions > 1:
        raise ConfigError("Give one of an entry, file= and remove=, and run it again for the next")
    review, author = Review(path), settings.author
    if is_entry:
        details = settings.model_dump(include={"sensor", "count", "note", "author"})
        review.add_entry(settings.kind or "", settings.start or "", settings.end, **details)
    elif settings.file:
        review.add_entries(settings.file, author=author)
    elif settings.remove is not None:
        review.remove_entry(settings.remove, author=author)

    entries, zone = review.site_log, review._source.timezone()
    entries = entries.loc[entries["stands"], ["kind", "sensor", "start", "end", "count", "note"]]
    console.print(_as_text(entries, zone) if len(entries) else "The site log is empty.")
    if len(years := review.years):
        console.print(f"\nFrozen and reopened years:\n{_as_text(years, zone)}")
    if actions and settings.audit:
        console.print(f"\nTo apply it, run: pedtwin audit out={path}")


def _as_text(table: pd.DataFrame, timezone: str) -> str:
    shown = table.reset_index()
    for name in shown.select_dtypes("datetimetz"):
        shown[name] = shown[name].dt.tz_convert(timezone).dt.strftime("%Y-%m-%d %H:%M")
    return shown.to_string(index=False, na_rep="", float_format="{:,.0f}".format)
