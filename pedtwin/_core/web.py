"""Every request that pedtwin makes: with time-outs, bounded retries, and a cache of whole files."""

import os
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit

import requests

from pedtwin import __version__
from pedtwin._core.storage import atomic_file, cache_folder, digest
from pedtwin.errors import DataError, first_line

ATTEMPTS = 4
FIRST_WAIT_SECONDS = 2.0
MAX_WAIT_SECONDS = 120.0
TIMEOUT_SECONDS = 10.0, 180.0  # to connect, and between bytes
MAX_SECONDS = 3600.0  # of one download
MAX_BYTES = 2 * 2**30
_HEADERS = {"User-Agent": f"pedtwin/{__version__}"}
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")

Check = Callable[[Path], object]
"""Raises ValueError if a downloaded file is not whole."""


class DownloadError(DataError):
    """A service gave no usable reply. It may do so later."""


class RefusedError(DownloadError):
    """A service said no, so asking again is of no use."""


def fetch(
    url: str,
    query: Mapping[str, Any] | None = None,
    *,
    check: Check,
    suffix: str,
    post: bool = False,
    fresh: bool = False,
    into: Path | None = None,
) -> Path:
    """Return the file that holds the reply. Only one that passes `check` is ever kept.

    Args:
        fresh: Ask again even if a reply is kept, since it may have changed.
        into: Where to keep it; by default in the cache, under the request's hash.
    """
    path = into or cache_folder() / "downloads" / f"{digest([url, dict(query or {})])[:32]}{suffix}"
    if path.exists() and not fresh:
        return path

    def download() -> None:
        sending = {"data": query} if post else {"params": query}
        with atomic_file(path) as file:
            with _request("POST" if post else "GET", url, stream=True, **sending) as reply:
                _copy(reply, file)
            file.flush()
            check(Path(file.name))

    _with_retries(download, url, ATTEMPTS)
    return path


def send(url: str, message: Mapping[str, Any], attempts: int) -> None:
    """Post JSON."""
    options = {"json": message, "allow_redirects": False, "timeout": TIMEOUT_SECONDS[0]}
    _with_retries(lambda: _request("POST", url, stream=True, **options).close(), url, attempts)


class _TryLater(Exception):
    def __init__(self, reason: str, seconds: float) -> None:
        super().__init__(reason)
        self.seconds = seconds


def _with_retries(action: Callable[[], None], url: str, attempts: int) -> None:
    # Messages name the host alone: the rest of a webhook's address is often its password.
    host = urlsplit(url).hostname
    if os.environ.get("PEDTWIN_OFFLINE") and host not in _THIS_MACHINE:
        raise DownloadError(f"PEDTWIN_OFFLINE is set, so {host} was not asked")
    for attempt in range(attempts):
        wait = FIRST_WAIT_SECONDS * 2**attempt
        try:
            return action()
        except RefusedError:
            raise
        except _TryLater as error:
            reason, wait = str(error), max(wait, error.seconds)
        except requests.RequestException as error:
            reason = type(error).__name__
        except ValueError as error:
            reason = f"a broken reply: {first_line(error)}"
        if wait > MAX_WAIT_SECONDS:
            raise DownloadError(f"{host} asks for a pause of {wait / 60:.0f} minutes")
        if attempt + 1 < attempts:
            time.sleep(wait)
    raise DownloadError(f"{host} failed {attempts} time{'s' * (attempts > 1)}, last with {reason}")


def _request(method: str, url: str, **options: Any) -> requests.Response:
    options.setdefault("timeout", TIMEOUT_SECONDS)
    reply = requests.request(method, url, headers=_HEADERS, **options)
    if reply.status_code < 300:
        return reply
    with reply:
        status = f"HTTP {reply.status_code}"
        if reply.status_code in (408, 429) or reply.status_code >= 500:
            raise _TryLater(status, _retry_after(reply.headers.get("Retry-After", "")))
        why = next(reply.iter_content(200), b"") if reply.status_code == 400 else b""
    detail = " ".join(why.decode(errors="replace").split())
    raise RefusedError(f"{urlsplit(url).hostname} answered {status} {detail}".strip())


def _retry_after(header: str) -> float:
    try:
        if header.strip().isdecimal():
            return float(header)
        return (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError):
        return 0.0


def _copy(reply: requests.Response, file: IO[bytes]) -> None:
    size, deadline = 0, time.monotonic() + MAX_SECONDS
    for block in reply.iter_content(2**14):
        size += file.write(block)
        if size > MAX_BYTES or time.monotonic() > deadline:
            raise RefusedError(f"A download passed {MAX_BYTES / 2**30:g} GB or {MAX_SECONDS:g} s")
    if not size:
        raise ValueError("it is empty")
