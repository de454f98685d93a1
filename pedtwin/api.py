"""The functions of `import pedtwin`. They write no file unless asked, the cache aside.

What trains is imported on use, so that reading, auditing and reviewing never load PyTorch.
"""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pedtwin._core import defaults
from pedtwin._core.console import note, unless_watched
from pedtwin._core.lazy import lazy_names
from pedtwin._core.options import parse
from pedtwin._core.registry import DETECTORS
from pedtwin.data import frames, prepare
from pedtwin.data.archive import archive_of
from pedtwin.data.city import City, takes_attacks
from pedtwin.data.settings import DataSettings
from pedtwin.engine.audit import Audit, AuditSettings, audit_archive
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import ConfigError
from pedtwin.evaluation.sections import FIXED_RULE, Choice, chosen
from pedtwin.review.rulings import Review

if TYPE_CHECKING:
    from pedtwin.detector import Detector
    from pedtwin.engine.run import Run
    from pedtwin.threats import Attack
else:
    __getattr__, _ = lazy_names(__name__, {"Run": "pedtwin.engine.run"})

__all__ = [
    "Audit",
    "Review",
    "Run",
    "audit",
    "compare",
    "demo_city",
    "load_city",
    "open_review",
    "open_run",
    "train",
]

Input = str | PathLike[str] | pd.DataFrame


def load_city(
    counts: Input | np.ndarray | None = None,
    timezone: str | None = None,
    *,
    sensors: Input | None = None,
    streets: Input | None = None,
    places: Input | None = None,
    weather: Input | None = None,
    events: Input | None = None,
    preset: str = "files",
    **options: Any,
) -> City:
    """Read a city's hourly counts, mask its outages and split it for training.

    What was dropped or assumed is logged as warnings, and kept in `City.notes`. Daily totals,
    and counts too short or too broken to train on, still load for `audit`; `train` refuses them.

    Args:
        counts: A file, a folder or a DataFrame: long, or wide with a time index. Or the address
            of a file, or of a data set on Opendatasoft, Socrata or CKAN.
        timezone: IANA name of the clock, such as `Europe/Dublin`.
        sensors: The counters' `latitude` and `longitude`, for maps. Streets need it.
        streets: Centre-lines, as a file or a GeoDataFrame. The twin and flows need them.
        places, weather, events: As `docs/data.md` describes them.
        preset: The choice of `data=` to start from, such as `melbourne`.
        options: Any `data.*` option, such as `holidays="IE"` or `splits={"origin": 1}`.
            With `values="real"` the readings may be any numbers at any regular `step`, in an array
            too. `graph` may also be a matrix, an edge list or a NetworkX graph, and `labels` pairs
            of a start and an end, or zeros and ones. `docs/networks.md` has the formats.

    Examples:
        >>> import pandas as pd, pedtwin
        >>> hours = pd.date_range("2024-01-01", "2024-02-29 23:00", freq="h")
        >>> frame = pd.DataFrame({"Bridge": 20 + hours.hour, "Quay": 50 + hours.day}, hours)
        >>> pedtwin.load_city(frame, timezone="Europe/Dublin", name="Town")
        <City 'Town': 2 counters, no streets, 2024-01-01 to 2024-02-29>
    """
    inputs = {"counts": counts, "timezone": timezone, "sensors": sensors, "streets": streets}
    inputs |= {"places": places, "weather": weather, "events": events}
    inputs |= {name: options.pop(name, None) for name in ("graph", "labels", "test_counts")}
    if preset == "files" and options.get("values") == "real":
        preset = "readings"
    is_real = options.get("values", chosen("data", preset).get("values")) == "real"
    city = _city({"preset": preset, **frames.inputs_as_files(inputs, is_real), **options})
    for line in city.notes:
        note(line)
    return city


