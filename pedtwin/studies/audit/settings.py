"""The options of `pedtwin audit_benchmark`, which `configs/audit_benchmark.yaml` explains."""

# Pydantic copies a mutable default.
# ruff: noqa: RUF012

from datetime import date
from pathlib import Path

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from pedtwin._core.options import Settings


class Record(Settings):
    """A city's counts, and what else is known of them."""

    counts: Path
    timezone: str
    notes: Path | None = None
    omits_zeros: bool = False


class Case(Settings):
    """The years of a record in which faults are planted."""

    record: str
    years: tuple[int, int]
    trials: PositiveInt
    rival_trials: NonNegativeInt = 0
    held_out: bool = False


class LongCase(Case):
    """The audit sees all of `years`, and the faults lie in those that are `planted`."""

    planted: list[int] | None = None


class Feed(Settings):
    """The `years` of a record, whose months `since` that day arrive one after another."""

    record: str
    years: tuple[int, int]
    since: date
    counters: PositiveInt | None = None


class Expansion(Settings):
    """The audit sees `years`, and short counts are cut from those that are `counted`."""

    record: str
    years: tuple[int, int]
    counted: list[int]
    cases: PositiveInt
    held_out: bool = False


class Labels(Settings):
    """The labelled days of a record, and its counts by direction."""

    record: str
    days: Path
    directions: Path


class Years(Settings):
    """The years of a record, by their role."""

    developed_on: list[int]
    held_out: list[int]


class Benchmark(Settings):
    """All the options. A part that has none is left out."""

    dir: Path
    cities: Path
    rival: Path | None
    load: PositiveFloat
    rate: PositiveFloat
    counters: PositiveInt
    largest: tuple[PositiveInt, PositiveInt] | None = None
    only: list[str] | None
    records: dict[str, Record]
    labels: Labels | None = None
    whole: dict[str, str] = {}
    repeats: PositiveInt = 2
    long: dict[str, LongCase] = {}
    cases: dict[str, Case]
    sensitivity: list[str] = []
    replay: dict[str, Feed] = {}
    live: dict[str, Feed] = {}
    growth: dict[str, Case] = {}
    simulated: dict[PositiveInt, PositiveInt] = {}
    grades: dict[str, Case] = {}
    expansions: dict[str, Expansion] = {}
    daily: dict[str, Case] = {}
    repairs: dict[str, Years]
    hidden: PositiveInt
    results: Path
    pages: list[Path]
