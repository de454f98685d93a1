"""The stage that measures the flows on streets with no counter, and the placement."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from pedtwin.engine.folder import RunFolder
from pedtwin.engine.run import Run, shared_run
from pedtwin.models.twin.module import Twin
from pedtwin.studies.bench import Bench, Seeds
from pedtwin.studies.boards import PLAIN_TWIN, TWIN, run_folder, trained
from pedtwin.studies.flows.placing import try_placements
from pedtwin.studies.flows.withholding import Trial, against_true_flows, lend, withhold

_DRAWS, _EXISTING = 30, 0.45  # the latter as a share of the counted streets


def flows(bench: Bench) -> Seeds:
    """Withhold the study's counters, lend them for a week, and score a simulated city's streets."""
    protocol, seed = bench.protocol, bench.protocol.seeds[0]
    real = [trained(run_folder(bench, name, seed)) for name in (TWIN, PLAIN_TWIN)]
    options = [f"model={protocol.twin}", *protocol.training, "attack.onsets=0"]
    simulated = {
        (out := bench.out / bench.stage / name): ["train", *options, *more, f"out={out}"]
        for name, more in (("twin", []), ("plain_twin", ["lambda=0"]))
    }
    bench.run_side_by_side(simulated)
    torch.set_num_threads(1)
    with bench.noting([["study", f"protocol={protocol.name}", "stages=[flows]"]]):
        bench.publish("flows_cost", pd.DataFrame([{"seconds": _seconds_for_a_day(real[0])}]))
        (trial, twins), (model, its_twins) = _opened(real), _opened(list(simulated))
        errors = withhold(trial, twins), lend(trial), against_true_flows(model, its_twins)
        bench.publish("flows", pd.concat(errors))

        hours, truth = trial.known(np.zeros(0)), model.city.true_flows
        assert truth is not None
        true_hours = pd.DataFrame((truth[:, 0::2] + truth[:, 1::2])[model.span.rows])
        hours, counters = (
            hours[hours.columns.intersection(trial.truth.columns)],
            model.truth.shape[1],
        )
        placed = {
            trial.city.site.name: try_placements(
                trial.predictors, hours, round(_EXISTING * hours.shape[1]), _DRAWS, False
            ),
            "simulated": try_placements(model.predictors, true_hours, counters, _DRAWS, True),
        }
        bench.publish("placement", pd.concat(placed, names=["city"]).reset_index(level=0))
    return [seed]


def _opened(folders: list[Path]) -> tuple[Trial, dict[str, tuple[Twin, bool]]]:
    run, plain = map(shared_run, folders)
    assert isinstance(run.detector, Twin)
    assert isinstance(plain.detector, Twin)
    twins = {
        "the paper's twin": (run.detector, False),
        "… on the new levels": (run.detector, True),
        "… and with no conservation": (plain.detector, True),
    }
    return Trial(run.city, run._counted, run.city.splits.test), twins


def _seconds_for_a_day(folder: Path) -> float:
    start, run = time.process_time(), Run(RunFolder(folder))
    first = run.city.times(run.city.splits.test)[0]
    run.flows(first, first + pd.Timedelta(days=1))
    return time.process_time() - start
