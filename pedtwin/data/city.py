"""A prepared city: its streets and counters, and their history."""

from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.storage import digest, to_plain
from pedtwin.data.settings import DataSettings
from pedtwin.data.splits import Span, Splits
from pedtwin.errors import ConfigError, DataError
from pedtwin.graph.network import StreetGraph, segments_of
from pedtwin.graph.sensor_network import NOWHERE, SensorNetwork

if TYPE_CHECKING:
    from pedtwin.data.stream import Stream

BOTH_WAYS = -1
_DAY_SECONDS = 86_400
_FINEST_SEASONAL_STEP = 60  # seconds; weeks of finer rows would not fit in a state


@dataclass(frozen=True, eq=False)
class Site:
    """What a detector may know of a city before it sees a count. Checkpoints store it.

    Attributes:
        sensors: [N] counter ids, in the order of every counter axis.
        labels: [N] their names for display; may be empty strings.
        graph: Has no segments if the city came with no streets.
        positions: [N, 2] metres in the graph's coordinates; NaN where they are not known.
        streets: [N] the street of the graph beneath each counter; 0 if there are none.
        headings: [N] which of the street's two segments it sees, or `BOTH_WAYS`. The directions
            of one device are the counters `ID/1` and `ID/2`. None if all see both ways.
        values: `counts`, or `real` for readings of any size and sign.
        step: The seconds from one row to the next. An *hour* of a stream or an option is a row.
        network: The sensors' places on a graph that was given in place of streets.
    """

    name: str
    simulated: bool
    timezone: str
    graph: StreetGraph
    sensors: tuple[str, ...]
    labels: tuple[str, ...]
    positions: np.ndarray
    streets: np.ndarray
    headings: np.ndarray | None = None
    values: str = "counts"
    step: int = 3600
    network: SensorNetwork | None = None

    @property
    def has_counts(self) -> bool:
        return self.values == "counts"

    def require_counts(self, user: str, otherwise: str) -> None:
        """Raise an error that names `user` and a remedy, if the readings are real values."""
        if not self.has_counts:
            raise ConfigError(
                f"{user} works on hourly counts, and these are real values; {otherwise}"
            )

    @property
    def rows_per_day(self) -> int:
        """For detectors that look back to the same time on earlier days."""
        if _DAY_SECONDS % self.step or self.step < _FINEST_SEASONAL_STEP:
            raise ConfigError(
                "This detector looks back whole days, which needs a step of a minute or more that "
                f"divides a day, and not {clock.duration(self.step)}; choose one such as pca, or "
                "give a forecaster model.seasonal_weeks=0"
            )
        return _DAY_SECONDS // self.step

    @property
    def n_sensors(self) -> int:
        return len(self.sensors)

    @property
    def has_streets(self) -> bool:
        return self.graph.n_segments > 0

    def require_streets(self, user: str, otherwise: str) -> None:
        """Raise an error that names `user` and a remedy, if the city has no streets."""
        if not self.has_streets:
            raise ConfigError(
                f"{user} needs streets and the counters' positions; give data.streets and "
                f"data.sensors, or {otherwise}"
            )

    @property
    def metered(self) -> np.ndarray:
        """[N, 2] the segments that each counter sees; the same one twice if it sees one way."""
        both = segments_of(self.streets)
        if self.headings is None:
            return both
        one_way = 2 * self.streets + self.headings
        return np.where((self.headings == BOTH_WAYS)[:, None], both, one_way[:, None])

    @property
    def sensor_network(self) -> SensorNetwork:
        """The `network` if one was given, and else the streets, which may be none.

        A street's net flow is metered only if its two directions are counted apart.
        """
        if self.network is not None:
            return self.network
        size = self.n_sensors
        if not self.has_streets:
            return SensorNetwork.unlinked(self.sensors)
        first, second = self.metered.T
        one_way, opposite = first == second, first ^ 1
        has_opposite = one_way & np.isin(opposite, first[one_way])
        return SensorNetwork(
            nodes=tuple(map(str, range(self.graph.n_junctions))),
            ends=self.graph.ends,
            weights=np.ones(len(self.graph.ends)),
            is_source=np.zeros(self.graph.n_junctions, bool),
            link_of=self.streets,
            node_of=np.full(size, NOWHERE),
            # Even segments run along their street. Counters on one street each see a share.
            flow_sign=has_opposite * np.where(first % 2 == 0, 1.0, -1.0),
            is_level=np.zeros(size, bool),
        )

    @property
    def devices(self) -> list[str]:
        """[N] the id of the device behind each counter."""
        one_way = self.metered[:, 0] == self.metered[:, 1]
        return [
            sensor.rpartition("/")[0] if is_part else sensor
            for sensor, is_part in zip(self.sensors, one_way, strict=True)
        ]

    @property
    def title(self) -> str:
        """The name to show. It always tells a simulated city from a real one."""
        return f"{self.name} (simulated)" if self.simulated else self.name