def demo_city(
    *,
    seed: int | None = None,
    blocks: int | None = None,
    counters: int | None = None,
    weeks: int | None = None,
    **options: Any,
) -> City:
    """Simulate a city with streets and known flows: that of `data=demo`, unless it is changed.

    Args:
        blocks: Along each side of its grid of streets.
        options: Any other `data.*` option.

    Examples:
        >>> import pedtwin
        >>> pedtwin.demo_city(blocks=4, counters=7, weeks=10).site.sensors[:2]
        ('S01', 'S02')
    """
    size = {"seed": seed, "blocks": blocks, "counters": counters, "weeks": weeks}
    simulation = {key: value for key, value in size.items() if value is not None}
    return _city({"preset": "demo", "simulation": simulation, **options})


def audit(
    city: City,
    *,
    load: float = 4.0,
    out: str | PathLike[str] | None = None,
    reanalyse: bool = False,
) -> Audit:
    """Say what was wrong with which counter, and repair what is certain, as `pedtwin audit` does.

    It reads the city's sources again, to cover the counters and hours that training leaves out.
    Counts that you have changed in `city` are audited as changed.

    Args:
        load: The findings that you are willing to review for each counter and year. What is
            certain, as gaps and copies are, does not count.
        out: A folder for the city's record, the tables and `audit.html`. A record that is there
            already is brought up to date. Without a folder, nothing is written.
        reanalyse: Judge the record's settled past again too, but for its frozen years.

    Examples:
        >>> import dataclasses, pedtwin
        >>> city = pedtwin.demo_city(blocks=4, counters=7, weeks=10)
        >>> counts = city.counts.copy()
        >>> counts[1000:1048, 0] = 123
        >>> audit = pedtwin.audit(dataclasses.replace(city, counts=counts))
        >>> audit.findings.query("kind == 'stuck'")["sensor"].tolist()
        ['S01']
        >>> len(audit.cleaned.query("flag == 'stuck' and raw == 123"))
        48
        >>> audit.totals.query("sensor == 'S02' and days >= 28")["grade"].unique().tolist()
        ['do not publish', 'publish']
    """
    if not isinstance(city, City) or city.settings is None:
        raise ConfigError("audit takes a city from pedtwin.load_city or pedtwin.demo_city")
    settings = parse(AuditSettings, {"data": city.settings, "load": load, "out": out})
    folder = AuditFolder.checked(settings.out, settings.data)
    with unless_watched():
        return audit_archive(archive_of(city, settings.data), settings.load, folder, reanalyse)


def open_review(path: str | PathLike[str]) -> Review:
    """Open a monitor's state or an audit's folder, to rule on its findings as the page does.

    Examples:
        >>> import pedtwin, tempfile
        >>> city = pedtwin.demo_city(blocks=4, counters=7, weeks=10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     first = pedtwin.audit(city, out=folder)
        ...     start = first.cleaned["time"].iloc[0]
        ...     verdict = pedtwin.open_review(folder).add_fault("S01", start, size=0.5)
        ...     cleaned = pedtwin.audit(city, out=folder).cleaned.query("flag == 'confirmed'")
        >>> float(cleaned["repaired"].sum() / cleaned["raw"].sum())
        2.0
    """
    return Review(Path(path).expanduser())


