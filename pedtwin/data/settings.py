"""The `data` section of a config. `configs/data/` holds the defaults and explains each option."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from pedtwin._core import clock
from pedtwin._core.options import Fraction, Settings
from pedtwin.feeds.address import Source
from pedtwin.reading.options import ReadOptions

Location = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
"""Absolute, so that a stored config holds from any working folder."""

Days = tuple[date, date]
"""The first and the last local day of a period."""


def _whole_seconds(step: str) -> str:
    try:
        seconds = pd.Timedelta(step if step[:1].isdigit() else f"1{step}").total_seconds()
    except ValueError:
        seconds = 0
    if not (seconds >= 1 and seconds % 1 == 0):
        raise ValueError(f"'{step}' is no whole number of seconds; give a step such as 5min")
    return clock.duration(int(seconds))


class SplitSettings(Settings):
    """Where the splits lie: by dates if they are given, otherwise by proportion."""

    train: Days | None
    validation: Days | None
    calibration: Days | None
    test: Days | None
    excluded: Days | None
    proportions: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat]
    origin: NonNegativeInt
    origin_hours: tuple[PositiveInt, PositiveInt, PositiveInt]

    @model_validator(mode="after")
    def _all_dates_or_none(self) -> Self:
        given = [self.train, self.validation, self.calibration, self.test]
        if any(given) and not all(given):
            raise ValueError("give dates for train, validation, calibration and test, or for none")
        return self


class SimulationSettings(Settings):
    """The size and seed of the simulated city."""

    seed: NonNegativeInt
    blocks: Annotated[int, Field(ge=3)]
    counters: PositiveInt
    weeks: PositiveInt


class DataSettings(ReadOptions):
    """A city's sources, and how they are cleaned and split."""

    name: str
    timezone: str
    holidays: str | None
    counted: str | None = None
    simulation: SimulationSettings | None = None

    dir: Location | None = None
    counts: Source | None = None
    sensors: Location | None = None
    streets: Location | None = None
    places: Location | None = None
    weather: Location | None = None
    events: Location | None = None
    directional: bool = False
    osm_place: str | None = None
    osm_bbox: tuple[float, float, float, float] | None = None
    overpass_url: str = ""
    nominatim_url: str = ""
    open_meteo: bool = False
    open_meteo_url: str = ""
    download: bool = False
    portal_url: str = ""
    monthly_url: str = ""

    values: Literal["counts", "real"] = "counts"
    step: Annotated[str, AfterValidator(_whole_seconds)] | None = None
    start: str | None = None
    channel: NonNegativeInt | None = None
    test_counts: Location | None = None
    graph: Location | None = None
    labels: Location | None = None
    label_column: str | None = None
    drop_outside_labels: bool = False

    max_gap_hours: NonNegativeInt
    zero_run_hours: PositiveInt | None
    min_coverage: Fraction
    max_move_m: PositiveFloat
    exclude: tuple[str, ...]
    match_radius_m: PositiveFloat
    splits: SplitSettings

    @property
    def files(self) -> dict[str, Path]:
        """The input files that are set, by option."""
        return {key: value for key, value in self if isinstance(value, Path) and key != "dir"}

    @property
    def step_seconds(self) -> int | None:
        return None if self.step is None else int(pd.Timedelta(self.step).total_seconds())

    @model_validator(mode="before")
    @classmethod
    def _labels_may_name_a_column(cls, given: Any) -> Any:
        name = given.get("labels") if isinstance(given, dict) else None
        if isinstance(name, str) and name == Path(name).stem and not Path(name).is_file():
            return given | {"labels": None, "label_column": name}
        return given

    @model_validator(mode="after")
    def _options_suit_the_values(self) -> Self:
        if self.values == "real":
            unfit = ["sensors", "streets", "osm_place", "osm_bbox", "open_meteo", "directional"]
            unfit += ["sheets", "rows", "measured", "file_timezone"]
            why = "is for counts; with data.values=real, give the network as data.graph"
        else:
            unfit = ["start", "channel", "test_counts"]
            if self.step != "1h":
                unfit.append("step")
            why = "needs data.values=real; counts are always added up to hours"
        if given := [name for name in unfit if getattr(self, name) not in (None, False, ())]:
            raise ValueError(f"data.{given[0]} {why}")
        if self.test_counts and self.splits.train:
            raise ValueError("data.test_counts is the test split; give no dates in data.splits")
        if self.graph and (self.streets or self.osm_place or self.osm_bbox):
            raise ValueError("give either data.graph or the streets")
        return self

    @model_validator(mode="after")
    def _sources_are_complete(self) -> Self:
        if self.simulation is not None:
            return self
        if self.counts is None:
            raise ValueError("give data.counts=FILE")
        streets = sum(map(bool, (self.streets, self.osm_place, self.osm_bbox)))
        if streets > 1:
            raise ValueError("give exactly one of data.streets, data.osm_place and data.osm_bbox")
        if self.sensors is None and (streets or (self.open_meteo and not self.weather)):
            needy = "streets" if streets else "a download of the weather"
            raise ValueError(f"with {needy}, give the counters' positions as data.sensors=FILE")
        if self.directional and not streets:
            raise ValueError("data.directional=true ties directions to streets; give data.streets")
        if self.osm_bbox:
            west, south, east, north = self.osm_bbox
            if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
                raise ValueError("data.osm_bbox is [west,south,east,north] in degrees")
        return self
