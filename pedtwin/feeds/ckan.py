"""A resource on CKAN, through its DataStore. Rows are numbered as they come, but have no time.

So the newest rows are read again, and all of them once the publisher has uploaded another file.
"""

import json
from contextlib import suppress
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import pandas as pd

from pedtwin._core import web
from pedtwin.errors import ConfigError
from pedtwin.feeds.local_copy import LocalCopy, update_file
from pedtwin.feeds.service import Query, Service, require_rows

PAGE_ROWS = 32_000
_REREAD_SHARE, _MAX_REREAD_ROWS = 0.1, 10_000
_TABLE_FORMATS = "csv", "tsv", "xlsx", "parquet"


class Ckan(Service):
    """A resource that is not in the DataStore is downloaded as a file."""

    name = "CKAN"
    paths = (
        r"(?P<prefix>.*)/api(?:/3)?/action/datastore_search",
        r"(?P<prefix>.*)/dataset/[\w-]+/resource/(?P<id>[\w-]+)",
        r"(?P<prefix>.*)/dataset/(?P<package>[\w-]+)",
    )
    key_parameter, key_header = "api_key", ("Authorization", "{}")
    reshaping = "fields", "distinct", "q"

    def update(self, copy: LocalCopy) -> None:
        resource, about = self._resource(), {}
        with suppress(web.RefusedError):  # the search says why, if it is refused too
            about = self._action("resource_show", [("id", resource)])
        try:
            self._update_rows(copy, resource, about.get("last_modified"))
        except web.RefusedError as error:
            # 400 is the reply of a portal that has no DataStore at all.
            is_absent = error.status in (HTTPStatus.NOT_FOUND, HTTPStatus.BAD_REQUEST)
            if not (is_absent and about.get("url")) or about.get("datastore_active"):
                raise
            if self._filters():
                raise ConfigError("That resource is a file; leave 'filters' out") from None
            is_here = urlsplit(about["url"])[:2] == urlsplit(self.root)[:2]
            headers = self.headers if is_here else {}
            update_file(copy, about["url"], headers, self.address.secrets())

    def _update_rows(self, copy: LocalCopy, resource: str, uploaded: str | None) -> None:
        version, rows = {"resource": resource, "uploaded": uploaded}, None
        stored = copy.rows() if version == copy.version else None
        if stored is not None and len(stored):
            kept = len(stored) - min(int(_REREAD_SHARE * len(stored)), _MAX_REREAD_ROWS) - 1
            newest = self._pages(resource, kept)
            # If the row at which they meet differs, rows were deleted or put in another order.
            if newest[:1].to_csv() == stored[kept : kept + 1].to_csv():
                rows = pd.concat([stored[:kept], newest])
                if rows.equals(stored):
                    return
        copy.save_rows(self._pages(resource, 0) if rows is None else rows, version)

    def _pages(self, resource: str, first: int) -> pd.DataFrame:
        """Return the rows from the `first` on, by their id."""
        query = [("resource_id", resource), *self._filters(), ("sort", "_id"), ("limit", PAGE_ROWS)]
        pages: list[pd.DataFrame] = []
        offset, total = first, first + 1
        while offset < total:  # the server may lower the limit, and does not say so
            result = self._action("datastore_search", [*query, ("offset", offset)])
            columns = [field["id"] for field in result.get("fields", [])] or None
            pages.append(pd.DataFrame(result["records"], columns=columns, dtype="str").fillna(""))
            offset, total = offset + len(pages[-1]), int(result["total"])
            if pages[-1].empty:
                break
        rows = pd.concat(pages, ignore_index=True)
        if "_id" in rows:
            rows = rows.drop_duplicates("_id").set_index("_id")
        require_rows(rows, total - first)
        return rows

    def _resource(self) -> str:
        """Return the id of the resource. The page of a data set will do, if it has one table."""
        if not (package := self.names.get("package")):
            given = dict(self.options)
            if resource := self.names.get("id") or given.get("resource_id") or given.get("id"):
                return str(resource)
            raise ConfigError(f"{self.address} names no resource; add ?resource_id=ID")
        tables = [
            entry
            for entry in self._action("package_show", [("id", package)]).get("resources", [])
            if entry.get("datastore_active") or str(entry.get("format")).lower() in _TABLE_FORMATS
        ]
        if len(tables) == 1:
            return str(tables[0]["id"])
        choices = ", ".join(f"/resource/{entry['id']} ({entry.get('name')})" for entry in tables)
        advice = f", by adding one of {choices}" if tables else ""
        raise ConfigError(
            f"The data set {package} has {len(tables)} tables; give the address of the one with "
            f"the counts{advice}"
        )

    def _filters(self) -> Query:
        return [pair for pair in self.options if pair[0] == "filters"]

    def _action(self, action: str, query: Query) -> dict[str, Any]:
        return self.get(f"/api/3/action/{action}", query, _result)


def _result(content: bytes) -> dict[str, Any]:
    """Return the result in a reply, with its numbers as text, as they were written."""
    reply = json.loads(content, parse_int=str, parse_float=str)
    if not (isinstance(reply, dict) and isinstance(reply.get("result"), dict)):
        raise web.RefusedError("the reply has no result")
    return reply["result"]
