"""The table of commands. Each parses its options and calls the function that does the work.

Imports wait until a command runs, so that help does not wait for PyTorch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pedtwin._core.registry import COMMANDS
from pedtwin._core.threads import start_no_threads
from pedtwin.errors import ConfigError

Handler = Callable[[Sequence[str]], object]


@dataclass(frozen=True)
class Command:
    """`config` names the file under `configs/` that holds its options; a plugin's has none."""

    purpose: str
    run: Handler
    config: str | None = None


def _demo(arguments: Sequence[str]) -> None:
    from pedtwin.studies.demo import demo

    for config in _configs("demo", arguments):
        demo(config)


def _check(arguments: Sequence[str]) -> None:
    start_no_threads()
    from pedtwin.engine.check import check

    _launch("check", check, arguments)


def _audit(arguments: Sequence[str]) -> None:
    start_no_threads()
    from pedtwin.engine.audit import audit, takes_held_data
    from pedtwin.engine.audit_folder import AuditFolder

    given = {key.lstrip("+~"): text for key, _, text in (word.partition("=") for word in arguments)}
    out = given.get("out")
    if out and takes_held_data(given, AuditFolder(Path(out.strip("'\"")).expanduser()).held()):
        # Hydra requires these two, and the audit puts the record's own in their place.
        arguments = ["data=files", "data.counts=null", "data.timezone=null", *arguments]
    _launch("audit", lambda config: audit(config, given), _as_typed(arguments, {"note", "groups"}))


def _expand(arguments: Sequence[str]) -> None:
    start_no_threads()
    from pedtwin.engine.expand import expand

    # The options for reading have their defaults in one place, and not in this command's config.
    added = [f"++{word}" if word.startswith("data.") else word for word in arguments]
    _launch("expand", expand, added)


def _log(arguments: Sequence[str]) -> None:
    from pedtwin.review.log_command import log

    _launch("log", log, _as_typed(arguments, {"sensor", "note", "author"}))


def _train(arguments: Sequence[str]) -> None:
    from pedtwin.engine.training import train

    _launch("train", train, arguments)


def _monitor(arguments: Sequence[str]) -> None:
    start_no_threads()
    from pedtwin.monitor.command import monitor

    _launch("monitor", monitor, arguments)


def _review(arguments: Sequence[str]) -> None:
    from pedtwin.review.command import review

    _launch("review", review, arguments)


def _flows(arguments: Sequence[str]) -> None:
    from pedtwin.engine.flows import flows

    _launch("flows", flows, arguments)


def _place(arguments: Sequence[str]) -> None:
    from pedtwin.engine.flows import place

    _launch("place", place, arguments)


def _evaluate(arguments: Sequence[str]) -> None:
    from pedtwin.engine.folder import RunFolder
    from pedtwin.engine.reevaluation import evaluate, register_defaults

    # The run's own config gives the defaults, so it is needed before Hydra composes anything.
    source = RunFolder(Path(_required("run", "run=FOLDER", arguments)).expanduser())
    register_defaults(source.read_config())
    _launch("evaluate", lambda config: evaluate(source, config), arguments)


def _leaderboard(arguments: Sequence[str]) -> None:
    from pedtwin.research.leaderboard.running import leaderboard

    for config in _configs("leaderboard", arguments):
        leaderboard(config)


def _sweep(arguments: Sequence[str]) -> None:
    from pedtwin.research.sweeps.running import export, sweep

    name = _required("sweep", "sweep=lambda or sweep=FILE", arguments)
    own, others = _partition(arguments, {"sweep", "out", "export", "search", "ray"})
    for config in _configs("local_sweep", [a for a in own if not a.startswith("sweep=")]):
        (export if config["export"] else sweep)(name, config, others)


def _margin(arguments: Sequence[str]) -> None:
    from pedtwin.research.margin.command import margin

    _launch("margin", margin, arguments)


def _experiment(arguments: Sequence[str]) -> None:
    from pedtwin.research.experiments.command import ExperimentSettings, experiment

    own, others = _partition(arguments, {"experiment", *ExperimentSettings.model_fields})
    for config in _configs("experiments", own):
        if config["name"] is None:
            raise ConfigError("The option 'experiment' is required; see --help for the choices")
        experiment(config, others)


