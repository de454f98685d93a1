"""The stages that part a model from its scoring, and try attacks that it was not built for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pedtwin._core.registry import NATIVE
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.errors import ConfigError
from pedtwin.evaluation.skill import by_family, ranked_attacks
from pedtwin.research.leaderboard.ranking import RANGE_METRICS, Entry, by_model, rank
from pedtwin.studies.bench import Bench, Seeds
from pedtwin.studies.boards import (
    HARDENED,
    TWIN,
    WITHOUT_FLOWS,
    contest,
    other_cities_options,
)
from pedtwin.studies.lattice import write_lattice

NO_MODEL, PLAIN, RIVAL = "weekly_median", f"{HARDENED}_plain", "rolling_cusum"
GROUPS = {"full": "the leaderboard's", "broad": "creeping and made-up", "unseen": "unseen"}
"""Each choice of `attack=`, and what the docs call the families that it adds to the one before."""

_ATTACKS_ALONE = "attack.fault_onsets=0", "attack.adversary_onsets=0"
_KEPT = "model", "seeds", *RANGE_METRICS, "test/far", "test/matched_far", "test/mae"


def heads(bench: Bench) -> Seeds:
    """Score each model under every head, beside no model at all and the placebo."""
    protocol, boards = bench.protocol, []
    options = [*_options_of(bench, protocol.head_city), "attack=broad", *_ATTACKS_ALONE]
    options += [f"attack.onsets={protocol.onsets}", "transfer_from=null"]
    models = [NO_MODEL, *protocol.head_models, "checksum"]
    models = [NO_MODEL, protocol.renew] if protocol.renew else models
    if TWIN in models and protocol.head_city in protocol.cities:
        options += _made_up_streets(bench, protocol.head_city)
    for head in protocol.heads:
        names = {model + f" head={head}" * (head != NATIVE): model for model in models}
        runs = contest(bench, list(names), protocol.seeds, options, bench.out / bench.stage)
        own = {path: names[name] for path, name in runs.items() if name in names}
        boards.append(_against(own, NO_MODEL).assign(head=head))
    bench.publish_models(bench.stage, pd.concat(boards).assign(city=protocol.head_city))
    return protocol.seeds


def extended(bench: Bench) -> Seeds:
    """Give both hardened twins and the best charts every family of attacks, in each city."""
    protocol, boards = bench.protocol, []
    names = {HARDENED: HARDENED, f"{PLAIN} {WITHOUT_FLOWS}": PLAIN}
    names |= {name: name for name in (RIVAL, "ewma_rolling", "checksum")}
    for city in protocol.extended_cities:
        options = [*_options_of(bench, city), "attack=unseen", *_ATTACKS_ALONE]
        options += [f"attack.onsets={protocol.onsets}"]
        runs = contest(bench, list(names), protocol.seeds, options, bench.out / bench.stage / city)
        own = {path: names[name] for path, name in runs.items() if name in names}
        earlier: set[str] = set()
        for group in GROUPS:
            families = set(by_family(compose("train", [f"attack={group}"])["attack"]["families"]))
            board = _against(own, RIVAL, sorted(families - earlier))
            boards.append(board.assign(city=city, group=group))
            earlier |= families
    bench.publish(bench.stage, pd.concat(boards))
    return protocol.seeds


def _options_of(bench: Bench, city: str) -> list[str]:
    """Return the options that choose one of `protocol.cities`, or else the study's own city."""
    return other_cities_options(bench)[city] if city in bench.protocol.cities else bench.data


def _made_up_streets(bench: Bench, city: str) -> list[str]:
    """Return the options that give `city` streets, and leave its attacks as they were."""
    assert bench.settings.cities
    sensors = bench.settings.cities / city / "sensors.csv"
    if not sensors.exists():
        raise ConfigError(f"The twin needs the counters' positions; add {sensors}")
    streets = bench.out / bench.stage / "streets.geojson"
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
    estimates = {names[label]: own for label, own in board.estimates.items()}
    rows = []
    for row in board.table.assign(model=board.table["model"].map(names)).to_dict("records"):
        rows.append({key: row[key] for key in _KEPT})
        suspects = [f"attack/{name}/top_suspects" for name in board.attacks if name != "none"]
        rows[-1]["top_suspects"] = pd.Series(row).reindex(suspects).astype(float).mean()
        for key, skill in estimates[row["model"]].items():
            for name, each in (key, skill), (f"{key}/lead", skill - estimates[rival][key]):
                low, high = each.interval
                rows[-1] |= {name: each.value, f"{name}_low": low, f"{name}_high": min(high, 1)}
    return pd.DataFrame(rows)
