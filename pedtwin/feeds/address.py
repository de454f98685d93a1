"""A web address that stands in place of a file, and the key that must not be stored with it."""

import os
import re
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, unquote, urlsplit

from pydantic import PlainSerializer, PlainValidator

from pedtwin.errors import ConfigError

HIDDEN = "***"
"""Stands for a key, both in what is stored and in what a user types."""

_KEY_NAME = (
    r"[^=&#]*(?:token|secret|signature|passw|credential|(?:api|access|subscription).?key)[^=&#]*"
    r"|key|rlkey|sig|auth|pwd"
)
_KEYS = (
    re.compile(r"^(?P<before>\w+://)(?P<key>[^/?#]+)(?=@)"),
    re.compile(rf"(?P<before>[?&](?:{_KEY_NAME})=)(?P<key>[^&#]+)", re.IGNORECASE),
)


class Address:
    """The address of a file or a data set. As text, it has `HIDDEN` in place of any key.

    Attributes:
        variable: The environment variable with the key. It is named after the host, so that no
            stored address can have one service's key sent to another.
    """

    def __init__(self, typed: str) -> None:
        self._typed = typed.strip()
        self._shown, self._typed_keys = hide_keys(self._typed)
        try:
            parts = urlsplit(self._shown)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise ValueError("an address is written as https://HOST/PATH or http://HOST/PATH")
        self.host = str(parts.hostname)
        self.variable = "PEDTWIN_KEY_" + re.sub(r"\W", "_", self.host).upper()
        self._copy: Path | None = None

    def __str__(self) -> str:
        return self._shown

    def __repr__(self) -> str:
        return f"Address({self._shown!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Address) and other._shown == self._shown

    def __hash__(self) -> int:
        return hash(self._shown)

    def with_key(self) -> str:
        """Return the address to ask."""
        lacking = self._typed.count(HIDDEN)
        if lacking > 1:
            raise ConfigError(f"The keys of {self} are not stored; give the whole address again")
        if lacking and not self._environment_key():
            raise ConfigError(f"The key of {self} is not stored; set {self.variable} to it")
        return self._typed.replace(HIDDEN, quote(self._environment_key(), safe=":%"))

    def spare_key(self) -> str:
        """Return the environment's key for a header, unless the address has a place for it."""
        return "" if HIDDEN in self._typed else self._environment_key()

    def secrets(self) -> list[str]:
        """Return each key in each form in which a server might repeat it."""
        keys = filter(None, [*self._typed_keys, self._environment_key()])
        return [form for key in keys for form in (key, unquote(key), quote(key, safe=":%"))]

    def local_copy(self, *, whole: bool = False) -> Path:
        """Return the file with the counts. Only the first call brings it up to date.

        So a city that is loaded and then audited has the same counts both times.

        Args:
            whole: Download every row again.
        """
        from pedtwin.feeds.update import latest_copy  # with the slow import of Requests

        if self._copy is None or not self._copy.exists():
            self._copy = latest_copy(self, whole=whole)
        return self._copy

    def _environment_key(self) -> str:
        return os.environ.get(self.variable, "").strip()


def is_address(text: object) -> bool:
    """Tell an address from a path."""
    return isinstance(text, str) and bool(re.match(r"\s*[a-zA-Z]\w+://", text))


def hide_keys(address: str) -> tuple[str, list[str]]:
    """Return `address` with `HIDDEN` in place of its keys, and those keys."""
    keys = []
    for pattern in _KEYS:
        keys += [match["key"] for match in pattern.finditer(address) if match["key"] != HIDDEN]
        address = pattern.sub(rf"\g<before>{HIDDEN}", address)
    return address, keys


def _source(given: Any) -> Path | Address:
    if isinstance(given, Address):
        return given
    if not isinstance(given, str | os.PathLike):
        raise ValueError("give a file, a folder or an address")
    return Address(str(given)) if is_address(given) else Path(given).expanduser().absolute()


Source = Annotated[
    Path | Address,
    PlainValidator(_source),
    PlainSerializer(lambda source: source if isinstance(source, Path) else str(source), Any),
]
"""An option that takes an address, or a path, which is made absolute."""
