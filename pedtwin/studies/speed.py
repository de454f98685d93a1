"""`pedtwin benchmark`: times the fast paths of the twin and of the adversary against plain ones.

Each ratio of the twin's comes from timings that alternate within one process.
"""

import json
import os
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, PositiveInt
from rich import box
from rich.table import Column, Table
from torch import Tensor

from pedtwin._core.console import console, progress
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.registry import ADVERSARIES
from pedtwin._core.storage import write_text
from pedtwin.checkpoint import build_detector
from pedtwin.data.city import Site
from pedtwin.data.covariates import COVARIATES
from pedtwin.data.prepare import load_city
from pedtwin.data.settings import DataSettings
from pedtwin.data.simulation import simulate_streets
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.engine.folder import settings_of
from pedtwin.engine.run import shared_run
from pedtwin.errors import ConfigError
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.models.twin.module import Twin

_BATCH = ["pgd", "lagrangian", "ascent_up", "ascent_down"]
_COMPARED = "ascent_up"


class _Settings(Settings):
    model: dict[str, Any]
    data: DataSettings | None = None
    lambda_tr: float
    lambda_det: float
    hours: Annotated[int, Field(ge=2)]
    repeats: PositiveInt
    blocks: Annotated[int, Field(ge=3)]
    counters: PositiveInt
    run: Path | None
    steps: PositiveInt
    out: Path | None


@dataclass(frozen=True)
class _Case:
    """A twin and the hours that it works on. Speed does not depend on the weights' values."""

    twin: Twin
    stream: Stream

    @torch.no_grad()
    def score(self, hours_per_call: int, fast: bool = True) -> Tensor:
        """Return [T] scores, [T, N] forecasts and [E] the last flows, flattened into one."""
        self.twin.network.fast = fast
        state, outputs = self.twin.initial_state(1), []
        for part in self.stream.chunks(hours_per_call):
            scores, state = self.twin.score(part, state)
            assert scores.forecast is not None
            outputs += [scores.score.flatten(), scores.forecast.mean.flatten()]
        return torch.cat([*outputs, self.twin.flows(state).flatten()])

    def differentiate(self) -> None:
        """Do the work of a training step."""
        windows = self.twin.windows
        assert windows is not None
        hours = torch.arange(windows.lead_in + windows.hours) % self.stream.n_hours
        batch = Stream.stack([self.stream.map(lambda x: x[:, hours])] * windows.batch_size)
        self.twin.losses(batch, np.random.default_rng(0))["loss"].backward()

    def peak_megabytes(self, work: Callable[[], object]) -> float:
        """Return the twin's own tensors, plus the most that `work` holds at any one time."""
        self.twin.zero_grad()
        os.environ.setdefault("KINETO_LOG_LEVEL", "6")  # or the profiler prints its every step
        with torch.profiler.profile(profile_memory=True) as profile:
            work()
        events = sorted(profile.events() or [], key=lambda event: event.time_range.start)
        peak = max(accumulate(event.self_cpu_memory_usage for event in events))
        return (peak + sum(t.nbytes for t in (*self.twin.parameters(), *self.twin.buffers()))) / 1e6


def benchmark(config: Config) -> dict[str, float]:
    """Time the fast path against plain PyG layers, and the twin at ten times the segments."""
    settings = parse(_Settings, config)
    with console.status("Building the networks"):
        small = _simulated_case(settings, settings.blocks)
        large = _simulated_case(settings, round((settings.blocks + 1) * 10**0.5) - 1)
        subject = small
        if settings.data:
            city = load_city(settings.data)
            stream = city.stream(city.splits.validation).hours(None, settings.hours)
            subject = _case(settings, city.site, stream)

    results = _fast_path(subject, settings) | _scaling(small, large, settings)
    if settings.run:
        results |= _time_attacks(settings.run, settings.steps)
    table = Table("", Column(justify="right"), box=box.SIMPLE, show_header=False)
    for name, value in results.items():
        table.add_row(name, f"{value:,.5g}")
    console.print(f"Fast path on {subject.twin.site.title}, scaling on {small.twin.site.title}")
    console.print(table)
    if settings.out:
        write_text(settings.out, json.dumps(results, indent=2) + "\n")
    return results


