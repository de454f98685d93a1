"""`pedtwin study`."""

from collections.abc import Callable
from functools import partial

from pedtwin._core.console import console, note
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin._core.storage import digest, write_text
from pedtwin.errors import ConfigError, suggest
from pedtwin.studies import margins, operation, scoring, stages
from pedtwin.studies.batadal import batadal
from pedtwin.studies.certificate.stage import certificate, creep
from pedtwin.studies.flows.stage import flows
from pedtwin.studies.metering import metering
from pedtwin.studies.placebos import placebos
from pedtwin.studies.protocol import StudySettings
from pedtwin.studies.results_folder import ResultsFolder
from pedtwin.studies.runner import Seeds, StageRunner

Stage = Callable[[StageRunner], Seeds]
"""Publishes its tables, and returns the seeds that it used."""

_ABLATIONS = "lambda_sweep", "factorial", *stages.ABLATIONS
_EXPERIMENTS = "threshold_rules", "withheld", "pandemic", "hardened_ablation", "resilience"


def _by_name(*functions: Stage) -> dict[str, Stage]:
    return {function.__name__: function for function in functions}


# In the order in which they run, since a stage may read the tables and runs of those before it.
STAGES: dict[str, Stage] = {
    **_by_name(stages.data, placebos, stages.tuning, stages.leaderboard, stages.cities),
    **_by_name(scoring.heads, scoring.extended, batadal, metering),
    **_by_name(stages.pretrained, stages.damage, certificate, creep, flows),
    **_by_name(stages.finalists, stages.central, stages.literal, stages.larger),
    **_by_name(margins.margin, margins.margin_seeds),
    **{name: partial(stages.ablation, name=name) for name in _ABLATIONS},
    **{name: partial(stages.experiment, name=name) for name in _EXPERIMENTS},
    "physics_simulated": partial(stages.experiment, name="physics", options=[]),
    **_by_name(stages.physics, stages.other_cities, operation.cost, operation.speed),
    **_by_name(operation.monitor, operation.endurance, operation.reading),
}


def study(config: Config) -> None:
    """Run the stages that are not finished yet, and write the pages again."""
    settings = parse(StudySettings, config)
    names = list(STAGES) if settings.stages is None else settings.stages
    if settings.stages is None and settings.cities is None:
        abroad = "cities", "heads", "extended"
        note(f"Left out the stages {', '.join(abroad)}: cities=FOLDER gives their counts")
        names = [name for name in names if name not in abroad]
    if settings.stages is None and settings.batadal is None:
        note("Left out the stage batadal: batadal=FOLDER gives its files")
        names.remove("batadal")
    for name in names:
        if name not in STAGES:
            raise ConfigError(f"Unknown stage '{name}'; {suggest(name, STAGES)}")
    wanted = digest([settings.protocol.model_dump(), str(settings.results.resolve())])
    for name in (name for name in STAGES if name in names):
        finished = settings.out / "finished" / name
        if finished.exists() and finished.read_text("utf-8") == wanted:
            console.print(f"The stage {name} is finished; delete {finished} to run it again")
            continue
        console.rule(name)
        runner = StageRunner(settings, name)
        runner.sign(STAGES[name](runner))
        write_text(finished, wanted)
    results = ResultsFolder(settings.results)
    results.draw_figures()
    results.write_index_and_pages(settings.pages)
