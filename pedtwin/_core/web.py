"""Every request that pedtwin makes: with time-outs, bounded retries, and a cache of whole files."""

import os
import time
from collections.abc import Callable, Mapping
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

Result = TypeVar("Result")
Check = Callable[[Path], object]
"""Raises ValueError if a downloaded file is not whole."""


class DownloadError(DataError):
    """A service gave no usable reply. It may do so later."""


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


def send(url: str, message: Mapping[str, Any], attempts: int) -> None:
    """Post JSON."""
    options = {"json": message, "allow_redirects": False, "timeout": TIMEOUT_SECONDS[0]}
    with_retries(lambda: _request("POST", url, **options).close(), url, attempts)


def with_retries(action: Callable[[], Result], url: str, attempts: int = ATTEMPTS) -> Result:
    """Call `action`, which asks `url`, until it succeeds. A ValueError means a broken reply."""
    # Messages name the host alone: the rest of a webhook's address is often its password.
    host = urlsplit(url).hostname
    if os.environ.get("PEDTWIN_OFFLINE") and host not in _THIS_MACHINE:
        raise DownloadError(f"PEDTWIN_OFFLINE is set, so {host} was not asked")

    def pause(state: tenacity.RetryCallState) -> float:
        error = state.outcome and state.outcome.exception()
        asked = error.seconds if isinstance(error, _TryLater) else 0
        if asked > MAX_WAIT_SECONDS:
            raise DownloadError(f"{host} asks for a pause of {asked / 60:.0f} minutes")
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
        times, reason = many(attempts, "time"), error.last_attempt.exception()
        raise DownloadError(f"{host} failed {times}, last with {_described(reason)}") from None


def check_status(reply: requests.Response) -> None:
    """Raise unless `reply` is a success, such that `with_retries` knows whether to ask again."""
    code = reply.status_code
    if code < 300:
        return
    with reply:
        if code in (408, 429) or code >= 500:
            usual = BUSY_WAIT_SECONDS if code in (429, 504) else 0
            raise _TryLater(f"HTTP {code}", _retry_after(reply.headers.get("Retry-After")) or usual)
        why = next(reply.iter_content(200), b"") if code == 400 else b""
    detail = " ".join(why.decode(errors="replace").split())
    raise RefusedError(
        f"{urlsplit(reply.url).hostname} answered HTTP {code} {detail}".strip(), code
    )


class _TryLater(Exception):
    def __init__(self, reason: str, seconds: float) -> None:
        super().__init__(reason)
        self.seconds = seconds


def _described(error: BaseException | None) -> str:
    if isinstance(error, requests.RequestException):
        return type(error).__name__  # its text holds the address
    return f"a broken reply: {first_line(error)}" if isinstance(error, ValueError) else str(error)


def _request(method: str, url: str, **options: Any) -> requests.Response:
    options.setdefault("timeout", TIMEOUT_SECONDS)
    reply = requests.request(
        method, url, headers={"User-Agent": USER_AGENT}, stream=True, **options
    )
    check_status(reply)
    return reply


def _retry_after(header: str | None) -> float:
    try:
        return Retry().parse_retry_after(header or "")
    except InvalidHeader:
        return 0.0


def _copy(reply: requests.Response, file: IO[bytes]) -> None:
    size, deadline = 0, time.monotonic() + MAX_SECONDS
    for block in reply.iter_content(2**14):
        size += file.write(block)
        if size > MAX_BYTES or time.monotonic() > deadline:
            raise RefusedError(f"A download passed {MAX_BYTES / 2**30:g} GB or {MAX_SECONDS:g} s")
    if not size:
        raise ValueError("it is empty")
