"""The stages that measure the margin of the paper's twin."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from pedtwin.engine.folder import RunFolder
from pedtwin.studies.boards import PLAIN_TWIN, TWIN, listed, run_folder, run_main_board, trained
from pedtwin.studies.runner import Seeds, StageRunner


def margin(runner: StageRunner) -> Seeds:
    """Attack the leaderboard's twins. A second seed at λ = 0 shows what margin chance gives."""
    protocol = runner.protocol
    seeds = [*protocol.seeds, *protocol.more_seeds][:2]
    runs = {
        "defended": run_folder(runner, TWIN, seeds[0]),
        "reference": run_folder(runner, PLAIN_TWIN, seeds[0]),
    }
    if len(seeds) > 1:
        run_main_board(runner, [PLAIN_TWIN], seeds[1:])
        runs["control"] = run_folder(runner, PLAIN_TWIN, seeds[1])
    _attack(runner, runs, protocol.kappa, f"out={runner.out}")
    for name, source in (
        ("margin", "margin"),
        ("margin_attacks", "details"),
        ("geometry", "geometry"),
    ):
        runner.publish(name, pd.read_csv(runner.out / f"{source}.csv"))
    return seeds


def margin_seeds(runner: StageRunner) -> Seeds:
    """Attack both twins of every seed in the same episodes, at the middle one of the budgets."""
    protocol, out = runner.protocol, runner.folder
    seeds = [*protocol.seeds, *protocol.more_seeds]
    options = [f"model={protocol.twin}", *runner.data, *protocol.training, "attack.onsets=0"]
    twins = {"defended": (TWIN, []), "reference": (PLAIN_TWIN, ["lambda=0"])}
    runs, lacking = {}, {}
    for seed in seeds:
        for role, (name, twin_options) in twins.items():
            run = run_folder(runner, name, seed)
            if not RunFolder(run).model.exists():
                run = out / f"{role}_seed={seed}"
                lacking[run] = ["train", *options, *twin_options, f"seed={seed}", f"out='{run}'"]
            runs[role, seed] = run
    runner.run_side_by_side(lacking)

    tables, middle = [], protocol.kappa[len(protocol.kappa) // 2]
    for seed in seeds:
        pair = {role: runs[role, seed] for role in twins}
        _attack(runner, pair, [middle], f"out='{out / str(seed)}'")
        tables.append(pd.read_csv(out / str(seed) / "details.csv").assign(seed=seed))
    runner.publish(runner.stage, pd.concat(tables))
    return seeds


def _attack(
    runner: StageRunner, runs: Mapping[str, Path], kappa: Sequence[int], *options: str
) -> None:
    """Run `pedtwin margin` on `runs`, by role, with the protocol's budget."""
    runner.run(
        "margin",
        *(f"{role}='{trained(path)}'" for role, path in runs.items()),
        f"kappa={listed(kappa)}",
        f"sets={runner.protocol.sets}",
        f"steps={runner.protocol.steps}",
        *options,
    )
