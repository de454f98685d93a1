"""The stage that measures the flows on streets with no counter, and the placement."""

import time
from pathlib import Path

import pandas as pd

from pedtwin.engine.folder import RunFolder
from pedtwin.engine.run import Run, shared_run
from pedtwin.models.twin.module import Twin
from pedtwin.studies.boards import PLAIN_TWIN, TWIN, trained_run
from pedtwin.studies.flows.placing import try_placements
from pedtwin.studies.flows.withholding import Trial, Twins, against_true_flows, lend, withhold
from pedtwin.studies.runner import Seeds, StageRunner

_DRAWS, _EXISTING = 30, 0.45  # the latter as a share of the counted streets


def flows(runner: StageRunner) -> Seeds:
    """Withhold the study's counters, lend them for a week, and score a simulated city's streets."""
    protocol = runner.protocol
    real = [trained_run(runner, name) for name in (TWIN, PLAIN_TWIN)]
    options = [f"model={protocol.twin}", *protocol.training, "attack.onsets=0"]
    changes = {runner.folder / "twin": [], runner.folder / "plain_twin": ["lambda=0"]}
    simulated = {out: ["train", *options, *more, f"out={out}"] for out, more in changes.items()}
    runner.run_side_by_side(simulated)
    with runner.in_process():
        runner.publish("flows_cost", pd.DataFrame([{"seconds": _seconds_for_a_day(real[0])}]))
        (trial, twins), (model, its_twins) = _opened(real), _opened(list(simulated))
        errors = withhold(trial, twins), lend(trial), against_true_flows(model, its_twins)
        runner.publish("flows", pd.concat(errors))

        hours = trial.known()
        hours = hours[hours.columns.intersection(trial.truth.columns)]
        true_hours, counters = pd.DataFrame(model.true_flows()), model.truth.shape[1]
        placed = {
            trial.city.site.name: try_placements(
                trial.predictors, hours, round(_EXISTING * hours.shape[1]), _DRAWS, False
            ),
            "simulated": try_placements(model.predictors, true_hours, counters, _DRAWS, True),
        }
        runner.publish("placement", pd.concat(placed, names=["city"]).reset_index(level=0))
    return [runner.seed]


def _opened(folders: list[Path]) -> tuple[Trial, Twins]:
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
