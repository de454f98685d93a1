"""Times the adversary's fast path against plain ascent on the whole graph."""

import time
from pathlib import Path
from typing import Any

from pedtwin._core.console import console
from pedtwin._core.registry import ADVERSARIES
from pedtwin.engine.folder import settings_of
from pedtwin.engine.run import shared_run
from pedtwin.errors import ConfigError
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.models.twin.module import Twin

_BATCH = ["pgd", "lagrangian", "ascent_up", "ascent_down"]
_COMPARED = "ascent_up"


def time_attacks(path: Path, steps: int) -> dict[str, float]:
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
