"""Records what a release promises to keep working: python -m tests.released.record

It adds to `surface.txt`, and writes each zip if there is none for these format versions.
Never take a line or a file away: write a migration instead.
"""

import contextlib
import importlib
import inspect
import os
import shutil
import sqlite3
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import yaml

import pedtwin
from pedtwin._core import defaults
from pedtwin._core.checkpoint_format import FORMAT_VERSION as CHECKPOINT
from pedtwin._core.defaults import flatten
from pedtwin._core.registry import DETECTORS
from pedtwin._core.storage import digest
from pedtwin.cli import main
from pedtwin.cli.commands import commands
from pedtwin.engine.audit_folder import FORMAT_VERSION as AUDIT_FOLDER
from pedtwin.engine.folder import FORMAT_VERSION as RUN_FOLDER
from pedtwin.engine.overrides import compose
from pedtwin.record.store import SCHEMA_VERSION
from pedtwin.research.sweeps import catalogue
from tests.support import ROOT, TINY, built, city_from, write_town

HERE = Path(__file__).parent
NEED_WEIGHTS = ("dada", "star", "gpt4ts")
# Users are handed these, and never build them.
RETURNED = (
    *("pedtwin.Audit", "pedtwin.Review", "pedtwin.Run"),
    *("pedtwin.threats.Certificate", "pedtwin.metrics.Batadal", "pedtwin.plugins.Source"),
)
# Only the built-in layouts use these, and the manual says that they are internal.
INTERNAL = {
    *(f"pedtwin.plugins.Role.{name}" for name in ("COUNTER", "LABEL", "REPEATED", "SKIPPED")),
    *("pedtwin.plugins.Source.header", "pedtwin.plugins.Source.table"),
    "pedtwin.plugins.Layout.counts",
}
RUNS = {
    "twin": ("trainer.max_epochs=1", "model.window_hours=12", "model.batch_size=16"),
    "hardened_twin": ("model.street_flows=false", "model.fit_steps=60", "model.seasonal_weeks=2"),
}
UNSCORED_HOURS = 24
AUDIT = "audit", "data.counts=counts.csv", "data.timezone=Pacific/Auckland", "out=audit"
MONITOR = "monitor", "run=run", "state=state.db"
REVIEWED = "audit", "state.db"


def surface():
    """Return a line for each name, argument, command, config key, column and layout of weights."""
    lines = {f"pedtwin {command}" for command in commands()}
    modules = [importlib.import_module(f"pedtwin.{name}") for name in pedtwin._PUBLIC_MODULES]
    for module in (pedtwin, *modules):
        for name in module.__all__:
            lines |= _lines_of(f"{module.__name__}.{name}", getattr(module, name))
    for name, content in _configs().items():
        lines.add(f"config {name}")
        if not name.startswith(("sweep/", "experiment/", "_hydra")) and "_published" not in name:
            lines |= {f"config {name} {key}" for key in flatten(content) if key != "defaults"}
    city = city_from(*TINY)
    for name in set(DETECTORS.names()) - set(NEED_WEIGHTS):
        shapes = {key: list(value.shape) for key, value in built(name, city).state_dict().items()}
        lines.add(f"weights {name} {digest(shapes)[:12]}")
    return lines | _audit_columns()


def _audit_columns():
    audit = pedtwin.audit(pedtwin.demo_city(blocks=4, counters=7, weeks=10))
    names = ["cleaned", *(name for name in vars(audit) if not name.startswith("_"))]
    lines = {f"pedtwin.Audit.{name}" for name in names}
    for name in names:
        columns = getattr(getattr(audit, name), "columns", ())
        lines |= {f"pedtwin.Audit.{name}[{column}]" for column in columns}
    return lines


def _configs():
    """Return every config by name: a file as it is written, a preset as Hydra composes it."""
    tables = {ROOT / "configs/presets.yaml", ROOT / "configs/search_spaces.yaml"}
    paths = set((ROOT / "configs").rglob("*.yaml")) - tables
    configs = {
        path.relative_to(ROOT / "configs").with_suffix("").as_posix(): yaml.safe_load(
            path.read_bytes()
        )
        for path in paths
    }
    for group in ("model", "threshold"):
        for choice in defaults.choices(group):
            configs[f"{group}/{choice}"] = compose("train", [f"{group}={choice}"])[group]
    return configs | {f"sweep/{name}": catalogue.content_of(name) for name in catalogue.names()}


def _lines_of(name, thing):
    if name in INTERNAL:
        return set()
    lines = {name}
    if inspect.isclass(thing):
        for member, value in vars(thing).items():
            if not member.startswith("_") or (member == "__init__" and name not in RETURNED):
                lines |= _lines_of(f"{name}.{member}", value)
    elif inspect.isfunction(thing):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
            position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
            lines |= {f"{name}({parameter.name}{position})"} if parameter.name != "self" else set()
    return lines


