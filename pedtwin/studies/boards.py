"""Names the models of the study's leaderboard, and runs, ranks or evaluates them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.errors import ConfigError, PedtwinError, suggest
from pedtwin.evaluation.blocks import LEVEL, Estimate
from pedtwin.research.jobs import folder_name, job_folder
from pedtwin.research.leaderboard.ranking import CONTROLS, Entry, by_model, rank
from pedtwin.research.leaderboard.running import TRANSFER_SOURCE, leaderboard
from pedtwin.studies.bench import Bench, Seeds
from pedtwin.studies.renewal import runner_up

TWIN, PLAIN_TWIN, HARDENED = "twin", "twin lambda=0", "hardened_twin"
# Flows take most of its training, and no alarm depends on them.
WITHOUT_FLOWS = "model.street_flows=false"


def entrants(bench: Bench) -> dict[str, str]:
    """Return each model with its options, under its name in the result files.

    A tuned baseline enters beside its defaults, since a search on one month can make it worse.
    """
    protocol = bench.protocol
    models = {
        TWIN: protocol.twin,
        PLAIN_TWIN: f"{protocol.twin} lambda=0",
        HARDENED: f"{HARDENED} {WITHOUT_FLOWS}",
        **{model.removesuffix("_published"): model for model in protocol.baselines},
        **{model: model for model in protocol.rivals},
    }
    if protocol.tuned:
        best = bench.published["tuning"].drop_duplicates("model").set_index("model")["options"]
        models |= {f"{model} tuned": f"{model} {best[model]}" for model in protocol.tuned}
    for name in protocol.only or []:
        if name not in models:
            raise ConfigError(f"protocol.only has no entrant '{name}'; {suggest(name, models)}")
    return {name: models[name] for name in protocol.only or models}


def other_cities_options(bench: Bench) -> dict[str, list[str]]:
    """Return the options that choose each of the other cities."""
    if (folder := bench.settings.cities) is None:
        raise ConfigError("The stage cities needs their counts; give cities=FOLDER")
    return {
        city: ["data=files", f"data.counts='{folder / city / 'counts.csv.gz'}'", *own]
        for city, own in bench.protocol.cities.items()
    }


def run_folder(bench: Bench, name: str, seed: int) -> Path:
    """Return where the leaderboard keeps a run of the entrant or control `name`."""
    return job_folder(bench.out, f"{entrants(bench).get(name, name)} seed={seed}")


def trained(run: Path, stage: str = "leaderboard") -> Path:
    """Return `run`, if `stage` has left a model there."""
    if not RunFolder(run).model.exists():
        raise PedtwinError(f"{run} has no trained model; run stages=[{stage}] first")
    return run


def contenders(bench: Bench, names: Sequence[str]) -> list[str]:
    """Return `names`; or the one to renew, and the best other, against which it is ranked."""
    if not (model := bench.protocol.renew):
        return list(names)
    return [model, runner_up(bench.published["leaderboard"], model)]


def compete(bench: Bench, names: Sequence[str], seeds: Seeds) -> dict[Path, str]:
    """Run those entrants and the controls; return whose each run folder is."""
    protocol = bench.protocol
    # Later seeds meet the attacks that were optimised on the first.
    source = [f"transfer_from={job_folder(bench.out, TRANSFER_SOURCE)}"] * (seeds != protocol.seeds)
    transfer = source if TWIN in entrants(bench) and not protocol.renew else ["transfer_from=null"]
    options = [*bench.data, *protocol.attack, f"attack.onsets={protocol.onsets}", *transfer]
    return contest(bench, names, seeds, options, bench.out)


def contest(
    bench: Bench, names: Sequence[str], seeds: Seeds, options: Sequence[str], out: Path
) -> dict[Path, str]:
    """Run a leaderboard of entrants or other models into `out`; return whose each run is."""
    known = entrants(bench)
    models = {name: known.get(name, name) for name in (*names, *CONTROLS)}
    bench.run(
        "leaderboard",
        f"models={listed(models[name] for name in names)}",
        f"seeds={listed(seeds)}",
        *options,
        *bench.protocol.training,
        f"out={out}",
    )
    return {job_folder(out, f"{m} seed={s}"): name for name, m in models.items() for s in seeds}


def tuned_pairs(names: Collection[str]) -> dict[str, str]:
    """Return each tuned one of `names` with the name of its defaults, if they are there too."""
    plain = {name: name.removesuffix(" tuned") for name in names if name.endswith(" tuned")}
    return {name: default for name, default in plain.items() if default in names}


def without_idle_tuning(runs: Mapping[Path, str]) -> dict[Path, str]:
    """Drop each tuned entrant whose skill a paired test cannot tell from its defaults'.

    One that is clearly worse stays, as does a better one: the test split chooses no options.
    """

    def skill(name: str) -> Estimate:
        board = rank([Entry.read(RunFolder(p)) for p, own in runs.items() if own == name], {})
        return next(iter(board.estimates.values()))["test/skill"]

    idle = {
        name
        for name, plain in tuned_pairs(runs.values()).items()
        if not (skill(name) - skill(plain)).p_value < LEVEL
    }
    return {path: name for path, name in runs.items() if name not in idle}


def collect(bench: Bench, runs: Mapping[Path, str], out: Path) -> pd.DataFrame:
    """Return the leaderboard of finished `runs`, under their names. A failed one is an error."""
    groups = by_model([Entry.read(RunFolder(path)) for path in runs])
    names = {label: runs[Path(seeds[0].source)] for label, seeds in groups.items()}
    options = [f"runs={listed(runs)}", f"out={out}"]
    with bench.noting([["leaderboard", *options]]):
        leaderboard(compose("leaderboard", options))
    board = pd.read_csv(out / "leaderboard.csv").dropna(axis=1, how="all").copy()
    return board.assign(model=board["model"].map(names))


def evaluate(bench: Bench, names: Sequence[str], options: Sequence[str]) -> Seeds:
    """Publish a leaderboard of those entrants' first seed, under other attacks."""
    out, seed = bench.out / bench.stage, bench.protocol.seeds[0]
    runs = {out / folder_name(n): n for n in names if bench.protocol.renew in (None, n)}
    if not runs:
        raise ConfigError(f"The stage {bench.stage} has no row for protocol.renew; leave it out")
    bench.run_side_by_side(
        {
            run: [
                "evaluate",
                f"run='{trained(run_folder(bench, name, seed))}'",
                *options,
                f"out='{run}'",
            ]
            for run, name in runs.items()
        }
    )
    bench.publish_models(bench.stage, collect(bench, runs, out))
    return [seed]


def best_models(board: pd.DataFrame, count: int) -> list[str]:
    """Return the first `count` of a leaderboard by model, less the controls."""
    return list(board.index[board["role"] != "control"][:count])


def listed(values: Iterable[object]) -> str:
    """Write a list as Hydra reads one."""
    words = [str(v) if re.fullmatch(r"\w+", str(v)) else f"'{v}'" for v in values]
    return f"[{','.join(words)}]"
