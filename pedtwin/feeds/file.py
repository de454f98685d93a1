"""A file at any address. Its server can say that it has not changed, but not what has."""

from collections.abc import Mapping
from http import HTTPStatus

from pedtwin._core import web
from pedtwin.feeds.copy import Copy, Version
from pedtwin.feeds.service import refuse_page


def update_file(copy: Copy, url: str, headers: Mapping[str, str], secrets: list[str]) -> None:
    """Download `url` into `copy`, unless that has it already."""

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