def _fast_path(case: _Case, settings: _Settings) -> dict[str, float]:
    fast, plain = case.score(1, fast=True), case.score(1, fast=False)
    results = {
        "threads": torch.get_num_threads(),
        "segments": case.twin.site.graph.n_segments,
        "largest_relative_difference": float(((fast - plain) / plain).abs().nan_to_num().max()),
    }
    for name, hours in (("hour_by_hour", 1), ("in_one_call", case.stream.n_hours)):
        jobs = [partial(case.score, hours, fast) for fast in (True, False)]
        fast_ms, plain_ms = _milliseconds(name, jobs, settings.repeats) / case.stream.n_hours
        results[f"{name}/fast_ms"], results[f"{name}/plain_ms"] = fast_ms, plain_ms
        results[f"{name}/speedup"] = plain_ms / fast_ms
    return results


def _scaling(small: _Case, large: _Case, settings: _Settings) -> dict[str, float]:
    sizes = [case.twin.site.graph.n_segments for case in (small, large)]
    results = {"scaling/segments": sizes[1], "scaling/segment_ratio": sizes[1] / sizes[0]}
    for name, jobs in (
        ("scoring", [partial(case.score, 1) for case in (small, large)]),
        ("training", [small.differentiate, large.differentiate]),
    ):
        times = _milliseconds(f"scaling of {name}", jobs, settings.repeats)
        results[f"scaling/{name}_time_ratio"] = times[1] / times[0]
        memory = small.peak_megabytes(jobs[0]), large.peak_megabytes(jobs[1])
        results[f"scaling/{name}_memory_ratio"] = memory[1] / memory[0]
    return results


def _milliseconds(title: str, jobs: Sequence[Callable[[], object]], repeats: int) -> np.ndarray:
    """Return each job's median time, after one round to warm up."""
    seconds: list[list[float]] = [[] for _ in jobs]
    with progress(f"Timing {title}", repeats + 1) as advance:
        for _ in range(repeats + 1):
            for job, times in zip(jobs, seconds, strict=True):
                start = time.perf_counter()
                job()
                times.append(time.perf_counter() - start)
            advance(1)
    return np.array([1000 * statistics.median(times[1:]) for times in seconds])


def _case(settings: _Settings, site: Site, stream: Stream) -> _Case:
    options = dict(settings.model)
    torch.manual_seed(0)
    twin = build_detector(options.pop("name"), site, options)
    if not isinstance(twin, Twin):
        raise ConfigError("The benchmark times the twin; choose model=twin or model=twin_paper")
    twin.fit_statistics([stream])
    return _Case(twin.eval(), stream)


def _simulated_case(settings: _Settings, blocks: int) -> _Case:
    rng = np.random.default_rng(0)
    graph = simulate_streets(blocks, rng)
    streets = rng.integers(len(graph.ends), size=settings.counters)
    ids = tuple(map(str, range(settings.counters)))
    site = Site("a street grid", True, "UTC", graph, ids, ids, graph.midpoints[streets], streets)
    hours = torch.arange(settings.hours)[None]
    counts = torch.tensor(rng.poisson(300, (1, settings.hours, settings.counters))).float()
    covariates = torch.zeros(1, settings.hours, len(COVARIATES))
    stream = Stream(counts, counts >= 0, covariates, 3600 * hours, hours % WEEK_HOURS)
    return _case(settings, site, stream)


def _time_attacks(path: Path, steps: int) -> dict[str, float]:
    """Attack the first episode of a trained twin both ways, verification included.

    The fast path runs its four ascents as a batch. Plain ascent has memory for one.
    """
    run = shared_run(path)
    if not isinstance(twin := run.detector, Twin):
        raise ConfigError(f"{path} holds {run.config['model']['name']}; give the run of a twin")
    plan = plan_attacks(run.city, settings_of(run.config).attack.model_copy(update={"onsets": 1}))
    with console.status("Walking to the onset"):
        onset = run.onset(plan.episodes[0])

    def timed(fast: bool, **options: Any) -> tuple[float, float]:
        adversary = ADVERSARIES.load("whitebox")(objective="flows", steps=steps, **options)
        was_fast, twin.network.fast, start = twin.network.fast, fast, time.perf_counter()
        try:
            with console.status(f"Timing the {'fast' if fast else 'plain'} attack"):
                impact = adversary.measure(onset)[_COMPARED]
        finally:
            twin.network.fast = was_fast
        return (time.perf_counter() - start) / len(options["methods"]), impact

    fast_seconds, fast_impact = timed(True, methods=_BATCH)
    plain_seconds, plain_impact = timed(False, methods=[_COMPARED], hops=None)
    return {
        "attack/steps": steps,
        "attack/fast_seconds": fast_seconds,
        "attack/plain_seconds": plain_seconds,
        "attack/speedup": plain_seconds / fast_seconds,
        "attack/fast_impact": fast_impact,
        "attack/plain_impact": plain_impact,
    }
