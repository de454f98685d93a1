"""`pedtwin study`."""

from pedtwin._core.console import console, note
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin._core.storage import digest, write_text
from pedtwin.errors import ConfigError, suggest
from pedtwin.studies import results_folder
from pedtwin.studies.bench import Bench
from pedtwin.studies.protocol import StudySettings
from pedtwin.studies.stages import STAGES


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
        bench = Bench(settings, name)
        bench.sign(STAGES[name](bench))
        write_text(finished, wanted)
    results_folder.draw_figures(settings.results)
    results_folder.write_index_and_pages(settings.results, settings.pages)
