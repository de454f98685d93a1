"""The parts of the benchmark. Each yields a table's name, a case, and that case's rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from typing import TypeVar

import pandas as pd

from pedtwin.auditing.analysis import analyse, counter_years
from pedtwin.data.grid import hourly_grid
from pedtwin.errors import ConfigError, suggest
from pedtwin.reading.counts import read_records
from pedtwin.reading.options import ReadOptions
from pedtwin.studies.audit import (
    expansion,
    grading,
    growth,
    hardware,
    labels,
    live,
    long_trials,
    repairs,
    replay,
    sentences,
    short_trials,
    sound,
    stability,
)
from pedtwin.studies.audit.methods import Counts, audit_result, history_of, result_of
from pedtwin.studies.audit.scaling import scaling
from pedtwin.studies.audit.settings import Benchmark, Case, Expansion, Feed, Labels

Rows = Iterator[tuple[str, str, pd.DataFrame]]

_LONGEST_QUIET = 8  # hours with no row that stand for zeros, where a source omits them
_T = TypeVar("_T")


class Parts:
    """Runs the parts that `settings` describe, and reads each record once."""

    def __init__(self, settings: Benchmark) -> None:
        self.settings, self._record = settings, cache(self._read)

    def by_name(self) -> dict[str, Callable[[], Rows]]:
        """Return each part. Those of one family are named `family/case`."""
        settings = self.settings
        families: dict[str, tuple[Callable[[str], Rows], Iterable[str]]] = {
            "whole": (self._whole, settings.whole),
            "long": (self._long, settings.long),
            "short": (self._short, settings.cases),
            "replay": (self._replay, settings.replay),
            "live": (self._live, settings.live),
            "growth": (self._growth, settings.growth),
            "simulated": (self._simulated, map(str, settings.simulated)),
            "grades": (self._grades, settings.grades),
            "expansions": (self._expansions, settings.expansions),
            "daily": (self._daily, settings.daily),
        }
        parts: dict[str, Callable[[], Rows]] = {
            f"{family}/{case}": partial(run, case)
            for family, (run, cases) in families.items()
            for case in cases
        }
        if settings.labels:
            parts["labels"] = partial(self._labels, settings.labels)
        if settings.labels and settings.sensitivity:
            parts["sensitivity"] = partial(self._sensitivity, settings.labels)
        return parts | {
            "sound": self._sound,
            "hardware": self._hardware,
            "repairs": self._repairs,
            "scaling": self._scaling,
        }

    def _read(self, name: str) -> Counts:
        record = _chosen(self.settings.records, name, "record")
        options = ReadOptions(duplicates="missing", omits_zeros=record.omits_zeros)
        grid = hourly_grid(
            read_records(record.counts, record.timezone, options, None),
            record.timezone,
            omits_zeros=record.omits_zeros,
            max_gap_hours=_LONGEST_QUIET,
            zero_run_hours=None,
        )
        return Counts(grid, record.timezone)

    def _years(self, record: str, first: int, last: int) -> Counts:
        counts = self._record(record)
        grid = counts.grid[(counts.local.year >= first) & (counts.local.year <= last)]
        if grid.empty:
            raise ConfigError(f"'{record}' has no counts of {first} to {last}; give other years")
        return Counts(grid.dropna(axis=1, how="all"), counts.timezone)

    def _counts(self, part: Case | Feed | Expansion) -> Counts:
        return self._years(part.record, *part.years)

    def _labels(self, given: Labels) -> Rows:
        counts, load = self._record(given.record), self.settings.load
        days = labels.read_labels(given.days)
        channels = labels.read_channels(given.directions, counts)
        results = long_trials.all_results(counts, load, self.settings.rival)
        results["directions"] = audit_result(counts, load=load, channels=channels)
        results["shifted"] = results["audit"].shifted()
        rows = [
            {"method": m, **labels.score(days, result, counts)} for m, result in results.items()
        ]
        yield "audit_labels", given.record, pd.DataFrame(rows)

    def _whole(self, name: str) -> Rows:
        counts, load = self._record(self.settings.whole[name]), self.settings.load
        analysis = analyse(counts.grid, counts.timezone, load=load)
        result, years = result_of(counts, analysis.findings), counter_years(counts.grid)
        row = {
            "counter_years": years,
            "flagged": result.flagged.sum() / counts.grid.count().sum(),
            "findings": (analysis.findings["kind"] != "gap").sum() / years,
            **sentences.summary(sentences.figures(counts, analysis)),
            **stability.steadiness(counts, result, self.settings.repeats, load=load),
        }
        yield "audit_cities", name, pd.DataFrame([row])

    def _long(self, name: str) -> Rows:
        case = self.settings.long[name]
        scored = long_trials.run_trials(
            self._counts(case),
            case.planted or list(range(case.years[0], case.years[1] + 1)),
            load=self.settings.load,
            trials=case.trials,
            rival=self.settings.rival,
            rival_trials=case.rival_trials,
        )
        table = long_trials.summary(scored, ["method", "group", "paired"])
        yield "audit_long", name, table.assign(held_out=case.held_out)

    def _two_weeks(self, case: Case, by_day: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
        return short_trials.run_trials(
            self._counts(case),
            load=self.settings.load,
            rate=self.settings.rate,
            trials=case.trials,
            rival=None if by_day else self.settings.rival,
            rival_trials=case.rival_trials,
            by_day=by_day,
        )

    def _short(self, name: str) -> Rows:
        case = self.settings.cases[name]
        scored, runs = self._two_weeks(case)
        yield "audit_faults", name, short_trials.summary(scored)
        yield "audit_loads", name, runs.assign(held_out=case.held_out)

    def _feed(self, feed: Feed) -> tuple[Counts, int]:
        """Return its counts, and the first row that is fed."""
        counts = self._counts(feed)
        fullest = counts.grid.count().nlargest(feed.counters or counts.grid.shape[1]).index
        counts = Counts(counts.grid.loc[:, counts.grid.columns.isin(fullest)], counts.timezone)
        return counts, int((counts.local < pd.Timestamp(feed.since)).sum())

    def _replay(self, name: str) -> Rows:
        counts, first = self._feed(self.settings.replay[name])
        rows = [
            {"reanalyse": anew, **replay.replay(counts, first, self.settings.load, anew)}
            for anew in (False, True)
        ]
        yield "audit_replay", name, pd.DataFrame(rows)

    def _live(self, name: str) -> Rows:
        counts, first = self._feed(self.settings.live[name])
        grid, faults = live.planted(counts, first, 2 * self.settings.rate)
        listings = live.watch(grid, counts.timezone, first, self.settings.load)
        yield "audit_live", name, live.score(faults, listings, grid[first:])

    def _growth(self, name: str) -> Rows:
        case = self.settings.growth[name]
        table = growth.steadiness(self._counts(case), self.settings.load, case.trials)
        yield "audit_growth", name, table.assign(held_out=case.held_out)

    def _simulated(self, counters: str) -> Rows:
        cities = self.settings.simulated[int(counters)]
        row = growth.coverage(int(counters), cities, self.settings.load)
        yield "audit_growth_coverage", f"{counters} counters", pd.DataFrame([row])

    def _grades(self, name: str) -> Rows:
        case, settings = self.settings.grades[name], self.settings
        table = grading.trials(self._counts(case), settings.load, settings.rate, case.trials)
        yield "audit_grades", name, table.assign(held_out=case.held_out)

    def _expansions(self, name: str) -> Rows:
        case = self.settings.expansions[name]
        history = history_of(self._counts(case), self.settings.load)
        table = expansion.trials(history, case.counted, case.cases)
        yield "audit_expansions", name, table.assign(held_out=case.held_out)

    def _daily(self, name: str) -> Rows:
        case = self.settings.daily[name]
        scored, runs = self._two_weeks(case, by_day=True)
        table = short_trials.summary(scored).merge(runs[["method", "load"]], how="left")
        yield "audit_daily", name, table.assign(held_out=case.held_out)

    def _sensitivity(self, given: Labels) -> Rows:
        settings = self.settings
        cases = [_chosen(settings.long, name, "long case") for name in settings.sensitivity]
        if any(case.held_out for case in cases):
            raise ConfigError("Settings are chosen by their sensitivity; name no held-out case")
        records = [self._counts(case) for case in cases]
        labelled, days = self._record(given.record), labels.read_labels(given.days)
        table = stability.sensitivity(labelled, days, records, settings.load, settings.rate)
        yield "audit_sensitivity", given.record, table

    def _sound(self) -> Rows:
        rows = [sound.false_findings(rate, load=self.settings.load) for rate in sound.RATES]
        yield "audit_sound", "simulated", pd.DataFrame(rows)

    def _hardware(self) -> Rows:
        for name, record in self.settings.records.items():
            if not record.notes:
                continue
            if record.notes.suffix == ".csv":
                table = pd.read_csv(record.notes)
            else:
                table = pd.read_excel(record.notes, engine="calamine")
            grid, notes = self._record(name).grid, hardware.dated_notes(table)
            findings = analyse(grid, record.timezone, load=self.settings.load).findings
            yield "audit_hardware", name, hardware.compare(notes, grid, record.timezone, findings)

    def _repairs(self) -> Rows:
        for name, roles in self.settings.repairs.items():
            rows = []
            for role, years in roles.model_dump().items():
                for year in years:
                    counts = self._years(name, year, year)
                    wanted = self.settings.hidden // len(years)
                    found = repairs.trials(counts.grid, counts.timezone, wanted, seed=year)
                    rows.append(found.assign(role=role, years=" ".join(map(str, years))))
            yield "audit_repairs", name, repairs.summary(pd.concat(rows), ["role", "years"])

    def _scaling(self) -> Rows:
        name, least = next(iter(self.settings.records)), self.settings.counters
        counts, largest = self._record(name), self.settings.largest
        sizes = [(least, 1), (10 * least, 1), (least, 10), *([largest] if largest else [])]
        yield "audit_scaling", name, scaling(counts.grid, counts.timezone, least, sizes)


def _chosen(choices: Mapping[str, _T], name: str, what: str) -> _T:
    if name not in choices:
        raise ConfigError(f"Unknown {what} '{name}'; {suggest(name, choices)}")
    return choices[name]
