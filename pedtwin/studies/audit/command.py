"""`pedtwin audit_benchmark`."""

import time
from collections.abc import Collection

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin.errors import ConfigError, suggest
from pedtwin.studies.audit.parts import Parts
from pedtwin.studies.audit.settings import Benchmark
from pedtwin.studies.results_folder import Provenance, ResultsFolder, provenance_of


def audit_benchmark(config: Config) -> None:
    """Measure the audit, and write its tables and the pages that show them."""
    settings = parse(Benchmark, config)
    parts, results = Parts(settings).by_name(), ResultsFolder(settings.results)
    for name in _selected(parts, settings.only):
        console.rule(name)
        start = time.perf_counter()
        for table, case, rows in parts[name]():
            results.write(table, rows.round(4), case)
        with results.lock():
            spent = results.provenance().get("audit", {}).get("seconds", {})
            seconds = {part: spent[part] for part in parts if part in spent}
            seconds[name] = round(time.perf_counter() - start)
            results.sign("audit", _provenance(settings, seconds))
    results.write_index_and_pages(settings.pages)


def _selected(parts: Collection[str], only: list[str] | None) -> list[str]:
    """Return the `parts` that `only` names. A case by its name alone is one of two-week faults."""
    chosen = []
    for name in only or parts:
        found = [part for part in parts if part in (name, f"short/{name}")]
        found = found or [part for part in parts if part.startswith(f"{name}/")]
        if not found:
            raise ConfigError(f"Unknown part '{name}' in only; {suggest(name, parts)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _provenance(settings: Benchmark, seconds: dict[str, int]) -> Provenance:
    """Return one provenance for all the tables, with the `seconds` that each part took."""
    options = f"dir=DATA cities=CITIES load={settings.load:g} rate={settings.rate:g}"
    if settings.rival:
        options += " rival=PYTHON"
    cases = [*settings.cases.values(), *settings.long.values()]
    provenance = provenance_of(
        tables=sorted(file.name for file in settings.results.glob("audit_*.csv")),
        commands=[f"pedtwin audit_benchmark {options}"],
        protocol="audit_benchmark",
        seeds=range(max((case.trials for case in cases), default=1)),
        seconds=sum(seconds.values()),
        workers=1,
    )
    return provenance | {"seconds": seconds}
