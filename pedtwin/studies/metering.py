"""The stage that asks how many counters it takes, and where, before conservation pays."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core.console import console, unless_watched
from pedtwin._core.registry import DETECTORS
from pedtwin._core.storage import digest, write_text
from pedtwin._core.text import many
from pedtwin.data.city import City
from pedtwin.data.prepare import load_city
from pedtwin.data.splits import Span
from pedtwin.engine.assessment import Assessment
from pedtwin.engine.run import finished_run
from pedtwin.engine.training import fit_and_assess
from pedtwin.flows.placement import for_balances
from pedtwin.graph.network import segments_of
from pedtwin.research.margin.sweep import whitebox_suite
from pedtwin.studies.boards import run_settings
from pedtwin.studies.runner import Seeds, StageRunner
from pedtwin.threats import Episode

# For each model, the option that takes conservation away.
WITHOUT = {"balance": "model.balances=false", "twin": "lambda=0"}
HOLDS = {"counter": (0, 1), "direction": (0,)}
"""The directions of one counter that an attacker may hold."""
_SEEN, _HOURS = 0.98, 24


def metering(runner: StageRunner) -> Seeds:
    """Attack the same few counters while ever more of the other streets get one."""
    protocol, seed, rows = runner.protocol, runner.seed, []
    options = [*protocol.metered_city, *protocol.training, "attack.onsets=0", f"seed={seed}"]
    base = load_city(run_settings(options).data)
    for model, shares in protocol.metered_shares.items():
        for placement, streets, watched in layouts(base, shares):
            city, share = with_counters(base, streets), len(streets) / len(base.site.graph.ends)
            facts = {
                "model": model,
                "placement": placement,
                "counters": len(streets),
                "share": share,
            }
            for conserves, change in (True, []), (False, [WITHOUT[model]]):
                run_options = [f"model={model}", *change, *options]
                with runner.noting():
                    attacks = _attacks(runner, city, run_options, watched)
                rows += [facts | {"conserves": conserves} | attack for attack in attacks]
    runner.publish(runner.stage, pd.DataFrame(rows))
    return [seed]


def layouts(city: City, shares: list[float]) -> Iterator[tuple[str, np.ndarray, int]]:
    """Yield each placement's counted streets, and how many at their head are the first share's."""
    assert city.true_flows is not None
    graph, traffic = city.site.graph, city.true_flows.mean(axis=0).reshape(-1, 2).sum(axis=1)
    sizes = [math.ceil(share * len(traffic)) for share in shares]
    first = city.site.streets[: min(sizes, default=0)]  # busy ones, as a city chooses
    others = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(traffic)), first))
    for more in (size - len(first) for size in sizes):
        closing = for_balances(graph, first, traffic[first], more)[0].astype(int)
        for placement, added in ("random", others[:more]), ("balances", closing):
            # Sorted, so that two placements of the same streets are one city.
            yield placement, np.concatenate([first, np.sort(added)]), len(first)


def with_counters(city: City, streets: np.ndarray) -> City:
    """Return the simulated `city` with a counter of both directions on each of `streets`."""
    assert city.true_flows is not None
    seen = np.random.default_rng(0).binomial(city.true_flows.astype(int), _SEEN)
    sensors = tuple(f"{street}/{side}" for street in streets for side in (1, 2))
    site = replace(
        city.site,
        sensors=sensors,
        labels=("",) * len(sensors),
        positions=city.site.graph.midpoints[streets].repeat(2, axis=0),
        streets=streets.repeat(2),
        headings=np.tile([0, 1], len(streets)),
    )
    return replace(city, site=site, counts=seen[:, segments_of(streets).ravel()].astype(np.float32))


def _attacks(
    runner: StageRunner, city: City, options: list[str], watched: int
) -> list[dict[str, Any]]:
    """Train, and attack each watched counter by itself. The result is kept, so a study resumes."""
    key = digest([city.fingerprint, options, runner.protocol.steps])
    kept = runner.folder / f"{key[:16]}.json"
    if not kept.exists():
        console.print(f"{many(city.site.n_sensors // 2, 'counter')}: {' '.join(options)}")
        settings = run_settings([*options, "threshold=guarded"])
        suite = whitebox_suite({"objective": "traffic", "steps": runner.protocol.steps})
        test, rows = city.splits.test, []
        with unless_watched():
            assessment = Assessment.prepare(settings, city)
            cls = DETECTORS.load(settings.model_name)
            run = finished_run(settings, *fit_and_assess(assessment, cls, None))
            onsets = np.linspace(test.start, test.stop - _HOURS, watched + 2)[1:-1].astype(int)
            for counter, onset in enumerate(onsets.tolist()):
                for holds, sides in HOLDS.items():
                    episode = Episode(
                        Span(onset, onset + _HOURS), tuple(2 * counter + s for s in sides)
                    )
                    damage = suite.attack(run.onset(episode)).worst.impact
                    rows.append({"counter": counter, "holds": holds, "damage": damage})
        write_text(kept, json.dumps(rows))
    return json.loads(kept.read_bytes())
