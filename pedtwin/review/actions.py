"""What a person can do on the pages. Each action takes a JSON object, and returns one."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pedtwin._core.options import Settings, parse
from pedtwin.record.site_log import counter_called
from pedtwin.review import questions
from pedtwin.review.questions import UnlikelyEntryError
from pedtwin.review.rulings import Review

Json = dict[str, Any]


class _Signed(Settings):
    author: str | None = None


class _Ruling(_Signed):
    as_of: int | None = None


class _Hours(_Signed):
    """`is_sure` says that the person has seen the questions about them."""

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
        own_end = None if given.lasts or pd.isna(finding["end"]) else finding["end"]
        _ask(
            questions.about_a_fault(
                review._source,
                finding["sensor"],
                review._moment(given.start, "start") or finding["start"],
                review._moment(given.end, "end") or own_end,
                given.size,
                found_size=finding["size"],
                is_open_end_new=given.lasts,
            )
        )
    return {"id": review.rule(**given.model_dump(exclude={"is_sure"}))}


def _add_fault(review: Review, body: Json) -> Json:
    given = parse(_Fault, body)
    sensor = counter_called(given.sensor, review._source.overview().names)
    start, end = review._moment(given.start, "start"), review._moment(given.end, "end")
    if start and not given.is_sure:
        _ask(questions.about_a_fault(review._source, sensor, start, end, given.size or 0))
    return {"id": review.add_fault(**given.model_dump(exclude={"is_sure"}))}


def _add_entry(review: Review, body: Json) -> Json:
    given = parse(_Entry, body)
    start, end = review._moment(given.start, "start"), review._moment(given.end, "end")
    if start and not given.is_sure:
        _ask(questions.about_dates(review._source, start, end))
    return {"id": review.add_entry(**given.model_dump(exclude={"is_sure"}))}


def _effect(review: Review, body: Json) -> Json:
    given = parse(_Fault, body) if "sensor" in body else parse(_Verdict, body)
    found = review.effect(**given.model_dump(exclude={"author", "note", "as_of", "is_sure"}))
    covered = int(found.hours["covered"].sum())
    moved = found.totals[found.totals["before"] != found.totals["after"]]
    return {
        "hours": covered,
        "later_hours": len(found.hours) - covered,
        "totals": moved.reset_index().round().astype(int).to_numpy().tolist(),
        "notes": found.notes,
    }


def _passed_on(method: Callable[..., Any], kind: type[Settings]) -> Callable[[Review, Json], Json]:
    """Return the action that calls a method of `Review` with the fields of that `kind`."""
    return lambda review, body: {"id": method(review, **parse(kind, body).model_dump())}


def _update(review: Review, body: Json) -> Json:
    review._source.update()
    return {}


def _freeze(review: Review, body: Json) -> Json:
    review.freeze(**parse(_Year, body).model_dump())
    return _update(review, body)  # so that the folder's files are those that were frozen


def _ask(found: list[str]) -> None:
    if found:
        raise UnlikelyEntryError(found)


ACTIONS: dict[str, Callable[[Review, Json], Json]] = {
    "verdicts": _rule,
    "faults": _add_fault,
    "entries": _add_entry,
    "effects": _effect,
    "incidents": _passed_on(Review.rule_incident, _Incident),
    "originals": _passed_on(Review.keep_original, _Original),
    "undo": _passed_on(Review.undo, _Undo),
    "removals": _passed_on(Review.remove_entry, _Removal),
    "freeze": _freeze,
    "reopen": _passed_on(Review.reopen, _Year),
    "update": _update,
}
