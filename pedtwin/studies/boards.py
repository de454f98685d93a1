"""Names the models of the study's leaderboard, and runs, ranks or evaluates them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from pedtwin._core.options import parse
from pedtwin._core.registry import DETECTORS
from pedtwin.detector import Detector
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from pedtwin.errors import ConfigError, PedtwinError, suggest
from pedtwin.evaluation.blocks import LEVEL, Estimate
from pedtwin.research.jobs import folder_name, job_folder
from pedtwin.research.leaderboard.ranking import CONTROLS, Entry, by_model, rank
from pedtwin.research.leaderboard.running import TRANSFER_SOURCE, leaderboard
from pedtwin.studies.renewal import runner_up
from pedtwin.studies.runner import Seeds, StageRunner

TWIN, PLAIN_TWIN, HARDENED = "twin", "twin lambda=0", "hardened_twin"
# Flows take most of its training, and no alarm depends on them.
WITHOUT_FLOWS = "model.street_flows=false"


def board_models(runner: StageRunner) -> dict[str, str]:
    """Return each model with its options, under its name in the result files.

    A tuned baseline enters beside its defaults, since a search on one month can make it worse.
    """
    protocol = runner.protocol
    models = {
        TWIN: protocol.twin,
        PLAIN_TWIN: f"{protocol.twin} lambda=0",
        HARDENED: f"{HARDENED} {WITHOUT_FLOWS}",
        **{model.removesuffix("_published"): model for model in protocol.baselines},
        **{model: model for model in protocol.rivals},
    }
    if protocol.tuned:
        best = runner.published["tuning"].drop_duplicates("model").set_index("model")["options"]
        models |= {f"{model} tuned": f"{model} {best[model]}" for model in protocol.tuned}
    for name in protocol.only or []:
        if name not in models:
            raise ConfigError(f"protocol.only has no model '{name}'; {suggest(name, models)}")
    return {name: models[name] for name in protocol.only or models}


def other_cities_options(runner: StageRunner) -> dict[str, list[str]]:
    """Return the options that choose each of the other cities."""
    if (folder := runner.settings.cities) is None:
        raise ConfigError("The stage cities needs their counts; give cities=FOLDER")
    return {
        city: ["data=files", f"data.counts='{folder / city / 'counts.csv.gz'}'", *options]
        for city, options in runner.protocol.cities.items()
    }


def run_settings(options: Sequence[str]) -> RunSettings:
    """Return the settings that `pedtwin train` would take from `options`."""
    return parse(RunSettings, compose("train", options))


def detector_class(model: str) -> type[Detector]:
    """Return the class of a `model`, whose name may be followed by options."""
    return DETECTORS.load(compose("train", [f"model={model.split()[0]}"])["model"]["name"])


def run_folder(runner: StageRunner, name: str, seed: int) -> Path:
    """Return where the leaderboard keeps a run of the model or control `name`."""
    return job_folder(runner.out, f"{board_models(runner).get(name, name)} seed={seed}")


def trained(run: Path, stage: str = "leaderboard") -> Path:
    """Return `run`, if `stage` has left a model there."""
    if not RunFolder(run).model.exists():
        raise PedtwinError(f"{run} has no trained model; run stages=[{stage}] first")
    return run


def trained_run(runner: StageRunner, name: str) -> Path:
    """Return the leaderboard's finished run of the model `name`, with the first seed."""
    return trained(run_folder(runner, name, runner.seed))


def models_to_run(runner: StageRunner, names: Sequence[str]) -> list[str]:
    """Return `names`; or the one to renew, and the best other, against which it is ranked."""
    if not (model := runner.protocol.renew):
        return list(names)
    return [model, runner_up(runner.published["leaderboard"], model)]


