"""The stages of the study, in order. Each publishes its tables, and returns the seeds it used."""

import json
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin.data.prepare import load_city
from pedtwin.data.splits import Span
from pedtwin.errors import PedtwinError
from pedtwin.evaluation.leaderboard import CONTROLS
from pedtwin.graph.operators import line_graph
from pedtwin.options import parse
from pedtwin.runs.folder import RunFolder
from pedtwin.runs.jobs import folder_name
from pedtwin.runs.launch import compose
from pedtwin.runs.settings import RunSettings
from pedtwin.study.bench import Bench

Seeds = Sequence[int]

# Its flows take most of its training, and no alarm depends on them.
_HARDENED = "hardened_twin model.street_flows=false"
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


def leaderboard(bench: Bench) -> Seeds:
    """Rank every model, and give the twins and the best baselines more seeds."""
    protocol, models = bench.protocol, _models(bench)
    twins = [*_twins(bench), _HARDENED]
    first = _rank(bench, [*twins, *models.values()], protocol.seeds)
    folders = [_run(bench, m, s) for m in (*twins, *models.values()) for s in protocol.seeds]
    again = []
    if protocol.more_seeds:
        ranked = first.loc[first["role"] == "baseline", "model"]
        again = [*twins, *(models[name] for name in ranked[: protocol.best])]
        _rank(bench, again, protocol.more_seeds)
    seeds = [*protocol.seeds, *protocol.more_seeds]
    folders += [_run(bench, model, seed) for model in again for seed in protocol.more_seeds]
    folders += [_run(bench, model, seed) for model in CONTROLS for seed in seeds]
    bench.publish("leaderboard", _collect(bench, folders, bench.out))
    return seeds


def finalists(bench: Bench) -> Seeds:
    """Attack the hardened twin, the paper's, and each attack's best baseline in more episodes."""
    board = bench.read("leaderboard")
    misses = (
        board[board["role"] == "baseline"].set_index("model").filter(regex="attributable_missed$")
    )
    best = misses.drop(columns="attack/none/attributable_missed").idxmin().unique()
    models = [_HARDENED, _twins(bench)[0], *(_models(bench)[name] for name in best)]
    options = [
        f"attack.onsets={bench.protocol.final_onsets}",
        f"attack.families.scale.factor=[0.6,0.8,{CONTROL_FACTOR}]",
        "attack.families.transfer=null",
        "attack.adversary_onsets=0",
    ]
    return _evaluate(bench, models, options)


def central(bench: Bench) -> Seeds:
    """The paper's tables compromise the counters of highest betweenness, and not random ones."""
    options = [
        "attack.sets=betweenness",
        "attack.families.transfer=null",
        "attack.adversary_onsets=0",
    ]
    rivals = [model for name, model in _models(bench).items() if name in ("catch", "cusum")]
    return _evaluate(bench, [*_twins(bench), _HARDENED, *rivals], options)


def margin(bench: Bench) -> Seeds:
    """Attack the leaderboard's twins. A second seed at λ = 0 shows what margin chance gives."""
    protocol, (defended, reference) = bench.protocol, _twins(bench)
    seeds = [*protocol.seeds, *protocol.more_seeds][:2]
    runs = {
        "defended": _run(bench, defended, seeds[0]),
        "reference": _run(bench, reference, seeds[0]),
    }
    if len(seeds) > 1:
        runs["control"] = _run(bench, reference, seeds[1])
    bench.run(
        "margin",
        *(f"{name}='{_trained(path)}'" for name, path in runs.items()),
        f"kappa={_listed(protocol.kappa)}",
        f"sets={protocol.sets}",
        f"steps={protocol.steps}",
        f"out={bench.out}",
    )
    for name, source in (
        ("margin", "margin"),
        ("margin_attacks", "details"),
        ("geometry", "geometry"),
    ):
        bench.publish(name, pd.read_csv(bench.out / f"{source}.csv"))
    return seeds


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
        f"seeds={_listed(protocol.seeds)}",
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
    folders = {name: bench.out / bench.stage / name for name in cities}
    model = [f"model={_HARDENED.split()[0]}", *_HARDENED.split()[1:]]
    model.append(f"attack.onsets={bench.protocol.onsets}")
    bench.run_side_by_side([["train", *model, *cities[n], f"out={folders[n]}"] for n in cities])
    rows = [
        {"data": name, **RunFolder(path).read_finished().metrics} for name, path in folders.items()
    ]
    bench.publish(bench.stage, pd.DataFrame(rows))
    return [0]


