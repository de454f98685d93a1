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
    path = settings.state or settings.audit
    if path is None or (settings.state and settings.audit):
        raise ConfigError("Give either state=FILE, of a monitor, or audit=FOLDER")
    if settings.audit and not path.is_dir():
        raise ConfigError(f"There is no folder {path}; give the out= of an audit")
    token = settings.token or os.environ.get("PEDTWIN_TOKEN") or None
    access = Access(settings.host, token, settings.host_names)
    host = "127.0.0.1" if settings.host == "localhost" else settings.host  # one address, one port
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
        address = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        print(f"Review: {address}{'?token=YOUR_TOKEN' * bool(token)}", flush=True)
        server.run()
