"""`pedtwin audit_benchmark`."""

import json
import time
from functools import cache
from pathlib import Path

import pandas as pd
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from pedtwin import __version__
from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import write_table, write_text
from pedtwin.auditing.analysis import analyse
from pedtwin.data import clock
from pedtwin.data.grid import hourly_grid
from pedtwin.data.reading.counts import read_records
from pedtwin.data.reading.options import ReadOptions
from pedtwin.errors import ConfigError, suggest
from pedtwin.research.audit import hardware, repairs, trials
from pedtwin.research.audit.scaling import scaling
from pedtwin.research.study import bench, pages
from pedtwin.research.study.published import PROVENANCE, Published

_LONGEST_QUIET = 8  # hours with no row that stand for zeros, where a source omits them


class _Record(Settings):
    counts: Path
    timezone: str
    notes: Path | None = None
    omits_zeros: bool = False


class _Case(Settings):
    record: str
    years: tuple[int, int]
    trials: PositiveInt
    rival_trials: NonNegativeInt = 0
    held_out: bool = False


class _Years(Settings):
    developed_on: list[int]
    held_out: list[int]


class _Settings(Settings):
    dir: Path
    cities: Path
    rival: Path | None
    load: PositiveFloat
    rate: PositiveFloat
    counters: PositiveInt
    only: list[str] | None
    records: dict[str, _Record]
    cases: dict[str, _Case]
    repairs: dict[str, _Years]
    hidden: PositiveInt
    results: Path
    pages: list[Path]


def audit_benchmark(config: Config) -> None:
    """Measure the audit, and write its tables and the pages that show them."""
    settings = parse(_Settings, config)
    parts = [*settings.cases, "hardware", "repairs", "scaling"]
    for name in settings.only or ():
        if name not in parts:
            raise ConfigError(f"Unknown part '{name}' in only; {suggest(name, parts)}")

    @cache
    def grid_of(name: str) -> pd.DataFrame:
        if name not in settings.records:
            raise ConfigError(f"Unknown record '{name}'; {suggest(name, settings.records)}")
        return _read(settings.records[name])

    for name in settings.only or parts:
        console.rule(name)
        start = time.perf_counter()
        if name == "hardware":
            for key, record in settings.records.items():
                if record.notes:
                    _hardware(settings, key, record.notes, grid_of(key))
        elif name == "repairs":
            for key in settings.repairs:
                _repairs(settings, key, grid_of(key))
        elif name == "scaling":
            key, record = next(iter(settings.records.items()))
            table = scaling(grid_of(key), record.timezone, settings.counters)
            _publish(settings, "audit_scaling", key, table)
        else:
            _case(settings, name, grid_of(settings.cases[name].record))
        _sign(settings, name, time.perf_counter() - start)
    published = Published(settings.results)
    write_text(settings.results / "README.md", pages.index(published))
    for page in filter(Path.exists, settings.pages):
        write_text(page, pages.filled(page.read_text("utf-8"), published))


def _read(record: _Record) -> pd.DataFrame:
    options = ReadOptions(duplicates="missing", omits_zeros=record.omits_zeros)
    return hourly_grid(
        read_records(record.counts, record.timezone, options, None),
        record.timezone,
        omits_zeros=record.omits_zeros,
        max_gap_hours=_LONGEST_QUIET,
        zero_run_hours=None,
    )


def _case(settings: _Settings, name: str, grid: pd.DataFrame) -> None:
    case = settings.cases[name]
    timezone = settings.records[case.record].timezone
    year = clock.wall_clock(pd.DatetimeIndex(grid.index), timezone).year
    grid = grid[(year >= case.years[0]) & (year <= case.years[1])].dropna(axis=1, how="all")
    scored, runs = trials.run_trials(
        grid,
        timezone,
        load=settings.load,
        rate=settings.rate,
        trials=case.trials,
        rival=settings.rival,
        rival_trials=case.rival_trials,
    )
    _publish(settings, "audit_faults", name, trials.summary(scored))
    _publish(settings, "audit_loads", name, runs.assign(held_out=case.held_out))


def _repairs(settings: _Settings, key: str, grid: pd.DataFrame) -> None:
    timezone, parts = settings.records[key].timezone, []
    years = clock.wall_clock(pd.DatetimeIndex(grid.index), timezone).year
    for role, chosen in settings.repairs[key].model_dump().items():
        for year in chosen:
            own = grid[years == year].dropna(axis=1, how="all")
            found = repairs.trials(own, timezone, settings.hidden // len(chosen), seed=year)
            parts.append(found.assign(role=role, years=" ".join(map(str, chosen))))
    _publish(settings, "audit_repairs", key, repairs.summary(pd.concat(parts), ["role", "years"]))


def _hardware(settings: _Settings, key: str, notes: Path, grid: pd.DataFrame) -> None:
    timezone = settings.records[key].timezone
    table = (
        pd.read_csv(notes) if notes.suffix == ".csv" else pd.read_excel(notes, engine="calamine")
    )
    findings = analyse(grid, timezone, load=settings.load).findings
    changes = hardware.compare(hardware.dated_notes(table), grid, timezone, findings)
    _publish(settings, "audit_hardware", key, changes)


def _publish(settings: _Settings, name: str, case: str, rows: pd.DataFrame) -> None:
    """Put `rows` in the place of those that the table has of `case`."""
    path = settings.results / f"{name}.csv"
    rows = rows.round(4).assign(case=case)[["case", *rows.columns]]
    if path.exists():
        rows = pd.concat([pd.read_csv(path).query("case != @case"), rows])
    write_table(path, rows)


def _sign(settings: _Settings, part: str, seconds: float) -> None:
    """Record how the tables were made, as a stage of the study does."""
    path = settings.results / PROVENANCE / "audit.json"
    spent = json.loads(path.read_bytes())["seconds"] if path.exists() else {}
    spent[part] = round(seconds)
    options = f"load={settings.load:g} rate={settings.rate:g}" + " rival=PYTHON" * bool(
        settings.rival
    )
    account = {
        "tables": sorted(file.name for file in settings.results.glob("audit_*.csv")),
        "commands": [f"pedtwin audit_benchmark dir=DATA cities=CITIES {options}"],
        "protocol": "audit_benchmark",
        "seeds": list(range(max(case.trials for case in settings.cases.values()))),
        "minutes": round(sum(spent.values()) / 60, 1),
        "seconds": spent,
        "workers": 1,
        "hardware": bench.hardware(),
        "software": f"pedtwin {__version__}",
    }
    write_text(path, json.dumps(account, indent=2, ensure_ascii=False) + "\n")
