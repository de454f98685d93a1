"""A data set on Opendatasoft, through its Explore API 2.1.

Its rows have no id and no time of change. So the portal is asked for each day's number of rows
and sums, and the days for which those have changed are exported again.
"""

import json
import re
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from itertools import groupby
from typing import Any

import pandas as pd

from pedtwin._core import web
from pedtwin.feeds.local_copy import LocalCopy, Version
from pedtwin.feeds.service import Query, Service, require_rows, text_table

DATASETS = "/api/explore/v2.1/catalog/datasets"
_MAX_GROUPS = 20_000
_PERIODS_A_REQUEST = 20  # which keeps its address short


class Opendatasoft(Service):
    """Rows come from `/exports`, since `/records` stops at 10,000."""

    name = "Opendatasoft"
    paths = (
        r"/explore/(?:embed/)?(?:dataset|assets)/(?P<id>[^/]+)(?:/\w+)?",
        r"/api/(?:explore/)?v2[.\d]*/catalog/datasets/(?P<id>[^/]+)(?:/records|/exports/\w+)?",
        r"/api/records/1\.0/(?:search|download)",
    )
    key_parameter, key_header = "apikey", ("Authorization", "Apikey {}")
    reshaping = "select", "group_by", "q", "qv1"

    def update(self, copy: LocalCopy) -> None:
        version: Version = {}
        with suppress(web.RefusedError):  # the export says why, if it is refused too
            version = self._version()
        if not version:
            return copy.save_rows(self._export(), {})
        if version == copy.version:
            return None
        days, field = version["days"], version["field"]
        promised = version["rows"]
        stored = copy.rows() if copy.version.get("fields") == version["fields"] else None
        rows = pd.DataFrame()
        if stored is not None:
            changed = {day for day in days if days[day] != copy.version["days"].get(day)}
            parts = [stored[stored.index.isin(days.keys() - changed)]]
            for where in _conditions(field, sorted(days), changed):
                fetched = self._export(field, where)
                parts.append(fetched[fetched.index.isin(changed)])
            rows = pd.concat(parts).sort_index(kind="stable")
        if stored is None or len(rows) < promised:
            rows = self._export(field)
        require_rows(rows, promised)
        return copy.save_rows(rows, version)

    def _version(self) -> Version:
        """Return the `fields`, and the figures of the `days` of one; or nothing, if none serves."""
        fields = self._json("", []).get("fields", [])
        usable = [entry for entry in fields if re.fullmatch(r"\w+", entry["name"])]
        # Any field of dates would give the right rows. That of the counts gives the fewest.
        dated = [f for kind in ("datetime", "date") for f in usable if _has_days(f, kind)]
        if not dated:
            return {}
        field, filters = dated[0]["name"], self._filters()
        total = self._json("/records", [*filters, ("limit", 0)]).get("total_count")
        numbers = [entry["name"] for entry in usable if entry["type"] in ("int", "double")]
        sums = {f"sum_{place}": f"sum(`{name}`)" for place, name in enumerate(numbers)}
        figures = {"n_rows": "count(*)", **sums}
        parts = {f"its_{unit}": f"{unit}(`{field}`)" for unit in ("year", "month", "day")}
        query = [("select", _named(figures)), ("group_by", _named(parts)), ("limit", _MAX_GROUPS)]
        days: dict[str, list[Any]] = {}
        for group in self._json("/records", [*filters, *query]).get("results", []):
            if all(group.get(name) for name in parts):
                day = date(*(int(group[name]) for name in parts))
                # The last digits of a sum of fractions depend on the order of its terms.
                rounded = (f"{float(group.get(name) or 0):.12g}" for name in sums)
                days[str(day)] = [int(group["n_rows"]), *rounded]
        rows = sum(day_figures[0] for day_figures in days.values())
        if total is None or not rows or rows < total:
            return {}  # some rows have no date
        described = [[entry["name"], entry["type"]] for entry in fields]
        return {"fields": described, "field": field, "rows": rows, "days": days}

    def _export(self, field: str = "", where: str = "") -> pd.DataFrame:
        """Return rows, with the UTC day of `field` as their index."""
        query = self._filters(where) + ([("order_by", f"`{field}`")] if field else [])
        rows = self.get(f"{self._path}/exports/csv", query, partial(text_table, delimiter=";"))
        return rows.set_axis(rows[field].str[:10].rename(None)) if field in rows else rows

    def _json(self, path: str, query: Query) -> dict[str, Any]:
        return self.get(self._path + path, query, json.loads)

    @property
    def _path(self) -> str:
        return f"{DATASETS}/{self.names.get('id') or dict(self.options).get('dataset', '')}"

    def _filters(self, where: str = "") -> Query:
        """Return those of the address, and `where`. Its other parameters lay out a page."""
        conditions, filters = [where] if where else [], []
        for name, value in self.options:
            kind, _, facet = name.partition(".")
            if kind == "where":
                conditions.append(value)
            elif kind in ("refine", "exclude"):  # a page has refine.FIELD=VALUE
                filters.append((kind, f"{facet}:{value}" if facet else value))
        joined = " AND ".join(f"({condition})" for condition in conditions)
        return [*filters, ("where", joined)] if joined else filters


def _has_days(field: dict[str, Any], kind: str) -> bool:
    precision = (field.get("annotations") or {}).get("timeserie_precision")
    return field["type"] == kind and precision not in ("year", "month")


def _named(expressions: dict[str, str]) -> str:
    return ", ".join(f"{expression} as {name}" for name, expression in expressions.items())


def _conditions(field: str, days: list[str], changed: set[str]) -> list[str]:
    """Return a `where` for each request that the `changed` ones of the sorted `days` take."""
    periods = []
    for is_changed, run in groupby(days, changed.__contains__):
        if is_changed:
            period = list(run)
            stop = date.fromisoformat(period[-1]) + timedelta(days=1)
            periods.append(f"(`{field}`>=date'{period[0]}' AND `{field}`<date'{stop}')")
    starts = range(0, len(periods), _PERIODS_A_REQUEST)
    return [" OR ".join(periods[start : start + _PERIODS_A_REQUEST]) for start in starts]
