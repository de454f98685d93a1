"""The stages that are little more than one command of pedtwin, with their own options."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pedtwin.data.prepare import load_city
from pedtwin.data.splits import Span
from pedtwin.engine.folder import RunFolder
from pedtwin.graph.operators import line_graph
from pedtwin.studies.boards import (
    HARDENED,
    PLAIN_TWIN,
    TWIN,
    WITHOUT_FLOWS,
    best_models,
    board_models,
    collect,
    detector_class,
    evaluate,
    listed,
    models_to_run,
    other_cities_options,
    run_board,
    run_main_board,
    run_settings,
    tuned_pairs,
    without_idle_tuning,
)
from pedtwin.studies.published import attacks_of
from pedtwin.studies.runner import Seeds, StageRunner

_NO_TRANSFER = "++attack.families.transfer=null"
_NO_ADVERSARY = "attack.adversary_onsets=0"
_NO_FAULTS = "attack.fault_onsets=0"
_OBJECTIVE = "validation/partial_auc"
# So slight that an alarm which it causes is an accident: a control for the attributable figures.
CONTROL_FACTOR = 0.98
ABLATIONS = ("graph_ablation", "sink_ablation", "assimilation_ablation", "threshold_ablation")

# Only the two attacks that the claims on `central` read, and no shams, since they need no skill.
_CENTRAL = (
    *("attack.sets=betweenness", "attack.shams=0", "attack.families.scale.factor=0.8"),
    *(f"attack.families.{family}=null" for family in ("replay", "ramp", "noisy_replay")),
    "attack.families.coordinated.route=open",
)


def data(runner: StageRunner) -> Seeds:
    """Describe the city. Dispersion is the median counter's variance over its mean."""
    city = load_city(run_settings(runner.data).data)
    site, graph = city.site, city.site.graph
    spans = city.splits.blocks(Span(city.splits.train.start, city.splits.test.stop))
    counts = np.concatenate([city.counts[span.rows] for span in spans])
    metered = len(np.unique(site.metered))
    statistics = {
        "counters": site.n_sensors,
        "observations": np.isfinite(counts).sum(),
        "missing_share": np.isnan(counts).mean(),
        "junctions": graph.n_junctions,
        "segments": graph.n_segments,
        "metered_segments": metered,
        "metered_share": metered / graph.n_segments,
        "adjacencies": line_graph(graph).nnz,
        "median_count": np.nanmedian(counts),
        "dispersion": np.median(np.nanvar(counts, axis=0) / np.nanmean(counts, axis=0)),
    }
    runner.publish("data", pd.DataFrame([statistics]))
    return []


def tuning(runner: StageRunner) -> Seeds:
    """Search the cheap baselines' options on the validation split."""
    tables = []
    for model in runner.protocol.tuned:
        out = runner.out / "tuning" / model
        runner.run("sweep", f"sweep={model}", *runner.data, *runner.protocol.training, f"out={out}")
        trials = pd.read_csv(out / "sweep.csv", dtype=str).query("status == 'ok'")
        options = [
            " ".join(f"{key}={value}" for key, value in trial.items())
            for trial in trials.filter(like="model.").to_dict("records")
        ]
        objective = trials[_OBJECTIVE].astype(float)
        tables.append(pd.DataFrame({"model": model, "options": options, _OBJECTIVE: objective}))
    runner.publish("tuning", pd.concat(tables))
    return [0]


def leaderboard(runner: StageRunner) -> Seeds:
    """Rank every model. The best get more seeds, as does a close race of the twin's forecasts."""
    protocol, names = runner.protocol, models_to_run(runner, list(board_models(runner)))
    runs = run_main_board(runner, names, protocol.seeds)
    if pairs := tuned_pairs(runs.values()):
        paired = {path: name for path, name in runs.items() if name in (*pairs, *pairs.values())}
        runner.publish("tuned", collect(runner, paired, runner.out / "tuned"))
    runs = without_idle_tuning(runs)
    board = collect(runner, runs, runner.out)
    if protocol.more_seeds:
        first = board.set_index("model")
        errors = first.query("role != 'control'").reindex(columns=["test/mae"])["test/mae"]
        leaders = set(
            errors.drop([HARDENED, PLAIN_TWIN], errors="ignore").dropna().nsmallest(2).index
        )
        again = set(best_models(first, protocol.best))
        if TWIN in leaders:
            again |= leaders
        runs |= run_main_board(
            runner, [name for name in names if name in again], protocol.more_seeds
        )
        board = collect(runner, runs, runner.out)
    runner.publish_models("leaderboard", board)
    return [*protocol.seeds, *protocol.more_seeds]


def pretrained(runner: StageRunner) -> Seeds:
    """Rank the slow models in fewer episodes, with their bare networks and the best baseline."""
    protocol, out = runner.protocol, runner.folder
    board = runner.published.board("leaderboard")
    bare = (f"{name.partition('_')[0]}_scratch" for name in protocol.slow)
    scratch = [name for name in bare if name in board.index]
    names = [*protocol.slow, *scratch, *best_models(board.query("role == 'baseline'"), 1)]
    options = [*runner.data, "attack=default", f"attack.onsets={protocol.slow_onsets}"]
    runs = run_board(runner, list(dict.fromkeys(names)), protocol.seeds[:1], options, out)
    runner.publish(runner.stage, collect(runner, runs, out))
    return protocol.seeds[:1]