@dataclass(frozen=True, eq=False, repr=False)
class City:
    """A site with T hours of history.

    Attributes:
        time: [T] the start of each hour, in seconds since 1970 UTC, with no gaps.
        week_hour: [T] the local hour of the week.
        counts: [T, N] pedestrians, or real readings; NaN where masked.
        covariates: [T, P] in the order of `COVARIATES`.
        true_flows: [T, E] pedestrians on each directed segment, if the city is simulated.
        notes: What was dropped or assumed on the way here, and why.
        settings: The options with which it was loaded, which a run stores.
        obstacle: What keeps it from being trained on, if anything. It can still be audited. It
            then holds every counter, and each split is the whole history.
        labels: [T] true in an anomaly that someone has labelled, if there are labels.
    """

    site: Site
    splits: Splits
    time: np.ndarray
    week_hour: np.ndarray
    counts: np.ndarray
    covariates: np.ndarray
    true_flows: np.ndarray | None
    notes: tuple[str, ...]
    settings: DataSettings | None = field(default=None, kw_only=True)
    obstacle: str = field(default="", kw_only=True)
    labels: np.ndarray | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        if not self.site.has_counts:
            return (
                f"<City {self.site.title!r}: {self.site.n_sensors} sensors, every "
                f"{clock.duration(self.site.step)}, {self.period(self.whole)}>"
            )
        streets = f"{self.site.graph.n_segments // 2:,}" if self.site.has_streets else "no"
        return (
            f"<City {self.site.title!r}: {self.site.n_sensors} counters, {streets} streets, "
            f"{self.period(self.whole)}>"
        )

    def _repr_html_(self) -> str:
        splits = [(name, self.period(span)) for name, span in self.splits.named().items()]
        table = pd.DataFrame(splits, columns=["Split", "Local days"]).to_html(index=False, border=0)
        table = "" if self.obstacle else table
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f"<div><strong>{escape(repr(self)[6:-1])}</strong>{table}<ul>{notes}</ul></div>"

    def require_trainable(self) -> None:
        """Raise the city's `obstacle`, if it has one."""
        if self.obstacle:
            raise DataError(self.obstacle)

    @property
    def whole(self) -> Span:
        return Span(0, len(self.time))

    def period(self, span: Span) -> str:
        """Return the first and the last local day of `span`, as text."""
        first, last = clock.wall_clock(self.times(span)[[0, -1]], self.site.timezone)
        return f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"

    @cached_property
    def fingerprint(self) -> str:
        """A hash that differs whenever the graph, the counters, the data or the splits do."""
        parts = self.site.graph, self.site.streets, self.site.sensors, self.splits
        later = self.site.network, self.labels, None if self.site.has_counts else self.site.values
        given = [part for part in later if part is not None]  # stored fingerprints have none
        return digest(to_plain((*parts, self.time, self.counts, self.covariates, *given)))

    @cached_property
    def saturation(self) -> np.ndarray:
        """[N] the most that each counter can report. Cities do not say, so this is its record."""
        return np.nanmax(self.counts, axis=0)

    @cached_property
    def training_iqr(self) -> np.ndarray:
        """[N] the interquartile range of each counter's training counts."""
        low, high = np.nanpercentile(self.counts[self.training_rows], [25, 75], axis=0)
        return high - low

    @cached_property
    def training_mean(self) -> np.ndarray:
        """[N] the mean of each counter's training counts."""
        return np.nanmean(self.counts[self.training_rows], axis=0)

    @property
    def training_rows(self) -> np.ndarray:
        """The rows of the training split that lie outside the excluded block."""
        blocks = self.splits.blocks(self.splits.train)
        return np.concatenate([np.arange(block.start, block.stop) for block in blocks])

    def times(self, span: Span) -> pd.DatetimeIndex:
        """Return the UTC times of a span's hours."""
        return pd.to_datetime(self.time[span.rows], unit="s", utc=True)

    def stream(self, span: Span) -> "Stream":
        """Return the hours of `span` as a single stream."""
        return self.window(span, lead_in=0)

    def window(self, span: Span, lead_in: int) -> "Stream":
        """Return `span` after `lead_in` earlier hours, as a single stream.

        Earlier hours that the data lacks, or that lie across the excluded block, are masked.
        """
        # Imported here, since a city that is only audited needs no tensors.
        import torch

        from pedtwin.data.stream import Stream

        wanted = np.arange(span.start - lead_in, span.stop)
        rows = np.maximum(wanted, self.splits.history_start(span.start))
        counts, step = self.counts[rows], self.site.step
        week_hour = (self.week_hour[rows] + (wanted - rows) * step // 3600) % 168
        return Stream(
            counts=torch.from_numpy(counts)[None],
            mask=torch.from_numpy(~np.isnan(counts) & (rows == wanted)[:, None])[None],
            covariates=torch.from_numpy(self.covariates[rows])[None],
            time=torch.from_numpy(self.time[0] + step * wanted)[None],
            week_hour=torch.from_numpy(week_hour)[None],
        )

    def training_streams(self) -> list["Stream"]:
        """Return the training split: one stream for each unbroken block."""
        return [self.stream(block) for block in self.splits.blocks(self.splits.train)]


def require_readings(city: City) -> None:
    """Raise an error if a split has no reading."""
    for name, span in city.splits.named().items():
        if np.isnan(city.counts[span.rows]).all():
            raise DataError(
                f"The {name} split is empty: no counter reports in it; move data.splits"
            )


def takes_attacks(city: City) -> bool:
    """Planted attacks are defined on counts, and are measured against a clean test split."""
    return city.site.has_counts and city.labels is None
