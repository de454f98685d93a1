"""`pedtwin study`."""

from collections.abc import Sequence

from pedtwin.console import console
from pedtwin.errors import ConfigError, suggest
from pedtwin.options import parse
from pedtwin.runs.launch import Config, configs_of
from pedtwin.storage import digest, write_text
from pedtwin.study import pages
from pedtwin.study.bench import Bench
from pedtwin.study.protocol import StudySettings
from pedtwin.study.stages import STAGES


def study(config: Config) -> None:
    """Run the stages that are not finished yet, and write the pages again."""
    settings = parse(StudySettings, config)
    names = list(STAGES) if settings.stages is None else settings.stages
    for name in names:
        if name not in STAGES:
            raise ConfigError(f"Unknown stage '{name}'; {suggest(name, STAGES)}")
    wanted = digest([settings.protocol.model_dump(), str(settings.results.resolve())])
    for name in (name for name in STAGES if name in names):
        finished = settings.out / "finished" / name
        if finished.exists() and finished.read_text() == wanted:
            console.print(f"The stage {name} is finished; delete {finished} to run it again")
            continue
        console.rule(name)
        bench = Bench(settings, name)
        bench.sign(STAGES[name](bench))
        write_text(finished, wanted)
    pages.refresh(settings.results, settings.pages)


def main(arguments: Sequence[str]) -> None:
    """Run the command line."""
    for config in configs_of("study", arguments):
        study(config)
