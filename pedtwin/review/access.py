"""Who may use the review page: this machine's own pages, or whoever has the token."""

import hmac
import ipaddress
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from flask import abort, redirect, request
from werkzeug import Response

from pedtwin.errors import ConfigError

_COOKIE = "pedtwin_token"
_LOOPBACK_NAMES = "localhost", "127.0.0.1", "::1"
_MIN_TOKEN_LENGTH = 8

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Access:
    """The server listens on `host`, and answers to that name and to `host_names`."""

    host: str = "127.0.0.1"
    token: str | None = None
    host_names: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.token is None and (not self._is_local or self.host_names):
            raise ConfigError(
                "Other machines could reach this page; add token=SECRET, or keep host=127.0.0.1"
            )
        if self.token is not None and len(self.token) < _MIN_TOKEN_LENGTH:
            raise ConfigError(
                f"The token is easy to guess; give {_MIN_TOKEN_LENGTH} characters or more"
            )

    @property
    def _is_local(self) -> bool:
        address = _address(self.host)
        return address.is_loopback if address else self.host == "localhost"

    def check(self) -> Response | None:
        """Refuse the current request, or move a token in its address into a cookie."""
        if not self._answers_to(urlsplit(f"//{request.host}").hostname or ""):
            abort(403, "This page does not answer to that host name; see the option host_names")
        origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site", "none")
        # A link in a chat message may open the page, which tells the linking site nothing.
        follows_link = request.path == "/" and request.headers.get("Sec-Fetch-Mode") == "navigate"
        is_other_origin = origin is not None and origin.partition("://")[2] != request.host
        is_other_site = site not in ("same-origin", "none") and not follows_link
        if is_other_origin or is_other_site:
            abort(403, "Requests from other sites are refused")
        if self.token is None:
            return None
        if request.path == "/" and self._is_token(request.args.get("token")):
            reply = redirect("./")
            reply.set_cookie(_COOKIE, self.token, httponly=True, samesite="Lax")
            return reply
        bearer = request.authorization.token if request.authorization else None
        if not (self._is_token(bearer) or self._is_token(request.cookies.get(_COOKIE))):
            abort(401, "Open the page with ?token= and the token that it was started with")
        return None

    def _answers_to(self, name: str) -> bool:
        # Another site can point its own name at this machine, but cannot pose as an address.
        names = *_LOOPBACK_NAMES, self.host, *self.host_names
        if not self._is_local and (_address(name) or name == socket.gethostname().lower()):
            return True
        return name in map(str.lower, names)

    def _is_token(self, given: str | None) -> bool:
        return hmac.compare_digest((given or "").encode(), (self.token or "").encode())


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None
