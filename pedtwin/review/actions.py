"""What a person can do on the pages. Each action takes a JSON object, and returns one."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pedtwin._core.options import Settings, parse
from pedtwin.record.site_log import counter_called
from pedtwin.record.store import user_name
from pedtwin.review import questions
from pedtwin.review.rulings import Review

Json = dict[str, Any]


class _Signed(Settings):
    author: str | None = None


class _Ruling(_Signed):
    """`as_of` is the id of the last verdict that the page had shown."""

    as_of: int | None = None


class _Hours(_Signed):
    """An entry about some hours. `is_sure` says that the person has seen the questions on it."""

    end: str | None = None
    note: str = ""
    is_sure: bool = False


class _Verdict(_Ruling, _Hours):
    finding: int
    verdict: str
    start: str | None = None
    size: float | None = None
    lasts: bool = False


class _Fault(_Ruling, _Hours):
    sensor: str
    start: str
    size: float | None = None


class _Entry(_Hours):
    kind: str
    start: str
    sensor: str | None = None
    count: int | None = None
    replaces: int | None = None


class _Incident(_Ruling):
    incident: int
    verdict: str
    findings: list[int] | None = None
    note: str = ""


class _Original(_Ruling):
    incident: int
    start: str


class _Undo(_Signed):
    verdict: int | list[int]


class _Removal(_Signed):
    entry: int


class _Year(_Signed):
    year: int
    note: str = ""


def _rule(review: Review, body: Json) -> Json:
    given = parse(_Verdict, body)
    is_corrected = given.start or given.end or given.lasts or given.size is not None
    if is_corrected and not given.is_sure:
        finding = review._finding(given.finding)
        start = review._moment(given.start, "start") or finding["start"]
        end = review._moment(given.end, "end")
        if end is None and not given.lasts and pd.notna(finding["end"]):
            end = finding["end"]
        questions.check_fault(
            review._source,
            finding["sensor"],
            start,
            end,
            given.size,
            found_size=finding["size"],
            is_open_end_new=given.lasts,
        )
    return {"id": review.rule(**given.model_dump(exclude={"is_sure"}))}


def _add_fault(review: Review, body: Json) -> Json:
    given = parse(_Fault, body)
    sensor = counter_called(given.sensor, review._source.names())
    start, end = review._moment(given.start, "start"), review._moment(given.end, "end")
    if start and not given.is_sure:
        questions.check_fault(review._source, sensor, start, end, given.size or 0)
    return {"id": review.add_fault(**given.model_dump(exclude={"is_sure"}))}


def _add_entry(review: Review, body: Json) -> Json:
    given = parse(_Entry, body)
    start, end = review._moment(given.start, "start"), review._moment(given.end, "end")
    if start and not given.is_sure:
        questions.check_dates(review._source, start, end)
    return {"id": review.add_entry(**given.model_dump(exclude={"is_sure"}))}


def _effect(review: Review, body: Json) -> Json:
    given = parse(_Fault, body) if "sensor" in body else parse(_Verdict, body)
    effect = review.effect(**given.model_dump(exclude={"author", "note", "as_of", "is_sure"}))
    covered = int(effect.hours["covered"].sum())
    moved = effect.totals[effect.totals["before"] != effect.totals["after"]]
    return {
        "hours": covered,
        "later_hours": len(effect.hours) - covered,
        "totals": moved.reset_index().round().astype(int).to_numpy().tolist(),
        "notes": effect.notes,
    }


def _calling(method: Callable[..., Any], fields: type[Settings]) -> Callable[[Review, Json], Json]:
    """Return the action that calls a method of `Review` with those `fields` of the request."""
    return lambda review, body: {"id": method(review, **parse(fields, body).model_dump())}


def _update(review: Review, body: Json) -> Json:
    review._source.update()
    return {}


def _freeze(review: Review, body: Json) -> Json:
    """Unlike `Review.freeze`, this also writes the folder's files as they were frozen."""
    given = parse(_Year, body)
    review._source.update(given.year, user_name(given.author), given.note)
    return {}


ACTIONS: dict[str, Callable[[Review, Json], Json]] = {
    "verdicts": _rule,
    "faults": _add_fault,
    "entries": _add_entry,
    "effects": _effect,
    "incidents": _calling(Review.rule_incident, _Incident),
    "originals": _calling(Review.keep_original, _Original),
    "undo": _calling(Review.undo, _Undo),
    "removals": _calling(Review.remove_entry, _Removal),
    "freeze": _freeze,
    "reopen": _calling(Review.reopen, _Year),
    "update": _update,
}
