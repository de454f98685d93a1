"""Scores the hours that are ready. Each is committed whole, with the state that it leaves."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import safetensors.numpy
import safetensors.torch
import torch

from pedtwin._core.console import note
from pedtwin._core.storage import stamp
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.detector import State
from pedtwin.errors import CheckpointError
from pedtwin.findings.record import Record
from pedtwin.findings.suspects import believed_counts, suspects_in
from pedtwin.monitor import incidents
from pedtwin.monitor.inbox import Inbox
from pedtwin.monitor.model import Model
from pedtwin.record.series import HOUR
from pedtwin.record.store import Store


class Scorer:
    """One detector on one state file.

    Args:
        start: The first hour to score, if the file is new. By default the counts decide.
        notify: Put messages about incidents in the outbox.
        retrained: Take over a state that another run has written.
    """

    def __init__(
        self, model: Model, store: Store, start: int | None, notify: bool, retrained: bool = False
    ) -> None:
        self.model, self.store, self.notify = model, store, notify
        self.inbox = Inbox(store, model.site, model.data, model.origin)
        self.start = start
        if not retrained:
            require_run(store, model)
        if store.fact("run") != model.identity:
            with store.transaction():
                self._take_over()
        self.rule = model.rule().restore(store.fact("rule", {}))
        stored = store.execute("SELECT state FROM detector").fetchone()
        self.state = _contiguous(safetensors.torch.load(stored[0])) if stored else {}
        # An earlier run may have had other counters, so these need not be 0, 1, 2 and so on.
        ids = dict(store.execute("SELECT sensor, id FROM counters"))
        self._ids = [ids.get(sensor, -1) for sensor in model.site.sensors]

    @torch.no_grad()
    def _take_over(self) -> None:
        """Make the state this run's. Its detector catches up, and stores none of those scores."""
        model, store, site = self.model, self.store, self.model.site
        known = {row[0] for row in store.execute("SELECT sensor FROM counters")}
        is_other_zone = store.fact("timezone", site.timezone) != site.timezone
        if known and (known.isdisjoint(site.sensors) or is_other_zone):
            raise CheckpointError(
                "The run has another time zone than this state, or none of its counters; give a "
                "run of the same city, or choose another state="
            )
        names = dict(zip(site.sensors, site.labels, strict=True))
        new = [sensor for sensor in names if sensor not in known]
        rows = [(number, sensor, names[sensor]) for number, sensor in enumerate(new, len(known))]
        store.execute_many("INSERT INTO counters VALUES (?, ?, ?)", rows)
        store.set_facts(run=model.identity, city=site.title)
        if dropped := known - set(site.devices):
            store.set_facts(unknown=sorted({*store.fact("unknown", []), *dropped}))
        if (next_hour := store.fact("next_hour")) is None:
            return
        first = min(next_hour, model.history.test[1])
        state, self.rule = model.state_at(first)
        for hour, counts in self._hours(first, next_hour):
            stream = model.stream(hour, counts)
            scores, state = model.detector.score(stream, state)
            self.rule.judge(float(Record(stream, scores).judged[0]))
        self._save(state, next_hour)
        note(f"Moved the state to the new run, from {stamp(next_hour)} on")

    def _hours(self, first: int, end: int) -> Iterator[tuple[int, np.ndarray]]:
        for start in range(first, end, WEEK_HOURS * HOUR):
            stop = min(start + WEEK_HOURS * HOUR, end)
            block = self.inbox.block(start, stop)
            self.model.prepare(start, stop)
            for hour in range(start, stop, HOUR):
                yield hour, self.inbox.counts(block, hour)

    def catch_up(self, wait_seconds: int) -> Iterator[dict[str, Any]]:
        """Yield the result of each hour that is ready, once it is safely stored."""
        next_hour = self.store.fact("next_hour")
        span = self.inbox.span((self.start or 0) if next_hour is None else next_hour)
        if span is None:
            return
        first_row, feed_end = span
        if next_hour is None:
            next_hour = self._begin(first_row, feed_end)
        ready = self.inbox.ready_until(next_hour, feed_end, wait_seconds)
        for hour, counts in self._hours(next_hour, ready):
            yield self._score(hour, counts)

    def _begin(self, first_row: int, feed_end: int) -> int:
        test_start, hour = self.model.history.test[0], self.inbox.hour_of(first_row)
        if self.start is None and hour < test_start < feed_end:
            hour = test_start
            note(f"Starting at {stamp(hour)}: the run was fitted on earlier hours; see start=")
        state, self.rule = self.model.state_at(hour)
        with self.store.transaction():
            self.store.set_facts(first_hour=hour)
            self._save(state, hour)
        return hour

    @torch.no_grad()
    def _score(self, hour: int, counts: np.ndarray) -> dict[str, Any]:
        # Always one hour at a time, so that where a run was cut off changes no rounding.
        site, stream = self.model.site, self.model.stream(hour, counts)
        scores, state = self.model.detector.score(stream, self.state)
        record, threshold = Record(stream, scores), self.rule.threshold
        score = float(record.judged[0])
        alarm = self.rule.judge(score)
        suspects = [vars(suspect) for suspect in suspects_in(record, site, alarm)]
        result = {
            "time": stamp(hour),
            "score": score if math.isfinite(score) else None,
            "threshold": threshold if math.isfinite(threshold) else None,
            "alarm": alarm,
            "suspects": suspects,
        }

        unknown, named = (
            np.full(site.n_sensors, np.nan),
            {suspect["sensor"] for suspect in suspects},
        )
        believed = believed_counts(record)
        readings = zip(
            [hour] * site.n_sensors,
            self._ids,
            counts.tolist(),
            (scores.forecast.mean[0, 0] if scores.forecast else unknown).tolist(),
            (unknown if believed is None else believed).tolist(),
            (sensor in named for sensor in site.sensors),
            strict=True,
        )
        row = hour, result["score"], result["threshold"], alarm, json.dumps(suspects)
        with self.store.transaction():
            self.store.execute("INSERT INTO hours VALUES (?, ?, ?, ?, ?)", row)
            self.store.execute_many("INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?)", readings)
            if result["score"] is not None:
                incidents.track(self.store, hour, score, alarm, suspects, self.notify)
            self._save(state, hour + HOUR)
        return result

    def _save(self, state: State, next_hour: int) -> None:
        self.state = _contiguous(state)
        # The same bytes as safetensors.torch writes, without its slow search for shared memory.
        blob = safetensors.numpy.save({key: value.numpy() for key, value in self.state.items()})
        self.store.execute("INSERT OR REPLACE INTO detector VALUES (1, ?)", [blob])
        self.store.set_facts(next_hour=next_hour, rule=self.rule.snapshot())


def require_run(store: Store, model: Model) -> None:
    """Refuse a state that another detector or rule has written."""
    if store.fact("run") not in (None, model.identity):
        raise CheckpointError(
            "This state was written with another model or threshold; give the run that it started "
            "with, add retrained=true to move it to this one, or choose another state="
        )


def _contiguous(state: State) -> State:
    """Lay a state out as a stored one is, so that a restart computes exactly the same."""
    return {key: value.clone(memory_format=torch.contiguous_format) for key, value in state.items()}
