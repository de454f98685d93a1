"""`pedtwin review`."""

import os
from contextlib import closing
from typing import Annotated

from pydantic import Field
from waitress.server import create_server

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin.data.settings import Location
from pedtwin.errors import ConfigError
from pedtwin.review.access import Access
from pedtwin.review.rulings import Review
from pedtwin.review.server import build_app
from pedtwin.review.source import chosen_path

_THREADS = 12  # so that requests which wait for new figures hold up no verdict


class _Settings(Settings):
    state: Location | None
    audit: Location | None
    host: str
    port: Annotated[int, Field(ge=0, le=65535)]
    token: str | None
    host_names: list[str]


def review(config: Config) -> None:
    """Serve the page until interrupted."""
    settings = parse(_Settings, config)
    path = chosen_path(settings.audit, settings.state)
    token = settings.token or os.environ.get("PEDTWIN_TOKEN") or None
    access = Access(settings.host, token, settings.host_names)
    # The name localhost may stand for two addresses, and each would get a port of its own.
    host = "127.0.0.1" if settings.host == "localhost" else settings.host
    with console.status("Working out the figures"):
        app = build_app(Review(path), access)
    try:
        server = create_server(app, host=host, port=settings.port, threads=_THREADS)
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"Cannot listen on {host}, port {settings.port} ({error}); choose another port="
        ) from None
    with closing(server):
        port = getattr(server, "effective_port", settings.port)
        host_in_url = f"[{host}]" if ":" in host else host  # an IPv6 address needs brackets
        query = "?token=YOUR_TOKEN" if token else ""
        print(f"Review: http://{host_in_url}:{port}/{query}", flush=True)
        server.run()