def cities(runner: StageRunner) -> Seeds:
    """Rank the best models again in cities that have counts alone, with no option changed."""
    protocol, cities, models = runner.protocol, other_cities_options(runner), board_models(runner)

    best = models_to_run(runner, best_models(runner.published.board("leaderboard"), protocol.best))
    on_streets = [n for n in best if n in models and detector_class(models[n]).needs_streets]
    names, boards = [name for name in best if name not in on_streets], []
    for city, city_options in cities.items():
        out = runner.folder / city
        options = [
            *city_options,
            *protocol.attack,
            f"attack.onsets={protocol.onsets}",
            _NO_ADVERSARY,
        ]
        runs = run_board(runner, names, protocol.seeds[:1], options, out)
        boards.append(collect(runner, runs, out).assign(city=city))
    runner.publish_models(runner.stage, pd.concat(boards))
    return protocol.seeds[:1]


def finalists(runner: StageRunner) -> Seeds:
    """Attack the hardened twin, the paper's, and each attack's best baseline in more episodes."""
    baselines = runner.published.board("leaderboard").query("role == 'baseline'")
    attacks = [name for name in attacks_of(baselines) if name != "transfer"]
    best = baselines[[f"attack/{name}/skill" for name in attacks]].idxmax().unique()
    options = [
        f"attack.onsets={runner.protocol.final_onsets}",
        f"attack.families.scale.factor=[0.6,0.8,{CONTROL_FACTOR}]",
        _NO_TRANSFER,
        _NO_ADVERSARY,
        _NO_FAULTS,
    ]
    return evaluate(runner, [HARDENED, TWIN, *best], options)


def damage(runner: StageRunner) -> Seeds:
    """Give the informed attacker the twins, the best baseline and the placebo."""
    best = best_models(runner.published.board("leaderboard").query("role == 'baseline'"), 1)
    options = ["attack=default", "attack.onsets=1", _NO_TRANSFER, _NO_FAULTS]
    options += [f"attack.adversary_onsets={runner.protocol.damage_onsets}"]
    return evaluate(runner, [HARDENED, TWIN, PLAIN_TWIN, *best, "checksum"], options)


def central(runner: StageRunner) -> Seeds:
    """The paper's tables compromise the counters of highest betweenness, and not random ones."""
    options = ["attack.sets=betweenness", _NO_TRANSFER, _NO_ADVERSARY, _NO_FAULTS]
    return evaluate(runner, [HARDENED, TWIN, PLAIN_TWIN, "catch", "cusum"], options)


def literal(runner: StageRunner) -> Seeds:
    """The twin with no seasonal levels. It has more to learn, so it gets twice the epochs."""
    protocol, run = runner.protocol, RunFolder(runner.folder)
    model = [f"model={protocol.twin}", "model.seasonal_weeks=0", "attack.onsets=0"]
    training = protocol.training or ["trainer.max_epochs=16", "trainer.patience=8"]
    runner.run_side_by_side(
        {run.path: ["train", *model, *runner.data, *training, f"out={run.path}"]}
    )
    runner.publish(runner.stage, pd.DataFrame([run.read_metrics()]))
    return [0]


def larger(runner: StageRunner) -> Seeds:
    """Ask whether a larger twin, trained for longer, moves a verdict on the paper.

    It meets the episodes of the tables `leaderboard` and `central`, with no faults.
    """
    protocol, seed = runner.protocol, runner.seed
    runs = {table: runner.folder / table for table in ("leaderboard", "central")}
    first, second = runs.values()
    model = [f"model={protocol.twin}", *protocol.larger_twin, f"seed={seed}", *runner.data]
    attack = "attack=full", f"attack.onsets={protocol.onsets}", _NO_FAULTS
    options = [*model, *attack, _NO_ADVERSARY, *protocol.training]
    runner.run_side_by_side({first: ["train", *options, f"out='{first}'"]})
    again = ["evaluate", f"run='{first}'", *_CENTRAL, f"out='{second}'"]
    runner.run_side_by_side({second: again})
    rows = [{"table": table, **RunFolder(run).read_metrics()} for table, run in runs.items()]
    runner.publish(runner.stage, pd.DataFrame(rows))
    return [seed]


def ablation(runner: StageRunner, name: str) -> Seeds:
    """An experiment on the twin that measures its margin."""
    protocol = runner.protocol
    options = [f"model={protocol.twin}", f"attack.onsets={protocol.onsets}"]
    options += [f"measures.margin.sets={protocol.sets}", f"measures.margin.steps={protocol.steps}"]
    return experiment(runner, name, [*options, *runner.data])


def experiment(runner: StageRunner, name: str, options: Sequence[str] | None = None) -> Seeds:
    """Run the experiment `name` with `options`; by default, on the study's city."""
    protocol = runner.protocol
    runner.run(
        "experiment",
        f"experiment={name}",
        *(runner.data if options is None else options),
        *protocol.training,
        f"seeds={listed(protocol.seeds)}",
        f"name={runner.stage}",
        f"out={runner.out}",
    )
    runner.publish(runner.stage, pd.read_csv(runner.out / f"{runner.stage}.csv"))
    return protocol.seeds


def physics(runner: StageRunner) -> Seeds:
    """The margin on real counts that have directions."""
    return experiment(runner, "physics", runner.in_folder(runner.protocol.directional_data))


def other_cities(runner: StageRunner) -> Seeds:
    """The hardened twin as it comes, on other years and in another city."""
    cities = {"simulated": [], "directional": runner.in_folder(runner.protocol.directional_data)}
    runs = {name: RunFolder(runner.folder / name) for name in cities}
    model = [f"model={HARDENED}", WITHOUT_FLOWS, f"attack.onsets={runner.protocol.onsets}"]
    runner.run_side_by_side(
        {run.path: ["train", *model, *cities[n], f"out={run.path}"] for n, run in runs.items()}
    )
    rows = [{"data": name, **run.read_metrics()} for name, run in runs.items()]
    runner.publish(runner.stage, pd.DataFrame(rows))
    return [0]