def store_files(archive):
    """Train on a made-up town, and monitor it up to its last day."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        town = [*write_town(Path()), "data.splits.proportions=[5,1,1.3,0.7]"]
        pd.read_csv("counts.csv")[: -5 * UNSCORED_HOURS].to_csv("early.csv", index=False)
        for model, options in RUNS.items():
            attack = "attack.onsets=2", "attack.horizon=24", "attack.kappa=1"
            assert main(["train", f"model={model}", *options, *town, *attack, f"out={model}"]) == 0
            assert main(["monitor", f"run={model}", "counts=early.csv", f"state={model}.db"]) == 0
            _tidy(Path(model), Path(f"{model}.db"))
        _pack(archive)


def store_verdicts(archive):
    """Audit and monitor a town in which `b` counts half for its last five days, and say so."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        town = [*write_town(Path()), "data.splits.proportions=[5,1,1.3,0.7]"]
        model = "model=hardened_twin", *RUNS["hardened_twin"], "attack.onsets=0"
        assert main(["train", *model, *town, "out=run"]) == 0
        counts = pd.read_csv("counts.csv")
        counts.loc[(counts["sensor"] == "b") & (counts["time"] >= "2024-06-26"), "count"] //= 2
        counts.to_csv("counts.csv", index=False)
        counts[: -5 * UNSCORED_HOURS].to_csv("early.csv", index=False)
        assert main([*AUDIT]) == main([*MONITOR, "counts=early.csv"]) == 0
        for path in REVIEWED:
            review = pedtwin.open_review(path)
            finding = review.findings.query("sensor == 'b'")["strength"].idxmax()
            review.undo(review.rule(finding, "nothing", author="analyst"), author="analyst")
            review.rule(finding, "fault", size=0.5, note="A dirty lens", author="analyst")
            for name, text in review_tables(review).items():
                Path(f"{path}.{name}.csv").write_text(text)
        _tidy_audit(Path("audit"))
        _tidy(Path("run"), Path("state.db"))
        _pack(archive)


def store_record(archive):
    """Audit two directions at four counters over a new year; rule, log, and freeze the old year."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        hours = pd.date_range("2023-10-02", "2024-02-11 23:00", freq="h")
        rate = np.outer(30 - 25 * np.cos(2 * np.pi * (hours.hour - 3) / 24), range(1, 5)).ravel()
        inward, outward = np.random.default_rng(0).poisson(rate, (2, len(rate)))
        rows = pd.DataFrame({"time": hours.repeat(4), "sensor": np.tile([*"abcd"], len(hours))})
        rows = rows.assign(direction_1=inward, direction_2=outward, status="raw")
        directions = ["direction_1", "direction_2"]

        def during(sensor, start, end):
            return (rows["sensor"] == sensor) & rows["time"].between(start, end, "left")

        rows.loc[during("a", "2023-11-06", "2023-11-20"), directions] //= 2
        rows.loc[during("b", "2023-12-04", "2023-12-11"), directions] //= 4
        rows.loc[during("c", "2024-01-08", "2024-01-15"), "direction_2"] = 0
        rows.loc[during("d", "2023-12-18", "2023-12-20"), "status"] = "estimated"
        rows["count"] = rows[directions].sum(axis=1)
        rows[rows["time"] < "2024-02-05"].to_csv("counts.csv", index=False)
        rows[rows["time"] >= "2024-02-05"].to_csv("next_week.csv", index=False)

        assert main(["audit", "data.counts=counts.csv", "data.timezone=UTC", "out=audit"]) == 0
        review = pedtwin.open_review("audit")
        finding = review.findings.query("sensor == 'a'")["strength"].idxmax()
        review.rule(finding, "fault", note="A dirty lens", author="analyst")
        closure = "kind=closure", "sensor=b", "start=2023-12-04", "end=2023-12-10"
        assert main(["log", "audit=audit", *closure, "note=Resurfacing", "author=analyst"]) == 0
        with mock.patch.dict(os.environ, LOGNAME="analyst"):
            assert main(["audit", "out=audit", "freeze=2023", "note=Published"]) == 0
        _tidy_audit(Path("audit"))
        _pack(archive)


def review_tables(review):
    hours = review.hours(review.verdicts["finding"].iloc[-1])
    tables = {"findings": review.findings, "verdicts": review.verdicts, "hours": hours}
    return {name: table.to_csv() for name, table in tables.items()}


def _tidy(run, state):
    shutil.rmtree(run / "logs")
    (run / "report.html").unlink()
    _without_this_folder(run / "config.yaml")
    _tidy_record(state)


def _tidy_audit(folder):
    for page in folder.glob("*.html"):
        page.unlink()
    _without_this_folder(folder / "audit.json")
    _tidy_record(folder / "record.db")


def _tidy_record(file):
    with contextlib.closing(sqlite3.connect(file)) as tables:
        tables.execute("UPDATE facts SET value = replace(value, ?, '')", [f"{Path.cwd()}/"])
        tables.executescript("DELETE FROM files; VACUUM")


def _without_this_folder(file):
    """The tests unpack the files elsewhere."""
    file.write_text(file.read_text().replace(f"{Path.cwd()}/", ""))


def _pack(archive):
    for leftover in [*Path().rglob("*.lock"), *Path().glob("early.csv")]:
        leftover.unlink()
    for file in filter(Path.is_file, Path().rglob("*")):
        assert Path.cwd().name.encode() not in file.read_bytes(), f"{file} names this folder"
    shutil.make_archive(str(archive.with_suffix("")), "zip")


if __name__ == "__main__":
    listing = HERE / "surface.txt"
    known = set(listing.read_text().splitlines()) if listing.exists() else set()
    listing.write_text("\n".join(sorted(known | surface())) + "\n")
    for name, store in (
        (f"stored_{RUN_FOLDER}_{CHECKPOINT}_{SCHEMA_VERSION}.zip", store_files),
        (f"verdicts_{AUDIT_FOLDER}_{SCHEMA_VERSION}.zip", store_verdicts),
        (f"record_{AUDIT_FOLDER}_{SCHEMA_VERSION}.zip", store_record),
    ):
        if not (HERE / name).exists():
            store(HERE.resolve() / name)
