"""The stages that measure the margin of the paper's twin."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from pedtwin.engine.folder import RunFolder
from pedtwin.studies.bench import Bench, Seeds
from pedtwin.studies.boards import PLAIN_TWIN, TWIN, compete, listed, run_folder, trained


def margin(bench: Bench) -> Seeds:
    """Attack the leaderboard's twins. A second seed at λ = 0 shows what margin chance gives."""
    protocol = bench.protocol
    seeds = [*protocol.seeds, *protocol.more_seeds][:2]
    runs = {
        "defended": run_folder(bench, TWIN, seeds[0]),
        "reference": run_folder(bench, PLAIN_TWIN, seeds[0]),
    }
    if len(seeds) > 1:
        compete(bench, [PLAIN_TWIN], seeds[1:])
        runs["control"] = run_folder(bench, PLAIN_TWIN, seeds[1])
    _attack(bench, runs, protocol.kappa, f"out={bench.out}")
    for name, source in (
        ("margin", "margin"),
        ("margin_attacks", "details"),
        ("geometry", "geometry"),
    ):
        bench.publish(name, pd.read_csv(bench.out / f"{source}.csv"))
    return seeds


def margin_seeds(bench: Bench) -> Seeds:
    """Attack both twins of every seed in the same episodes, at the middle one of the budgets."""
    protocol, out = bench.protocol, bench.out / bench.stage
    seeds = [*protocol.seeds, *protocol.more_seeds]
    options = [f"model={protocol.twin}", *bench.data, *protocol.training, "attack.onsets=0"]
    twins = {"defended": (TWIN, []), "reference": (PLAIN_TWIN, ["lambda=0"])}
    runs, lacking = {}, {}
    for seed in seeds:
        for role, (name, own) in twins.items():
            run = run_folder(bench, name, seed)
            if not RunFolder(run).model.exists():
                run = out / f"{role}_seed={seed}"
                lacking[run] = ["train", *options, *own, f"seed={seed}", f"out='{run}'"]
            runs[role, seed] = run
    bench.run_side_by_side(lacking)

    tables, middle = [], protocol.kappa[len(protocol.kappa) // 2]
    for seed in seeds:
        pair = {role: runs[role, seed] for role in twins}
        _attack(bench, pair, [middle], f"out='{out / str(seed)}'")
        tables.append(pd.read_csv(out / str(seed) / "details.csv").assign(seed=seed))
    bench.publish(bench.stage, pd.concat(tables))
    return seeds


def _attack(bench: Bench, runs: Mapping[str, Path], kappa: Sequence[int], *options: str) -> None:
    """Run `pedtwin margin` on `runs`, by role, with the protocol's budget."""
    bench.run(
        "margin",
        *(f"{role}='{trained(path)}'" for role, path in runs.items()),
        f"kappa={listed(kappa)}",
        f"sets={bench.protocol.sets}",
        f"steps={bench.protocol.steps}",
        *options,
    )
