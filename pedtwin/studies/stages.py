"""The stages of the study, in order. Each publishes its tables, and returns the seeds it used."""

import json
import os
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pedtwin._core.options import parse
from pedtwin._core.registry import DETECTORS
from pedtwin.data.prepare import load_city
from pedtwin.data.splits import Span
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.graph.operators import line_graph
from pedtwin.studies.batadal import batadal
from pedtwin.studies.bench import Bench, Seeds
from pedtwin.studies.boards import (
    HARDENED,
    PLAIN_TWIN,
    TWIN,
    WITHOUT_FLOWS,
    best_models,
    collect,
    compete,
    contenders,
    contest,
    entrants,
    evaluate,
    listed,
    other_cities_options,
    run_folder,
    trained,
    tuned_pairs,
    without_idle_tuning,
)
from pedtwin.studies.certificate.stage import certificate, creep
from pedtwin.studies.flows.stage import flows
from pedtwin.studies.larger import larger
from pedtwin.studies.margins import margin, margin_seeds
from pedtwin.studies.metering import metering
from pedtwin.studies.operation import endurance, monitor, reading
from pedtwin.studies.placebos import try_placebos
from pedtwin.studies.published import attacks_of
from pedtwin.studies.scoring import extended, heads

_PLAIN_ATTACKS = ("++attack.families.transfer=null", "attack.adversary_onsets=0")
_NO_FAULTS = "attack.fault_onsets=0"
_OBJECTIVE = "validation/partial_auc"
# So slight that an alarm which it causes is an accident: a control for the attributable figures.
CONTROL_FACTOR = 0.98


def data(bench: Bench) -> Seeds:
    """Describe the city. Dispersion is the median counter's variance over its mean."""
    city = load_city(parse(RunSettings, compose("train", bench.data)).data)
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
    bench.publish("data", pd.DataFrame([statistics]))
    return []


def tuning(bench: Bench) -> Seeds:
    """Search the cheap baselines' options on the validation split."""
    tables = []
    for model in bench.protocol.tuned:
        out = bench.out / "tuning" / model
        bench.run("sweep", f"sweep={model}", *bench.data, *bench.protocol.training, f"out={out}")
        trials = pd.read_csv(out / "sweep.csv", dtype=str).query("status == 'ok'")
        options = [
            " ".join(f"{key}={value}" for key, value in trial.items())
            for trial in trials.filter(like="model.").to_dict("records")
        ]
        objective = trials[_OBJECTIVE].astype(float)
        tables.append(pd.DataFrame({"model": model, "options": options, _OBJECTIVE: objective}))
    bench.publish("tuning", pd.concat(tables))
    return [0]


def placebos(bench: Bench) -> Seeds:
    """Give the yardstick detectors that know nothing, under one attack and the faults."""
    protocol = bench.protocol
    attack = ["attack.families.replay=null", "attack.families.ramp=null"]
    attack += ["attack.families.scale.factor=0.6", f"attack.onsets={protocol.onsets}"]
    settings = parse(
        RunSettings, compose("train", [*bench.data, *attack, "attack.fault_onsets=20"])
    )
    with bench.noting([["study", f"protocol={protocol.name}", "stages=[placebos]"]]):
        city = load_city(settings.data)
        table = try_placebos(city, plan_attacks(city, settings.attack), range(protocol.placebos))
    bench.publish(bench.stage, table)
    return []


def leaderboard(bench: Bench) -> Seeds:
    """Rank every model. The best get more seeds, as does a close race of the twin's forecasts."""
    protocol, names = bench.protocol, contenders(bench, list(entrants(bench)))
    runs = compete(bench, names, protocol.seeds)
    if pairs := tuned_pairs(runs.values()):
        paired = {path: name for path, name in runs.items() if name in (*pairs, *pairs.values())}
        bench.publish("tuned", collect(bench, paired, bench.out / "tuned"))
    runs = without_idle_tuning(runs)
    board = collect(bench, runs, bench.out)
    if protocol.more_seeds:
        first = board.set_index("model")
        errors = first.query("role != 'control'").reindex(columns=["test/mae"])["test/mae"]
        leaders = set(
            errors.drop([HARDENED, PLAIN_TWIN], errors="ignore").dropna().nsmallest(2).index
        )
        again = set(best_models(first, protocol.best))
        again |= leaders if TWIN in leaders else set()
        runs |= compete(bench, [name for name in names if name in again], protocol.more_seeds)
        board = collect(bench, runs, bench.out)
    bench.publish_models("leaderboard", board)
    return [*protocol.seeds, *protocol.more_seeds]


