"""Every request that pedtwin makes: with time-outs, bounded retries, and a cache of whole files."""

import io
import logging
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar
from urllib.parse import urlsplit

import requests
import tenacity
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader

from pedtwin import __version__
from pedtwin._core.storage import atomic_file, cache_folder, digest
from pedtwin._core.text import many
from pedtwin.errors import DataError, first_line

ATTEMPTS = 4
FIRST_WAIT_SECONDS = 2.0
BUSY_WAIT_SECONDS = 30.0  # after a 429 or 504 that names no pause; Overpass asks for this much
MAX_WAIT_SECONDS = 120.0
TIMEOUT_SECONDS = 10.0, 180.0  # to connect, and between bytes
MAX_SECONDS = 3600.0  # of one download
MAX_BYTES = 2 * 2**30
USER_AGENT = f"pedtwin/{__version__}"
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")
_SHORTEST_SECRET = 12  # of the parts of a webhook's address

Result = TypeVar("Result")
Check = Callable[[Path], object]
"""Raises ValueError if a downloaded file is not whole."""


class DownloadError(DataError):
    """A service gave no usable reply. It may do so later, or after the pause that it asks for."""

    def __init__(self, message: str, pause_seconds: float = 0) -> None:
        super().__init__(message)
        self.pause_seconds = pause_seconds


