"""What the clients of all portals share."""

import io
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from pedtwin._core import web
from pedtwin.errors import ConfigError
from pedtwin.feeds.address import Address
from pedtwin.feeds.local_copy import LocalCopy, refuse_page

Result = TypeVar("Result")
Query = list[tuple[str, Any]]


class Service(ABC):
    """One data set on one kind of portal.

    Attributes:
        paths: Patterns of the paths of its pages and its API. The group `id` names the data set,
            and `prefix` is the folder that the portal lies in.
        key_parameter, key_header: Where an address may have the key, and how it is sent.
        reshaping: Parameters that make another table of the data set, which cannot be followed.
        options: The parameters of the address, but for the key.
    """

    name: ClassVar[str]
    paths: ClassVar[tuple[str, ...]]
    key_parameter: ClassVar[str]
    key_header: ClassVar[tuple[str, str]]
    reshaping: ClassVar[tuple[str, ...]]

    def __init__(self, address: Address, names: dict[str, str]) -> None:
        parts = urlsplit(address.with_key())
        self.address, self.names = address, names
        self.root = f"{parts.scheme}://{parts.netloc}{names.get('prefix', '')}"
        given = parse_qsl(parts.query)
        self.options: Query = [pair for pair in given if pair[0] != self.key_parameter]
        header, value = self.key_header
        key = dict(given).get(self.key_parameter) or address.spare_key()
        self.headers = {header: value.format(key)} if key else {}
        if refused := [name for name, _ in given if name in self.reshaping]:
            raise ConfigError(
                f"The address of a data set on {self.name} may filter its rows, but cannot have "
                f"'{refused[0]}'; leave that out, and choose columns with data.keep_columns"
            )

    @classmethod
    def at(cls, address: Address) -> Self | None:
        """Return the data set at `address`, if its path has this service's form."""
        path = urlsplit(str(address)).path.rstrip("/")
        matches = filter(None, (re.fullmatch(pattern, path) for pattern in cls.paths))
        return next((cls(address, match.groupdict("")) for match in matches), None)

    @abstractmethod
    def update(self, copy: LocalCopy) -> None:
        """Make `copy` equal to the data set, or raise and leave it as it was."""

    def get(self, path: str, query: Query, read: Callable[[bytes], Result]) -> Result:
        """Return the reply as `read` makes it, which raises ValueError if it is not whole."""
        return web.get(
            self.root + path,
            query,
            lambda content, _: read(content),
            headers=self.headers,
            secrets=self.address.secrets(),
        )


def text_table(content: bytes, delimiter: str = ",") -> pd.DataFrame:
    """Return a portal's CSV with every cell as it was written."""
    refuse_page(content)
    if not content.endswith(b"\n"):
        raise ValueError("its last row is cut short")
    if not content.strip():
        return pd.DataFrame()
    return pd.read_csv(io.BytesIO(content), sep=delimiter, dtype=str, na_filter=False)


def require_rows(rows: pd.DataFrame, promised: int) -> None:
    """Refuse a download that ended early, or during which the publisher took rows away."""
    if len(rows) < promised:
        raise web.DownloadError(f"only {len(rows):,} of its {promised:,} rows arrived")