def cost(bench: Bench) -> Seeds:
    """Time whole commands on all cores. The machine should be idle."""
    threads, out, rows = os.cpu_count() or 1, bench.out / "cost", []
    for model in bench.protocol.twin, "hardened_twin":
        options = [f"model={model}", *bench.data, *bench.protocol.training, "overwrite=true"]
        usage = bench.run("train", *options, f"out={out / model}", threads=threads)
        metrics = RunFolder(out / model).read_finished().metrics
        rows.append({"model": model, **vars(usage), **metrics})
    bench.publish("cost", pd.DataFrame(rows))
    return [0]


def speed(bench: Bench) -> Seeds:
    """Time the fast paths against the plain ones. The machine should be idle."""
    twin = _trained(_run(bench, _twins(bench)[0], bench.protocol.seeds[0]))
    timings = bench.out / "speed.json"
    options = [f"model={bench.protocol.twin}", *bench.data, f"run='{twin}'", f"out={timings}"]
    usage = bench.run("benchmark", *options, threads=os.cpu_count() or 1)
    bench.publish("speed", pd.DataFrame([json.loads(timings.read_text()) | vars(usage)]))
    return bench.protocol.seeds[:1]


_ABLATIONS = ("graph", "sink", "assimilation", "threshold")
STAGES: dict[str, Callable[[Bench], Seeds]] = {
    **{stage.__name__: stage for stage in (data, tuning, leaderboard, finalists, central, margin)},
    **{
        name: partial(ablation, name=name)
        for name in ("lambda_sweep", "factorial", *(f"{part}_ablation" for part in _ABLATIONS))
    },
    **{
        name: partial(experiment, name=name)
        for name in ("threshold_rules", "withheld", "pandemic", "hardened_ablation", "resilience")
    },
    "physics_simulated": partial(experiment, name="physics", options=[]),
    **{stage.__name__: stage for stage in (physics, other_cities, cost, speed)},
}


def _twins(bench: Bench) -> list[str]:
    return [bench.protocol.twin, f"{bench.protocol.twin} lambda=0"]


def _models(bench: Bench) -> dict[str, str]:
    """Return each baseline with its tuned options, under its name in a leaderboard."""
    best = {}
    if bench.protocol.tuned:
        trials = bench.read("tuning").drop_duplicates("model")
        best = dict(zip(trials["model"], trials["options"], strict=True))
    return {
        model.removesuffix("_published"): f"{model} {best.get(model, '')}".strip()
        for model in bench.protocol.baselines
    }


def _run(bench: Bench, model: str, seed: int) -> Path:
    return bench.out / "runs" / folder_name(f"{model} seed={seed}")


def _trained(run: Path) -> Path:
    if not RunFolder(run).model.exists():
        raise PedtwinError(f"{run} has no trained model; run stages=[leaderboard] first")
    return run


def _rank(bench: Bench, models: Sequence[str], seeds: Seeds) -> pd.DataFrame:
    protocol, source = bench.protocol, bench.out / "runs" / "transfer_source"
    bench.run(
        "leaderboard",
        f"models={_listed(models)}",
        f"seeds={_listed(seeds)}",
        *bench.data,
        *protocol.training,
        *protocol.attack,
        f"attack.onsets={protocol.onsets}",
        *[f"transfer_from={source}"] * (seeds != protocol.seeds),
        f"out={bench.out}",
    )
    board = pd.read_csv(bench.out / "leaderboard.csv")
    if failed := board.loc[board["status"] != "ok", "model"].tolist():
        raise PedtwinError(f"{failed[0]} failed; mend the fault above, and run the study again")
    return board


def _collect(bench: Bench, runs: Sequence[Path], out: Path) -> pd.DataFrame:
    bench.run("leaderboard", f"runs={_listed([str(run) for run in runs])}", f"out={out}")
    return pd.read_csv(out / "leaderboard.csv").dropna(axis=1, how="all")


def _evaluate(bench: Bench, models: Sequence[str], options: Sequence[str]) -> Seeds:
    """Publish a leaderboard of the first seed of `models`, under other attacks."""
    out, seed = bench.out / bench.stage, bench.protocol.seeds[0]
    runs = {out / folder_name(model): _trained(_run(bench, model, seed)) for model in models}
    bench.run_side_by_side(
        [
            ["evaluate", f"run='{source}'", *options, f"out='{target}'"]
            for target, source in runs.items()
            if not RunFolder(target).metrics.exists()
        ]
    )
    bench.publish(bench.stage, _collect(bench, list(runs), out))
    return [seed]


def _listed(values: Sequence[object]) -> str:
    """Write a list as Hydra reads one."""
    words = [str(v) if re.fullmatch(r"\w+", str(v)) else f"'{v}'" for v in values]
    return f"[{','.join(words)}]"
