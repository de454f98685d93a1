"""What the monitor takes from a run folder. Nothing in that folder is executed."""

from pathlib import Path

import numpy as np
import pandas as pd
import torch

from pedtwin._core.console import collect_notes, note
from pedtwin._core.storage import digest
from pedtwin.checkpoint import load_detector, read_checkpoint
from pedtwin.conformal.rules import Rule, build_rule
from pedtwin.data import clock
from pedtwin.data.covariates import build_covariates
from pedtwin.data.reading.context import read_events, read_sensors, read_weather
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import Deployment, State
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.history import History
from pedtwin.errors import DataError
from pedtwin.findings.record import Record
from pedtwin.monitor.inbox import HOUR

_WEEK = WEEK_HOURS * HOUR


class Model:
    """A run's detector, rule and history.

    Args:
        changes: To the run's `data` options. The files that the run names are used if they exist.

    Attributes:
        identity: Differs whenever the scores or thresholds could.
    """

    def __init__(self, run: Path, changes: dict[str, object]) -> None:
        folder = RunFolder(run)
        settings = folder.read_settings()
        self.detector, self.history = load_detector(folder.model), History.load(folder.history)
        self.site, self._threshold = self.detector.site, settings.threshold
        gone = {k: None for k, path in settings.data.files.items() if not path.is_file()}
        self.data = settings.data.model_copy(update=gone | changes)
        # As stored, so that an option which a later version adds does not disown a state.
        stored = read_checkpoint(folder.model)
        weights = [dict(stored[part]) for part in ("hyper_parameters", "state_dict")]
        self.identity = digest([weights, self._threshold, list(self.site.sensors)])
        self.origin = self.history.test[0]
        self._context: tuple[pd.DataFrame | None, pd.DataFrame | None] = None, None
        self._versions: list[object] = []
        self._week: tuple[int, np.ndarray, np.ndarray] | None = None

    def rule(self) -> Rule:
        return build_rule(self._threshold)

    def locations(self) -> pd.DataFrame:
        """Return the names by which a feed may call the counters."""
        if self.data.sensors:
            return read_sensors(self.data.sensors, self.data)
        site = self.site
        names = [
            label if sensor == device else label.rpartition(" (")[0]
            for sensor, device, label in zip(site.sensors, site.devices, site.labels, strict=True)
        ]
        return pd.DataFrame({"sensor": site.devices, "name": names, "code": ""})

    def refresh_context(self, following: bool) -> None:
        """Read the weather and the events again, if their files have changed."""
        weather, events = self.data.weather, self.data.events
        versions = [p and p.exists() and p.stat().st_mtime for p in (weather, events)]
        if versions == self._versions:
            return
        self._versions, self._week = list(versions), None
        try:
            self._context = (
                read_weather(weather) if weather else None,
                read_events(events, self.site.timezone) if events else None,
            )
        except DataError as error:
            if not following:
                raise
            note(f"Skipped until it changes: {error}")

    def stream(self, hour: int, counts: np.ndarray) -> Stream:
        """Return the single hour that starts at `hour`, with `counts` [N]; NaN is masked."""
        row = (hour - self.origin) % _WEEK // HOUR
        start = hour - HOUR * row
        if self._week is None or self._week[0] != start:
            times = pd.to_datetime(np.arange(start, start + _WEEK, HOUR), unit="s", utc=True)
            zone = self.site.timezone
            with collect_notes():
                covariates = build_covariates(times, zone, self.data.holidays, *self._context)
            self._week = start, covariates, clock.week_hour(times, zone)
        covariates, week_hour = (np.array(values[row]) for values in self._week[1:])
        # The run knew the weather of its own hours, even if that file is no longer at hand.
        if (seen := self.history.stream.time[0] == hour).any():
            covariates = self.history.stream.covariates[0, seen][0].numpy()
        columns = counts, ~np.isnan(counts), covariates, np.array(hour), week_hour
        return Stream(*(torch.from_numpy(column)[None, None] for column in columns))

    def state_at(self, hour: int) -> tuple[State, Rule]:
        """Return the detector's state and the rule as batch evaluation has them at `hour`."""
        history, time = self.history, self.history.stream.time[0].numpy()
        cuts = np.flatnonzero((np.diff(time, prepend=0) != HOUR) | (time == hour)).tolist()
        deployment, scores, state = Deployment(self.detector), [], None
        for start, stop in zip(cuts, [*cuts[1:], len(time)], strict=True):
            if time[start] == hour:
                state = deployment.state_after([], hour)
            for week in history.stream.hours(start, stop).chunks(WEEK_HOURS):
                if week.time[0, 0] < max(hour, history.calibration[1]):
                    scores.append(Record(week, deployment.feed(week)).judged)

        judged = np.concatenate(scores)
        time = time[: len(judged)]
        calibration = (time >= history.calibration[0]) & (time < history.calibration[1])
        rule = self.rule().calibrate(judged[calibration])
        rule.run(judged[(time >= history.test[0]) & (time < hour)])
        return self._bridge(deployment, hour) if state is None else state, rule

    def _bridge(self, deployment: Deployment, hour: int) -> State:
        """Carry the state from the end of the history to `hour`, if it is still worth having."""
        end, warmup = self.history.test[1], self.detector.warmup_hours
        if end <= hour <= end + HOUR * warmup:
            nothing = np.full(self.site.n_sensors, np.nan, np.float32)
            gap = (self.stream(time, nothing) for time in range(end, hour, HOUR))
            return deployment.state_after(gap, hour)
        if warmup:
            note(
                "The counts do not follow on from the run's, so the detector starts afresh: "
                f"expect weaker scores for {warmup:,} hours, or give counts from that much earlier"
            )
        return self.detector.initial_state(1)