def run_main_board(runner: StageRunner, names: Sequence[str], seeds: Seeds) -> dict[Path, str]:
    """Run those models and the controls in the study's own leaderboard, as `run_board` does."""
    protocol = runner.protocol
    options = [*runner.data, *protocol.attack, f"attack.onsets={protocol.onsets}"]
    if TWIN not in board_models(runner) or protocol.renew:
        options.append("transfer_from=null")
    elif seeds != protocol.seeds:  # later seeds meet the attacks that were optimised on the first
        options.append(f"transfer_from={job_folder(runner.out, TRANSFER_SOURCE)}")
    return run_board(runner, names, seeds, options, runner.out)


def run_board(
    runner: StageRunner, names: Sequence[str], seeds: Seeds, options: Sequence[str], out: Path
) -> dict[Path, str]:
    """Run a leaderboard of any models into `out`, and return the model of each run folder."""
    known = board_models(runner)
    models = {name: known.get(name, name) for name in (*names, *CONTROLS)}
    runner.run(
        "leaderboard",
        f"models={listed(models[name] for name in names)}",
        f"seeds={listed(seeds)}",
        *options,
        *runner.protocol.training,
        f"out={out}",
    )
    return {job_folder(out, f"{m} seed={s}"): name for name, m in models.items() for s in seeds}


def tuned_pairs(names: Collection[str]) -> dict[str, str]:
    """Return each tuned one of `names` with the name of its defaults, if they are there too."""
    plain = {name: name.removesuffix(" tuned") for name in names if name.endswith(" tuned")}
    return {name: default for name, default in plain.items() if default in names}


def without_idle_tuning(runs: Mapping[Path, str]) -> dict[Path, str]:
    """Drop each tuned model whose skill a paired test cannot tell from its defaults'.

    One that is clearly worse stays, as does a better one: the test split chooses no options.
    """

    def skill(name: str) -> Estimate:
        board = rank([Entry.read(RunFolder(p)) for p, model in runs.items() if model == name], {})
        return next(iter(board.estimates.values()))["test/skill"]

    idle = {
        name
        for name, plain in tuned_pairs(runs.values()).items()
        if not (skill(name) - skill(plain)).p_value < LEVEL
    }
    return {path: name for path, name in runs.items() if name not in idle}


def collect(runner: StageRunner, runs: Mapping[Path, str], out: Path) -> pd.DataFrame:
    """Return the leaderboard of finished `runs`, under their names. A failed one is an error."""
    groups = by_model([Entry.read(RunFolder(path)) for path in runs])
    names = {label: runs[Path(seeds[0].source)] for label, seeds in groups.items()}
    options = [f"runs={listed(runs)}", f"out={out}"]
    with runner.noting([["leaderboard", *options]]):
        leaderboard(compose("leaderboard", options))
    board = pd.read_csv(out / "leaderboard.csv").dropna(axis=1, how="all").copy()
    return board.assign(model=board["model"].map(names))


def evaluate(runner: StageRunner, names: Sequence[str], options: Sequence[str]) -> Seeds:
    """Publish a leaderboard of those models' first seed, under other attacks."""
    runs = {runner.folder / folder_name(n): n for n in names if runner.protocol.renew in (None, n)}
    if not runs:
        raise ConfigError(f"The stage {runner.stage} has no row for protocol.renew; leave it out")
    runner.run_side_by_side(
        {
            run: ["evaluate", f"run='{trained_run(runner, name)}'", *options, f"out='{run}'"]
            for run, name in runs.items()
        }
    )
    runner.publish_models(runner.stage, collect(runner, runs, runner.folder))
    return [runner.seed]


def best_models(board: pd.DataFrame, count: int) -> list[str]:
    """Return the first `count` of a leaderboard by model, less the controls."""
    return list(board.index[board["role"] != "control"][:count])


def listed(values: Iterable[object]) -> str:
    """Write a list as Hydra reads one."""
    words = [str(v) if re.fullmatch(r"\w+", str(v)) else f"'{v}'" for v in values]
    return f"[{','.join(words)}]"
