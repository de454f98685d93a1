"""`pedtwin check`."""

from typing import Any

import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import collect_notes, console, note
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import write_table, write_text
from pedtwin.auditing.analysis import level_shifts
from pedtwin.data.counters import screen_counters
from pedtwin.data.grid import long_gaps, monthly_coverage
from pedtwin.data.prepare import grid_of, prepare_city, sources_of
from pedtwin.data.settings import DataSettings, Location
from pedtwin.data.sources import Sources, with_downloads, with_extras
from pedtwin.data.splits import Span, Splits, make_splits
from pedtwin.errors import ConfigError, DataError, PedtwinError
from pedtwin.reading.account import Account, keep_account
from pedtwin.reading.steps import NeedsHoursError
from pedtwin.report import check as report


class _Settings(Settings):
    data: DataSettings
    out: Location


def check(config: Config) -> report.DataCheck:
    """Report on a city's data. What would stop training is reported too, and then raised."""
    settings = parse(_Settings, config)
    with collect_notes() as notes, console.status("Reading the data"):
        found = _examine(with_downloads(settings.data), notes)
    tables: dict[str, Any] = {
        "coverage": found.coverage.rename(index=str).T.round(3).reset_index(names="sensor"),
        "outages": found.outages,
        "duplicates": found.duplicates,
        "level_shifts": found.shifts.round({"ratio": 3}),
    }
    if found.account:
        tables["account"] = found.account.table()
    for name, table in tables.items():
        write_table(settings.out / f"{name}.csv", table)
    write_text(settings.out / "check.html", report.html(found))
    console.print(found.title, style="bold")
    console.print(found.summary, *(f"  - {line}" for line in found.notes), sep="\n")
    if found.account:
        console.print(*report.account_lines(found.account), sep="\n")
    console.print(f"Report: {settings.out / 'check.html'}")
    if found.problems:
        raise DataError(found.problems[0])
    return found


def _examine(data: DataSettings, notes: list[str]) -> report.DataCheck:
    lenient = (
        data.model_copy(update={"duplicates": "missing"}) if data.duplicates == "error" else data
    )
    sources, account, is_daily = _read(lenient)
    duplicates, problems = _duplicates(account), []
    try:
        if lenient is not data and len(duplicates):
            with collect_notes():  # the error says what each way of settling them gives
                sources_of(data, days=is_daily)
        if not is_daily:
            prepare_city(sources, data)
    except PedtwinError as error:
        problems.append(str(error))

    sources = with_extras(sources, data)
    grid = grid_of(sources, data)
    try:
        splits = make_splits(pd.DatetimeIndex(grid.index), data.timezone, data.splits)
    except ConfigError:  # it is among the problems
        whole = Span(0, len(grid))
        splits = Splits(whole, whole, whole, whole, None)
    study, outages = Span(splits.train.start, splits.test.stop), long_gaps(grid)
    starts = pd.DatetimeIndex(pd.to_datetime(outages["start"], utc=True))
    return report.DataCheck(
        title=data.name,
        simulated=data.simulation is not None,
        graph=sources.graph,
        counters=screen_counters(grid, sources.sensors, sources.graph, splits, study, data),
        coverage=monthly_coverage(grid, data.timezone),
        outages=outages.assign(start=clock.wall_clock(starts, data.timezone).strftime("%F %R")),
        duplicates=duplicates,
        account=None if data.simulation else account,
        shifts=level_shifts(grid, data.timezone),
        notes=list(dict.fromkeys(notes)),
        problems=problems,
    )


def _read(data: DataSettings) -> tuple[Sources, Account, bool]:
    """Read as training does, or as an audit does if there are only daily totals, and say which."""
    try:
        with collect_notes() as notes, keep_account() as account:
            sources, is_daily = sources_of(data), False
    except NeedsHoursError:
        with collect_notes() as notes, keep_account() as account:
            sources, is_daily = sources_of(data, days=True), True
        notes.append("These are daily totals: they can be audited, but not trained on")
    for line in notes:
        note(line)
    return sources, account, is_daily


def _duplicates(account: Account) -> pd.DataFrame:
    """Return, for each counter that has them, the `times` with two counts and the `first` one."""
    table = pd.DataFrame(account.conflicts, columns=["sensor", "times", "first"])
    table = table.groupby("sensor", as_index=False).agg({"times": "sum", "first": "first"})
    return table.sort_values("times", ascending=False, kind="stable")
