"""The options of `pedtwin study`."""

# Pydantic copies a mutable default.
# ruff: noqa: RUF012

from pathlib import Path
from typing import Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from pedtwin._core.options import Settings


class Protocol(Settings):
    """`configs/protocol/two_cores.yaml` explains each option."""

    name: str
    data: list[str]
    directional_data: list[str]
    twin: str
    larger_twin: list[str] = []
    baselines: list[str]
    rivals: list[str] = []
    only: list[str] | None = None
    renew: str | None = None
    tuned: list[str]
    seeds: list[NonNegativeInt] = Field(min_length=1)
    more_seeds: list[NonNegativeInt]
    best: PositiveInt
    training: list[str]
    attack: list[str]
    onsets: PositiveInt
    final_onsets: PositiveInt
    damage_onsets: PositiveInt = 3
    certificate_onsets: PositiveInt = 20
    slow: list[str] = []
    slow_onsets: PositiveInt = 20
    placebos: PositiveInt = 60
    cities: dict[str, list[str]] = {}
    heads: list[str] = []
    head_models: list[str] = []
    head_city: str = "melbourne"
    extended_cities: list[str] = ["melbourne"]
    batadal_models: list[str] = []
    metered_shares: dict[Literal["balance", "twin"], list[float]] = {}
    metered_city: list[str] = []
    kappa: list[PositiveInt]
    sets: PositiveInt
    steps: PositiveInt


class StudySettings(Settings):
    """`configs/study.yaml` explains each option."""

    protocol: Protocol
    dir: Path | None
    cities: Path | None = None
    batadal: Path | None = None
    stages: list[str] | None
    workers: PositiveInt
    out: Path
    results: Path
    pages: list[Path]
