"""Scores the hours that are ready. Each is committed whole, with the state that it leaves."""

import json
import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
import safetensors.numpy
import safetensors.torch
import torch

from pedtwin._core.console import note
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.detector import State
from pedtwin.errors import CheckpointError
from pedtwin.findings.record import Record
from pedtwin.findings.suspects import believed_counts, stamp, suspects_in
from pedtwin.monitor import incidents
from pedtwin.monitor.inbox import HOUR, Inbox
from pedtwin.monitor.model import Model
from pedtwin.monitor.store import Store


class Scorer:
    """One detector on one state file.

    Args:
        start: The first hour to score, if the file is new. By default the counts decide.
        notify: Put messages about incidents in the outbox.
    """

    def __init__(self, model: Model, store: Store, start: int | None, notify: bool) -> None:
        self.model, self.store, self.notify = model, store, notify
        self.inbox = Inbox(store, model.site, model.data, model.origin)
        self.start = start
        require_run(store, model)
        self.rule = model.rule().restore(store.fact("rule", {}))
        stored = store.execute("SELECT state FROM detector").fetchone()
        self.state = _own(safetensors.torch.load(stored[0])) if stored else {}
        if store.fact("run") is None:
            counters = zip(count(), model.site.sensors, model.site.labels)
            with store.transaction():
                store.set_facts(run=model.identity, city=model.site.title)
                store.execute_many("INSERT INTO counters VALUES (?, ?, ?)", counters)

    def catch_up(self, wait_seconds: int) -> Iterator[dict[str, Any]]:
        """Yield the verdict on each hour that is ready, once it is safely stored."""
        upcoming = self.store.fact("next_hour")
        reach = self.inbox.reach((self.start or 0) if upcoming is None else upcoming)
        if reach is None:
            return
        if upcoming is None:
            upcoming = self._begin(*reach)
        if reach[1] != self.store.fact("feed_end"):
            with self.store.transaction():
                self.store.set_facts(feed_end=reach[1])
        ready = self.inbox.ready_until(upcoming, reach[1], wait_seconds)
        for start in range(upcoming, ready, WEEK_HOURS * HOUR):
            stop = min(start + WEEK_HOURS * HOUR, ready)
            block = self.inbox.block(start, stop)
            self.model.prepare(start, stop)
            for hour in range(start, stop, HOUR):
                yield self._score(hour, self.inbox.counts(block, hour))

    def _begin(self, first_row: int, feed_end: int) -> int:
        test_start, hour = self.model.history.test[0], int(self.inbox.hour_of(first_row))
        if self.start is None and hour < test_start < feed_end:
            hour = test_start
            note(f"Starting at {stamp(hour)}: the run was fitted on earlier hours; see start=")
        state, self.rule = self.model.state_at(hour)
        with self.store.transaction():
            self.store.set_facts(first_hour=hour)
            self._keep(state, hour)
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
        verdict = {
            "time": stamp(hour),
            "score": score if math.isfinite(score) else None,
            "threshold": threshold if math.isfinite(threshold) else None,
            "alarm": alarm,
            "suspects": suspects,
        }

        unknown, named = np.full(site.n_sensors, np.nan), {each["sensor"] for each in suspects}
        believed = believed_counts(record)
        readings = zip(
            [hour] * site.n_sensors,
            range(site.n_sensors),
            counts.tolist(),
            (scores.forecast.mean[0, 0] if scores.forecast else unknown).tolist(),
            (unknown if believed is None else believed).tolist(),
            (sensor in named for sensor in site.sensors),
            strict=True,
        )
        row = hour, verdict["score"], verdict["threshold"], alarm, json.dumps(suspects)
        with self.store.transaction():
            self.store.execute("INSERT INTO hours VALUES (?, ?, ?, ?, ?)", row)
            self.store.execute_many("INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?)", readings)
            if verdict["score"] is not None:
                incidents.track(self.store, hour, score, alarm, suspects, self.notify)
            self._keep(state, hour + HOUR)
        return verdict

    def _keep(self, state: State, next_hour: int) -> None:
        self.state = _own(state)
        # The same bytes as safetensors.torch writes, without its slow search for shared memory.
        blob = safetensors.numpy.save({key: value.numpy() for key, value in self.state.items()})
        self.store.execute("INSERT OR REPLACE INTO detector VALUES (1, ?)", [blob])
        self.store.set_facts(next_hour=next_hour, rule=self.rule.snapshot())


def require_run(store: Store, model: Model) -> None:
    """Refuse a state that another detector or rule has written."""
    if store.fact("run") not in (None, model.identity):
        raise CheckpointError(
            "This state was written with another model or threshold; give the run that it started "
            "with, or choose another state="
        )


def _own(state: State) -> State:
    """Lay a state out as a stored one is, so that a restart computes exactly the same."""
    return {k: v.clone(memory_format=torch.contiguous_format) for k, v in state.items()}