def pretrained(bench: Bench) -> Seeds:
    """Rank the slow models in fewer episodes, with their bare networks and the best baseline."""
    protocol, out = bench.protocol, bench.out / bench.stage
    board = bench.published.board("leaderboard")
    bare = (f"{name.partition('_')[0]}_scratch" for name in protocol.slow)
    scratch = [name for name in bare if name in board.index]
    names = [*protocol.slow, *scratch, *best_models(board.query("role == 'baseline'"), 1)]
    options = [*bench.data, "attack=default", f"attack.onsets={protocol.slow_onsets}"]
    runs = contest(bench, list(dict.fromkeys(names)), protocol.seeds[:1], options, out)
    bench.publish(bench.stage, collect(bench, runs, out))
    return protocol.seeds[:1]


def cities(bench: Bench) -> Seeds:
    """Rank the best models again in cities that have counts alone, with no option changed."""
    protocol, cities, models = bench.protocol, other_cities_options(bench), entrants(bench)

    def needs_streets(name: str) -> bool:
        model = compose("train", [f"model={models[name].split()[0]}"])["model"]
        return DETECTORS.load(model["name"]).needs_streets

    best = contenders(bench, best_models(bench.published.board("leaderboard"), protocol.best))
    names, boards = [name for name in best if name not in models or not needs_streets(name)], []
    for city, own in cities.items():
        out = bench.out / bench.stage / city
        options = [*own, *protocol.attack, f"attack.onsets={protocol.onsets}", _PLAIN_ATTACKS[1]]
        runs = contest(bench, names, protocol.seeds[:1], options, out)
        boards.append(collect(bench, runs, out).assign(city=city))
    bench.publish_models(bench.stage, pd.concat(boards))
    return protocol.seeds[:1]


def finalists(bench: Bench) -> Seeds:
    """Attack the hardened twin, the paper's, and each attack's best baseline in more episodes."""
    baselines = bench.published.board("leaderboard").query("role == 'baseline'")
    attacks = [name for name in attacks_of(baselines) if name != "transfer"]
    best = baselines[[f"attack/{name}/skill" for name in attacks]].idxmax().unique()
    options = [
        f"attack.onsets={bench.protocol.final_onsets}",
        f"attack.families.scale.factor=[0.6,0.8,{CONTROL_FACTOR}]",
        *_PLAIN_ATTACKS,
        _NO_FAULTS,
    ]
    return evaluate(bench, [HARDENED, TWIN, *best], options)


def damage(bench: Bench) -> Seeds:
    """Give the informed attacker the twins, the best baseline and the placebo."""
    best = best_models(bench.published.board("leaderboard").query("role == 'baseline'"), 1)
    options = ["attack=default", "attack.onsets=1", "++attack.families.transfer=null", _NO_FAULTS]
    options += [f"attack.adversary_onsets={bench.protocol.damage_onsets}"]
    return evaluate(bench, [HARDENED, TWIN, PLAIN_TWIN, *best, "checksum"], options)


def central(bench: Bench) -> Seeds:
    """The paper's tables compromise the counters of highest betweenness, and not random ones."""
    options = ["attack.sets=betweenness", *_PLAIN_ATTACKS, _NO_FAULTS]
    return evaluate(bench, [HARDENED, TWIN, PLAIN_TWIN, "catch", "cusum"], options)


def literal(bench: Bench) -> Seeds:
    """The twin with no seasonal levels. It has more to learn, so it gets twice the epochs."""
    protocol, run = bench.protocol, RunFolder(bench.out / bench.stage)
    model = [f"model={protocol.twin}", "model.seasonal_weeks=0", "attack.onsets=0"]
    training = protocol.training or ["trainer.max_epochs=16", "trainer.patience=8"]
    bench.run_side_by_side({run.path: ["train", *model, *bench.data, *training, f"out={run.path}"]})
    bench.publish(bench.stage, pd.DataFrame([run.read_metrics()]))
    return [0]


