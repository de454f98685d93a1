"""`pedtwin experiment`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field, NonNegativeInt

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.registry import MEASURES
from pedtwin._core.storage import write_table, write_text
from pedtwin.data.city import City
from pedtwin.engine.assessment import Assessment
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from pedtwin.errors import ConfigError, first_line, suggest
from pedtwin.report import terminal
from pedtwin.research.experiments import report
from pedtwin.research.experiments.measure import Measure, Subject
from pedtwin.research.experiments.withheld import choose_withheld
from pedtwin.research.jobs import finish, job_folder
from pedtwin.research.workers import RaySettings, open_workers


class _Variant(Settings):
    label: str
    options: list[str]
    reference: str | None = None
    seed_offset: NonNegativeInt = 0


class ExperimentSettings(Settings):
    """`configs/experiments.yaml` explains each option."""

    name: str
    about: str
    options: list[str]
    variants: list[_Variant] = Field(min_length=1)
    metrics: list[str]
    measures: dict[str, dict[str, Any] | None]
    withhold: NonNegativeInt
    seeds: list[NonNegativeInt] = Field(min_length=1)
    out: Path
    ray: RaySettings


def experiment(config: Config, overrides: Sequence[str]) -> pd.DataFrame:
    """Run the variants that are not finished yet, each with `overrides`; measure and report."""
    settings = parse(ExperimentSettings, config)
    measures = [_measure(n, o) for n, o in settings.measures.items() if o is not None]
    jobs, city = _jobs(settings, overrides)
    withheld = choose_withheld(city, settings.withhold) if settings.withhold else []
    for job in jobs.values():
        job["data"]["exclude"] = [*job["data"]["exclude"], *withheld]

    tables = []
    with open_workers(settings.ray) as workers:
        runs = workers.run_all(finish, jobs)
        for variant in settings.variants:
            for seed in settings.seeds:
                run = runs[_title(variant.label, seed)]
                compared = runs[_title(variant.reference, seed)] if variant.reference else None
                reference = Path(compared.source) if compared else None
                subject = Subject(Path(run.source), reference, withheld, settings.out, workers)
                values = {key: run.metrics.get(key) for key in settings.metrics}
                table = _side_by_side(
                    [pd.DataFrame([values]), *(m(subject) for m in measures)], seed
                )
                table.insert(0, "variant", variant.label)
                tables.append(table)

    table, stem = pd.concat(tables, ignore_index=True), settings.out / settings.name
    write_table(stem.with_suffix(".csv"), table)
    title = settings.name.replace("_", " ").capitalize()
    write_text(stem.with_suffix(".html"), report.html(title, settings.about, city.site, table))
    terminal.print_table(report.means(table))
    console.print(f"Report: {stem.with_suffix('.html')}")
    return table


def _title(label: str, seed: int) -> str:
    return f"{label} seed={seed}"


def _measure(name: str, options: dict[str, Any]) -> Measure:
    try:
        return MEASURES.load(name)(**options)
    except TypeError as error:
        raise ConfigError(f"Bad options under measures.{name}: {first_line(error)}") from None


def _jobs(settings: ExperimentSettings, overrides: Sequence[str]) -> tuple[dict[str, Config], City]:
    """Return the config of every run, by title. A fault in any stops us before the first."""
    jobs, labels = {}, [variant.label for variant in settings.variants]
    for variant in settings.variants:
        if variant.reference not in (None, *labels):
            hint = suggest(str(variant.reference), labels)
            raise ConfigError(f"No variant is labelled '{variant.reference}'; {hint}")
        for seed in settings.seeds:
            title = _title(variant.label, seed)
            own = [*variant.options, f"seed={seed + variant.seed_offset}"]
            job = compose("train", [*settings.options, *overrides, *own])
            out = job_folder(settings.out, f"{settings.name} {title}")
            jobs[title] = job | {"out": str(out)}
        city = Assessment.prepare(parse(RunSettings, job)).city
    return jobs, city


def _side_by_side(parts: Sequence[pd.DataFrame], seed: int) -> pd.DataFrame:
    """Return the parts' named indices, then `seed`, then their values."""
    keys = [str(part.index.name) for part in parts if part.index.name]
    table = pd.DataFrame({"seed": [seed]})
    for part in parts:
        table = table.merge(part.astype(float).reset_index(drop=not part.index.name), how="cross")
    return table[[*keys, *table.columns.drop(keys)]]
