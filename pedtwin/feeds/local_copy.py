"""The local copy of what one address holds, and its update if that is a plain file."""

import json
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import pandas as pd

from pedtwin._core import web
from pedtwin._core.storage import atomic_file, cache_folder, digest, write_text
from pedtwin.feeds.address import Address

Version = dict[str, Any]
"""What a service said of its data when it was last asked, in that service's own terms."""

# No service reports every kind of correction, so all rows are downloaded again this often.
_TRUSTED_SECONDS = 90 * 86_400


class LocalCopy:
    """A folder of the cache. The version is written last, so a killed update is just repeated.

    Attributes:
        path: The file for the reader.
        version: Empty if the next update is to download everything.
    """

    def __init__(self, address: Address) -> None:
        self.folder = cache_folder().expanduser().absolute() / "feeds" / digest(str(address))[:24]
        # A file of one counter is called after it. The reader knows a format by its content.
        name = PurePosixPath(unquote(urlsplit(str(address)).path)).name.partition(".")[0]
        name = re.sub(r"[^\w -]", "", name)[:60] or "counts"
        self.path = self.folder / f"{name}.csv"
        self._state, self._rows = self.folder / "state.json", self.folder / "rows.parquet"
        self.version: Version = {}
        self._whole_at = time.time()

    def load_version(self) -> None:
        """Read the version of the last update, if it can be trusted."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            state = json.loads(self._state.read_bytes())
            if self.path.exists() and time.time() - state["whole_at"] < _TRUSTED_SECONDS:
                self.version, self._whole_at = dict(state["version"]), state["whole_at"]

    def clear_version(self) -> None:
        """Have the next update download everything. The file stays until that has arrived."""
        self.version, self._whole_at = {}, time.time()

    def rows(self) -> pd.DataFrame | None:
        """Return what `save_rows` was given, with its index, if an update can build on it."""
        with suppress(OSError, ValueError):
            return pd.read_parquet(self._rows) if self.version else None
        return None

    def save_rows(self, rows: pd.DataFrame, version: Version) -> None:
        """Keep a table of text. Its index is for the next update, and the reader never sees it."""
        # With other line ends, Python leaves a carriage return within a cell unquoted.
        self._write(rows.to_csv(index=False, lineterminator="\r\n").encode())
        with atomic_file(self._rows) as file:
            rows.to_parquet(file)
        self._write_state(version)

    def save_file(self, content: bytes, version: Version) -> None:
        self._write(content)
        self._write_state(version)

    def _write(self, content: bytes) -> None:
        """Leave an unchanged file alone, or a monitor would read it again."""
        if not (self.path.exists() and self.path.read_bytes() == content):
            with atomic_file(self.path) as file:
                file.write(content)

    def _write_state(self, version: Version) -> None:
        write_text(self._state, json.dumps({"version": version, "whole_at": self._whole_at}))


def update_file(copy: LocalCopy, url: str, headers: Mapping[str, str], secrets: list[str]) -> None:
    """Download `url` into `copy`, unless the server says that the file has not changed."""

    def read(content: bytes, reply: Mapping[str, str]) -> tuple[bytes, Version]:
        refuse_page(content)
        conditions = {"If-None-Match": reply.get("ETag")}
        # A date cannot tell of a second change within its second, nor that another key has
        # chosen another file.
        if reply.get("Last-Modified") != reply.get("Date") and not secrets:
            conditions["If-Modified-Since"] = reply.get("Last-Modified")
        return content, {"conditions": {name: v for name, v in conditions.items() if v}}

    headers = {**headers, **copy.version.get("conditions", {})}
    try:
        copy.save_file(*web.get(url, [], read, headers=headers, secrets=secrets))
    except web.RefusedError as error:
        if not (error.status == HTTPStatus.NOT_MODIFIED and copy.version):
            raise


def refuse_page(content: bytes) -> None:
    """Refuse HTML: a page that asks for a login, or tells of an error, often has status 200."""
    if re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|!--)", content, re.IGNORECASE):
        raise web.RefusedError("the reply is a web page, and no table")
