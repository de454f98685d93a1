"""The `pedtwin` command. Each script under `tools/` is one of its subcommands."""

import io
import sys
from collections.abc import Sequence

from pedtwin import __version__
from pedtwin.errors import PedtwinError, suggest
from pedtwin.registry import COMMANDS

_COMMANDS = {
    "check": "report on a city's data, before any training",
    "train": "fit a detector, calibrate it, attack it and write a run folder",
    "monitor": "score new hours as they arrive, and name the suspect counters",
    "evaluate": "evaluate a trained run again, with other thresholds, attacks or lambda_det",
    "leaderboard": "run or collect several detectors, and rank them",
    "sweep": "run a W&B sweep file here, with no server",
    "margin": "attack two twins, and measure how much conservation limits the damage",
    "experiment": "run one of the paper's experiments",
    "study": "run all experiments, and write the result tables",
    "benchmark": "time the fast paths of the twin and of the adversary",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status: 2 for a fault that the user can mend."""
    command, *options = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help"):
        print("usage: pedtwin COMMAND [KEY=VALUE ...]\n")
        print(*(f"  {name:<13}{purpose}" for name, purpose in _COMMANDS.items()), sep="\n")
        print("\n`pedtwin COMMAND --help` lists a command's options.")
        return 0
    if command == "--version":
        print(__version__)
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that it cannot show must not end a run
    try:
        if command not in _COMMANDS:
            raise PedtwinError(f"Unknown command '{command}'; {suggest(command, _COMMANDS)}")
        COMMANDS.load(command)(options)
    except (PedtwinError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Run the same command to go on.", file=sys.stderr)
        return 130
    return 0
