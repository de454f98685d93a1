"""What the monitor takes from a run folder. Nothing in that folder is executed."""

from pathlib import Path

import numpy as np
import pandas as pd
import torch

from pedtwin._core import clock
from pedtwin._core.checkpoint_format import HEAD, KEY
from pedtwin._core.console import note
from pedtwin._core.storage import digest
from pedtwin.checkpoint import load_detector, read_checkpoint
from pedtwin.conformal.rules import Rule, build_rule
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import Deployment, State
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.history import History
from pedtwin.findings.record import Record
from pedtwin.monitor.context import Context, has_weather
from pedtwin.record.series import HOUR

_WEEK = WEEK_HOURS * HOUR


class Model:
    """A run's detector, rule and history.

    Args:
        changes: To the run's `data` options. The files that the run names are used if they exist.

    Attributes:
        identity: Differs whenever the scores or thresholds could.
        guard_width: That of the detector's certificate, if it has one.
    """

    def __init__(self, run: Path, changes: dict[str, object]) -> None:
        folder = RunFolder(run)
        settings = folder.read_settings()
        self.detector, self.history = load_detector(folder.model), History.load(folder.history)
        self.detector.site.require_counts("The monitor", "give a run that was trained on counts")
        self.site, self._threshold = self.detector.site, settings.threshold
        gone = {name: None for name, path in settings.data.files.items() if not path.is_file()}
        # A run that was allowed to download gets its weather online, once its file is gone.
        online = {"open_meteo": True} if settings.data.download and "weather" in gone else {}
        self.data = settings.data.model_copy(update=gone | online | changes)
        # The identity is of what is stored, so that the new options of a later version keep it.
        stored = read_checkpoint(folder.model)
        weights = [dict(stored[part]) for part in ("hyper_parameters", "state_dict")]
        if HEAD in stored[KEY]:
            weights.append(stored[KEY][HEAD])
        rule = {key: value for key, value in self._threshold.items() if key != "catch_up"}
        self.identity = digest([weights, rule, list(self.site.sensors)])
        self.guard_width = getattr(self.detector, "hparams", {}).get("guard_width") or 1.0
        self.origin = self.history.test[0]
        used_weather = has_weather(self.history.stream.covariates[0].numpy()).any()
        self.context = Context(self.site, self.data, bool(used_weather))
        self._prepared: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def rule(self) -> Rule:
        return build_rule(self._threshold)

    def counts(self) -> pd.DataFrame:
        """Return the run's own counts, by time in seconds since 1970 and counter."""
        stream = self.history.stream
        counts = np.where(stream.mask[0], stream.counts[0], np.nan)
        return pd.DataFrame(counts, stream.time[0].numpy(), list(self.site.sensors))

    def prepare(self, start: int, stop: int) -> None:
        """Gather the covariates of the hours from `start` to `stop`, for `stream`."""
        hours = np.arange(start, stop, HOUR)
        new = np.setdiff1d(hours, self.history.stream.time[0].numpy())
        if len(new):
            self.context.complete(new)
        self._gather(hours)

    def stream(self, hour: int, counts: np.ndarray) -> Stream:
        """Return the single hour that starts at `hour`, with `counts` [N]; NaN is masked."""
        if hour not in self._prepared:
            self._gather(np.arange(hour, hour + _WEEK, HOUR))
        covariates, week_hour = map(np.array, self._prepared[hour])
        # The run knew the weather of its own hours, even if that file is no longer at hand.
        if (seen := self.history.stream.time[0] == hour).any():
            covariates = self.history.stream.covariates[0, seen][0].numpy()
        columns = counts, ~np.isnan(counts), covariates, np.array(hour), week_hour
        return Stream(*(torch.from_numpy(column)[None, None] for column in columns))

    def _gather(self, hours: np.ndarray) -> None:
        week_hour = clock.week_hour(pd.to_datetime(hours, unit="s", utc=True), self.site.timezone)
        values = zip(self.context.covariates(hours), week_hour, strict=True)
        self._prepared = dict(zip(hours.tolist(), values, strict=True))

    def state_at(self, hour: int) -> tuple[State, Rule]:
        """Return the detector's state and the rule as batch evaluation has them at `hour`."""
        history, time = self.history, self.history.stream.time[0].numpy()
        # The history is fed in unbroken stretches, one of which begins at `hour`.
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
        if state is None:
            state = self._state_after_gap(deployment, hour)
        return state, rule

    def _state_after_gap(self, deployment: Deployment, hour: int) -> State:
        """Carry the state from the end of the history to `hour`, unless the gap is too long."""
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