def ablation(bench: Bench, name: str) -> Seeds:
    """An experiment on the twin that measures its margin."""
    protocol = bench.protocol
    options = [f"model={protocol.twin}", f"attack.onsets={protocol.onsets}"]
    options += [f"measures.margin.sets={protocol.sets}", f"measures.margin.steps={protocol.steps}"]
    return experiment(bench, name, [*options, *bench.data])


def experiment(bench: Bench, name: str, options: Sequence[str] | None = None) -> Seeds:
    """Run the experiment `name` with `options`; by default, on the study's city."""
    protocol = bench.protocol
    bench.run(
        "experiment",
        f"experiment={name}",
        *(bench.data if options is None else options),
        *protocol.training,
        f"seeds={listed(protocol.seeds)}",
        f"name={bench.stage}",
        f"out={bench.out}",
    )
    bench.publish(bench.stage, pd.read_csv(bench.out / f"{bench.stage}.csv"))
    return protocol.seeds


def physics(bench: Bench) -> Seeds:
    """The margin on real counts that have directions."""
    return experiment(bench, "physics", bench.in_folder(bench.protocol.directional_data))


def other_cities(bench: Bench) -> Seeds:
    """The hardened twin as it comes, on other years and in another city."""
    cities = {"simulated": [], "directional": bench.in_folder(bench.protocol.directional_data)}
    runs = {name: RunFolder(bench.out / bench.stage / name) for name in cities}
    model = [f"model={HARDENED}", WITHOUT_FLOWS, f"attack.onsets={bench.protocol.onsets}"]
    bench.run_side_by_side(
        {run.path: ["train", *model, *cities[n], f"out={run.path}"] for n, run in runs.items()}
    )
    rows = [{"data": name, **run.read_metrics()} for name, run in runs.items()]
    bench.publish(bench.stage, pd.DataFrame(rows))
    return [0]


def cost(bench: Bench) -> Seeds:
    """Time whole commands on all cores. The machine should be idle."""
    threads, out, rows = os.cpu_count() or 1, bench.out / "cost", []
    for model in bench.protocol.twin, HARDENED:
        options = [f"model={model}", *bench.data, *bench.protocol.training, "overwrite=true"]
        usage = bench.run("train", *options, f"out={out / model}", threads=threads)
        metrics = RunFolder(out / model).read_metrics()
        rows.append({"model": model, **vars(usage), **metrics})
    bench.publish("cost", pd.DataFrame(rows))
    return [0]


def speed(bench: Bench) -> Seeds:
    """Time the fast paths against the plain ones. The machine should be idle."""
    twin = trained(run_folder(bench, TWIN, bench.protocol.seeds[0]))
    timings = bench.out / "speed.json"
    options = [f"model={bench.protocol.twin}", *bench.data, f"run='{twin}'", f"out={timings}"]
    usage = bench.run("benchmark", *options, threads=os.cpu_count() or 1)
    bench.publish("speed", pd.DataFrame([json.loads(timings.read_bytes()) | vars(usage)]))
    return bench.protocol.seeds[:1]


ABLATIONS = ("graph_ablation", "sink_ablation", "assimilation_ablation", "threshold_ablation")
STAGES: dict[str, Callable[[Bench], Seeds]] = {
    **{stage.__name__: stage for stage in (data, placebos, tuning, leaderboard, cities)},
    **{stage.__name__: stage for stage in (heads, extended, batadal, metering)},
    **{stage.__name__: stage for stage in (pretrained, damage, certificate, creep)},
    **{stage.__name__: stage for stage in (flows, finalists, central, literal, larger)},
    **{stage.__name__: stage for stage in (margin, margin_seeds)},
    **{name: partial(ablation, name=name) for name in ("lambda_sweep", "factorial", *ABLATIONS)},
    **{
        name: partial(experiment, name=name)
        for name in ("threshold_rules", "withheld", "pandemic", "hardened_ablation", "resilience")
    },
    "physics_simulated": partial(experiment, name="physics", options=[]),
    **{stage.__name__: stage for stage in (physics, other_cities, cost, speed)},
    **{stage.__name__: stage for stage in (monitor, endurance, reading)},
}
