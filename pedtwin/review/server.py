"""The review page and its JSON routes. Times travel as seconds since 1970."""

import json
from typing import Any, TypeVar

import pandas as pd
from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from pedtwin._core.options import Settings, parse
from pedtwin.auditing.table import fault_of, is_break
from pedtwin.auditing.verdicts import COLUMNS
from pedtwin.errors import ConfigError, PedtwinError
from pedtwin.faults import KINDS, Copy
from pedtwin.faults.scaling import Scaling
from pedtwin.review.access import HEADERS, Access
from pedtwin.review.entries import StaleVerdictError
from pedtwin.review.originals import sides_of
from pedtwin.review.rulings import Review

_MOST_BYTES = 64_000


class _Signed(Settings):
    author: str | None = None


class _Ruling(_Signed):
    as_of: int | None = None


class _Details(_Ruling):
    end: str | None = None
    size: float | None = None
    note: str = ""


class _Verdict(_Details):
    finding: int
    verdict: str
    start: str | None = None


class _Fault(_Details):
    sensor: str
    start: str


class _Incident(_Ruling):
    incident: int
    verdict: str
    note: str = ""


class _Original(_Ruling):
    incident: int
    start: str


class _Undo(_Signed):
    verdict: int | list[int]


Body = TypeVar("Body", bound=Settings)


def build_app(review: Review, access: Access) -> Flask:
    """Return the WSGI application."""
    app, source = Flask(__name__), review._source
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BYTES
    app.before_request(access.check)

    @app.after_request
    def protect(reply: Response) -> Response:
        reply.headers.update(HEADERS)
        return reply

    @app.errorhandler(PedtwinError)
    def explain(error: PedtwinError) -> tuple[dict[str, str], int]:
        if isinstance(error, StaleVerdictError):
            return {"error": str(error)}, 409
        return {"error": str(error)}, 400 if isinstance(error, ConfigError) else 503

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> tuple[dict[str, str | None], int]:
        return {"error": error.description}, error.code or 500

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("review.html")

    def sides(incident: dict[str, Any], table: pd.DataFrame) -> list[list[float]]:
        """Return the two stretches between which a person can choose, if it is a copy."""
        is_copy = incident["kind"] == Copy.kind
        stretches = review._stretches(incident["incident"], table) if is_copy else []
        return [[edge.timestamp() for edge in side] for side in sides_of(stretches)]

    @app.get("/api/findings")
    def findings() -> dict[str, Any]:
        overview, (ruled, log) = source.overview(), review._read()
        table = ruled.table
        return {
            "city": overview.city,
            "timezone": overview.timezone,
            "live": source.is_live,
            "names": overview.names,
            "kinds": {
                name: {"meaning": kind.meaning, "even": issubclass(kind, Scaling)}
                for name, kind in KINDS.items()
            },
            "findings": _records(
                table[[*COLUMNS, "verdict", "note", "ruling", "applies", "incident"]].assign(
                    is_break=[is_break(fault_of(row)) for row in table.to_dict("records")]
                )
            ),
            "incidents": [
                incident | {"sides": sides(incident, table)}
                for incident in _records(review.incidents)
            ],
            "verdicts": _records(log.drop(columns="digest")),
            "notes": ruled.notes,
        }

    @app.get("/api/hours/<int(signed=True):finding>")
    def hours(finding: int) -> dict[Any, Any]:
        table = _in_seconds(
            review.hours(finding).astype(float).round(1).rename_axis("time").reset_index()
        )
        return table.astype(object).where(table.notna(), None).to_dict("list")

    @app.get("/api/week")
    def last_week() -> list[dict[str, Any]]:
        weeks = review.weeks
        last = weeks[weeks["week"] == weeks["week"].max()]
        last = last.assign(hidden=(last["within"] * last["count"]).round())
        return _records(last.sort_values(["flagged", "hidden"], ascending=False))

    @app.post("/api/verdicts")
    def rule() -> dict[str, int]:
        return {"id": review.rule(**_body(_Verdict).model_dump())}

    @app.post("/api/incidents")
    def rule_incident() -> dict[str, list[int]]:
        return {"ids": review.rule_incident(**_body(_Incident).model_dump())}

    @app.post("/api/effects")
    def effect() -> dict[str, Any]:
        body = _body(_Fault) if "sensor" in _object() else _body(_Verdict)
        found = review.effect(**body.model_dump(exclude={"author", "note", "as_of"}))
        covered = int(found.hours["covered"].sum())
        return {
            "hours": covered,
            "estimates": len(found.hours) - covered,
            "totals": _records(found.totals),
            "notes": found.notes,
        }

    @app.post("/api/faults")
    def add_fault() -> dict[str, int]:
        return {"id": review.add_fault(**_body(_Fault).model_dump())}

    @app.post("/api/originals")
    def keep_original() -> dict[str, list[int]]:
        return {"ids": review.keep_original(**_body(_Original).model_dump())}

    @app.post("/api/undo")
    def undo() -> dict[str, int]:
        return {"id": review.undo(**_body(_Undo).model_dump())}

    return app


def _body(kind: type[Body]) -> Body:
    return parse(kind, _object())


def _object() -> dict[str, Any]:
    # This also refuses a form, which another site could have a browser send.
    if not isinstance(body := request.get_json(), dict):
        raise ConfigError("The request is no JSON object; send one")
    return body


def _in_seconds(table: pd.DataFrame) -> pd.DataFrame:
    epoch, times = pd.Timestamp(0, tz="UTC"), table.select_dtypes("datetimetz")
    return table.assign(**{str(k): (v - epoch).dt.total_seconds() for k, v in times.items()})


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(_in_seconds(table.reset_index()).to_json(orient="records"))