class RefusedError(DownloadError):
    """A service said no, so asking again is of no use. `status` is HTTP's, if it gave one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def cached(url: str, query: Mapping[str, Any] | None, suffix: str) -> Path:
    """Return where the cache keeps the reply to a request."""
    return cache_folder() / "downloads" / f"{digest([url, dict(query or {})])[:32]}{suffix}"


def fetch(
    url: str,
    query: Mapping[str, Any] | None = None,
    *,
    check: Check,
    suffix: str,
    fresh: bool = False,
    into: Path | None = None,
) -> Path:
    """Return the file that holds the reply. Only one that passes `check` is ever kept.

    Args:
        fresh: Ask again even if a reply is kept, since it may have changed.
        into: Where to keep it; by default in the cache, under the request's hash.
    """
    path = into or cached(url, query, suffix)
    if path.exists() and not fresh:
        return path

    def download() -> None:
        with atomic_file(path) as file:
            with _request("GET", url, params=query) as reply:
                _copy(reply, file)
            file.flush()
            check(Path(file.name))

    with_retries(download, url)
    return path


def get(
    url: str,
    query: Sequence[tuple[str, Any]],
    read: Callable[[bytes, Mapping[str, str]], Result],
    *,
    headers: Mapping[str, str],
    secrets: Sequence[str],
) -> Result:
    """Return what `read` makes of the reply and its headers. Nothing is kept.

    Args:
        read: Raises ValueError if the reply is not whole.
        headers: They follow no redirect to another server.
        secrets: Keys in the request, which no message or log may show.
    """

    def download() -> Result:
        with _request("GET", url, headers, secrets, params=query) as reply:
            if reply.status_code == 202:  # the reply is still being prepared
                raise _TryLater("HTTP 202", 0)
            _copy(reply, content := io.BytesIO())
        return read(content.getvalue(), reply.headers)

    return with_retries(download, url)


def send(url: str, message: Mapping[str, Any], attempts: int) -> None:
    """Post JSON."""
    options = {"json": message, "allow_redirects": False, "timeout": TIMEOUT_SECONDS[0]}
    parts = re.split(r"[/?&=]", url.split("/", 3)[-1])
    secrets = [part for part in parts if len(part) >= _SHORTEST_SECRET]
    with_retries(lambda: _request("POST", url, {}, secrets, **options).close(), url, attempts)


def is_forbidden(host: str | None) -> bool:
    """Tell whether `PEDTWIN_OFFLINE` keeps us from asking `host`."""
    return bool(os.environ.get("PEDTWIN_OFFLINE")) and host not in _THIS_MACHINE


def with_retries(action: Callable[[], Result], url: str, attempts: int = ATTEMPTS) -> Result:
    """Call `action`, which asks `url`, until it succeeds. A ValueError means a broken reply."""
    # Messages name the host alone: the rest of a webhook's address is often its password.
    host = urlsplit(url).hostname
    if is_forbidden(host):
        raise DownloadError(f"PEDTWIN_OFFLINE is set, so {host} was not asked")

    def pause(state: tenacity.RetryCallState) -> float:
        error = state.outcome and state.outcome.exception()
        asked = error.seconds if isinstance(error, _TryLater) else 0
        if asked > MAX_WAIT_SECONDS:
            raise DownloadError(f"{host} asks for a pause of {asked / 60:.0f} minutes", asked)
        return max(asked, tenacity.wait_exponential(FIRST_WAIT_SECONDS)(state))

    # urllib3's Retry is done once the headers arrive, so it cannot repeat a body that is cut short.
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type((_TryLater, requests.RequestException, ValueError))
        & tenacity.retry_if_not_exception_type(RefusedError),
        wait=pause,
        stop=tenacity.stop_after_attempt(attempts),
    )
    try:
        return retrying(action)
    except tenacity.RetryError as error:
        times = many(attempts, "time")
        reason = error.last_attempt.exception()
        raise DownloadError(f"{host} failed {times}, last with {_described(reason)}") from None


def check_status(reply: requests.Response, secrets: Sequence[str] = ()) -> None:
    """Raise unless `reply` is a success, such that `with_retries` knows whether to ask again."""
    code = reply.status_code
    if code < 300:
        return
    with reply:
        if code in (408, 429) or code >= 500:
            usual = BUSY_WAIT_SECONDS if code in (429, 504) else 0
            raise _TryLater(f"HTTP {code}", _retry_after(reply.headers.get("Retry-After")) or usual)
        why = next(reply.iter_content(2**14), b"") if code == 400 else b""
    detail = " ".join(why.decode(errors="replace").split())
    for secret in sorted(secrets, key=len, reverse=True):  # a server may quote the request
        detail = detail.replace(secret, "***")
    raise RefusedError(
        f"{urlsplit(reply.url).hostname} answered HTTP {code} {detail[:200]}".strip(), code
    )


class _TryLater(Exception):
    def __init__(self, reason: str, seconds: float) -> None:
        super().__init__(reason)
        self.seconds = seconds


def _described(error: BaseException | None) -> str:
    if isinstance(error, requests.RequestException):
        return type(error).__name__  # its text holds the address
    return f"a broken reply: {first_line(error)}" if isinstance(error, ValueError) else str(error)


class _Session(requests.Session):
    """Holds a redirect to our rules. Requests itself guards only the header Authorization."""

    def __init__(self, private_headers: Mapping[str, str]) -> None:
        super().__init__()
        self.headers.update({"User-Agent": USER_AGENT, **private_headers})
        self._private = private_headers

    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        if is_forbidden(host := urlsplit(prepared_request.url).hostname):
            raise RefusedError(f"PEDTWIN_OFFLINE is set, so {host} was not asked")
        if self.should_strip_auth(response.request.url, prepared_request.url):
            for name in self._private:
                prepared_request.headers.pop(name, None)
        super().rebuild_auth(prepared_request, response)


def _request(
    method: str,
    url: str,
    headers: Mapping[str, str] | None = None,
    secrets: Sequence[str] = (),
    **options: Any,
) -> requests.Response:
    options.setdefault("timeout", TIMEOUT_SECONDS)
    with _Session(headers or {}) as session, _unlogged(secrets):
        reply = session.request(method, url, stream=True, **options)
    check_status(reply, secrets)
    return reply


@contextmanager
def _unlogged(secrets: Sequence[str]) -> Iterator[None]:
    """Silence urllib3 while there are `secrets`, since it logs whole addresses."""

    def is_allowed(_: logging.LogRecord) -> bool:
        return not secrets

    loggers = [logging.getLogger(f"urllib3.{name}") for name in ("connection", "connectionpool")]
    for logger in loggers:
        logger.addFilter(is_allowed)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_allowed)


def _retry_after(header: str | None) -> float:
    try:
        return Retry().parse_retry_after(header or "")
    except InvalidHeader:
        return 0.0


def _copy(reply: requests.Response, file: IO[bytes]) -> None:
    size = 0
    deadline = time.monotonic() + MAX_SECONDS
    for block in reply.iter_content(2**14):
        size += file.write(block)
        if size > MAX_BYTES or time.monotonic() > deadline:
            raise RefusedError(f"A download passed {MAX_BYTES / 2**30:g} GB or {MAX_SECONDS:g} s")
    if not size:
        raise ValueError("it is empty")
