"""The stages that part a model from its scoring, and try attacks that it was not built for."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.registry import NATIVE
from pedtwin._core.storage import write_text
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.errors import ConfigError
from pedtwin.evaluation.skill import by_family, ranked_attacks
from pedtwin.research.leaderboard.ranking import RANGE_METRICS, Entry, by_model, rank
from pedtwin.studies.boards import (
    HARDENED,
    TWIN,
    WITHOUT_FLOWS,
    other_cities_options,
    run_board,
)
from pedtwin.studies.runner import Seeds, StageRunner

NO_MODEL, PLAIN, RIVAL = "weekly_median", f"{HARDENED}_plain", "rolling_cusum"
GROUPS = {"full": "the leaderboard's", "broad": "creeping and made-up", "unseen": "unseen"}
"""Each choice of `attack=`, and what the docs call the families that it adds to the one before."""

_ATTACKS_ALONE = "attack.fault_onsets=0", "attack.adversary_onsets=0"
_KEPT = "model", "seeds", *RANGE_METRICS, "test/far", "test/matched_far", "test/mae"

_BLOCK_DEGREES = 90 / 111_200  # of latitude: no counter is over 45 m from a street


def heads(runner: StageRunner) -> Seeds:
    """Score each model under every head, beside no model at all and the placebo."""
    protocol, boards = runner.protocol, []
    options = [*_options_of(runner, protocol.head_city), "attack=broad", *_ATTACKS_ALONE]
    options += [f"attack.onsets={protocol.onsets}", "transfer_from=null"]
    models = [NO_MODEL, *protocol.head_models, "checksum"]
    if protocol.renew:
        models = [NO_MODEL, protocol.renew]
    if TWIN in models and protocol.head_city in protocol.cities:
        options += _made_up_streets(runner, protocol.head_city)
    for head in protocol.heads:
        names = {model if head == NATIVE else f"{model} head={head}": model for model in models}
        runs = run_board(runner, list(names), protocol.seeds, options, runner.folder)
        compared = {path: names[name] for path, name in runs.items() if name in names}
        boards.append(_against(compared, NO_MODEL).assign(head=head))
    runner.publish_models(runner.stage, pd.concat(boards).assign(city=protocol.head_city))
    return protocol.seeds


def extended(runner: StageRunner) -> Seeds:
    """Give both hardened twins and the best charts every family of attacks, in each city."""
    protocol, boards = runner.protocol, []
    names = {HARDENED: HARDENED, f"{PLAIN} {WITHOUT_FLOWS}": PLAIN}
    names |= {name: name for name in (RIVAL, "ewma_rolling", "checksum")}
    for city in protocol.extended_cities:
        options = [*_options_of(runner, city), "attack=unseen", *_ATTACKS_ALONE]
        options += [f"attack.onsets={protocol.onsets}"]
        runs = run_board(runner, list(names), protocol.seeds, options, runner.folder / city)
        compared = {path: names[name] for path, name in runs.items() if name in names}
        earlier: set[str] = set()
        for group in GROUPS:
            families = set(by_family(compose("train", [f"attack={group}"])["attack"]["families"]))
            board = _against(compared, RIVAL, sorted(families - earlier))
            boards.append(board.assign(city=city, group=group))
            earlier |= families
    runner.publish(runner.stage, pd.concat(boards))
    return protocol.seeds


def _options_of(runner: StageRunner, city: str) -> list[str]:
    """Return the options that choose one of `protocol.cities`, or else the study's own city."""
    return other_cities_options(runner)[city] if city in runner.protocol.cities else runner.data


def _made_up_streets(runner: StageRunner, city: str) -> list[str]:
    """Return the options that give `city` the streets that a twin needs, and no new attack."""
    assert runner.settings.cities
    sensors = runner.settings.cities / city / "sensors.csv"
    if not sensors.exists():
        raise ConfigError(f"The twin needs the counters' positions; add {sensors}")
    streets = runner.folder / "streets.geojson"
    write_lattice(sensors, streets)
    files = f"data.sensors='{sensors}'", f"data.streets='{streets}'"
    return [*files, "attack.families.coordinated=null"]


def _against(
    runs: Mapping[Path, str], rival: str, families: Sequence[str] | None = None
) -> pd.DataFrame:
    """Return the skills of `runs` on these `families`, and each one's paired `/lead` on `rival`."""
    entries = [Entry.read(RunFolder(path)) for path in runs]
    if families is not None:
        grouped = by_family(ranked_attacks(entries[0].episodes))
        attacks = [name for family in families for name in grouped.get(family, [])]
        entries = [
            replace(e, episodes=e.episodes[e.episodes["attack"].isin(attacks)]) for e in entries
        ]
    names = {label: runs[Path(seeds[0].source)] for label, seeds in by_model(entries).items()}
    board = rank(entries, {})
    estimates = {names[label]: figures for label, figures in board.estimates.items()}
    rows = []
    for row in board.table.assign(model=board.table["model"].map(names)).to_dict("records"):
        rows.append({key: row[key] for key in _KEPT})
        suspects = [f"attack/{name}/top_suspects" for name in board.attacks if name != "none"]
        rows[-1]["top_suspects"] = pd.Series(row).reindex(suspects).astype(float).mean()
        for key, skill in estimates[row["model"]].items():
            for name, estimate in (key, skill), (f"{key}/lead", skill - estimates[rival][key]):
                low, high = estimate.interval
                rows[-1] |= {name: estimate.value, f"{name}_low": low, f"{name}_high": min(high, 1)}
    return pd.DataFrame(rows)


def write_lattice(sensors: Path, streets: Path) -> None:
    """Write as GeoJSON a square lattice that covers the `lat` and `lon` of the table `sensors`."""
    table = pd.read_csv(sensors)
    steps = {"lon": _BLOCK_DEGREES / np.cos(np.radians(table["lat"].mean())), "lat": _BLOCK_DEGREES}
    east, north = (
        np.arange(table[axis].min() - step / 2, table[axis].max() + step, step).round(7).tolist()
        for axis, step in steps.items()
    )
    lines = [[(x, y) for x in ends] for ends in pairwise(east) for y in north]
    lines += [[(x, y) for y in ends] for ends in pairwise(north) for x in east]
    shapes = ({"type": "LineString", "coordinates": line} for line in lines)
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    write_text(streets, json.dumps({"type": "FeatureCollection", "features": features}))