def _study(arguments: Sequence[str]) -> None:
    from pedtwin.studies.command import study

    for config in _configs("study", arguments):
        study(config)


def _benchmark(arguments: Sequence[str]) -> None:
    from pedtwin.studies.speed import benchmark

    _launch("benchmark", benchmark, arguments)


def _audit_benchmark(arguments: Sequence[str]) -> None:
    from pedtwin.studies.audit.command import audit_benchmark

    _launch("audit_benchmark", audit_benchmark, arguments)


_BUILT_IN = {
    "demo": Command("rank four detectors and audit faults, on a simulated city", _demo, "demo"),
    "check": Command("report on a city's data, before any training", _check, "check"),
    "audit": Command(
        "say what was wrong with which counter, and repair what is certain", _audit, "audit"
    ),
    "train": Command(
        "fit a detector, calibrate it, attack it and write a run folder", _train, "train"
    ),
    "monitor": Command(
        "follow new counts as they arrive, and tell what is wrong with them", _monitor, "monitor"
    ),
    "review": Command(
        "serve a page on which to rule on a monitor's or an audit's findings", _review, "review"
    ),
    "log": Command(
        "enter closures, events, new devices and manual counts in the site log", _log, "log"
    ),
    "expand": Command("turn a day's or a week's count into an annual average", _expand, "expand"),
    "flows": Command("estimate the flow on every street, with its interval", _flows, "flows"),
    "place": Command("propose streets for new counters", _place, "place"),
    "evaluate": Command(
        "evaluate a trained run again, with other thresholds, attacks or lambda_det",
        _evaluate,
        "evaluate",
    ),
    "leaderboard": Command(
        "run or collect several detectors, and rank them", _leaderboard, "leaderboard"
    ),
    "sweep": Command("run a W&B sweep here, with no server", _sweep, "local_sweep"),
    "margin": Command(
        "attack two twins, and measure how much conservation limits the damage", _margin, "margin"
    ),
    "experiment": Command("run one of the paper's experiments", _experiment, "experiments"),
    "study": Command("run all experiments, and write the result tables", _study, "study"),
    "benchmark": Command(
        "time the fast paths of the twin and of the adversary", _benchmark, "benchmark"
    ),
    "audit_benchmark": Command(
        "plant faults in real counts, and measure the audit", _audit_benchmark, "audit_benchmark"
    ),
}


def commands() -> dict[str, Command]:
    """Return our commands, and then those that plugins register as `pedtwin.commands`."""

    def plugin(name: str) -> Command:
        return Command("from a plugin", lambda arguments: COMMANDS.load(name)(arguments))

    return _BUILT_IN | {name: plugin(name) for name in COMMANDS.names() if name not in _BUILT_IN}


def _launch(name: str, job: Callable[[dict], object], arguments: Sequence[str]) -> None:
    from pedtwin.engine.overrides import launch

    launch(name, job, arguments)


def _configs(name: str, arguments: Sequence[str]) -> list[dict]:
    """Return what `_launch` composes, for jobs that compose more: Hydra cannot while in one."""
    configs: list[dict] = []
    _launch(name, configs.append, arguments)
    return configs


def _required(key: str, example: str, arguments: Sequence[str]) -> str:
    values = [a.partition("=")[2].strip("'\"") for a in arguments if a.startswith(f"{key}=")]
    if not values:
        raise ConfigError(f"The option '{key}' is required; add {example}")
    return values[-1]


def _as_typed(arguments: Sequence[str], keys: set[str]) -> list[str]:
    """Quote the values of `keys`, since Hydra's grammar refuses commas, accents and apostrophes."""
    from hydra.core.override_parser.types import Quote, QuotedString

    def quoted(argument: str) -> str:
        key, _, text = argument.partition("=")
        if key not in keys or (len(text) > 1 and text[0] == text[-1] and text[0] in "'\""):
            return argument
        literal = text.replace("${", "\\${")  # which would be an interpolation
        return f"{key}={QuotedString(literal, Quote.double).with_quotes()}"

    return list(map(quoted, arguments))


def _partition(arguments: Sequence[str], keys: set[str]) -> tuple[list[str], list[str]]:
    """Return the arguments that set one of `keys` or something under it, and the others."""
    own = [a for a in arguments if a.lstrip("+~").replace("=", ".").partition(".")[0] in keys]
    return own, [argument for argument in arguments if argument not in own]
