"""A data set on Socrata, through its API 2. Each row has an id, and the time of its last change."""

import re
from contextlib import suppress

import pandas as pd

from pedtwin._core import web
from pedtwin.feeds.local_copy import LocalCopy, Version
from pedtwin.feeds.service import Query, Service, require_rows, text_table

PAGE_ROWS = 50_000
_ID = r"(?P<id>[a-z0-9]{4}-[a-z0-9]{4})"
_PAGING = "$limit", "$offset", "$order", "pageNumber", "pageSize"


class Socrata(Service):
    """An address of version 3 is read through version 2 too, which needs no token."""

    name = "Socrata"
    paths = (
        rf"/(?:resource|api/id)/{_ID}(?:\.\w+)?",
        rf"/api/v3/views/{_ID}/query(?:\.\w+)?",
        rf"/(?:d|[^/]+/[^/]+)/{_ID}(?:/about_data|/data|/data_preview)?",
    )
    key_parameter, key_header = "$$app_token", ("X-App-Token", "{}")
    reshaping = "$select", "$group", "$having", "$query", "query"

    def update(self, copy: LocalCopy) -> None:
        version = self._version()
        if not version:
            return copy.save_rows(self._pages([]), {})
        if version == copy.version:
            return None
        with_ids, rows = [("$select", "*,:id")], None
        if (stored := copy.rows()) is not None:
            # The version was taken before the rows, so one that changed meanwhile comes again.
            changed = self._pages(with_ids, f":updated_at > '{copy.version['updated']}'")
            rows = changed if len(changed) >= version["rows"] else _merged(stored, changed)
        # No query gives the rows that were deleted, but they show in the number of rows.
        if rows is None or len(rows) != version["rows"]:
            rows = self._pages(with_ids)
        require_rows(rows, version["rows"])
        return copy.save_rows(rows, version)

    def _version(self) -> Version:
        """Return the number of `rows` and when one was last `updated`, if the portal says."""
        with suppress(web.RefusedError):  # the first page says why, if it is refused too
            reply = self._page([("$select", "count(*) AS n_rows, max(:updated_at) AS updated")])
            if [*reply] == ["n_rows", "updated"] and len(reply) == 1:
                rows, updated = reply.iloc[0]
                if re.fullmatch(r"\d{4}-[\dT:.Z-]+", updated):
                    return {"rows": int(rows), "updated": updated}
        return {}

    def _pages(self, query: Query, where: str = "") -> pd.DataFrame:
        """Return all rows, by their id if `query` asks for it."""
        pages: list[pd.DataFrame] = []
        # A short page need not be the last, since a server may lower the limit.
        while not pages or len(pages[-1]):
            paging = ("$order", ":id"), ("$limit", PAGE_ROWS), ("$offset", sum(map(len, pages)))
            pages.append(self._page([*query, *paging], where))
            if len(pages) > 1 and pages[-1].equals(pages[-2]):
                raise web.RefusedError("it gives the same page at every offset")
        rows = pd.concat(pages[:-1] or pages, ignore_index=True)
        if ":id" in rows:
            rows = rows.drop_duplicates(":id", keep="last").set_index(":id")
        return rows[[name for name in rows.columns if not name.startswith(":")]]

    def _page(self, query: Query, where: str = "") -> pd.DataFrame:
        filters = [pair for pair in self.options if pair[0] not in (*_PAGING, "$where")]
        conditions = filter(None, (dict(self.options).get("$where"), where))
        if joined := " AND ".join(f"({condition})" for condition in conditions):
            filters.append(("$where", joined))
        return self.get(f"/resource/{self.names['id']}.csv", [*filters, *query], text_table)


def _merged(stored: pd.DataFrame, changed: pd.DataFrame) -> pd.DataFrame | None:
    """Return `stored` with the `changed` rows, unless the columns differ.

    A row keeps its place: only their order tells the two passes of a repeated hour apart.
    """
    if changed.empty:
        return stored
    if not changed.columns.equals(stored.columns):
        return None
    rows = pd.concat([stored, changed])
    return rows[~rows.index.duplicated(keep="last")].loc[rows.index.unique()]
