"""Serves the pages, their data and their downloads, and takes what people enter there."""

import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, request, send_file
from werkzeug.exceptions import HTTPException

from pedtwin.errors import ConfigError, PedtwinError
from pedtwin.pages import document, files, findings
from pedtwin.pages.live import live
from pedtwin.pages.parts import pack, part
from pedtwin.pages.snapshot import Logs, Snapshot
from pedtwin.record.findings import read_ruled
from pedtwin.record.store import Store, user_name
from pedtwin.review.access import HEADERS, Access
from pedtwin.review.actions import ACTIONS
from pedtwin.review.questions import UnlikelyEntryError
from pedtwin.review.rulings import Review
from pedtwin.review.snapshots import Snapshots
from pedtwin.review.verdict_log import StaleVerdictError

_MAX_REQUEST_BYTES = 64_000
_WAIT_SECONDS = 8  # for new figures. After that the page shows the old ones, and says so.
_PARTS_WITH_FIGURES = "city", "figures", "counter"
_BINARY = "application/octet-stream"


def build_app(review: Review, access: Access) -> Flask:
    """Return the WSGI application."""
    app, source = Flask(__name__, static_folder=None), review._source
    snapshots = Snapshots(source)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST_BYTES
    app.before_request(access.check)

    @app.after_request
    def add_headers(reply: Response) -> Response:
        reply.headers.update(HEADERS)
        return reply

    @app.errorhandler(PedtwinError)
    def explain_error(error: PedtwinError) -> tuple[dict[str, Any], int]:
        if isinstance(error, UnlikelyEntryError):
            return {"error": str(error), "questions": error.questions}, 422
        if isinstance(error, StaleVerdictError):
            return {"error": str(error)}, 409
        return {"error": str(error)}, 400 if isinstance(error, ConfigError) else 503

    @app.errorhandler(HTTPException)
    def explain_refusal(error: HTTPException) -> tuple[dict[str, str | None], int]:
        return {"error": error.description}, error.code or 500

    @app.get("/")
    def page() -> str:
        return document.html("Review")

    @app.get("/pages.js")
    def script() -> Response:
        return Response(document.script(), mimetype="text/javascript")

    @app.get("/pages.css")
    def style() -> Response:
        return Response(document.style(), mimetype="text/css")

    @app.get("/api/session")
    def session() -> Response:
        prepared = snapshots.get(0)
        with source.transaction() as store:
            revision, feed = store.revision(), live(store)
        content = {
            "live": feed,
            "downloads": files.DOWNLOADS if prepared.snapshot else [],
            "revision": revision,
            "figures_revision": prepared.revision,
            "has_folder": source.is_folder,
            "author": user_name(),
        }
        return Response(pack(content), mimetype=_BINARY)

    @lru_cache(maxsize=1)
    def packed_listing(*revisions: int) -> bytes:
        """Every view of a finding needs this, so it is cached. `revisions` are the cache's key."""
        snapshot = _required(snapshots.get(0).snapshot)
        with source.transaction() as store:
            ruled, logs = read_ruled(store), Logs.of(store)
        return pack(findings.listing(snapshot, ruled.table, logs) | {"notes": ruled.notes})

    @app.get("/api/findings")
    def listing() -> Response:
        """The verdicts are always the latest, even while the figures are older."""
        packed = packed_listing(*source.read(Store.revision), *snapshots.get(0).revision)
        return Response(packed, mimetype=_BINARY)

    @app.get("/api/part")
    def any_part() -> Response:
        name = request.args.get("name", "")
        waits = name.partition("/")[0] in _PARTS_WITH_FIGURES and "now" not in request.args
        prepared = snapshots.get(_WAIT_SECONDS if waits else 0)
        packed = prepared.city if name == "city" else part(_required(prepared.snapshot), name)
        return Response(packed, mimetype=_BINARY)

    @app.get("/download/<name>")
    def download(name: str) -> Response:
        if name not in files.DOWNLOADS:
            abort(404, f"There is no such file; choose one of {', '.join(files.DOWNLOADS)}")
        snapshot = _required(snapshots.get(None).snapshot)
        folder = tempfile.TemporaryDirectory()  # it is also removed if the writing fails
        path = Path(folder.name, name)
        files.write_file(snapshot, path, is_alone=True)
        reply = send_file(path, as_attachment=True)
        reply.direct_passthrough = False  # or else nothing is called on closing
        reply.call_on_close(folder.cleanup)
        return reply

    @app.post("/api/<name>")
    def act(name: str) -> dict[str, Any]:
        if name not in ACTIONS:
            abort(404, "There is no such action")
        # This also refuses a form, which another site could have a browser send.
        if not isinstance(body := request.get_json(), dict):
            raise ConfigError("The request is no JSON object; send one")
        answer = ACTIONS[name](review, body)
        snapshots.get(0)  # starts to work out the new figures
        return answer

    return app


def _required(snapshot: Snapshot | None) -> Snapshot:
    if snapshot is None:
        raise ConfigError("The record has no whole day of counts yet; look again tomorrow")
    return snapshot