def train(
    city: City,
    model: "Choice | type[Detector]" = None,
    *,
    threshold: Choice = None,
    attack: "Choice | Attack | type[Attack] | Sequence[Attack | type[Attack]]" = None,
    trainer: Choice = None,
    logger: Choice = None,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> "Run":
    """Fit a detector, calibrate it and attack it, as `pedtwin train` does.

    Args:
        model: A name, by default `twin`; or your own subclass of `Detector`.
        threshold, attack, trainer, logger: A choice by name, as `attack="full"`; changes to the
            default, as `attack={"onsets": 20}`; or both, as `{"preset": "full", "onsets": 20}`.
            `attack` also takes your own `Attack`, as a class, an instance or a list of them. They
            join the default attacks, or a dict's, as in `{"own": Evening, "onsets": 20}`.
        out: A folder to keep the run in. Without it, nothing is written.
        options: `seed`, `overwrite`, `lambda_tr`, `lambda_det`, and any option of the model. Also
            `head`, a choice of how the model's residuals are scored, such as `"robust"`.

    Examples:
        >>> import pedtwin
        >>> city = pedtwin.demo_city(blocks=4, counters=7, weeks=10)
        >>> run = pedtwin.train(city, model="pca", explained=0.8, attack={"onsets": 2})
        >>> run
        <Run of pca on Demo city (simulated), seed 0>
        >>> list(run.scores)
        ['time', 'score', 'threshold', 'alarm']
        >>> run.metrics["test/far"] == run.scores["alarm"].mean().item()
        True
    """
    from pedtwin.engine.assessment import Assessment
    from pedtwin.engine.configuration import own_attacks, run_config
    from pedtwin.engine.run import finished_run
    from pedtwin.engine.settings import RunSettings
    from pedtwin.engine.training import fit_and_assess

    if not isinstance(city, City) or city.settings is None:
        raise ConfigError("train takes a city from pedtwin.load_city or pedtwin.demo_city")
    head = options.pop("head", None)
    groups = {"head": head, "threshold": threshold, "trainer": trainer, "logger": logger}
    groups["attack"], own = own_attacks(attack)
    folder = None if out is None else Path(out).expanduser()
    rule = None if takes_attacks(city) else FIXED_RULE
    config = run_config(model, groups, options | {"out": folder}, rule)
    data = frames.moved_to(folder.absolute() / "inputs", city.settings) if folder else city.settings
    settings = parse(RunSettings, config | {"data": data})
    cls = model if isinstance(model, type) else DETECTORS.load(settings.model_name)
    with unless_watched():
        assessment = Assessment.prepare(settings, city, own)
        finished = fit_and_assess(assessment, cls, folder)
    return finished_run(settings, *finished)


def open_run(path: str | PathLike[str], *, model: "type[Detector] | None" = None) -> "Run":
    """Open a run folder, from Python or from the command line. None of its content is executed.

    Args:
        model: The detector's class, if it is your own and not installed as a plugin.

    Examples:
        >>> import pedtwin, tempfile
        >>> city = pedtwin.demo_city(blocks=4, counters=7, weeks=10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run = pedtwin.train(city, model="ewma", attack={"onsets": 0}, out=folder)
        ...     pedtwin.open_run(folder).scores.equals(run.scores)
        True
    """
    from pedtwin.engine.folder import RunFolder
    from pedtwin.engine.run import Run

    folder = RunFolder(Path(path).expanduser().absolute())
    folder.read_config()  # so that a wrong path fails here
    return Run(folder, model)


def compare(runs: Iterable["Run | str | PathLike[str]"]) -> pd.DataFrame:
    """Rank runs, or run folders, that met the same data and attacks: the table of a leaderboard.

    Runs that differ only by their seed share a row.

    Examples:
        >>> import pedtwin
        >>> city = pedtwin.demo_city(blocks=4, counters=7, weeks=10)
        >>> attack = {"onsets": 4, "horizon": 48}
        >>> runs = [pedtwin.train(city, name, attack=attack) for name in ("random", "pca")]
        >>> pedtwin.compare(runs)[["model", "role"]]
            model      role
        0     pca  baseline
        1  random   control
    """
    from pedtwin.engine.run import Run
    from pedtwin.research.leaderboard.ranking import Entry, rank

    given = [runs] if isinstance(runs, Run | str | PathLike) else list(runs)
    if not given:
        raise ConfigError("There is nothing to compare; give a list of runs")
    entries = [Entry.of(run if isinstance(run, Run) else open_run(run)) for run in given]
    return rank(entries, {}).table


def _city(choice: dict[str, Any]) -> City:
    settings = parse(DataSettings, defaults.resolve(chosen("data", choice)), "data")
    with unless_watched():
        return prepare.load_city(settings, for_training=False)
